"""The log-likelihood, its scaling factors, and the information criteria."""

import math
from collections.abc import Sequence

import numpy as np

from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.discrepancy import Evaluation, LikelihoodEvaluation

NAMES = ("logl", "unrestricted_logl", "aic", "bic", "bic2")
SCALING_NAMES = ("scaling_factor_h1", "scaling_factor_h0")
_SCALED_BY_SCORES = ("yuan_bentler", "yuan_bentler_mplus")


def criteria(fitted: FittedModel) -> Sequence[float]:
    """AIC = −2·logl + 2q; BIC = −2·logl + q·log N, and with (N + 2)/24 for N (Sclove 1987)."""
    logl = _log_likelihood(fitted.point.evaluations) if fitted.converged else math.nan
    unrestricted = math.nan if math.isnan(fitted.statistic) else _log_likelihood(fitted.saturated)
    aic = -2 * logl + fitted.npar * 2
    bic = -2 * logl + fitted.npar * math.log(fitted.ntotal)
    adjusted_bic = -2 * logl + fitted.npar * math.log((fitted.ntotal + 2) / 24)
    return logl, unrestricted, aic, bic, adjusted_bic


def _log_likelihood(evaluations: Sequence[Evaluation]) -> float:
    return sum(e.log_likelihood if isinstance(e, LikelihoodEvaluation) else math.nan for e in evaluations)


def has_scaling_factors(fitted: FittedModel) -> bool:
    method = fitted.scaled_method
    return method is not None and method.name in _SCALED_BY_SCORES


def scaling_factors(fitted: FittedModel) -> Sequence[float]:
    """c = tr(A⁻¹B)/q, for the unrestricted model (h1) and the fitted one (h0) (Asparouhov and Muthén 2005).

    A is the information, B the covariance of the scores and q the number of distinct free parameters. So the
    MLR test's factor is (q₁·c₁ − q₀·c₀)/(q₁ − q₀), and that of a difference of two models likewise.
    """
    if math.isnan(fitted.statistic):
        return math.nan, math.nan
    bread = fitted.inverse_hessian if fitted.information.hessian_in_tests else fitted.linearization.bread
    model_trace = float(np.vdot(bread, fitted.score_covariance))
    saturated = fitted.linearize([evaluation.curvature for evaluation in fitted.saturated])
    unrestricted_trace = sum(group.trace for group in saturated.products)
    h1 = unrestricted_trace / (fitted.npar + fitted.df)
    h0 = model_trace / fitted.npar if fitted.npar else math.nan
    return h1, h0
