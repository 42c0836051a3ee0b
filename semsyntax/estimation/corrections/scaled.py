"""Tests that refer T to its null distribution, Σ λᵢ·χ²₁, or rescale it to that distribution's moments."""

import math

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import gabler_wolff_sf, mixture_sf
from semsyntax.common.linalg import cross_product
from semsyntax.estimation.corrections import feasibility
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.corrections.residual import once, rls
from semsyntax.estimation.estimators.discrepancy import LikelihoodEvaluation
from semsyntax.spec.compiler.paths import DenseJacobian


def standard(optimum: Optimum) -> TestResult:
    """T = n·F against χ²(d). It has no p-value for an estimator whose W is not Γ⁻¹."""
    if not optimum.estimator.efficient:
        return TestResult(optimum.statistic, optimum.df, math.nan)
    return TestResult.chi_square(optimum.statistic, optimum.df)


def swain(optimum: Optimum) -> TestResult:
    """T·(1 − [p(2p² + 3p − 1) − h(2h² + 3h − 1)]/(12·d·n)), h = (√(1 + 4p(p + 1) − 8d) − 1)/2 (Swain 1975)."""
    feasibility.swain(optimum)
    p = optimum.samples[0].layout.p
    d = optimum.df
    n = optimum.ntotal - 1
    h = (math.sqrt(1 + 4 * p * (p + 1) - 8 * d) - 1) / 2
    excess = p * (2 * p**2 + 3 * p - 1) - h * (2 * h**2 + 3 * h - 1)
    correction = 1 - excess / (12 * d * n)
    return TestResult.chi_square(optimum.statistic * correction, d)


def _scaled(optimum: Optimum, trace: float, df: float) -> TestResult:
    """T/c against χ²(df), with c = trace/df."""
    factor = trace / df if trace > 0 and df > 0 else math.nan
    return TestResult.chi_square(optimum.statistic / factor, df, scaling_factor=factor)


def satorra_bentler(optimum: Optimum) -> TestResult:
    """T/c with c = tr(UΓ)/d (Satorra and Bentler 1994).

    After downweighting it takes the case weights as fixed, as in Yuan, Chan and Bentler (2000, eq. 3.5).
    """
    linearization = optimum.with_fixed_case_weights(optimum.linearization)
    return _scaled(optimum, linearization.trace, optimum.df)


def _adjusted_df(optimum: Optimum) -> float:
    linearization = optimum.linearization
    return linearization.trace**2 / linearization.trace_of_square


def mean_var_adjusted(optimum: Optimum) -> TestResult:
    """d′·T/tr(UΓ) against χ²(d′), with d′ = tr(UΓ)²/tr((UΓ)²) (Satorra and Bentler 1994). Mplus rounds d′."""
    if optimum.information.as_mplus:
        return mean_var_adjusted_integer(optimum)
    return _scaled(optimum, optimum.linearization.trace, _adjusted_df(optimum))


def mean_var_adjusted_integer(optimum: Optimum) -> TestResult:
    """The same, with d′ rounded to a whole number (Bentler and Dudgeon 1996, eq. 16)."""
    df = max(round(_adjusted_df(optimum)), 1)
    return _scaled(optimum, optimum.linearization.trace, df)


def scaled_shifted(optimum: Optimum) -> TestResult:
    """a·T + d − a·tr(UΓ), with a = √(d/tr((UΓ)²)) (Asparouhov and Muthén 2010)."""
    linearization = optimum.linearization
    d = optimum.df
    factor = math.sqrt(linearization.trace_of_square / d)  # 1/a
    shift = d - linearization.trace / factor
    stat = optimum.statistic / factor + shift
    return TestResult.chi_square(stat, d, scaling_factor=factor, shift=shift)


def m_estimator_scaled(optimum: Optimum) -> TestResult:
    """T/c, with the covariance of the M-estimates as Γ (Yuan, Chan and Bentler 2000, section 3)."""
    return _scaled(optimum, optimum.linearization.trace, optimum.df)


def yuan_bentler(optimum: Optimum) -> TestResult:
    """T/c with d·c = tr(A⁻¹B) − tr((ΔᵀAΔ)⁻¹·ΔᵀBΔ) (Yuan and Bentler 2000).

    A is the information of the moments and B the covariance of their scores, both at the implied moments.
    For complete data the sample's Γ estimates A⁻¹·B·A⁻¹, which gives the Satorra-Bentler test.
    """
    linearization = optimum.linearization
    if not optimum.samples[0].allows_missing_values:
        return _scaled(optimum, linearization.trace, optimum.df)
    unrestricted = 0.0
    groups = zip(optimum.samples, optimum.moments.evaluations, linearization.weights, strict=True)
    for sample, evaluation, weight in groups:
        assert isinstance(evaluation, LikelihoodEvaluation)
        size = sample.layout.size
        scores = sample.raw().design.factor(evaluation.scores(DenseJacobian(np.eye(size))))
        unrestricted += float(np.vdot(sample.modelled_inverse(weight.dense(size)), cross_product(scores)))
    explained = float(np.vdot(linearization.bread, optimum.score_covariance))
    return _scaled(optimum, unrestricted - explained, optimum.df)


def yuan_bentler_mplus(optimum: Optimum) -> TestResult:
    """T/c with d·c = tr(A₁⁻¹B₁) − tr(A₀⁻¹B₀) (Asparouhov and Muthén 2005).

    A is the information and B the covariance of the scores, of the saturated model (1) and the fitted one (0).
    """
    return _scaled(optimum, optimum.unrestricted_trace - optimum.model_trace, optimum.df)


# Tests against the null distribution itself: Σ λᵢ·χ²₁ over the d eigenvalues of UΓ.


def eigenvalues(optimum: Optimum) -> Array:
    """The d largest eigenvalues of UΓ, falling. An estimated Γ may leave some at or below zero; they count as 0."""
    return np.maximum(optimum.linearization.eigenvalues(max(optimum.df, 0)), 0.0)


@once
def mixture(optimum: Optimum) -> TestResult:
    """T against the mixture, exactly (Bentler and Dudgeon 1996, eq. 8)."""
    return TestResult(optimum.statistic, optimum.df, mixture_sf(optimum.statistic, eigenvalues(optimum)))


def scaled_mixture(optimum: Optimum) -> TestResult:
    """T/c against the mixture with the weights λᵢ/c, where c is their mean (Bentler 1994, Table 2).

    The weights are scaled with the statistic, or the correction would be made twice. So the p-value is that of
    `mixture`, and the statistic and the fit indices are Satorra and Bentler's.
    """
    factor = float(eigenvalues(optimum).mean())
    if not factor > 0:
        return TestResult(math.nan, optimum.df, math.nan)
    return TestResult(optimum.statistic / factor, optimum.df, mixture(optimum).pvalue, scaling_factor=factor)


def gabler_wolff(optimum: Optimum) -> TestResult:
    """T against the mixture, by Gabler and Wolff's (1987) approximation, as in Bentler (1994)."""
    return TestResult(optimum.statistic, optimum.df, gabler_wolff_sf(optimum.statistic, eigenvalues(optimum)))


def peba(optimum: Optimum) -> TestResult:
    """The RLS statistic against the mixture with penalized block averages (Foldnes, Moss and Grønneberg 2024).

    The sorted eigenvalues are cut into blocks of ⌈d/4⌉; each weight is (its block's mean + the overall mean)/2.
    """
    feasibility.peba(optimum)
    values = eigenvalues(optimum)
    block = np.arange(len(values)) // math.ceil(len(values) / 4)
    weights = ((np.bincount(block, values) / np.bincount(block))[block] + values.mean()) / 2
    stat = rls(optimum).stat
    return TestResult(stat, optimum.df, mixture_sf(stat, weights))
