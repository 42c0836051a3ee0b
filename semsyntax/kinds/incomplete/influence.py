"""Γ of the saturated estimates when their information A is too large to be formed."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import CHUNK_ELEMENTS, require_memory
from semsyntax.kinds.incomplete.likelihood import IncompleteNormal
from semsyntax.kinds.incomplete.missing_information import MissingInformation, on_both_sides
from semsyntax.resampling.runner import run
from semsyntax.sample.cases import Cases
from semsyntax.sample.design import independent_units
from semsyntax.sample.gamma import CaseGamma, covariate_slopes

# On the share of sᵀA⁻¹s that is still to be gained.
_TOLERANCE = 1e-8
# The products of different rows in a cluster converge only half as fast.
_TOLERANCE_IN_CLUSTERS = 1e-12
_MAX_ITERATIONS = 200


class SolvedGamma(CaseGamma):
    """Each row's influence A⁻¹·s on the moments, for its score s, by conjugate gradients (Hestenes and Stiefel 1952).

    The information of complete rows is the preconditioner, so a few steps suffice unless most values are missing.
    """

    def __init__(self, cases: Cases, saturated: IncompleteNormal, cov: Array, covariates: Array) -> None:
        remedy = "estimator='ML' needs no such matrix, and se='robust_huber_white' with test='standard' neither."
        require_memory(len(cases), saturated.layout.size, "A scaled test with missing values", remedy)
        self.cases = cases
        self.saturated = saturated
        self.cov = cov
        self.covariates = covariates
        self.slopes = covariate_slopes(cov, covariates).T

    @property
    def size(self) -> int:
        return self.saturated.layout.size

    def influence(self) -> Iterator[tuple[Array, Array]]:
        return ((batch.rows, self._influence[batch.rows]) for batch in self.saturated.patterns.batches)

    @lazy
    def score_trace(self) -> float:
        """tr(A⁻¹B), for the covariance B of the scores."""
        scores = independent_units(self.cases, self.saturated.scores())
        return sum(float(np.vdot(own, score)) for own, score in zip(self.factor(), scores, strict=True))

    @lazy
    def _influence(self) -> Array:
        layout = self.saturated.layout
        missing = MissingInformation(self.saturated)
        found = np.empty((len(self.cases), layout.size))

        def solve_rows(rows: range) -> None:
            solved = self._solve(missing, self._natural_scores(rows))
            found[rows] = layout.vector(solved[0].T, np.moveaxis(solved[1:], -1, 0))

        run(solve_rows, len(found), max(CHUNK_ELEMENTS // layout.p**2, 1), 1, "Scaling the test")
        return found

    def _natural_scores(self, rows: range) -> Array:
        """x, and x·xᵀ + C − Σ. Every stack here holds a vector in its first row, and a matrix below."""
        completed = self.saturated.completed[rows].T
        by_cov = completed[:, None] * completed - self.cov[..., None]
        for place, row in enumerate(rows):
            gaps = np.flatnonzero(~self.saturated.patterns.present[row])
            among = np.ix_(gaps, gaps)
            by_cov[..., place][among] += np.linalg.inv(self.saturated.precision[among])
        return np.concatenate([completed[None], by_cov])

    def _solve(self, missing: MissingInformation, residual: Array) -> Array:
        """The search runs in the natural directions. Each has its twin in the moments, which sum to the answer."""
        tolerance = _TOLERANCE if self.cases.clusters is None else _TOLERANCE_IN_CLUSTERS
        solved = np.zeros(residual.shape)
        gained = np.zeros(residual.shape[-1])
        direction = self._preconditioned(residual)
        twin = residual.copy()
        remaining = _inner(residual, direction)
        for _ in range(_MAX_ITERATIONS):
            going = remaining > tolerance * gained
            if not going.any():
                return solved
            # Complete rows would turn a natural direction into its twin.
            image = twin - _lost(missing, direction)
            length = np.divide(remaining, _inner(direction, image), out=np.zeros(len(gained)), where=going)
            solved += length * twin
            residual -= length * image
            gained += length * remaining

            steepest = self._preconditioned(residual)
            before = remaining
            remaining = _inner(residual, steepest)
            carried = np.divide(remaining, before, out=np.zeros(len(gained)), where=going)
            twin = residual + carried * twin
            direction = steepest + carried * direction
        raise EstimationError(
            "The saturated model's information is too near singular for a scaled test: too many values are missing. "
            "Use se='robust_huber_white' with test='standard'."
        )

    def _preconditioned(self, residual: Array) -> Array:
        """The natural direction of the step that complete rows would take.

        The fixed covariates' own moments must stay, so their part is first taken out of `residual` itself. Left there,
        its rounding would swamp the rest (Gould, Hribar and Nocedal 2001).
        """
        x = self.covariates
        if len(x):
            residual[0] -= self.slopes @ residual[0, x]
            residual[1:] -= on_both_sides(self.slopes, residual[1:][np.ix_(x, x)])
        precision = self.saturated.precision
        return np.concatenate([(precision @ residual[0])[None], on_both_sides(precision, residual[1:])])


def _lost(missing: MissingInformation, direction: Array) -> Array:
    by_mean, by_cov = missing.rows_times(direction[0], direction[1:])
    by_cov += missing.patterns_times(direction[1:])
    return np.concatenate([by_mean[None], by_cov])


def _inner(left: Array, right: Array) -> Array:
    """aᵀb + ½·tr(A·B)."""
    return np.einsum("ir,ir->r", left[0], right[0]) + np.einsum("ijr,ijr->r", left[1:], right[1:]) / 2
