"""The fit measures that differ with ordinal items."""

import math
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import inverse_and_logdet, square_root
from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.weights import NormalWeight, Weight
from semsyntax.kinds.ordinal.kind import Ordinal
from semsyntax.results.measures import residual, robust
from semsyntax.results.measures.indices import Misfit
from semsyntax.results.measures.residual import Family
from semsyntax.results.measures.robust import MaskedWeight, expected_statistic
from semsyntax.results.measures.rounding import chi_square_misfit
from semsyntax.sample.layout import Layout, layout_of


@residual.residual_measures.register(Ordinal)
def _residual_measures(fitted: FittedModel) -> list[Family]:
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


@robust.robust_count.register(Ordinal)
def _all_cases(fitted: FittedModel) -> float:
    return fitted.ntotal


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
    # As in the model's own df, an inequality that binds gives no degree of freedom back.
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
        found = np.zeros(vectors.shape)
        found[..., self.layout.offset :] = weighted.take(full.positions[self.layout.pairs], -1)
        return found
