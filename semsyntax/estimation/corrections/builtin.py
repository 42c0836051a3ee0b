"""The built-in standard errors and tests, registered as anyone else's would be."""

from collections.abc import Callable
from dataclasses import replace

from semsyntax.common.registry import Needs
from semsyntax.estimation.corrections import feasibility, residual, scaled, standard_errors
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.corrections.registry import TestResult, register_standard_errors, register_test

FIXED_WEIGHTS_GAMMA = Needs(raw_rows=True, check=feasibility.fixed_weights_gamma)
SQUARED_TRACE = Needs(raw_rows=True, check=feasibility.squared_trace)
EIGENVALUES = Needs(raw_rows=True, check=feasibility.eigenvalues)
SCORES = Needs(raw_rows=True, likelihood=True)
SCORES_AND_GAMMA = replace(SCORES, check=feasibility.gamma)
ANY_LOSS = Needs(moments=False)
DOWNWEIGHTED = Needs(downweighting=True, check=feasibility.gamma)
THEORY = Needs(complete_data=True, continuous=True, simple_sample=True)
RESIDUAL = Needs(raw_rows=True, complete_data=True, check=feasibility.residual_adf)
SIMPLE_RESIDUAL = replace(RESIDUAL, simple_sample=True)

register_standard_errors(
    "standard", standard_errors.standard, title="Standard", needs=replace(ANY_LOSS, check=feasibility.normal_sandwich)
)
register_standard_errors("robust_sem", standard_errors.robust_sem, title="Robust (sandwich)", needs=FIXED_WEIGHTS_GAMMA)
register_standard_errors(
    "robust_huber_white", standard_errors.huber_white, title="Huber-White", needs=replace(SCORES, moments=False)
)
register_standard_errors("m_estimator", standard_errors.m_estimator, title="M-estimator sandwich", needs=DOWNWEIGHTED)
register_standard_errors("none", standard_errors.none, title="None", needs=ANY_LOSS)


def _register(function: Callable[[Optimum], TestResult], title: str, needs: Needs, scales: bool = False) -> None:
    register_test(function.__name__, function, title=title, needs=needs, scales=scales)


_register(scaled.standard, "Standard", ANY_LOSS)
_register(residual.rls, "Reweighted least squares", THEORY)
_register(scaled.swain, "Swain", replace(THEORY, check=feasibility.swain))
_register(scaled.satorra_bentler, "Satorra-Bentler", FIXED_WEIGHTS_GAMMA, scales=True)
_register(scaled.mean_var_adjusted, "Mean and variance adjusted", SQUARED_TRACE, scales=True)
_register(scaled.mean_var_adjusted_integer, "Mean and variance adjusted, whole df", SQUARED_TRACE, scales=True)
_register(scaled.scaled_shifted, "Scaled and shifted", SQUARED_TRACE, scales=True)
_register(scaled.yuan_bentler, "Yuan-Bentler", SCORES_AND_GAMMA, scales=True)
_register(scaled.yuan_bentler_mplus, "Yuan-Bentler (Mplus form)", replace(SCORES_AND_GAMMA, moments=False), scales=True)
_register(scaled.m_estimator_scaled, "M-estimator rescaled", DOWNWEIGHTED, scales=True)
_register(scaled.mixture, "Chi-square mixture", EIGENVALUES)
_register(scaled.scaled_mixture, "Scaled, against the mixture", EIGENVALUES, scales=True)
_register(scaled.gabler_wolff, "Chi-square mixture (Gabler-Wolff)", EIGENVALUES)
_register(scaled.peba, "Penalized eigenvalue block averaging", replace(THEORY, raw_rows=True, check=feasibility.peba))
_register(residual.browne_residual_adf, "Browne's residual (ADF)", RESIDUAL)
_register(residual.browne_residual_nt, "Browne's residual (normal theory)", THEORY)
_register(
    residual.browne_residual_elliptical, "Browne's residual (elliptical)", replace(THEORY, check=feasibility.elliptical)
)
_register(residual.browne_residual_hk, "Browne's residual (HK)", replace(THEORY, check=feasibility.heterogeneous))
_register(residual.corrected_adf, "Corrected ADF", replace(SIMPLE_RESIDUAL, check=feasibility.corrected_adf))
_register(residual.corrected_residual, "Corrected residual", SIMPLE_RESIDUAL)
_register(residual.residual_f, "Residual F", SIMPLE_RESIDUAL)
