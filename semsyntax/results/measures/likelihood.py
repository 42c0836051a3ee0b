"""The log-likelihood, its scaling factors, and the information criteria."""

import math
from collections.abc import Iterator

import numpy as np

from semsyntax.engine.fitted import FittedModel
from semsyntax.results.measures.residual import Family

NAMES = ("logl", "unrestricted_logl", "aic", "bic", "bic2")
SCALING_NAMES = ("scaling_factor_h1", "scaling_factor_h0")
_SCALED_BY_SCORES = ("yuan_bentler", "yuan_bentler_mplus")


def likelihood_measures(fitted: FittedModel) -> Iterator[Family]:
    method = fitted.scaled_method
    yield ["logl"], lambda: [fitted.log_likelihood]
    if fitted.has_chi_square:
        yield ["unrestricted_logl"], lambda: [_unrestricted_log_likelihood(fitted)]
    yield ["aic", "bic", "bic2"], lambda: criteria(fitted.log_likelihood, fitted.reported.npar, fitted.ntotal)
    if method is not None and method.name in _SCALED_BY_SCORES:
        if fitted.has_chi_square:
            yield ["scaling_factor_h1"], lambda: [_unrestricted_scaling_factor(fitted)]
        yield ["scaling_factor_h0"], lambda: [_scaling_factor(fitted)]


def criteria(log_likelihood: float, npar: int, ntotal: float) -> tuple[float, float, float]:
    """AIC = −2·logl + 2q; BIC = −2·logl + q·log N, and with (N + 2)/24 for N (Sclove 1987)."""
    deviance = -2 * log_likelihood
    aic = deviance + npar * 2
    bic = deviance + npar * math.log(ntotal)
    adjusted_bic = deviance + npar * math.log((ntotal + 2) / 24)
    return aic, bic, adjusted_bic


def _unrestricted_log_likelihood(fitted: FittedModel) -> float:
    return math.nan if math.isnan(fitted.statistic) else fitted.point.loss.unrestricted_log_likelihood


def _scaling_factor(fitted: FittedModel) -> float:
    """c₀ = tr(A⁻¹B)/q₀ (Asparouhov and Muthén 2005).

    A is the information, B the covariance of the scores and q₀ the number of distinct free parameters. With c₁ of the
    unrestricted model, the MLR test's factor is (q₁·c₁ − q₀·c₀)/(q₁ − q₀), and that of a difference likewise.
    """
    if not fitted.converged or not fitted.npar:
        return math.nan
    method = fitted.scaled_method
    if fitted.has_moments and method is not None and method.name == "yuan_bentler":
        # That test takes ΔᵀWΔ for A.
        return float(np.vdot(fitted.linearization.bread, fitted.score_covariance)) / fitted.npar
    return fitted.model_trace / fitted.npar


def _unrestricted_scaling_factor(fitted: FittedModel) -> float:
    return math.nan if math.isnan(fitted.statistic) else fitted.unrestricted_trace / (fitted.npar + fitted.df)
