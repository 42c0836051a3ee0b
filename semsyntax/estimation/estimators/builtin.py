"""The built-in estimators and presets, registered as anyone else's would be."""

from semsyntax.estimation.estimators import least_squares
from semsyntax.estimation.estimators.base import Estimator, register_estimator
from semsyntax.estimation.estimators.likelihood import MaximumLikelihood

ML = MaximumLikelihood()
ULS = least_squares.UnweightedLeastSquares()
DWLS = least_squares.DiagonallyWeightedLeastSquares()


def _register_with_scaled_tests(estimator: Estimator, stem: str) -> None:
    """The estimator itself, and under Mplus's names with robust standard errors: MLM, MLMV, MLMVS and the like."""
    register_estimator(estimator)
    for suffix, test in {"M": "satorra_bentler", "MV": "scaled_shifted", "MVS": "mean_var_adjusted"}.items():
        register_estimator(estimator, name=stem + suffix, se="robust_sem", test=test)


_register_with_scaled_tests(ML, "ML")
register_estimator(ML, name="MLR", se="robust_huber_white", test="yuan_bentler_mplus", information="observed")
register_estimator(ML, name="MLF", information="first_order")
register_estimator(least_squares.GeneralizedLeastSquares())
register_estimator(least_squares.ReweightedLeastSquares())
register_estimator(least_squares.EllipticalLeastSquares())
register_estimator(least_squares.EllipticalReweighted())
register_estimator(least_squares.HeterogeneousKurtosis())
register_estimator(least_squares.DistributionFree())
register_estimator(least_squares.LinearizedDistributionFree())
_register_with_scaled_tests(ULS, "ULS")
_register_with_scaled_tests(DWLS, "WLS")
