"""Quadratic forms in the residuals: tests that hold after any consistent estimator (Browne 1984), and other uses."""

import contextlib
from collections.abc import Callable, Iterator
from functools import wraps
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import regular_inverse
from semsyntax.data.gamma import covariate_slopes
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections import feasibility
from semsyntax.estimation.corrections.feasibility import SCALED_WORKS
from semsyntax.estimation.corrections.linearization import Linearization, restricted_inverse
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.corrections.products import CaseProducts, case_products
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.estimators import weights as theories
from semsyntax.estimation.estimators.likelihood import NormalEvaluation
from semsyntax.estimation.estimators.weights import Weight


def once(test: Callable[[Optimum], TestResult]) -> Callable[[Optimum], TestResult]:
    """For a statistic that other tests build on. Calibration asks for all of them in every draw."""
    results: WeakKeyDictionary[Optimum, TestResult] = WeakKeyDictionary()

    @wraps(test)
    def remembered(optimum: Optimum) -> TestResult:
        if optimum not in results:
            results[optimum] = test(optimum)
        return results[optimum]

    return remembered


def _residual_test(optimum: Optimum, weight: Callable[[GroupSample], Weight]) -> TestResult:
    """n·eᵀ(W − WΔ(ΔᵀWΔ)⁻¹ΔᵀW)e for e = s − σ (Bentler and Dudgeon 1996, eq. 10).

    Each group counts as it does in T, by N or N − 1, so that after GLS or WLS the matching test is T itself.
    """
    weights = [weight(sample) for sample in optimum.samples]
    form = optimum.linearize(weights, shares=optimum.moments.loss.shares).residual_form(optimum.residuals)
    return TestResult.chi_square(optimum.n * form, optimum.df)


def browne_residual_nt(optimum: Optimum) -> TestResult:
    """With the normal-theory W at S (eq. 11)."""
    return _residual_test(optimum, lambda sample: theories.normal_weight(sample, sample.cov))


@once
def rls(optimum: Optimum) -> TestResult:
    """With the normal-theory W at Σ(θ). After ML, this is n·½·tr(((S − Σ)·Σ⁻¹)²) (Browne 1974)."""
    is_ml = all(isinstance(evaluation, NormalEvaluation) for evaluation in optimum.moments.evaluations)
    same_shares = list(optimum.moments.loss.shares) == optimum.shares
    if is_ml and same_shares and not optimum.information.at_sample:  # That is the fit's W.
        form = optimum.expected.residual_form(optimum.residuals)
        return TestResult.chi_square(optimum.n * form, optimum.df)
    implied = dict(zip(optimum.samples, optimum.point.implied, strict=True))
    return _residual_test(optimum, lambda sample: theories.normal_weight(sample, implied[sample].cov))


def browne_residual_elliptical(optimum: Optimum) -> TestResult:
    return _residual_test(optimum, lambda sample: theories.elliptical_weight(sample, sample.cov))


def browne_residual_hk(optimum: Optimum) -> TestResult:
    return _residual_test(optimum, theories.heterogeneous_weight)


@once
def browne_residual_adf(optimum: Optimum) -> TestResult:
    """With the distribution-free Γ. It needs more cases than degrees of freedom."""
    feasibility.residual_adf(optimum)
    if optimum.expected.shared is None:
        with contextlib.suppress(EstimationError):
            return _residual_test(optimum, theories.distribution_free_weight)
    return TestResult.chi_square(optimum.n * _joint_form(optimum), optimum.df)


def _joint_form(optimum: Optimum) -> float:
    """eᵀUe where Γ has no inverse group by group. U is the same for Γ + Δ·C·Δᵀ, which has one if the test exists."""
    size = sum(sample.layout.size for sample in optimum.samples)
    require_memory(size, size, "Browne's distribution-free residual test", SCALED_WORKS)
    shares = optimum.moments.loss.shares
    expected = optimum.linearize(optimum.expected.weights, shares=shares)
    modelled = np.concatenate([sample.is_modelled for sample in optimum.samples])
    delta = expected.stacked([jacobian.dense for jacobian in expected.jacobians])[modelled]
    gamma = expected.joint_gamma()[np.ix_(modelled, modelled)]
    weight = regular_inverse(gamma + delta @ expected.bread @ delta.T)
    if weight is None:
        raise EstimationError(f"Browne's distribution-free residual test does not exist: Γ is singular. {SCALED_WORKS}")
    by_group = [np.sqrt(share) * residuals for share, residuals in zip(shares, optimum.residuals, strict=True)]
    e = np.concatenate(by_group)[modelled]
    gradient = delta.T @ weight @ e
    information = delta.T @ weight @ delta
    bread, _ = restricted_inverse(information, optimum.fixed_directions, optimum.model.bordered)
    return float(e @ weight @ e - gradient @ bread @ gradient)


def corrected_adf(optimum: Optimum) -> TestResult:
    """T/(1 + T/n) after ADF estimation (Yuan and Bentler 1997)."""
    feasibility.corrected_adf(optimum)
    stat = optimum.statistic
    n = _less_groups(optimum)
    return TestResult.chi_square(stat / (1 + stat / n), optimum.df)


def corrected_residual(optimum: Optimum) -> TestResult:
    """T_B/(1 + N·T_B/n²), with n = N − 1 (Yuan and Bentler 1998)."""
    stat = browne_residual_adf(optimum).stat
    n = _less_groups(optimum)
    correction = 1 + optimum.ntotal * stat / n**2
    return TestResult.chi_square(stat / correction, optimum.df)


def residual_f(optimum: Optimum) -> TestResult:
    """(N − d)·T_B/(n·d) against F(d, N − d), with n = N − 1 (Yuan and Bentler 1998)."""
    d = optimum.df
    n = _less_groups(optimum)
    df2 = n + 1 - d
    stat = df2 * browne_residual_adf(optimum).stat / (n * d)
    pvalue = float(special.fdtrc(d, df2, stat))
    return TestResult(stat, d, pvalue, df2=df2)


def _less_groups(optimum: Optimum) -> float:
    return optimum.ntotal - len(optimum.samples)


# A quadratic form in the moments, as a sum over pairs of independent cases or clusters.
#
# With Γ = XᵀX and one row xᵢ of X for each such unit, K = X·U·Xᵀ has the eigenvalues of UΓ. Its diagonal holds what
# each unit adds to the statistic alone, and the rest of it what two add together.


class PairSums(NamedTuple):
    trace: float
    """Σ Kᵢᵢ = tr(UΓ)."""
    between: float
    """Σ Kᵢⱼ² over i ≠ j. If Γ is no sum over units, tr((UΓ)²), which that sum approaches as N grows."""


def model_sums(linearization: Linearization) -> PairSums:
    """For the U of the test of one model: Kᵢᵢ = xᵢᵀWxᵢ − gᵢᵀ·bread·gᵢ, with the scores gᵢ = ΔᵀWxᵢ."""
    groups = _by_case(linearization)
    if groups is None:
        return PairSums(linearization.trace, linearization.trace_of_square)
    bread = linearization.bread
    explained = [np.einsum("ij,ij->i", scores @ bread, scores) for scores in _scores(linearization, groups)]
    diagonal = np.concatenate([group.gram_diagonal() for group in groups])
    if linearization.shared is not None:
        diagonal = np.bincount(np.concatenate(linearization.shared.units_of_groups), diagonal)
    diagonal -= np.concatenate(explained)
    return PairSums(linearization.trace, linearization.trace_of_square - float(diagonal @ diagonal))


def restriction_sums(linearization: Linearization, directions: Array, information: Array, values: Array) -> PairSums:
    """For U = WΔ·B·A⁻¹·BᵀΔᵀW, with the `directions` B, their `information` A, and the eigenvalues of UΓ."""
    between = float(values @ values)
    groups = _by_case(linearization)
    if groups is not None:
        for scores in _scores(linearization, groups):
            projected = scores @ directions
            diagonal = np.einsum("ij,ji->i", projected, np.linalg.solve(information, projected.T))
            between -= float(diagonal @ diagonal)
    return PairSums(float(values.sum()), between)


def pair_operations(linearization: Linearization) -> int:
    """Roughly the multiplications that `model_sums` takes."""
    gammas = [gamma.by_case for gamma in linearization.gammas]
    shapes = [(gamma.units, gamma.size) for gamma in gammas if gamma is not None]
    if linearization.shared is not None:
        shapes = [(linearization.shared.unit_count, sum(size for _, size in shapes))]
    return sum(units * size * min(units, size) for units, size in shapes)


def _by_case(linearization: Linearization) -> list[CaseProducts] | None:
    groups = []
    for weight, gamma, jacobian in zip(
        linearization.weights, linearization.gammas, linearization.jacobians, strict=True
    ):
        if gamma.by_case is None:
            return None
        groups.append(case_products(weight, gamma.by_case, jacobian))
    return groups


def _scores(linearization: Linearization, groups: list[CaseProducts]) -> Iterator[Array]:
    """X·W·Δ over θ, some units at a time."""
    if linearization.shared is not None:
        yield linearization.cluster_scores(linearization.weights)
        return
    for cells, share, group in zip(linearization.model.maps, linearization.shares, groups, strict=True):
        for piece in group.score_pieces():
            yield np.sqrt(share) * cells.spread(piece)


# Invariance under a change of the variables' units: such a change leaves no residual.


def is_invariant_under_factors(optimum: Optimum, factors: Array) -> bool:
    """Whether each group's Σ(θ), grown in proportion to its factor, is again a Σ(θ′), to first order."""
    directions = []
    for factor, sample, moments in zip(factors, optimum.samples, optimum.point.implied, strict=True):
        cov = moments.cov
        x = sample.covariates
        residual_cov = cov - cov[:, x] @ covariate_slopes(cov, x)
        directions.append(sample.layout.vector(np.zeros(len(cov)), factor * residual_cov))
    return _within_model(optimum, directions)


def is_scale_invariant(optimum: Optimum) -> bool:
    """Whether D·Σ(θ)·D is again a Σ(θ′), to first order, for a diagonal D with no special values."""
    directions = []
    for sample, moments in zip(optimum.samples, optimum.point.implied, strict=True):
        change = np.cos(np.arange(sample.layout.p) + 1.0)
        change[sample.covariates] = 0.0
        directions.append(sample.layout.vector(change * moments.mean, moments.cov * (change[:, None] + change)))
    return _within_model(optimum, directions)


def _within_model(optimum: Optimum, directions: list[Array]) -> bool:
    whole = sum(d @ weight.times(d) for d, weight in zip(directions, optimum.expected.weights, strict=True))
    return bool(optimum.expected.residual_form(directions) <= 1e-9 * whole)
