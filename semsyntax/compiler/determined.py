"""Blocks in which some variables have a given total variance, so that their residual variances follow."""

from abc import abstractmethod
from collections.abc import Collection, Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import diagonal, general_inverse, submatrix, times_vector, transposed
from semsyntax.compiler.continuous import CompiledBlock, Implied
from semsyntax.compiler.jacobian import DenseJacobian, RankTwoJacobian
from semsyntax.compiler.paths import PathModel, PathState
from semsyntax.sample.layout import layout_of
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable


class DeterminedBlock(CompiledBlock):
    """`determined` names the variables with a given total variance. `others` are rows outside the RAM matrices."""

    has_cheap_curvature = True

    def __init__(
        self,
        ram: Ram,
        free: Collection[int],
        table: ParameterTable,
        index: int,
        determined: Sequence[str],
        others: Sequence[int],
    ) -> None:
        self.ram = ram
        self.layout = layout_of(ram.p, table.switches.meanstructure)
        own = table.block_rows[index]
        derived = {row for row in own if table.parameters[row].status is Status.DERIVED}
        self.paths = PathModel(ram, derived.union(row for row in own if row in free))
        cells = self.paths.rows.tolist()
        self.rows = np.array([row for row in (*cells, *others) if row in free and row not in derived], dtype=np.intp)
        self.derived_rows = np.array([row for row in cells if row in derived], dtype=np.intp)
        self.cell_of = {row: cell for cell, row in enumerate(cells)}

        self.determined = np.array([ram.variables.index(name) for name in determined], dtype=np.intp)
        variance_row = {cell.i: cell.row for cell in ram.covariances if cell.i == cell.j}
        self.variance_rows = np.array([variance_row[i] for i in self.determined.tolist()], dtype=np.intp)

        self.full_layout = layout_of(self.paths.size, self.layout.means)
        self.solved_rows = self.variance_rows
        """The cells that are solved for, so that the `given_moments` come out right."""
        self.given_moments = self.full_layout.offset + self.full_layout.positions[self.determined, self.determined]
        """Places in `full_layout`."""

    def cells(self, rows: Array) -> list[int]:
        return [self.cell_of[row] for row in rows.tolist()]

    def selector(self, rows: Array) -> Array:
        """The derivative of rows that are not derived with respect to the free ones."""
        return (rows[:, None] == self.rows).astype(float)

    def write_variances(self, values: Array, totals: Array) -> None:
        """Total variances are linear in the residual ones: diag Ω = diag Ω₀ + (B ∘ B)·ψ."""
        values[..., self.variance_rows] = 0.0
        bare = PathState(self.paths, values)
        reach = submatrix(bare.total, self.determined, self.determined) ** 2
        unexplained = totals - diagonal(bare.cov).take(self.determined, -1)
        values[..., self.variance_rows] = times_vector(general_inverse(reach), unexplained)

    @abstractmethod
    def implied(self, values: Array) -> "DeterminedMoments": ...


class DeterminedMoments(Implied):
    """Δ comes from that of the RAM cells, by the chain rule. Leading axes are a batch."""

    def __init__(self, block: DeterminedBlock, paths: PathState) -> None:
        super().__init__(block.layout, paths)
        self.block = block

    @lazy
    def by_cell(self) -> RankTwoJacobian:
        """The derivative of the observed variables' moments in the RAM, with respect to its cells."""
        return self.paths.jacobian(self.layout)

    @lazy
    def of_all_variables(self) -> RankTwoJacobian:
        return self.paths.jacobian(self.block.full_layout)

    @property
    @abstractmethod
    def cell_slopes(self) -> Array:
        """The derivative of the RAM cells with respect to the free rows."""

    @lazy
    def _given_by_cell(self) -> Array:
        """The derivative of the given moments with respect to the RAM cells."""
        determined = self.block.determined
        of_variances = self.of_all_variables.covariance_rows(determined, determined)
        if len(self.block.solved_rows) == len(determined):
            return of_variances
        return np.concatenate([of_variances, self.of_all_variables.mean_rows.take(determined, -2)], -2)

    @lazy
    def _solved_by_given(self) -> Array:
        """The derivative of the solved cells with respect to the given moments."""
        return general_inverse(self._given_by_cell.take(self.block.cells(self.block.solved_rows), -1))

    def fill_solved_slopes(self, slopes: Array, given_slopes: Array | float) -> None:
        """Fill in the solved cells' slopes, by the implicit function theorem."""
        solved = self.block.cells(self.block.solved_rows)
        slopes[..., solved, :] = self._solved_by_given @ (given_slopes - self._given_by_cell @ slopes)

    def derived_jacobian(self) -> Array:
        return self.cell_slopes.take(self.block.cells(self.block.derived_rows), -2)

    @lazy
    def jacobian(self) -> DenseJacobian:
        return DenseJacobian(self.by_cell.dense @ self.cell_slopes)

    def curvature(self, gradient: Array) -> Array:
        """The Hessian of the Lagrangian gᵀσ(c) − mᵀ(h(c) − t), for the cells c and the given moments h(c) = t.

        The multipliers m make it stationary in the solved cells, so that their second derivatives drop out.
        """
        block = self.block
        by_cell = self.by_cell.pull_back(gradient)
        by_solved = by_cell.take(block.cells(block.solved_rows), -1)
        multipliers = times_vector(transposed(self._solved_by_given), by_solved)

        by_moment = np.zeros((*gradient.shape[:-1], block.full_layout.size))
        by_moment[..., block.full_layout.among(np.arange(self.layout.p))] = gradient
        by_moment[..., block.given_moments] -= multipliers
        in_cells = self.paths.curvature(block.full_layout, by_moment)
        through_cells = transposed(self.cell_slopes) @ in_cells @ self.cell_slopes
        by_cell = by_cell - times_vector(transposed(self._given_by_cell), multipliers)
        return through_cells + self.explicit_curvature(by_cell, multipliers)

    def explicit_curvature(self, by_cell: Array, by_given: Array) -> Array | float:
        """The weighted second derivatives of the cells and given moments that are formulas in the free rows."""
        return 0.0
