"""One group's cases with missing values, for FIML and two-stage ML, and the FIML discrepancy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import MAX_MATRIX_BYTES, require_memory
from semsyntax.common.linalg import cross_product, weakest_combination
from semsyntax.common.wording import listing
from semsyntax.data.cases import Cases
from semsyntax.data.gamma import CaseGamma, DenseGamma, Gamma
from semsyntax.data.layout import layout_of
from semsyntax.data.sample import GroupSample, MomentRequest, check_covariance, check_enough_cases, constant_message
from semsyntax.estimation.estimators.discrepancy import Discrepancy, LikelihoodEvaluation, Moments, PlainMoments
from semsyntax.estimation.estimators.weights import NormalWeight, Weight
from semsyntax.models.fiml.information import CaseInformation, SolvedGamma
from semsyntax.models.fiml.likelihood import IncompleteNormal, Patterns, patterns_of, saturated_moments
from semsyntax.spec.compiler.paths import Jacobian, RankTwoJacobian


@dataclass(frozen=True, eq=False, kw_only=True)
class IncompleteSample(GroupSample):
    """`mean` and `cov` are the EM estimates. Their Γ is the sandwich A⁻¹·B·A⁻¹ (Yuan and Bentler 2000)."""

    allows_missing_values = True

    patterns: Patterns
    has_maximum: bool

    @lazy
    def saturated(self) -> IncompleteNormal:
        return IncompleteNormal(self.patterns, self.mean, self.cov)

    @lazy
    def information(self) -> CaseInformation:
        """A, the observed information of the saturated model."""
        return CaseInformation(self.saturated, observed=True)

    @property
    def has_dense_information(self) -> bool:
        """Whether A fits within the limit on one matrix."""
        return 8 * self.layout.size**2 <= MAX_MATRIX_BYTES

    @lazy
    def normal_gamma(self) -> Gamma:
        """A⁻¹, given the covariates."""
        return DenseGamma(self.modelled_inverse(self.information.matrix))

    @lazy
    def gamma(self) -> Gamma:
        has_few_cases = 4 * len(self.raw()) < self.layout.size
        if self.information.is_large and (has_few_cases or not self.has_dense_information):
            return SolvedGamma(self.raw(), self.saturated, self.cov, self.covariates)
        bread = self.normal_gamma.dense()
        by_case = _ScoreGamma(self.raw(), self.saturated, bread)
        if not self.design.has_independent_cases:
            return by_case
        score_covariance = cross_product(self.design.factor(self.saturated.scores()))
        return DenseGamma(bread @ score_covariance @ bread, by_case)

    @property
    def is_observed(self) -> Array:
        return self.layout.vector(np.ones(self.layout.p), self.patterns.coverage) > 0

    @property
    def has_complete_raw_data(self) -> bool:
        return bool(self.patterns.present.all())

    def distances(self) -> tuple[float, Array]:
        return 1.0, np.sqrt(np.maximum(self.saturated.squared_distances(), 0))


@dataclass(frozen=True, eq=False)
class _ScoreGamma(CaseGamma):
    """The sandwich case by case, so that it can be joined to that of a group with the same clusters."""

    cases: Cases
    saturated: IncompleteNormal
    bread: Array

    @property
    def size(self) -> int:
        return len(self.bread)

    def influence(self) -> Iterator[tuple[slice | Array, Array]]:
        return ((part, scores @ self.bread) for part, scores in self.saturated.scores())

    def factor(self) -> Iterator[Array]:
        return iter([self._totals])

    @lazy
    def _totals(self) -> Array:
        return np.concatenate(list(self.cases.design.factor(self.saturated.scores()))) @ self.bread


class FullInformationLikelihood(Discrepancy):
    """F = −2/N times the log-likelihood of each case's observed values, less the saturated model's (Arbuckle 1996)."""

    sample: IncompleteSample

    def __init__(self, sample: IncompleteSample) -> None:
        super().__init__(sample)
        self.has_expensive_curvature = sample.information.is_large

    def at(self, moments: Moments) -> "FullInformationEvaluation":
        sample = self.sample
        if moments is sample:
            return FullInformationEvaluation(sample, sample.saturated)
        return FullInformationEvaluation(sample, IncompleteNormal(sample.patterns, moments.mean, moments.cov))

    def independence(self, covariates: Array) -> Moments:
        """Each variable's moments over the cases that have it, and the covariates' saturated model."""
        mean, variance = self.sample.patterns.univariate_moments()
        cov = np.diag(variance)
        if len(covariates):
            saturated = saturated_moments(_patterns_among(self.sample, covariates))
            mean[covariates] = saturated.mean
            cov[np.ix_(covariates, covariates)] = saturated.cov
        return PlainMoments(self.sample.layout, mean, cov)

    @lazy
    def score_trace(self) -> float:  # type: ignore[override]
        """tr(A⁻¹B), which is tr(A·Γ)."""
        gamma = self.sample.gamma
        if isinstance(gamma, SolvedGamma):
            return gamma.score_trace
        return float(np.vdot(self.sample.information.matrix, gamma.dense()))


class FullInformationEvaluation(LikelihoodEvaluation):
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
        x = sample.covariates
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


class FullInformationSample(IncompleteSample):
    """The model is fitted to the cases themselves."""

    likelihood_type = FullInformationLikelihood


class TwoStageSample(IncompleteSample):
    """The model is fitted to the EM estimates, whose Γ assumes normality (Savalei and Bentler 2009)."""

    @lazy
    def gamma(self) -> Gamma:
        return self.normal_gamma


def incomplete_sample(sample_type: type[IncompleteSample], cases: Cases, request: MomentRequest) -> IncompleteSample:
    """Check one group's cases and estimate their moments by EM."""
    check_enough_cases(cases)
    two_stage = not issubclass(sample_type, FullInformationSample)
    if two_stage:
        size = layout_of(len(cases.names), True).size
        require_memory(size, size, "Two-stage estimation", "Use missing='ml'.")
    _check_columns(cases)
    patterns = patterns_of(cases.values, cases.weights)
    notes = _coverage_notes(patterns.coverage, cases, two_stage)
    mean, cov, converged = saturated_moments(patterns)
    if not converged:
        involved = listing(cases.names[i] for i in weakest_combination(cov))
        problem = (
            f"The EM algorithm found no maximum for the saturated model{cases.where}: too few cases have "
            f"{involved} together, or these variables are linearly dependent."
        )
        if two_stage:
            raise DataError(f"{problem} Two-stage estimation needs it; try missing='ml'.")
        notes.append(f"{problem} The chi-square and the fit measures that need it are missing.")
    return sample_type(
        label=cases.label,
        names=cases.names,
        n=cases.total,
        mean=mean,
        cov=cov,
        request=request,
        cases=cases,
        notes=tuple(notes),
        patterns=patterns,
        has_maximum=converged,
    )


def _check_columns(cases: Cases) -> None:
    values = cases.values
    names = np.array(cases.names)
    present = ~np.isnan(values)
    if not present.any(0).all():
        raise DataError(f"No case{cases.where} has a value for {listing(names[~present.any(0)])}.")
    constant = np.nanmin(values, 0) == np.nanmax(values, 0)
    if constant.any():
        raise DataError(constant_message(list(names[constant]), cases.where))
    complete = values[present.all(1)]
    # Among few cases, or columns that happen to be constant in them, dependence proves nothing.
    if len(complete) > 2 * len(names) + 20 and np.ptp(complete, axis=0).all():
        check_covariance(np.atleast_2d(np.cov(complete.T)), cases.names, cases.where, complete.mean(0))


def _coverage_notes(coverage: Array, cases: Cases, two_stage: bool) -> list[str]:
    pairs = [f"{cases.names[i]} with {cases.names[j]}" for i, j in np.argwhere(np.triu(coverage == 0))]
    if not pairs:
        return []
    problem = f"Some variables are never observed together{cases.where}: {listing(pairs)}."
    if two_stage:
        raise DataError(f"{problem} Two-stage estimation needs every covariance. Use missing='ml', which does not.")
    return [
        f"{problem} The data say nothing of their covariance, yet the degrees of freedom count it ({len(pairs)} in "
        "all), so the chi-square test is too lenient and their residuals mean nothing."
    ]
