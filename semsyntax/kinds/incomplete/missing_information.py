"""The information that the gaps in the rows take away (Orchard and Woodbury 1972; Louis 1982).

It is simplest in the natural directions ξ = P·dμ and X = P·dΣ·P, for P = Σ⁻¹. A row that lacks the variables m, with
the conditional covariance C and the completed, centred values x, loses

    (ξ + X·x)[m]ᵀ·C·(ξ + X·x)[m] + ½·tr((C·X[m, m])²).

The first term is called the row's here, and the second its pattern's. Neither needs a matrix over the moments. Stacks
of directions run along the last axis, so that a pattern's cells are gathered as whole runs.
"""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import transposed
from semsyntax.compiler.jacobian import RankTwoJacobian
from semsyntax.kinds.incomplete.likelihood import IncompleteNormal
from semsyntax.kinds.incomplete.patterns import Batch
from semsyntax.sample.layout import layout_of


class MissingInformation:
    """All results are weighted means over the rows."""

    def __init__(self, normal: IncompleteNormal) -> None:
        self.normal = normal
        self.shares = normal.patterns.weights / normal.patterns.total
        pairs = zip(normal.patterns.batches, normal.conditional, strict=True)
        self.batches = [(batch, conditional) for batch, conditional in pairs if batch.gaps.size]

    def patterns_times(self, directions: Array) -> Array:
        """C·X[m, m]·C, padded with zeros."""
        p, _, count = directions.shape
        by_cell = directions.reshape(p * p, count)
        total = np.zeros(by_cell.shape)
        for batch, conditionals in self.batches:
            size = batch.gaps.shape[1]
            shares = batch.totals / self.normal.patterns.total
            for gaps, conditional, share in zip(batch.gaps, conditionals, shares, strict=True):
                cells = (gaps[:, None] * p + gaps).ravel()
                among_gaps = by_cell.take(cells, 0).reshape(size, size * count)
                one_side = (share * conditional) @ among_gaps
                both_sides = conditional @ one_side.reshape(size, size, count)
                total[cells] += both_sides.reshape(size * size, count)
        return total.reshape(directions.shape)

    def rows_times(self, by_mean: Array, by_cov: Array) -> tuple[Array, Array]:
        """c = C·(ξ + X·x)[m], padded with zeros; and c·xᵀ + x·cᵀ."""
        completed = self.normal.completed
        rows, holes = self._holes
        pulled = np.empty((len(rows), by_mean.shape[-1]))
        for variable, own in enumerate(holes):
            pulled[own] = by_mean[variable] + completed[rows[own]] @ by_cov[variable]

        start = 0
        for batch, conditional in self.batches:
            part = slice(start, start + batch.row_gaps.size)
            by_row = pulled[part].reshape(*batch.row_gaps.shape, -1)
            c = conditional[batch.pattern] @ by_row
            pulled[part] = c.reshape(batch.row_gaps.size, -1)
            start = part.stop
        pulled *= self.shares[rows, None]

        mean = np.empty(by_mean.shape)
        one_side = np.empty(by_cov.shape)
        for variable, own in enumerate(holes):
            mean[variable] = pulled[own].sum(0)
            one_side[variable] = completed[rows[own]].T @ pulled[own]
        return mean, one_side + one_side.swapaxes(0, 1)

    @lazy
    def _holes(self) -> tuple[Array, list[Array]]:
        """The row of every missing value, batch by batch; and for each variable, where its own stand among them."""
        row_parts = [np.empty(0, dtype=np.intp)]
        variable_parts = [np.empty(0, dtype=np.intp)]
        for batch, _ in self.batches:
            gaps_a_row = batch.gaps.shape[1]
            row_parts.append(batch.rows.repeat(gaps_a_row))
            variable_parts.append(batch.row_gaps.ravel())
        variables = np.concatenate(variable_parts)
        holes = [np.flatnonzero(variables == variable) for variable in range(self.normal.layout.p)]
        return np.concatenate(row_parts), holes

    def patterns_quadratic(self, jacobian: RankTwoJacobian) -> Array:
        """The patterns' term for all pairs of cells, as the cross-product of the triangles of Lᵀ·X[m, m]·L."""
        # An intercept does not move Σ.
        moving = np.flatnonzero(jacobian.basis[:, jacobian.v].any(0))
        among = np.zeros((len(moving), len(moving)))
        for batch, by_u, by_v in self._whitened(jacobian):
            layout = layout_of(batch.gaps.shape[1], False)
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

    def rows_quadratic(self, jacobian: RankTwoJacobian) -> Array:
        """The rows' term for all pairs of cells, as the cross-product of Lᵀ·(ξ + X·x)[m]."""
        total = np.zeros((len(jacobian.u), len(jacobian.u)))
        natural = self.normal.precision @ jacobian.basis
        for batch, by_u, by_v in self._whitened(jacobian):
            for part in chunks(len(batch.rows), by_u[0].size):
                rows = batch.rows[part]
                reach = self.normal.completed[rows] @ natural
                along_u = jacobian.shift + reach[:, jacobian.v] * jacobian.half
                along_v = reach[:, jacobian.u]
                pattern = batch.pattern[part]
                pulled = by_u[pattern] * along_u[:, None]
                pulled += by_v[pattern] * along_v[:, None]
                pulled *= np.sqrt(self.shares[rows])[:, None, None]
                stacked = pulled.reshape(-1, len(total))
                total += stacked.T @ stacked
        return total

    def _whitened(self, jacobian: RankTwoJacobian) -> Iterator[tuple[Batch, Array, Array]]:
        """Lᵀ·(P·u)[m] and Lᵀ·(P·v)[m] by pattern and cell, for C = L·Lᵀ and with `half` taken into v."""
        natural = self.normal.precision @ jacobian.basis
        for batch, conditional in self.batches:
            root = np.linalg.cholesky(conditional)
            whitened = transposed(root) @ natural[batch.gaps]
            by_u = whitened.take(jacobian.u, -1)
            by_v = whitened.take(jacobian.v, -1) * jacobian.half
            yield batch, by_u, by_v


def on_both_sides(matrix: Array, stack: Array) -> Array:
    """M·X·Mᵀ for each X along the last axis."""
    size, _, count = stack.shape
    one_side = matrix @ stack.reshape(size, size * count)
    return matrix @ one_side.reshape(len(matrix), size, count)
