"""A parameter table, compiled."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.data.sample import GroupSample
from semsyntax.spec.compiler.blocks import CompiledBlock, ContinuousBlock, Implied
from semsyntax.spec.compiler.bordered import Bordered
from semsyntax.spec.compiler.parametrization import (
    CellMap,
    Parametrization,
    Restrictions,
    parametrize,
    sort_constraints,
)
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram, ram_of
from semsyntax.spec.table import ParameterTable


@dataclass(frozen=True, eq=False)
class Model:
    table: ParameterTable
    blocks: tuple[CompiledBlock, ...]
    parametrization: Parametrization
    restrictions: Restrictions
    profiled_intercepts: Array | None = field(default=None, kw_only=True)
    """The entries of θ that are profiled intercepts, if a mean is far from zero."""

    @property
    def size(self) -> int:
        """The length of θ."""
        return self.parametrization.size

    @lazy
    def table_maps(self) -> tuple[CellMap, ...]:
        """From θ to the cells of each block, for the moments that `implied` gives. They are never recoded."""
        return tuple(self.parametrization.cell_map(block.rows) for block in self.blocks)

    @lazy
    def maps(self) -> tuple[CellMap, ...]:
        """The same for the moments that `evaluate` gives."""
        return self.table_maps

    @lazy
    def bordered(self) -> Bordered:
        by_group = [np.empty(0, dtype=np.intp)] * self.table.group_count
        for block, cells in zip(self.table.blocks, self.maps, strict=True):
            by_group[block.group] = np.union1d(by_group[block.group], cells.parameters)
        return Bordered(by_group, self.size, self.profiled_intercepts)

    @lazy
    def _covariate_indices(self) -> list[int]:
        return [index for index, p in enumerate(self.table.parameters) if p.status is Status.COVARIATE]

    def constants(self, groups: Sequence[GroupSample]) -> Array:
        """The parameters' values at θ = 0, with the fixed covariates at their sample moments."""
        if not self._covariate_indices:
            return self.parametrization.constants
        constants = np.tile(self.parametrization.constants, (*groups[0].mean.shape[:-1], 1))
        for index in self._covariate_indices:
            p = self.table.parameters[index]
            names, mean, cov = groups[p.block].covariate_moments
            i = names.index(p.lhs)
            constants[..., index] = mean[..., i] if p.is_intercept else cov[..., i, names.index(p.rhs)]
        for block in self.blocks:
            block.restate_covariates(constants)
        return constants

    def implied(self, values: Array) -> list[Implied]:
        """Each group's moments. The derived parameters in `values` are filled in."""
        return [block.implied(values) for block in self.blocks]

    def evaluate(self, theta: Array, constants: Array) -> tuple[Array, list[Implied]]:
        """The value of every parameter, and each group's moments."""
        values = self.parametrization.values(theta, constants)
        return values, self.implied(values)

    def values(self, theta: Array, constants: Array) -> Array:
        """The value of every parameter, the derived ones included."""
        values = self.parametrization.values(theta, constants)
        if any(len(block.derived_indices) for block in self.blocks):
            self.implied(values)
        return values

    def sum_vectors(self, shares: Sequence[float], by_cell: Iterable[Array]) -> Array:
        """Σ share·vector over the groups, from their cells to θ."""
        terms = zip(self.maps, shares, by_cell, strict=True)
        return reduce(np.add, (cells.spread(share * vector) for cells, share, vector in terms))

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
    free = {index for index, p in enumerate(table.parameters) if p.status is Status.FREE}
    blocks = tuple(compile_block(ram_of(table, index), free, table, index) for index in range(len(table.blocks)))
    in_cells = [index for block in blocks for index in block.rows.tolist()]
    outside_cells = sorted(free.difference(in_cells))
    linear, restrictions = sort_constraints(table)
    parametrization = parametrize(table, in_cells + outside_cells, linear)
    return Model(table, blocks, parametrization, restrictions)


def compile_block(ram: Ram, free: Collection[int], table: ParameterTable, index: int) -> CompiledBlock:
    """With derivatives for the `free` parameters."""
    for rules in table.rules:
        block = rules.compiled(ram, free, table, index)
        if block is not None:
            return block
    return ContinuousBlock(ram, free, table.switches.meanstructure)
