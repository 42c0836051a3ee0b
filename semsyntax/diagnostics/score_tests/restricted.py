"""The forms of a score or Wald test (Satorra 2000; Satorra and Bentler 2001, section 3)."""

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.quadratic_forms import mixture_sf
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose
from semsyntax.corrections.registry import TestResult
from semsyntax.engine.fitted import FittedModel

_METHODS = ("standard", "robust", "scaled", "adjusted", "mixture")
_ALIASES = {"generalized": "robust", "satorra_bentler": "scaled", "mean_var_adjusted": "adjusted"}


def read_method(fitted: FittedModel, method: object) -> str:
    """The method's own name, if the fit allows it."""
    name = choose("method", method, _METHODS, _ALIASES)
    if name == "standard" and not fitted.estimator.efficient:
        raise EstimationError(
            f"After {fitted.settings.preset.name}, the standard statistic is not a chi-square. Use method='scaled', "
            "or leave out method=."
        )
    # Least squares from a covariance matrix has a sandwich of its own, with the normal-theory Γ.
    if name != "standard" and fitted.estimator.efficient:
        fitted.settings.require(Needs(raw_rows=True, moments=False), f"The method '{name}'")
    return name


def restricted_test(deviations: Array, variances: Array, method: str) -> TestResult:
    """The test of m uncorrelated deviations z, which have the variance 1 if W = Γ⁻¹ and in truth the variances λ.

    The λ are the eigenvalues of U_d·Γ, and T = Σ z² is the ordinary statistic.

    | method   | statistic                       | against  |
    |----------|---------------------------------|----------|
    | standard | T                               | χ²(m)    |
    | robust   | Σ z²/λ                          | χ²(m)    |
    | scaled   | m·T/Σλ                          | χ²(m)    |
    | adjusted | m′·T/Σλ, with m′ = (Σλ)²/Σλ²    | χ²(m′)   |
    | mixture  | T                               | Σ λ·χ²₁  |
    """
    count = len(deviations)
    stat = float(deviations @ deviations)
    if method == "standard":
        return TestResult.chi_square(stat, count)
    if not variances.max() > 0 or (method == "robust" and variances.min() <= 1e-11 * variances.max()):
        raise EstimationError(
            f"There are too few cases, clusters or draws for a robust test of {count} constraints at once. "
            "Test fewer, or use method='adjusted'."
        )
    if method == "robust":
        return TestResult.chi_square((deviations**2 / variances).sum(), count)
    weights = variances.clip(min=0.0)
    if method == "mixture":
        return TestResult(stat, count, mixture_sf(stat, weights))
    df = count if method == "scaled" else float(weights.sum() ** 2 / (weights @ weights))
    factor = float(weights.sum() / df)
    return TestResult.chi_square(stat / factor, df, scaling_factor=factor)
