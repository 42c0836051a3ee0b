"""Tests on the residuals, which hold after any consistent estimator (Browne 1984, proposition 4)."""

import contextlib
from collections.abc import Callable
from functools import wraps
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import regular_inverse
from semsyntax.corrections import feasibility
from semsyntax.corrections.feasibility import SCALED_WORKS
from semsyntax.corrections.linearization import restricted_inverse
from semsyntax.corrections.optimum import Optimum
from semsyntax.corrections.registry import TestResult
from semsyntax.estimators import theories
from semsyntax.estimators.likelihood import NormalEvaluation
from semsyntax.estimators.weights import Weight
from semsyntax.sample.group import GroupSample


def once(test: Callable[[Optimum], TestResult]) -> Callable[[Optimum], TestResult]:
    """For a statistic that other tests build on. Calibration asks for all of them in every draw."""
    found: WeakKeyDictionary[Optimum, TestResult] = WeakKeyDictionary()

    @wraps(test)
    def remembered(optimum: Optimum) -> TestResult:
        if optimum not in found:
            found[optimum] = test(optimum)
        return found[optimum]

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
    if is_ml and same_shares and not optimum.information.at_sample:  # That W is the fit's own.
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
    modelled = np.concatenate([~sample.layout.among(sample.covariates) for sample in optimum.samples])
    deltas = [moments.jacobian.dense for moments in optimum.point.implied]
    delta = expected.stacked(deltas)[modelled]
    gamma = expected.joint_gamma()[np.ix_(modelled, modelled)]
    weight = regular_inverse(gamma + delta @ expected.bread @ delta.T)
    if weight is None:
        raise EstimationError(f"Browne's distribution-free residual test does not exist: Γ is singular. {SCALED_WORKS}")
    by_group = [np.sqrt(share) * own for share, own in zip(shares, optimum.residuals, strict=True)]
    e = np.concatenate(by_group)[modelled]
    pull = delta.T @ weight @ e
    information = delta.T @ weight @ delta
    bread, _ = restricted_inverse(information, optimum.fixed_directions, optimum.model.bordered)
    return float(e @ weight @ e - pull @ bread @ pull)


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
