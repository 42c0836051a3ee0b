"""The built-in estimators and presets, registered as anyone else's would be."""

from semsyntax.estimation.estimators import least_squares
from semsyntax.estimation.estimators.base import register_estimator
from semsyntax.estimation.estimators.likelihood import MaximumLikelihood

ML = MaximumLikelihood()
ULS = least_squares.UnweightedLeastSquares()
DWLS = least_squares.DiagonallyWeightedLeastSquares()

register_estimator(ML)
register_estimator(ML, name="MLM", se="robust_sem", test="satorra_bentler")
register_estimator(ML, name="MLMV", se="robust_sem", test="scaled_shifted")
register_estimator(ML, name="MLMVS", se="robust_sem", test="mean_var_adjusted")
register_estimator(ML, name="MLR", se="robust_huber_white", test="yuan_bentler_mplus", information="observed")
register_estimator(ML, name="MLF", information="first_order")
register_estimator(least_squares.GeneralizedLeastSquares())
register_estimator(least_squares.ReweightedLeastSquares())
register_estimator(least_squares.EllipticalLeastSquares())
register_estimator(least_squares.EllipticalReweighted())
register_estimator(least_squares.HeterogeneousKurtosis())
register_estimator(least_squares.DistributionFree())
register_estimator(least_squares.LinearizedDistributionFree())
register_estimator(ULS)
register_estimator(ULS, name="ULSM", se="robust_sem", test="satorra_bentler")
register_estimator(ULS, name="ULSMV", se="robust_sem", test="scaled_shifted")
register_estimator(ULS, name="ULSMVS", se="robust_sem", test="mean_var_adjusted")
register_estimator(DWLS)
register_estimator(DWLS, name="WLSM", se="robust_sem", test="satorra_bentler")
register_estimator(DWLS, name="WLSMV", se="robust_sem", test="scaled_shifted")
register_estimator(DWLS, name="WLSMVS", se="robust_sem", test="mean_var_adjusted")
