"""Implied moments, factor scores, reliability and nesting, with ordinal items."""

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.comparison.nesting import LeastSquaresToward, discrepancy_toward
from semsyntax.diagnostics.factor_scores.scores import scorer_of
from semsyntax.diagnostics.reliability.coefficients import Scales, alpha, scales_of
from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.discrepancy import Discrepancy
from semsyntax.kinds.ordinal.kind import Ordinal
from semsyntax.kinds.ordinal.latent_response import LatentResponse
from semsyntax.kinds.ordinal.sample import OrdinalSample
from semsyntax.kinds.ordinal.scores import OrdinalScorer, excess_means
from semsyntax.kinds.ordinal.sum_score import sum_variance
from semsyntax.results.matrices import ImpliedMoments, frame, implied
from semsyntax.sample.cases import Cases
from semsyntax.sample.group import GroupSample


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
            "Bayes modes, which are finite even for a row of extreme answers."
        )
    return OrdinalScorer(fitted, index)


@discrepancy_toward.register
def _least_squares(sample: OrdinalSample, target: Array) -> Discrepancy:
    return LeastSquaresToward(sample, target)


@scales_of.register(Ordinal)
def _scales(fitted: FittedModel, index: int) -> Scales:
    return _OrdinalScales(fitted, index)


class _OrdinalScales(Scales):
    """The sums are of the answers, scored 0, 1, …, and not of their latent responses."""

    def __init__(self, fitted: FittedModel, index: int) -> None:
        super().__init__(fitted, index)
        ram = fitted.model.blocks[index].ram
        self.sd = np.sqrt(np.abs(self.state.cov.diagonal()[: ram.p]))
        self.cuts: list[list[float]] = [[] for _ in range(ram.p)]
        means = self.state.mean[: ram.p] - excess_means(fitted, index)
        for row, i, _ in ram.thresholds:
            self.cuts[i].append((fitted.reported.values[row] - means[i]) / self.sd[i])
        self.is_ordinal = np.array([bool(own) for own in self.cuts])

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
    """The covariances of the answers themselves, scored 0, 1, …, over the rows that have each pair."""
    cases = sample.raw()
    values = cases.values[:, [cases.names.index(sample.names[i]) for i in items]]
    present = ~np.isnan(values)
    centred = np.where(present, values - np.nanmean(values, 0), 0.0)
    weights = np.ones((len(values), 1)) if cases.weights is None else cases.weights[:, None]
    counts = (weights * present).T @ present
    sums = (weights * centred).T @ present
    return ((weights * centred).T @ centred - sums * sums.T / counts) / (counts - 1)
