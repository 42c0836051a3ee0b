"""What the robust CFI, TLI and RMSEA start from: the ML misfit that complete, continuous data would show."""

import math
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import inverse_and_logdet, square_root
from semsyntax.corrections.linearization import Linearization
from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.likelihood import NormalLikelihood
from semsyntax.estimators.weights import NormalWeight, Weight
from semsyntax.kinds.incomplete.sample import FullInformationSample
from semsyntax.kinds.ordinal.sample import OrdinalSample
from semsyntax.results.measures.indices import Misfit
from semsyntax.results.measures.rounding import chi_square_misfit, misfit_of
from semsyntax.sample.layout import Layout, layout_of


def has_robust_indices(fitted: FittedModel) -> bool:
    sample = fitted.samples[0]
    if isinstance(sample, OrdinalSample):
        pure = not any(s.request.covariates or 0 in getattr(s.layout, "categories", ()) for s in fitted.samples)
        return pure and fitted.scaled_method is not None
    return isinstance(sample, FullInformationSample) or fitted.scaled_method is not None


def robust_count(fitted: FittedModel) -> float:
    """The multiplier of the discrepancy in the robust misfit: N with ordinal data, else that of the fit's own T."""
    return fitted.ntotal if isinstance(fitted.samples[0], OrdinalSample) else fitted.n


def robust_misfit(fitted: FittedModel) -> Misfit:
    if "robust misfit" not in fitted.kept:
        fitted.kept["robust misfit"] = _robust_misfit(fitted)
    return fitted.kept["robust misfit"]


def _robust_misfit(fitted: FittedModel) -> Misfit:
    if math.isnan(fitted.statistic) or fitted.df <= 0:
        return misfit_of(fitted, fitted.statistic, fitted.df)
    if isinstance(fitted.samples[0], OrdinalSample):
        return _as_if_continuous(fitted)
    if isinstance(fitted.samples[0], FullInformationSample):
        return _as_if_complete(fitted)
    assert fitted.scaled_method is not None
    test = fitted.test(fitted.scaled_method)
    # Every rescaled statistic has the mean of its reference distribution, which gives back tr(UΓ).
    trace = test.scaling_factor * (test.df - np.nan_to_num(test.shift))
    return Misfit(fitted.statistic, fitted.df, trace / fitted.df)


def _as_if_complete(fitted: FittedModel) -> Misfit:
    """The complete-data ML statistic between the EM moments and the model's (Zhang and Savalei 2023, FIML-C).

    Its mean under the model assumes normality unless the fit has a scaled test. As in lavaan, the moments among
    the covariates have no part in that mean.
    """
    stat, weights = 0.0, []
    for sample, moments, block in zip(fitted.samples, fitted.point.implied, fitted.table.blocks, strict=True):
        likelihood = NormalLikelihood(sample)
        stat += sample.n * float(likelihood.at(moments).value)
        covariates = np.array([sample.names.index(name) for name in block.roles.covariates], dtype=np.intp)
        weights.append(_MaskedWeight(likelihood.at(sample).weight, ~sample.layout.among(covariates)))
    observed = informed = fitted.linearize([evaluation.curvature for evaluation in fitted.saturated])
    if fitted.information.kind == "expected":
        informed = fitted.linearize([evaluation.weight for evaluation in fitted.saturated])
    if fitted.scaled_method is not None:
        mean = _expected_statistic(observed, fitted.linearize(weights), informed.bread)
    else:
        wanted = fitted.linearize(weights, lambda: [sample.normal_gamma for sample in fitted.samples])
        mean = sum(group.trace for group in wanted.products) - float(np.vdot(informed.bread, wanted.information))
    return Misfit(stat, fitted.df, mean / fitted.df)


def _as_if_continuous(fitted: FittedModel) -> Misfit:
    """The ML statistic between the polychoric correlations and the model's (Savalei 2021).

    Its mean and its degrees of freedom are those of the correlations alone, without the thresholds.
    """
    stat, wanted_weights, fitted_weights = 0.0, [], []
    for sample, moments, weight in zip(fitted.samples, fitted.point.implied, fitted.expected.weights, strict=True):
        layout, (precision, logdet) = sample.layout, inverse_and_logdet(moments.cov)
        stat += sample.n * float(logdet + np.vdot(precision, sample.cov) - inverse_and_logdet(sample.cov)[1] - layout.p)
        wanted_weights.append(_CorrelationWeight(layout, precision))
        fitted_weights.append(_MaskedWeight(weight, np.arange(layout.size) >= layout.offset))
    if math.isnan(stat):
        return Misfit(stat, fitted.df)
    wanted, bread = fitted.linearize(wanted_weights), fitted.expected.bread
    root = square_root(bread)
    rank = np.count_nonzero(np.linalg.eigvalsh(root.T @ wanted.information @ root) > 1e-8)
    # As in the model's own df, an inequality that binds gives no degree of freedom back.
    rank += len(fitted.descent.active) - fitted.model.restrictions.equalities
    df = sum(sample.layout.size - sample.layout.offset for sample in fitted.samples) - int(rank)
    if not df:
        return chi_square_misfit(stat, df, fitted.ntotal)
    mean = _expected_statistic(fitted.linearize(fitted_weights), wanted, bread)
    return Misfit(stat, df, mean / df)


def _expected_statistic(fitted: Linearization, wanted: Linearization, bread: Array) -> float:
    """tr(V·R·Γ·Rᵀ), with R = I − Δ·bread·ΔᵀW: the mean of n·eᵀVe when θ is estimated with the weight W."""
    mixed = fitted.mixed_meat(wanted.weights)
    whole = sum(group.trace for group in wanted.products)
    return float(whole - 2 * np.vdot(bread, mixed) + np.vdot(bread @ fitted.meat @ bread, wanted.information))


@dataclass(frozen=True, eq=False)
class _MaskedWeight(Weight):
    """A weight on the chosen moments only."""

    weight: Weight
    chosen: Array

    def times(self, vectors: Array) -> Array:
        return self.weight.times(vectors * self.chosen) * self.chosen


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
