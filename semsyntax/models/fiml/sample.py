"""One group's cases with missing values, for FIML and two-stage ML."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import MAX_MATRIX_BYTES, require_memory
from semsyntax.common.linalg import cross_product, weakest_combination
from semsyntax.common.wording import listing
from semsyntax.data.cases import Cases
from semsyntax.data.gamma import CaseGamma, DenseGamma, Gamma
from semsyntax.data.sample import GroupSample, MomentRequest, check_covariance, check_enough_rows, constant_message
from semsyntax.models.fiml.information import CaseInformation, SolvedGamma
from semsyntax.models.fiml.likelihood import IncompleteNormal, Patterns, patterns_of, saturated_moments


@dataclass(frozen=True, eq=False, kw_only=True)
class IncompleteSample(GroupSample):
    """`mean` and `cov` are the EM estimates. Their Γ is the sandwich A⁻¹·B·A⁻¹ (Yuan and Bentler 2000)."""

    allows_missing_values = True

    patterns: Patterns
    has_maximum: bool
    """Whether the saturated likelihood has a maximum that EM reached."""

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
        has_few_rows = 4 * len(self.raw()) < self.layout.size
        if self.information.is_large and (has_few_rows or not self.has_dense_information):
            return SolvedGamma(self.raw(), self.saturated, self.cov, self.covariates)
        bread = self.normal_gamma.dense()
        by_case = _ScoreGamma(self.raw(), self.saturated, bread)
        if not self.design.has_independent_cases:
            return by_case
        score_covariance = cross_product(self.design.factor(self.saturated.scores()))
        return DenseGamma(bread @ score_covariance @ bread, by_case)

    @lazy
    def score_trace(self) -> float:
        """tr(A⁻¹B), which is tr(A·Γ)."""
        if isinstance(self.gamma, SolvedGamma):
            return self.gamma.score_trace
        return float(np.vdot(self.information.matrix, self.gamma.dense()))

    @property
    def is_observed(self) -> Array:
        return self.layout.vector(np.ones(self.layout.p), self.patterns.coverage) > 0

    @property
    def has_plain_rows(self) -> bool:
        return bool(self.patterns.present.all())

    def require_moments(self, what: str) -> None:
        if not self.has_maximum:
            raise EstimationError(f"{what} need the saturated moments, and EM did not find them{self.where}.")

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


class FullInformationSample(IncompleteSample):
    """The model is fitted to the cases themselves."""


class TwoStageSample(IncompleteSample):
    """The model is fitted to the EM estimates, whose Γ assumes normality (Savalei and Bentler 2009)."""

    @lazy
    def gamma(self) -> Gamma:
        return self.normal_gamma


def incomplete_sample(sample_type: type[IncompleteSample], cases: Cases, request: MomentRequest) -> IncompleteSample:
    """Check one group's cases and estimate their moments by EM."""
    check_enough_rows(cases)
    two_stage = not issubclass(sample_type, FullInformationSample)
    if two_stage:
        size = len(cases.names) * (len(cases.names) + 3) // 2
        require_memory(size, size, "Two-stage estimation", "Use missing='ml'.")
    _check_columns(cases)
    patterns = patterns_of(cases.values, cases.weights)
    notes = _coverage_notes(patterns.coverage, cases, two_stage)
    mean, cov, converged = saturated_moments(patterns)
    if not converged:
        involved = listing(cases.names[i] for i in weakest_combination(cov))
        problem = (
            f"The EM algorithm found no maximum for the saturated model{cases.where}: too few rows have "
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
        raise DataError(f"No row{cases.where} has a value for {listing(names[~present.any(0)])}.")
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
