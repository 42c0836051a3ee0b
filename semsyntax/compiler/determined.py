"""Blocks in which some variables have a given total variance, so that their residual variances follow."""

from abc import abstractmethod
from collections.abc import Collection, Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import general_inverse, outer, submatrix
from semsyntax.compiler.continuous import CompiledBlock, Implied
from semsyntax.compiler.jacobian import DenseJacobian, RankTwoJacobian
from semsyntax.compiler.paths import PathModel, PathState
from semsyntax.sample.layout import layout_of
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable

# In units of the change that moves the moments by about one standard deviation.
_STEP = 1e-5


class DeterminedBlock(CompiledBlock):
    """`determined` names the variables with a given total variance. `others` are rows outside the RAM matrices."""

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

    def cells(self, rows: Array) -> list[int]:
        return [self.cell_of[row] for row in rows.tolist()]

    def selector(self, rows: Array) -> Array:
        """The derivative of rows that are not derived with respect to the free ones."""
        return (rows[:, None] == self.rows).astype(float)

    def write_variances(self, values: Array, totals: Array) -> None:
        """Total variances are linear in the residual ones: diag Ω = diag Ω₀ + (B ∘ B)·ψ."""
        values[self.variance_rows] = 0.0
        bare = PathState(self.paths, values)
        reach = submatrix(bare.total, self.determined, self.determined) ** 2
        values[self.variance_rows] = general_inverse(reach) @ (totals - bare.cov.diagonal()[self.determined])

    @abstractmethod
    def implied(self, values: Array) -> "DeterminedMoments": ...


class DeterminedMoments(Implied):
    """Δ comes from that of the RAM cells, by the chain rule."""

    def __init__(self, block: DeterminedBlock, paths: PathState) -> None:
        super().__init__(block.layout, paths)
        self.block = block

    @lazy
    def by_cell(self) -> RankTwoJacobian:
        """The derivative of the observed variables' moments in the RAM, with respect to its cells."""
        return self.paths.jacobian(self.layout)

    @lazy
    def of_all_variables(self) -> RankTwoJacobian:
        return self.paths.jacobian(layout_of(self.block.paths.size, self.layout.means))

    @property
    @abstractmethod
    def cell_slopes(self) -> Array:
        """The derivative of the RAM cells with respect to the free rows."""

    def follow_variances(self, slopes: Array, total_slopes: Array | float) -> None:
        """Fill in the residual variances' slopes, by the implicit function theorem."""
        block = self.block
        by_cell = self.of_all_variables.covariance_rows(block.determined, block.determined)
        own = block.cells(block.variance_rows)
        slopes[own] = general_inverse(by_cell[:, own]) @ (total_slopes - by_cell @ slopes)

    def derived_jacobian(self) -> Array:
        return self.cell_slopes[self.block.cells(self.block.derived_rows)]

    @lazy
    def jacobian(self) -> DenseJacobian:
        return DenseJacobian(self.by_cell.dense @ self.cell_slopes)

    def pull_back(self, gradient: Array) -> Array:
        """Δᵀ·g, without forming Δ."""
        return self.by_cell.pull_back(gradient) @ self.cell_slopes

    def curvature(self, gradient: Array) -> Array:
        """By central differences of the analytic Δᵀ·g."""
        sd = np.sqrt(np.abs(self.cov.diagonal()))
        standard = self.jacobian.dense / self.layout.vector(sd, outer(sd, sd))[:, None]
        sizes = np.linalg.norm(standard, axis=0)
        steps = _STEP / np.where(sizes > 1e-100, sizes, 1.0)
        rows = self.block.rows
        hessian = np.empty((len(rows), len(rows)))
        for column, (row, step) in enumerate(zip(rows, steps, strict=True)):
            slopes = []
            for move in (step, -step):
                values = self.paths.values.copy()
                values[row] += move
                slopes.append(self.block.implied(values).pull_back(gradient))
            hessian[column] = (slopes[0] - slopes[1]) / (2 * step)
        return (hessian + hessian.T) / 2
