"""FIML and two-stage ML, with their defaults."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.registry import Needs
from semsyntax.data.sample import MomentBuilder
from semsyntax.estimation.corrections.optimum import Information
from semsyntax.estimation.estimators.base import Estimator, Preset
from semsyntax.estimation.estimators.discrepancy import Discrepancy, LikelihoodEvaluation, Moments, PlainMoments
from semsyntax.estimation.estimators.weights import NormalWeight, Weight
from semsyntax.estimation.options.kind import Kind, takes_hessian, too_small_errors
from semsyntax.models.fiml.information import CaseInformation
from semsyntax.models.fiml.likelihood import IncompleteNormal, Patterns, patterns_of, saturated_moments
from semsyntax.models.fiml.sample import FullInformationSample, IncompleteSample, TwoStageSample, incomplete_sample
from semsyntax.spec.compiler.paths import Jacobian, RankTwoJacobian

# Full-information maximum likelihood for incomplete rows.


class RowLikelihood(Discrepancy):
    """F = −2/N times the log-likelihood of each row's observed values, less the saturated model's (Arbuckle 1996)."""

    sample: IncompleteSample

    def at(self, moments: Moments) -> "IncompleteEvaluation":
        sample = self.sample
        if moments is sample:
            return IncompleteEvaluation(sample, sample.saturated)
        return IncompleteEvaluation(sample, IncompleteNormal(sample.patterns, moments.mean, moments.cov))

    def independence(self, covariates: Array) -> Moments:
        """Each variable's moments over the rows that have it, and the covariates' own saturated model."""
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


# The two ways of fitting incomplete rows, with their defaults and refusals.


class Incomplete(Kind):
    """Values that are missing at random. The sample moments are ML estimates, by the EM algorithm."""

    methods: ClassVar[Mapping[str, str]]
    """The values of `missing=`, each with the summary's words for it."""
    needs_means = True
    has_gamma_choices = False

    @property
    def title(self) -> str:
        return f"missing='{self.missing}'"

    @property
    def missing_title(self) -> str:
        return self.methods[self.missing]

    def ignored(self, options: Mapping[str, Any]) -> dict[str, str]:
        found = super().ignored(options)
        if options.get("likelihood") == "wishart":
            found["likelihood"] = f"{self.title} has the normal likelihood, with divisor N"
        return found

    def obstacle(self, needs: Needs, estimator: Estimator, remedy: str) -> str | None:
        if needs.complete_data:
            return f"is not implemented with {self.title}. {remedy}"
        return super().obstacle(needs, estimator, remedy)

    def information(self, options: Mapping[str, Any], preset: Preset, se: str) -> Information:
        """The expected information holds only if values are missing completely at random."""
        kind = options.get("information") or preset.information or "observed"
        is_observed = kind == "observed"
        return Information(
            kind=kind,
            observed_weight=is_observed,
            hessian_in_tests=is_observed and takes_hessian(options, preset),
        )


class FullInformation(Incomplete):
    """The likelihood of each row's observed values (Arbuckle 1996)."""

    name = "full information"
    methods: ClassVar[Mapping[str, str]] = {
        "ml": "full-information ML",
        "ml_x": "full-information ML, covariates included",
    }
    robust_errors = "robust_huber_white"
    robust_test = "yuan_bentler_mplus"
    usual_scaled_test = "yuan_bentler_mplus"

    def builder(self) -> MomentBuilder:
        build = partial(incomplete_sample, FullInformationSample)
        return MomentBuilder(build, keeps_incomplete=True, keeps_incomplete_covariates=self.missing == "ml_x")

    def inference(self, preset: Preset) -> tuple[str, str]:
        if preset.se == "robust_sem":
            self.require(Needs(complete_data=True), preset.estimator, f"The estimator '{preset.name}'", "estimator")
        return super().inference(preset)

    def information(self, options: Mapping[str, Any], preset: Preset, se: str) -> Information:
        if_complete = Kind.information(self, options, preset, se)
        return replace(super().information(options, preset, se), if_complete=if_complete)


class TwoStage(Incomplete):
    """Complete-data ML on the EM estimates, with their own Γ (Savalei and Bentler 2009)."""

    name = "two-stage"
    methods: ClassVar[Mapping[str, str]] = {"two_stage": "two-stage", "robust_two_stage": "robust two-stage"}
    # Here ML has robust standard errors and tests by default.
    robust_estimator = "ML"

    def builder(self) -> MomentBuilder:
        sample = TwoStageSample if self.missing == "two_stage" else IncompleteSample
        return MomentBuilder(partial(incomplete_sample, sample), keeps_incomplete=True)

    def usual_switches(self, given: Mapping[str, Any], estimator: Estimator) -> dict[str, Any]:
        return {"fixed_x": given.get("conditional_x", False)}

    def maximizes_likelihood(self, estimator: Estimator) -> bool:
        return False

    def usual_inference(self, estimator: Estimator) -> tuple[str, str]:
        return "robust_sem", "satorra_bentler"

    def information(self, options: Mapping[str, Any], preset: Preset, se: str) -> Information:
        return replace(super().information(options, preset, se), at_sample=True)

    def notes(self, se: str) -> tuple[str, ...]:
        return (too_small_errors(self.ignored_by_standard_test),) if se == "standard" else ()

    @property
    def ignored_by_standard_test(self) -> str:
        return "the missing values"
