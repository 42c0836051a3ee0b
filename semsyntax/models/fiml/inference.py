"""The FIML discrepancy, and the robust fit indices that differ with missing values."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.estimation.estimators.discrepancy import Discrepancy, LikelihoodEvaluation, Moments, PlainMoments
from semsyntax.estimation.estimators.likelihood import NormalLikelihood, likelihood_of
from semsyntax.estimation.estimators.weights import NormalWeight, Weight
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.fiml.information import CaseInformation
from semsyntax.models.fiml.kind import FullInformation
from semsyntax.models.fiml.likelihood import IncompleteNormal, Patterns, patterns_of, saturated_moments
from semsyntax.models.fiml.sample import FullInformationSample, IncompleteSample
from semsyntax.results.measures import indices as robust
from semsyntax.results.measures.indices import MaskedWeight, Misfit, expected_statistic
from semsyntax.spec.compiler.paths import Jacobian, RankTwoJacobian


class FullInformationLikelihood(Discrepancy):
    """F = −2/N times the log-likelihood of each case's observed values, less the saturated model's (Arbuckle 1996)."""

    sample: IncompleteSample

    def at(self, moments: Moments) -> "IncompleteEvaluation":
        sample = self.sample
        if moments is sample:
            return IncompleteEvaluation(sample, sample.saturated)
        return IncompleteEvaluation(sample, IncompleteNormal(sample.patterns, moments.mean, moments.cov))

    def independence(self, covariates: Array) -> Moments:
        """Each variable's moments over the cases that have it, and the covariates' saturated model."""
        mean, variance = self.sample.patterns.univariate_moments()
        cov = np.diag(variance)
        if len(covariates):
            saturated = saturated_moments(_patterns_among(self.sample, covariates))
            mean[covariates] = saturated.mean
            cov[np.ix_(covariates, covariates)] = saturated.cov
        return PlainMoments(self.sample.layout, mean, cov)

    @property
    def has_expensive_curvature(self) -> bool:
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
    def search_weight(self) -> Weight:
        """The information of complete data, which costs no sum over patterns, if it has the same rank."""
        has_all_pairs = self.sample.patterns.coverage.all()
        return NormalWeight(self.normal.layout, self.normal.precision) if has_all_pairs else self.weight

    @property
    def log_likelihood(self) -> float:
        sample = self.sample
        x = self.sample.covariates
        total = self.normal.log_likelihood
        if len(x):
            # Given the observed covariates, whose moments the model fixes at the sample's.
            patterns = _patterns_among(sample, x)
            total -= IncompleteNormal(patterns, sample.mean[x], sample.cov[np.ix_(x, x)]).log_likelihood
        return total

    def scores(self, jacobian: Jacobian) -> Iterator[tuple[slice | Array, Array]]:
        if isinstance(jacobian, RankTwoJacobian):
            return self.normal.cell_scores(jacobian)
        return ((cases, scores @ jacobian.dense) for cases, scores in self.normal.scores())


def _patterns_among(sample: IncompleteSample, variables: Array) -> Patterns:
    return patterns_of(sample.raw().values[:, variables], sample.raw().weights)


@likelihood_of.register
def _likelihood(sample: FullInformationSample) -> Discrepancy:
    return FullInformationLikelihood(sample)


# The robust fit indices under full-information ML.


@robust.has_robust_indices.register(FullInformation)
def _unless_too_large(fitted: FittedModel) -> bool:
    """Without a scaled test they need the whole inverse of the saturated model's information."""
    samples = [sample for sample in fitted.samples if isinstance(sample, IncompleteSample)]
    return fitted.scaled_method is not None or all(sample.has_dense_information for sample in samples)


@robust.likelihood_misfit.register(FullInformation)
def _as_if_complete(fitted: FittedModel) -> Misfit:
    """The complete-data ML statistic between the EM moments and the model's (Zhang and Savalei 2023, FIML-C).

    Its mean under the model assumes normality unless the fit has a scaled test. As in lavaan, the moments among
    the covariates have no part in that mean.
    """
    stat = 0.0
    weights = []
    for sample, moments, block in zip(fitted.samples, fitted.point.implied, fitted.table.blocks, strict=True):
        likelihood = NormalLikelihood(sample)
        stat += sample.n * float(likelihood.at(moments).value)
        covariates = np.array([sample.names.index(name) for name in block.roles.covariates], dtype=np.intp)
        weight = likelihood.at(sample).weight
        weights.append(MaskedWeight(weight, ~sample.layout.among(covariates)) if len(covariates) else weight)
    observed = for_bread = fitted.linearize([evaluation.curvature for evaluation in fitted.saturated])
    if fitted.information.kind == "expected":
        for_bread = fitted.linearize([evaluation.weight for evaluation in fitted.saturated])
    if fitted.scaled_method is not None:
        mean = expected_statistic(observed, fitted.linearize(weights), for_bread.bread)
    else:
        normal_theory = fitted.linearize(weights, lambda: [sample.normal_gamma for sample in fitted.samples])
        mean = sum(group.trace for group in normal_theory.products) - float(
            np.vdot(for_bread.bread, normal_theory.information)
        )
    return Misfit(stat, fitted.df, mean / fitted.df)
