"""The built-in standard errors and tests, registered as anyone else's would be."""

from semsyntax.common.registry import Needs
from semsyntax.corrections import mixtures, residual, scaled, standard_errors
from semsyntax.corrections.registry import register_standard_errors, register_test

ROWS = Needs(raw_rows=True)
SCORES = Needs(raw_rows=True, likelihood=True)
DOWNWEIGHTED = Needs(downweighting=True)
THEORY = Needs(complete_data=True, continuous=True, simple_sample=True)
THEORY_AND_ROWS = Needs(raw_rows=True, complete_data=True, continuous=True, simple_sample=True)
COMPLETE_ROWS = Needs(raw_rows=True, complete_data=True)
SIMPLE_ROWS = Needs(raw_rows=True, complete_data=True, simple_sample=True)

register_standard_errors("standard", standard_errors.standard, title="Standard")
register_standard_errors("robust_sem", standard_errors.robust_sem, title="Robust (sandwich)", needs=ROWS)
register_standard_errors("robust_huber_white", standard_errors.huber_white, title="Huber-White", needs=SCORES)
register_standard_errors("m_estimator", standard_errors.m_estimator, title="M-estimator sandwich", needs=DOWNWEIGHTED)
register_standard_errors("none", standard_errors.none, title="None")

for name, function, title, needs in [
    ("standard", scaled.standard, "Standard", Needs()),
    ("rls", residual.rls, "Reweighted least squares", THEORY),
    ("swain", scaled.swain, "Swain", THEORY),
    ("satorra_bentler", scaled.satorra_bentler, "Satorra-Bentler", ROWS),
    ("mean_var_adjusted", scaled.mean_var_adjusted, "Mean and variance adjusted", ROWS),
    (
        "mean_var_adjusted_integer",
        scaled.mean_var_adjusted_integer,
        "Mean and variance adjusted, whole df",
        ROWS,
    ),
    ("scaled_shifted", scaled.scaled_shifted, "Scaled and shifted", ROWS),
    ("yuan_bentler", scaled.yuan_bentler, "Yuan-Bentler", SCORES),
    ("yuan_bentler_mplus", scaled.yuan_bentler_mplus, "Yuan-Bentler (Mplus form)", SCORES),
    ("m_estimator_scaled", scaled.m_estimator_scaled, "M-estimator rescaled", DOWNWEIGHTED),
    ("mixture", mixtures.mixture, "Chi-square mixture", ROWS),
    ("gabler_wolff", mixtures.gabler_wolff, "Chi-square mixture (Gabler-Wolff)", ROWS),
    ("peba", mixtures.peba, "Penalized eigenvalue block averaging", THEORY_AND_ROWS),
    ("browne_residual_adf", residual.browne_residual_adf, "Browne's residual (ADF)", COMPLETE_ROWS),
    ("browne_residual_nt", residual.browne_residual_nt, "Browne's residual (normal theory)", THEORY),
    (
        "browne_residual_elliptical",
        residual.browne_residual_elliptical,
        "Browne's residual (elliptical)",
        THEORY_AND_ROWS,
    ),
    ("browne_residual_hk", residual.browne_residual_hk, "Browne's residual (HK)", THEORY),
    ("corrected_adf", residual.corrected_adf, "Corrected ADF", SIMPLE_ROWS),
    ("corrected_residual", residual.corrected_residual, "Corrected residual", SIMPLE_ROWS),
    ("residual_f", residual.residual_f, "Residual F", SIMPLE_ROWS),
]:
    register_test(name, function, title=title, needs=needs, scales=function in scaled.SCALING_TESTS)
