"""The diagnostics, fit measures and summary that differ with ordinal items."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import inverse_and_logdet, square_root, submatrix
from semsyntax.data.cases import Cases
from semsyntax.data.layout import Layout, layout_of
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.weights import NormalWeight, Weight
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.ordinal.latent_response import LatentResponse
from semsyntax.models.ordinal.model_type import Ordinal
from semsyntax.models.ordinal.normal import bivariate_cdf, density
from semsyntax.models.ordinal.sample import columns_of
from semsyntax.models.ordinal.scores import OrdinalScorer, excess_means
from semsyntax.reports.document import count
from semsyntax.reports.reported_fit import Additions, additions
from semsyntax.results.diagnostics.factor_scores import scorer_of
from semsyntax.results.diagnostics.reliability import Scales, alpha, scales_of
from semsyntax.results.matrices import ImpliedMoments, frame, implied
from semsyntax.results.measures import indices as robust
from semsyntax.results.measures import residual
from semsyntax.results.measures.indices import MaskedWeight, Misfit, chi_square_misfit, expected_statistic
from semsyntax.results.measures.residual import MeasureGroup

# The variance of a sum of continuous and ordinal items.


def sum_variance(cov: Array, cuts: Sequence[Sequence[float]]) -> float:
    """`cov` is that of the responses; an item with `cuts` counts those that its standard normal one exceeds.

    Two ordinal items have covariance ΣΣ Φ₂(τ, τ′; ρ) − Φ(τ)·Φ(τ′) (Green and Yang 2009), and one has
    covariance σ·Σφ(τ) with a continuous item whose covariance with its response is σ.
    """
    continuous = np.flatnonzero([not thresholds for thresholds in cuts])
    total = submatrix(cov, continuous, continuous).sum()
    if len(continuous) == len(cuts):
        return total
    owner = np.repeat(np.arange(len(cuts)), [len(thresholds) for thresholds in cuts])
    tau = np.concatenate(list(cuts))
    rho = submatrix(cov, owner, owner)
    h, k = np.meshgrid(tau, tau)
    joint = np.where(rho > 1 - 1e-12, ndtr(np.minimum(h, k)), bivariate_cdf(h, k, rho.clip(-1 + 1e-12, 1 - 1e-12)))
    total += joint.sum() - ndtr(tau).sum() ** 2 + 2 * density(tau) @ submatrix(cov, owner, continuous).sum(1)
    return total if np.abs(rho).max() < 1 + 1e-8 else np.float64(np.nan)


# Implied moments, factor scores, reliability and nesting, with ordinal items.


@implied.register(Ordinal)
def _implied(fitted: FittedModel, index: int) -> ImpliedMoments:
    moments = fitted.point.implied[index]
    assert isinstance(moments, LatentResponse)
    layout = moments.layout
    names = list(fitted.samples[index].names)
    covariates = fitted.samples[index].request.covariates
    mean = np.zeros(layout.p)
    mean[layout.continuous] = moments.location[~layout.is_threshold]
    location = pd.Series(moments.location, layout.names(names, covariates)[: len(layout.owner)])
    slopes = frame(moments.slopes, names, covariates) if covariates else None
    return ImpliedMoments(frame(moments.cov, names), pd.Series(mean, names), location[layout.is_threshold], slopes)


@scorer_of.register(Ordinal)
def _scorer(fitted: FittedModel, index: int, bartlett: bool, cases: Cases) -> OrdinalScorer:
    if bartlett:
        raise EstimationError(
            "Bartlett scores are not implemented for ordinal variables. The default method gives empirical "
            "Bayes modes, which are finite even for a case with extreme responses."
        )
    return OrdinalScorer(fitted, index)


@scales_of.register(Ordinal)
class _OrdinalScales(Scales):
    """The sums are of the items, scored 0, 1, …, and not of their latent responses."""

    def __init__(self, fitted: FittedModel, index: int) -> None:
        super().__init__(fitted, index)
        ram = fitted.model.blocks[index].ram
        self.sd = np.sqrt(np.abs(self.state.cov.diagonal()[: ram.p]))
        self.cuts: list[list[float]] = [[] for _ in range(ram.p)]
        means = self.state.mean[: ram.p] - excess_means(fitted, index)
        for parameter, i, _ in ram.thresholds:
            self.cuts[i].append((fitted.reported.values[parameter] - means[i]) / self.sd[i])
        self.is_ordinal = np.array([bool(thresholds) for thresholds in self.cuts])

    def units(self, items: Array) -> Array:
        return np.where(self.is_ordinal[items], 1 / self.sd[items], 1.0)

    def sum_variance(self, cov: Array, items: Array, signs: Array) -> float:
        cuts = [[sign * cut for cut in self.cuts[i]] for i, sign in zip(items, signs, strict=True)]
        return sum_variance(cov, cuts)

    def alphas(self, observed: Array, items: Array, signs: Array) -> dict[str, float]:
        is_ordinal = self.is_ordinal[items]
        return {
            "alpha": alpha(_score_cov(self.sample, items) * np.outer(signs, signs) if is_ordinal.any() else observed),
            "alpha_ordinal": alpha(observed) if is_ordinal.all() else np.nan,
        }


def _score_cov(sample: GroupSample, items: Array) -> Array:
    """The covariances of the items themselves, scored 0, 1, …, over the cases that have each pair."""
    cases = sample.raw()
    values = columns_of(cases, (sample.names[i] for i in items))
    present = ~np.isnan(values)
    centred = np.where(present, values - np.nanmean(values, 0), 0.0)
    weights = cases.design.case_weights[:, None]
    counts = (weights * present).T @ present
    sums = (weights * centred).T @ present
    return ((weights * centred).T @ centred - sums * sums.T / counts) / (counts - 1)


# The fit measures that differ with ordinal items.


@residual.residual_measures.register(Ordinal)
def _residual_measures(fitted: FittedModel) -> list[MeasureGroup]:
    """As in lavaan, the SRMR leaves out the thresholds."""
    metrics = {name: metric for name, metric in residual.METRICS.items() if metric is not residual.mplus}
    return [
        residual.measure("srmr", fitted, residual.bentler, with_means=False),
        *residual.with_and_without_means(fitted, metrics),
        (["wrmr"], lambda: [weighted_root_mean_square(fitted)]),
        residual.goodness_measures(fitted),
    ]


def weighted_root_mean_square(fitted: FittedModel) -> float:
    """WRMR = √(T/m) (Yu 2002), under DWLS the root mean square of (s − σ)/se(s).

    As in lavaan, m is the number of moments in one group.
    """
    return math.sqrt(fitted.statistic / fitted.samples[0].layout.size)


@robust.has_robust_indices.register(Ordinal)
def _has_only_ordinal_items(fitted: FittedModel) -> bool:
    has_covariates = any(sample.request.covariates for sample in fitted.samples)
    has_continuous = any(name not in fitted.table.thresholds for sample in fitted.samples for name in sample.names)
    return fitted.scaled_method is not None and not has_covariates and not has_continuous


@robust.likelihood_misfit.register(Ordinal)
def _as_if_continuous(fitted: FittedModel) -> Misfit:
    """The ML statistic between the polychoric correlations and the model's (Savalei 2021).

    Its mean and its degrees of freedom are those of the correlations alone, without the thresholds.
    """
    stat = 0.0
    wanted_weights = []
    fitted_weights = []
    for sample, moments, weight in zip(fitted.samples, fitted.point.implied, fitted.expected.weights, strict=True):
        layout = sample.layout
        precision, logdet = inverse_and_logdet(moments.cov)
        stat += sample.n * float(logdet + np.vdot(precision, sample.cov) - inverse_and_logdet(sample.cov)[1] - layout.p)
        wanted_weights.append(_CorrelationWeight(layout, precision))
        fitted_weights.append(MaskedWeight(weight, np.arange(layout.size) >= layout.offset))
    if math.isnan(stat):
        return Misfit(stat, fitted.df)
    wanted = fitted.linearize(wanted_weights)
    bread = fitted.expected.bread
    root = square_root(bread)
    rank = np.count_nonzero(np.linalg.eigvalsh(root.T @ wanted.information @ root) > 1e-8)
    # As in the model's df, an inequality that binds gives no degree of freedom back.
    rank += len(fitted.descent.active) - fitted.model.restrictions.equalities
    df = sum(sample.layout.size - sample.layout.offset for sample in fitted.samples) - int(rank)
    if not df:
        return chi_square_misfit(stat, df, fitted.ntotal)
    mean = expected_statistic(fitted.linearize(fitted_weights), wanted, bread)
    return Misfit(stat, df, mean / df)


@dataclass(frozen=True, eq=False)
class _CorrelationWeight(Weight):
    """The normal-theory weight on the correlations, and none on the thresholds."""

    layout: Layout
    precision: Array

    def times(self, vectors: Array) -> Array:
        full = layout_of(self.layout.p, False)
        weighted = NormalWeight(full, self.precision).times(full.triangle(self.layout.split(vectors)[1]))
        padded = np.zeros(vectors.shape)
        padded[..., self.layout.offset :] = weighted.take(full.positions[self.layout.pairs], -1)
        return padded


# What the summary says of a fit to ordinal items.


@additions.register(Ordinal)
def _additions(fitted: FittedModel) -> Additions:
    table = fitted.table
    items = ("Ordinal variables", count(len(table.thresholds)))
    return Additions(details=[items, ("Parameterization", table.switches.parameterization)])
