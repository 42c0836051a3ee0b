"""Where each parameter of a block stands in the RAM matrices (McArdle and McDonald 1984)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT, LOADING, REGRESSION, SCALE, THRESHOLD


class Cell(NamedTuple):
    parameter: int
    """The parameter's index in the table."""
    i: int
    j: int


@dataclass(frozen=True, eq=False)
class Ram:
    """v = M + A·v + u with Cov(u) = S, where the first `p` of the variables v are the modelled observed ones."""

    variables: tuple[str, ...]
    p: int
    paths: tuple[Cell, ...]
    """A[i, j], the effect of j on i."""
    covariances: tuple[Cell, ...]
    intercepts: tuple[Cell, ...]
    thresholds: tuple[Cell, ...]
    """Threshold j, from 0, of variable i."""
    scales: tuple[Cell, ...]

    def matrices(self, values: Array) -> tuple[Array, Array, Array]:
        """A, S and M, from the values of all parameters."""
        size = len(self.variables)
        a = np.zeros((size, size))
        s = np.zeros((size, size))
        m = np.zeros(size)
        for index, i, j in self.paths:
            a[i, j] = values[index]
        for index, i, j in self.covariances:
            s[i, j] = s[j, i] = values[index]
        for index, i, _ in self.intercepts:
            m[i] = values[index]
        return a, s, m


def ram_of(table: ParameterTable, block: int) -> Ram:
    roles = table.blocks[block].roles
    given = roles.covariates if table.switches.conditional_x else ()
    variables = (*(name for name in roles.observed if name not in given), *given, *roles.latent)
    place = {name: i for i, name in enumerate(variables)}
    cells: dict[str, list[Cell]] = {REGRESSION: [], COVARIANCE: [], INTERCEPT: [], THRESHOLD: [], SCALE: []}
    for index in table.cell_indices(block):
        _, lhs, op, rhs, *_ = table.parameters[index]
        if op == LOADING:
            if not table.parameters[index].is_placeholder:
                cells[REGRESSION].append(Cell(index, place[rhs], place[lhs]))
        elif op == THRESHOLD:
            cells[op].append(Cell(index, place[lhs], int(rhs[1:]) - 1))
        elif op in cells:
            cells[op].append(Cell(index, place[lhs], place[rhs or lhs]))
    cells[THRESHOLD].sort(key=lambda cell: (cell.i, cell.j))
    return Ram(variables, len(roles.observed) - len(given), *map(tuple, cells.values()))
