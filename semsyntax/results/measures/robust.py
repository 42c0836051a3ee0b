"""What the robust CFI, TLI and RMSEA start from: the ML misfit that complete, continuous data would show."""

import math
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import inverse_and_logdet
from semsyntax.corrections.linearization import Linearization
from semsyntax.engine.solution import Solution
from semsyntax.estimators.likelihood import NormalLikelihood
from semsyntax.estimators.weights import NormalWeight, Weight
from semsyntax.results.measures.indices import Misfit
from semsyntax.sample.layout import Layout, layout_of
from semsyntax.sample.missing.sample import FullInformationSample
from semsyntax.sample.ordinal.sample import OrdinalSample


def has_robust_indices(solution: Solution) -> bool:
    sample = solution.samples[0]
    if isinstance(sample, OrdinalSample):
        pure = not any(
            s.conventions.covariates or 0 in getattr(s.layout, "categories", ()) for s in solution.samples
        )
        return pure and solution.scaled_method is not None
    return isinstance(sample, FullInformationSample) or solution.scaled_method is not None


def robust_misfit(solution: Solution) -> Misfit:
    if "robust misfit" not in solution.kept:
        solution.kept["robust misfit"] = _robust_misfit(solution)
    return solution.kept["robust misfit"]


def _robust_misfit(solution: Solution) -> Misfit:
    if math.isnan(solution.statistic) or solution.df <= 0:
        return Misfit(solution.statistic, solution.df)
    if isinstance(solution.samples[0], OrdinalSample):
        return _as_if_continuous(solution)
    if isinstance(solution.samples[0], FullInformationSample):
        return _as_if_complete(solution)
    assert solution.scaled_method is not None
    test = solution.test(solution.scaled_method)
    # Every rescaled statistic has the mean of its reference distribution, which gives back tr(UΓ).
    trace = test.scaling_factor * (test.df - np.nan_to_num(test.shift))
    return Misfit(solution.statistic, solution.df, trace / solution.df)


def _as_if_complete(solution: Solution) -> Misfit:
    """The complete-data ML statistic between the EM moments and the model's (Zhang and Savalei 2023, FIML-C V3)."""
    likelihoods = [NormalLikelihood(sample) for sample in solution.samples]
    pairs = zip(likelihoods, solution.point.implied, strict=True)
    stat = sum(likelihood.sample.n * float(likelihood.at(moments).value) for likelihood, moments in pairs)
    fitted = solution.linearize([evaluation.curvature for evaluation in solution.saturated])
    wanted = solution.linearize([likelihood.at(likelihood.sample).weight for likelihood in likelihoods])
    return Misfit(stat, solution.df, _expected_statistic(fitted, wanted) / solution.df)


def _as_if_continuous(solution: Solution) -> Misfit:
    """The ML statistic between the polychoric correlations and the model's (Savalei 2021)."""
    stat, weights = 0.0, []
    for sample, moments in zip(solution.samples, solution.point.implied, strict=True):
        precision, logdet = inverse_and_logdet(moments.cov)
        offset = inverse_and_logdet(sample.cov)[1] + sample.layout.p
        stat += sample.n * float(logdet + np.vdot(precision, sample.cov) - offset)
        weights.append(_CorrelationWeight(sample.layout, precision))
    if math.isnan(stat):
        return Misfit(stat, solution.df)
    return Misfit(
        stat, solution.df, _expected_statistic(solution.expected, solution.linearize(weights)) / solution.df
    )


def _expected_statistic(fitted: Linearization, wanted: Linearization) -> float:
    """tr(V·R·Γ·Rᵀ), with R = I − Δ(ΔᵀWΔ)⁻¹ΔᵀW: the mean of n·eᵀVe when θ is estimated with the weight W."""
    by_cell = (
        group.mixed_meat(weight) for group, weight in zip(fitted.products, wanted.weights, strict=True)
    )
    mixed = fitted.point.objective.model.sum_matrices(fitted.shares, by_cell)
    spread = fitted.bread @ fitted.meat @ fitted.bread
    whole = sum(group.trace for group in wanted.products)
    return float(whole - 2 * np.vdot(fitted.bread, mixed) + np.vdot(spread, wanted.information))


@dataclass(frozen=True, eq=False)
class _CorrelationWeight(Weight):
    """The normal-theory weight on the correlations, and none on the thresholds."""

    layout: Layout
    precision: Array

    def times(self, vectors: Array) -> Array:
        full = layout_of(self.layout.p, False)
        weighted = NormalWeight(full, self.precision).times(full.triangle(self.layout.split(vectors)[1]))
        found = np.zeros(vectors.shape)
        found[..., self.layout.offset :] = weighted.take(full.positions[self.layout.pairs], -1)
        return found
