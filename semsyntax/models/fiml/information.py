"""The information of cases with missing values about their moments."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import CHUNK_ELEMENTS, chunks, in_chunks, require_memory
from semsyntax.common.linalg import transposed
from semsyntax.data.cases import Cases
from semsyntax.data.gamma import CaseGamma, covariate_slopes
from semsyntax.data.layout import layout_of
from semsyntax.estimation.estimators.likelihood import Curvature
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.inference.resampling.runner import run
from semsyntax.models.fiml.likelihood import Batch, IncompleteNormal
from semsyntax.spec.compiler.paths import Jacobian, RankTwoJacobian


class MissingInformation:
    """The information that missing values take away (Orchard and Woodbury 1972; Louis 1982), as a mean over the cases.

    It is simplest in the natural directions ξ = P·dμ and X = P·dΣ·P, for P = Σ⁻¹. A case that lacks the variables m,
    with the conditional covariance C and the completed, centred values x, loses

        (ξ + X·x)[m]ᵀ·C·(ξ + X·x)[m] + ½·tr((C·X[m, m])²).

    The first term depends on the case, and the second only on its pattern. Neither needs a matrix over the moments.
    Stacks of directions run along the last axis, so that a pattern's entries are gathered as whole runs.
    """

    def __init__(self, normal: IncompleteNormal) -> None:
        self.normal = normal
        self.shares = normal.patterns.weights / normal.patterns.total
        self.batches = [(batch, conditional) for batch, conditional in normal.conditionals if batch.missing.size]

    def patterns_times(self, directions: Array) -> Array:
        """C·X[m, m]·C, padded with zeros."""
        p, _, count = directions.shape
        by_cell = directions.reshape(p * p, count)
        total = np.zeros(by_cell.shape)
        for batch, conditionals in self.batches:
            size = batch.missing.shape[1]
            shares = batch.totals / self.normal.patterns.total
            for missing, conditional, share in zip(batch.missing, conditionals, shares, strict=True):
                cells = (missing[:, None] * p + missing).ravel()
                among_missing = by_cell.take(cells, 0).reshape(size, size * count)
                one_side = (share * conditional) @ among_missing
                both_sides = conditional @ one_side.reshape(size, size, count)
                total[cells] += both_sides.reshape(size * size, count)
        return total.reshape(directions.shape)

    def cases_times(self, by_mean: Array, by_cov: Array) -> tuple[Array, Array]:
        """c = C·(ξ + X·x)[m], padded with zeros; and c·xᵀ + x·cᵀ."""
        completed = self.normal.completed
        cases, by_variable = self._missing_values
        c = np.empty((len(cases), by_mean.shape[-1]))
        for variable, entries in enumerate(by_variable):
            c[entries] = by_mean[variable] + completed[cases[entries]] @ by_cov[variable]

        start = 0
        for batch, conditional in self.batches:
            part = slice(start, start + batch.missing_by_case.size)
            by_case = c[part].reshape(*batch.missing_by_case.shape, -1)
            c[part] = (conditional[batch.pattern] @ by_case).reshape(batch.missing_by_case.size, -1)
            start = part.stop
        c *= self.shares[cases, None]

        mean = np.empty(by_mean.shape)
        one_side = np.empty(by_cov.shape)
        for variable, entries in enumerate(by_variable):
            mean[variable] = c[entries].sum(0)
            one_side[variable] = completed[cases[entries]].T @ c[entries]
        return mean, one_side + one_side.swapaxes(0, 1)

    @lazy
    def _missing_values(self) -> tuple[Array, list[Array]]:
        """The case of every missing value, batch by batch; and for each variable, where its values stand among them."""
        patterns = self.normal.patterns
        order = np.concatenate([batch.cases for batch in patterns.batches])
        places, variables = np.nonzero(~patterns.present[order])
        return order[places], [np.flatnonzero(variables == variable) for variable in range(self.normal.layout.p)]

    def patterns_quadratic(self, jacobian: RankTwoJacobian) -> Array:
        """The patterns' term for all pairs of cells, as the cross-product of the triangles of Lᵀ·X[m, m]·L."""
        # An intercept does not move Σ.
        moving = np.flatnonzero(jacobian.basis[:, jacobian.v].any(0))
        among = np.zeros((len(moving), len(moving)))
        for batch, by_u, by_v in self._whitened(jacobian):
            layout = layout_of(batch.missing.shape[1], False)
            first, second = layout.pairs
            for part in chunks(len(by_u), layout.size * len(moving)):
                u = by_u[part].take(moving, -1)
                v = by_v[part].take(moving, -1)
                triangles = u[:, first] * v[:, second]
                triangles += v[:, first] * u[:, second]
                weights = np.outer(batch.totals[part], layout.halves)
                triangles *= np.sqrt(weights)[..., None]
                stacked = triangles.reshape(-1, len(moving))
                among += stacked.T @ stacked
        total = np.zeros((len(jacobian.u), len(jacobian.u)))
        total[np.ix_(moving, moving)] = among / self.normal.patterns.total
        return total

    def cases_quadratic(self, jacobian: RankTwoJacobian) -> Array:
        """The cases' term for all pairs of cells, as the cross-product of Lᵀ·(ξ + X·x)[m]."""
        total = np.zeros((len(jacobian.u), len(jacobian.u)))
        natural = self.normal.precision @ jacobian.basis
        for batch, by_u, by_v in self._whitened(jacobian):
            for part in chunks(len(batch.cases), by_u[0].size):
                cases = batch.cases[part]
                projected = self.normal.completed[cases] @ natural
                along_u = jacobian.shift + projected[:, jacobian.v] * jacobian.half
                along_v = projected[:, jacobian.u]
                pattern = batch.pattern[part]
                terms = by_u[pattern] * along_u[:, None]
                terms += by_v[pattern] * along_v[:, None]
                terms *= np.sqrt(self.shares[cases])[:, None, None]
                stacked = terms.reshape(-1, len(total))
                total += stacked.T @ stacked
        return total

    def _whitened(self, jacobian: RankTwoJacobian) -> Iterator[tuple[Batch, Array, Array]]:
        """Lᵀ·(P·u)[m] and Lᵀ·(P·v)[m] by pattern and cell, for C = L·Lᵀ and with `half` taken into v."""
        natural = self.normal.precision @ jacobian.basis
        for batch, conditional in self.batches:
            root = np.linalg.cholesky(conditional)
            whitened = transposed(root) @ natural[batch.missing]
            by_u = whitened.take(jacobian.u, -1)
            by_v = whitened.take(jacobian.v, -1) * jacobian.half
            yield batch, by_u, by_v


def on_both_sides(matrix: Array, stack: Array) -> Array:
    """M·X·Mᵀ for each X along the last axis."""
    size, _, count = stack.shape
    one_side = matrix @ stack.reshape(size, size * count)
    return matrix @ one_side.reshape(len(matrix), size, count)


# The information about the moments, as a weight W.


MOST_DENSE_VARIABLES = 100
"""With more, the matrix over the moments is formed only for a method that needs it whole."""
# From this many moments a cell, the sums over pairs of cells are the faster way to ΔᵀWΔ.
_MOMENTS_A_CELL = 8


class CaseInformation(Weight):
    """The observed information is that of the completed cases, less both terms of the missing information.

    The expected one is the mean of ½·tr((Pₖ·dΣ)²) + dμᵀ·Pₖ·dμ over the patterns' padded inverses Pₖ. With their mean
    P − R, that is ½·tr(P·dΣ·(P − 2R)·dΣ) + dμᵀ·(P − R)·dμ, plus the patterns' term.
    """

    def __init__(self, normal: IncompleteNormal, observed: bool) -> None:
        self.normal = normal
        self.observed = observed
        self.layout = normal.layout
        self.is_large = self.layout.p > MOST_DENSE_VARIABLES

    @lazy
    def matrix(self) -> Array:
        return self.normal.information(self.observed)

    def dense(self, size: int) -> Array:
        return self.matrix

    def times(self, vectors: Array) -> Array:
        if not self.is_large:
            return vectors @ self.matrix
        stacked = vectors.reshape(-1, self.layout.size)
        return in_chunks(self._without_matrix, stacked, self.layout.p**2).reshape(vectors.shape)

    def quadratic(self, jacobian: Jacobian) -> Array:
        if not isinstance(jacobian, RankTwoJacobian) or np.isnan(self.normal.logdet):
            return super().quadratic(jacobian)
        if not self.is_large and self.layout.size < _MOMENTS_A_CELL * len(jacobian.u):
            return super().quadratic(jacobian)
        completed = self._completed.quadratic(jacobian)
        by_patterns = self._missing.patterns_quadratic(jacobian)
        if self.observed:
            return completed - by_patterns - self._missing.cases_quadratic(jacobian)
        return completed + by_patterns - jacobian.mean_rows.T @ self._lost_precision @ jacobian.mean_rows

    @lazy
    def _missing(self) -> MissingInformation:
        return MissingInformation(self.normal)

    @lazy
    def _lost_precision(self) -> Array:
        """R."""
        return self.normal.precision @ self.normal.mean_conditional @ self.normal.precision

    @lazy
    def _completed(self) -> Curvature:
        precision = self.normal.precision
        if not self.observed:
            return Curvature(self.layout, precision, precision - 2 * self._lost_precision, np.zeros(self.layout.p))
        scatter = precision @ self.normal.second_moment @ precision
        return Curvature(self.layout, precision, 2 * scatter - precision, precision @ self.normal.first_moment)

    def _without_matrix(self, vectors: Array) -> Array:
        """W·v, as the information of the completed cases less the missing information."""
        precision = self.normal.precision
        mean, cov = self.layout.split(vectors)
        natural = on_both_sides(precision, np.ascontiguousarray(np.moveaxis(cov, 0, -1)))
        by_patterns = self._missing.patterns_times(natural)
        if self.observed:
            natural_mean, by_cases = self._missing.cases_times(precision @ mean.T, natural)
            by_mean = natural_mean.T @ precision
            by_cov = by_patterns + by_cases
        else:
            by_mean = mean @ self._lost_precision
            by_cov = -by_patterns
        lost = self.layout.gradient(by_mean, np.moveaxis(on_both_sides(precision, by_cov), -1, 0))
        return self._completed.times(vectors) - lost


# Γ of the saturated estimates when their information A is too large to be formed.


# On the share of sᵀA⁻¹s that is still to be gained.
_TOLERANCE = 1e-8
# The products of different cases in a cluster converge only half as fast.
_TOLERANCE_IN_CLUSTERS = 1e-12
_MAX_ITERATIONS = 200


class SolvedGamma(CaseGamma):
    """Each case's influence A⁻¹·s on the moments, for its score s, by conjugate gradients (Hestenes and Stiefel 1952).

    The information of complete cases is the preconditioner, so a few steps suffice unless most values are missing.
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
        return ((batch.cases, self._influence[batch.cases]) for batch in self.saturated.patterns.batches)

    @lazy
    def score_trace(self) -> float:
        """tr(A⁻¹B), for the covariance B of the scores."""
        scores = self.cases.design.factor(self.saturated.scores())
        return sum(float(np.vdot(influence, score)) for influence, score in zip(self.factor(), scores, strict=True))

    @lazy
    def _influence(self) -> Array:
        layout = self.saturated.layout
        missing = MissingInformation(self.saturated)
        influence = np.empty((len(self.cases), layout.size))

        def solve_cases(cases: range) -> None:
            solved = self._solve(missing, self._natural_scores(cases))
            influence[cases] = layout.vector(solved[0].T, np.moveaxis(solved[1:], -1, 0))

        run(solve_cases, len(influence), max(CHUNK_ELEMENTS // layout.p**2, 1), 1, "Scaling the test")
        return influence

    def _natural_scores(self, cases: range) -> Array:
        """x, and x·xᵀ + C − Σ. Every stack here holds a vector in its first row, and a matrix below."""
        completed = self.saturated.completed[cases].T
        by_cov = completed[:, None] * completed - self.cov[..., None]
        for place, is_present in enumerate(self.saturated.patterns.present[cases]):
            among = np.ix_(~is_present, ~is_present)
            by_cov[..., place][among] += np.linalg.inv(self.saturated.precision[among])
        return np.concatenate([completed[None], by_cov])

    def _solve(self, missing: MissingInformation, residual: Array) -> Array:
        """The search runs in the natural directions (ξ, X). The solution is summed from their (dμ, dΣ)."""
        tolerance = _TOLERANCE if self.cases.design.has_independent_cases else _TOLERANCE_IN_CLUSTERS
        solved = np.zeros(residual.shape)
        gained = np.zeros(residual.shape[-1])
        direction = self._preconditioned(residual)
        in_moments = residual.copy()
        remaining = _inner(residual, direction)
        for _ in range(_MAX_ITERATIONS):
            unconverged = remaining > tolerance * gained
            if not unconverged.any():
                return solved
            # The information of complete cases maps (ξ, X) to (dμ, dΣ).
            image = in_moments - _lost(missing, direction)
            length = np.divide(remaining, _inner(direction, image), out=np.zeros(len(gained)), where=unconverged)
            solved += length * in_moments
            residual -= length * image
            gained += length * remaining

            steepest = self._preconditioned(residual)
            before = remaining
            remaining = _inner(residual, steepest)
            carried = np.divide(remaining, before, out=np.zeros(len(gained)), where=unconverged)
            in_moments = residual + carried * in_moments
            direction = steepest + carried * direction
        raise EstimationError(
            "The saturated model's information is too near singular for a scaled test: too many values are missing. "
            "Use se='robust_huber_white' with test='standard'."
        )

    def _preconditioned(self, residual: Array) -> Array:
        """The natural direction of the step that complete cases would take.

        The fixed covariates' moments must stay, so their part is first taken out of `residual` itself. Left there,
        its rounding would swamp the rest (Gould, Hribar and Nocedal 2001).
        """
        x = self.covariates
        if len(x):
            residual[0] -= self.slopes @ residual[0, x]
            residual[1:] -= on_both_sides(self.slopes, residual[1:][np.ix_(x, x)])
        precision = self.saturated.precision
        return np.concatenate([(precision @ residual[0])[None], on_both_sides(precision, residual[1:])])


def _lost(missing: MissingInformation, direction: Array) -> Array:
    by_mean, by_cov = missing.cases_times(direction[0], direction[1:])
    by_cov += missing.patterns_times(direction[1:])
    return np.concatenate([by_mean[None], by_cov])


def _inner(left: Array, right: Array) -> Array:
    """aᵀb + ½·tr(A·B)."""
    return np.einsum("ir,ir->r", left[0], right[0]) + np.einsum("ijr,ijr->r", left[1:], right[1:]) / 2
