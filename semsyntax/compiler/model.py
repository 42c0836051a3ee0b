"""A parameter table, compiled."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.compiler.bordered import Bordered
from semsyntax.compiler.continuous import ContinuousBlock, Implied
from semsyntax.compiler.parametrization import CellMap, Parametrization, parametrize
from semsyntax.compiler.restrictions import Restrictions, sort_constraints
from semsyntax.kinds.ordinal.latent_response import LatentResponseBlock
from semsyntax.sample.group import GroupSample
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import ram_of
from semsyntax.spec.table import ParameterTable

CompiledBlock = ContinuousBlock | LatentResponseBlock


@dataclass(frozen=True, eq=False)
class Model:
    table: ParameterTable
    blocks: tuple[CompiledBlock, ...]
    maps: tuple[CellMap, ...]
    parametrization: Parametrization
    restrictions: Restrictions

    @property
    def size(self) -> int:
        """The length of θ."""
        return self.parametrization.size

    @property
    def row_maps(self) -> tuple[CellMap, ...]:
        """`maps` is for the moments that `evaluate` gives, and this for those of `implied`, which are by row."""
        return self.maps

    @lazy
    def bordered(self) -> Bordered:
        return Bordered(self.maps, self.size)

    @lazy
    def _covariate_rows(self) -> list[int]:
        return [row for row, p in enumerate(self.table.parameters) if p.status is Status.COVARIATE]

    def constants(self, groups: Sequence[GroupSample]) -> Array:
        """The rows' values at θ = 0, with the fixed covariates at their sample moments."""
        if not self._covariate_rows:
            return self.parametrization.constants
        constants = np.tile(self.parametrization.constants, (*groups[0].mean.shape[:-1], 1))
        for row in self._covariate_rows:
            p = self.table.parameters[row]
            names, mean, cov = groups[p.block].covariate_moments
            i = names.index(p.lhs)
            constants[..., row] = mean[..., i] if p.op == "~1" else cov[..., i, names.index(p.rhs)]
        return constants

    def implied(self, values: Array) -> list[Implied]:
        """Each group's moments. The derived rows of `values` are filled in."""
        return [block.implied(values) for block in self.blocks]

    def evaluate(self, theta: Array, constants: Array) -> tuple[Array, list[Implied]]:
        """The value of every row, and each group's moments."""
        values = self.parametrization.values(theta, constants)
        return values, self.implied(values)

    def values(self, theta: Array, constants: Array) -> Array:
        """The value of every row, the derived ones included."""
        values = self.parametrization.values(theta, constants)
        if any(len(block.derived_rows) for block in self.blocks):
            self.implied(values)
        return values

    def sum_vectors(self, shares: Sequence[float], by_cell: Iterable[Array]) -> Array:
        """Σ share·vector over the groups, from their cells to θ."""
        total: Array | None = None
        for cells, share, vector in zip(self.maps, shares, by_cell, strict=True):
            if len(self.maps) == 1:
                return cells.spread(vector if share == 1 else share * vector)
            if total is None:
                total = np.zeros((*vector.shape[:-1], self.size))
            total[..., cells.parameters] += share * cells.columns(vector)
        assert total is not None
        return total

    def sum_matrices(self, shares: Sequence[float], by_cell: Iterable[Array]) -> Array:
        """Σ share·matrix over the groups, from their cells to θ."""
        total: Array | None = None
        for cells, share, matrix in zip(self.maps, shares, by_cell, strict=True):
            if len(self.maps) == 1 and cells.is_identity:
                return matrix if share == 1 else share * matrix
            if total is None:
                total = np.zeros((*matrix.shape[:-2], self.size, self.size))
            total[..., cells.parameters[:, None], cells.parameters] += share * cells.square(matrix)
        assert total is not None
        return total


def compile_model(table: ParameterTable) -> Model:
    free = {row for row, parameter in enumerate(table.parameters) if parameter.status is Status.FREE}
    rams = [ram_of(table, index) for index in range(len(table.blocks))]
    blocks: tuple[CompiledBlock, ...]
    if table.categories:
        blocks = tuple(LatentResponseBlock(ram, free, table, index) for index, ram in enumerate(rams))
    else:
        blocks = tuple(ContinuousBlock(ram, free, table.switches.meanstructure) for ram in rams)
    linear, restrictions = sort_constraints(table)
    parametrization = parametrize(table, [row for block in blocks for row in block.rows.tolist()], linear)
    maps = tuple(parametrization.cell_map(block.rows) for block in blocks)
    return Model(table, blocks, maps, parametrization, restrictions)
