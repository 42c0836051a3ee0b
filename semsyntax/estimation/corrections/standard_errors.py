"""The covariance matrix of the estimates. Equation numbers are those of Bentler and Dudgeon (1996)."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import cross_product
from semsyntax.data.gamma import CaseGamma, multiple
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
        return _mplus_sandwich(optimum)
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
    inverse, null = optimum.invert(optimum.first_order_information)
    if null.size:
        raise EstimationError(
            "The first-order information (MLF) is singular, so it gives no standard errors. That happens with fewer "
            "cases than parameters, or when a variable with two values has a free mean and variance. Use "
            "estimator='ML' or 'MLR'."
        )
    return inverse


def _bread(optimum: Optimum) -> Array:
    return optimum.inverse_hessian if optimum.information.kind == "observed" else optimum.inverse_expected


def _sandwich(optimum: Optimum, meat: Array) -> Array:
    bread = _bread(optimum)
    restricted = len(optimum.fixed_directions)
    return (bread @ meat @ bread if restricted else optimum.model.bordered.sandwich(bread, meat)) / optimum.n


def _mplus_sandwich(optimum: Optimum) -> Array:
    """Mplus's form, as lavaan's mimic="Mplus" has it. It differs by terms that vanish in large samples.

    It takes the tests' W, and each group's Γ times N/(N − 1); under ML, except for the block of the means.
    """
    gammas = [multiple(sample.gamma, sample.n / (sample.n - 1)) for sample in optimum.samples]
    enlarged = optimum.linearize(optimum.linearization.weights, lambda: gammas)
    meat = enlarged.meat
    if optimum.estimator.maximizes_likelihood and optimum.samples[0].layout.means:
        meat = meat - optimum.model.sum_matrices(optimum.shares, _excess_of_means(optimum))
    return enlarged.bread @ meat @ enlarged.bread / optimum.n


def _excess_of_means(optimum: Optimum) -> Iterator[Array]:
    """ΔᵀW·Γ₁₁·WΔ/(N − 1), for the block Γ₁₁ of the means."""
    groups = zip(optimum.samples, optimum.linearization.weights, optimum.expected.jacobians, strict=True)
    for sample, weight, jacobian in groups:
        count = sample.layout.offset
        delta_w = weight.times(jacobian.dense.T)[:, :count]
        gamma = sample.gamma
        if isinstance(gamma, CaseGamma):
            of_means = cross_product(rows[:, :count] for rows in gamma.factor())
        else:
            of_means = gamma.dense()[:count, :count]
        yield delta_w @ of_means @ delta_w.T / (sample.n - 1)
