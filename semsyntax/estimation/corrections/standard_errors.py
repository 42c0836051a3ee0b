"""The covariance matrix of the estimates. Equation numbers are those of Bentler and Dudgeon (1996)."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.estimation.corrections import mplus
from semsyntax.estimation.corrections.optimum import Optimum


def standard(optimum: Optimum) -> Array:
    """The inverse information over n (eq. 7).

    That is wrong for an estimator whose W is not Γ⁻¹, such as ULS, which gets eq. 12 with the normal-theory Γ.
    """
    if not optimum.estimator.efficient:
        normal = optimum.linearize(optimum.expected.weights, lambda: [s.normal_gamma for s in optimum.samples])
        return _sandwich(optimum, normal.meat)
    if optimum.information.kind == "first_order":
        return _first_order_inverse(optimum) / optimum.n
    return _bread(optimum) / optimum.n


def robust_sem(optimum: Optimum) -> Array:
    """(ΔᵀWΔ)⁻¹·ΔᵀWΓWΔ·(ΔᵀWΔ)⁻¹/n (eq. 12). After downweighting it takes the case weights as fixed."""
    if optimum.information.as_mplus:
        return mplus.sandwich(optimum)
    linearization = optimum.observed if optimum.information.kind == "observed" else optimum.expected
    return _sandwich(optimum, optimum.with_fixed_case_weights(linearization).meat)


def huber_white(optimum: Optimum) -> Array:
    """A⁻¹·B·A⁻¹/n, with A the information and B the covariance of the cases' scores (White 1982)."""
    return _sandwich(optimum, optimum.score_covariance)


def m_estimator(optimum: Optimum) -> Array:
    """Eq. 12 with the covariance of the M-estimates as Γ (Yuan, Chan and Bentler 2000, section 3)."""
    return _sandwich(optimum, optimum.linearization.meat)


def none(optimum: Optimum) -> Array:
    return np.full((optimum.model.size, optimum.model.size), np.nan)


def _first_order_inverse(optimum: Optimum) -> Array:
    found, null = optimum.invert(optimum.first_order_information)
    if null.size:
        raise EstimationError(
            "The first-order information (MLF) is singular, so it gives no standard errors. That happens with fewer "
            "cases than parameters, or when a variable with two values has a free mean and variance. Use "
            "estimator='ML' or 'MLR'."
        )
    return found


def _bread(optimum: Optimum) -> Array:
    return optimum.inverse_hessian if optimum.information.kind == "observed" else optimum.inverse_expected


def _sandwich(optimum: Optimum, meat: Array) -> Array:
    bread = _bread(optimum)
    restricted = len(optimum.fixed_directions)
    return (bread @ meat @ bread if restricted else optimum.model.bordered.sandwich(bread, meat)) / optimum.n
