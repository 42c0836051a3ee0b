"""FIML and two-stage ML."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.data.sample import MomentBuilder
from semsyntax.estimation.estimators.discrepancy import Discrepancy, LikelihoodEvaluation, Moments, PlainMoments
from semsyntax.estimation.estimators.weights import NormalWeight, Weight
from semsyntax.estimation.options.kind import Kind
from semsyntax.models.fiml.information import CaseInformation
from semsyntax.models.fiml.likelihood import IncompleteNormal, Patterns, patterns_of, saturated_moments
from semsyntax.models.fiml.sample import FullInformationSample, IncompleteSample, TwoStageSample, incomplete_sample
from semsyntax.spec.compiler.paths import Jacobian, RankTwoJacobian

# Full-information maximum likelihood for incomplete cases.


class RowLikelihood(Discrepancy):
    """F = −2/N times the log-likelihood of each case's observed values, less the saturated model's (Arbuckle 1996)."""

    sample: IncompleteSample

    def at(self, moments: Moments) -> "IncompleteEvaluation":
        sample = self.sample
        if moments is sample:
            return IncompleteEvaluation(sample, sample.saturated)
        return IncompleteEvaluation(sample, IncompleteNormal(sample.patterns, moments.mean, moments.cov))

    def independence(self, covariates: Array) -> Moments:
        """Each variable's moments over the cases that have it, and the covariates' own saturated model."""
        mean, variance = self.sample.patterns.univariate_moments()
        cov = np.diag(variance)
        if len(covariates):
            mean[covariates], cov[np.ix_(covariates, covariates)], _ = saturated_moments(_only(self.sample, covariates))
        return PlainMoments(self.sample.layout, mean, cov)

    @property
    def has_dear_curvature(self) -> bool:
        return self.sample.information.is_large

    @property
    def score_trace(self) -> float:
        return self.sample.score_trace

    @property
    def is_complete(self) -> bool:
        return self.sample.has_maximum


class IncompleteEvaluation(LikelihoodEvaluation):
    def __init__(self, sample: IncompleteSample, normal: IncompleteNormal) -> None:
        self.sample = sample
        self.normal = normal
        self.value = np.asarray(normal.deviance - sample.saturated.deviance)

    @property
    def gradient(self) -> Array:
        return self.normal.gradient

    @lazy
    def weight(self) -> Weight:
        return CaseInformation(self.normal, observed=False)

    @lazy
    def curvature(self) -> Weight:
        if self.normal is self.sample.saturated:
            return self.sample.information
        return CaseInformation(self.normal, observed=True)

    @property
    def outline(self) -> Weight | None:
        """The information of complete data, which costs no sum over patterns."""
        return NormalWeight(self.normal.layout, self.normal.precision) if self.sample.patterns.coverage.all() else None

    @property
    def log_likelihood(self) -> float:
        sample = self.sample
        x = self.sample.covariates
        total = self.normal.log_likelihood
        if len(x):
            # Given the observed covariates, whose moments the model fixes at the sample's.
            total -= IncompleteNormal(_only(sample, x), sample.mean[x], sample.cov[np.ix_(x, x)]).log_likelihood
        return total

    def scores(self, jacobian: Jacobian) -> Iterator[tuple[slice | Array, Array]]:
        if isinstance(jacobian, RankTwoJacobian):
            return self.normal.cell_scores(jacobian)
        return ((rows, scores @ jacobian.dense) for rows, scores in self.normal.scores())


def _only(sample: IncompleteSample, variables: Array) -> Patterns:
    return patterns_of(sample.raw().values[:, variables], sample.raw().weights)


# The two ways of fitting incomplete cases.


class Incomplete(Kind):
    """Values that are missing at random. The sample moments are ML estimates, by the EM algorithm."""

    @property
    def title(self) -> str:
        return f"missing='{self.missing}'"


class FullInformation(Incomplete):
    """The likelihood of each case's observed values (Arbuckle 1996)."""

    name = "full information"
    methods = ("ml", "ml_x")

    def builder(self) -> MomentBuilder:
        build = partial(incomplete_sample, FullInformationSample)
        return MomentBuilder(build, keeps_incomplete=True, keeps_incomplete_covariates=self.missing == "ml_x")


class TwoStage(Incomplete):
    """Complete-data ML on the EM estimates, with their own Γ (Savalei and Bentler 2009)."""

    name = "two-stage"

    def builder(self) -> MomentBuilder:
        sample = TwoStageSample if self.missing == "two_stage" else IncompleteSample
        return MomentBuilder(partial(incomplete_sample, sample), keeps_incomplete=True)
