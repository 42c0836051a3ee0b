"""How one block's cells follow, row by row, from the parameter table and the data."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.linalg import block_diag

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import submatrix
from semsyntax.models.interactions.moderated.formulas import Moderations
from semsyntax.models.interactions.moderated.function import Function
from semsyntax.spec.compiler.paths import PathModel
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable


class Link:
    """A *tie* joins a cell to a row of the table on which it depends. A constant cell has one, to its own row.

    `data` always holds each moderator's value in `count` profiles, by the name of its column.
    """

    def __init__(
        self, moderations: Moderations, ram: Ram, free: Collection[int], table: ParameterTable, block: int
    ) -> None:
        self.moderations = moderations
        parameters = table.parameters
        varying = [row for row in table.block_rows[block] if parameters[row].label in moderations.formulas]
        self.varying_rows = np.array(varying, dtype=np.intp)
        self.labels = [parameters[row].label for row in varying]
        """Of each varying row."""
        self.columns = moderations.moderators(self.labels)
        self.paths = PathModel(ram, {*free, *varying})

        first_rows: dict[str, int] = {}
        for row, parameter in enumerate(parameters):
            first_rows.setdefault(parameter.label, row)
        self.functions: list[Function] = []
        for label in self.labels:
            inputs = {name: first_rows[name] for name in moderations.inputs([label])}
            self.functions.append(Function(moderations.steps([label]), inputs))

        cell_of_row = {row: cell for cell, row in enumerate(self.paths.rows.tolist())}
        self.varying_cells = [cell_of_row[row] for row in varying]
        ties = [(cell, row) for row, cell in cell_of_row.items() if row not in varying]
        self.constant_count = len(ties)
        """The ties of the constant cells come first."""
        self.tie_parameters: list[int] = []
        """For each of the other ties, its place among the varying rows."""
        self.free_inputs = [np.flatnonzero([row in free for row in own.inputs.values()]) for own in self.functions]
        for place, (function, cell) in enumerate(zip(self.functions, self.varying_cells, strict=True)):
            own = [(cell, row) for row in function.inputs.values() if row in free]
            ties += own
            self.tie_parameters += [place] * len(own)
        self.tie_cells, self.tie_rows = np.array(ties, dtype=np.intp).reshape(-1, 2).T

    def varying(self, values: Array, data: Mapping[str, Array], count: int) -> Array:
        """Profiles × the varying rows."""
        found = np.empty((count, len(self.functions)))
        for place, function in enumerate(self.functions):
            found[:, place] = function.value(values, data)
        return found

    def with_slopes(self, values: Array, data: Mapping[str, Array], count: int) -> tuple[Array, Array]:
        """The same, and each profile's derivative along each tie."""
        found = np.empty((count, len(self.functions)))
        slopes = [np.ones((count, self.constant_count))]
        for place, (function, free) in enumerate(zip(self.functions, self.free_inputs, strict=True)):
            found[:, place], gradient = function.at(values, data, count)
            slopes.append(gradient[:, free])
        return found, np.concatenate(slopes, -1)

    def curvature(self, values: Array, data: Mapping[str, Array], scores: Array, steps: Array) -> Array:
        """Ties × ties: the cells' scores (profiles × cells) times the second derivatives of their formulas."""
        blocks = [np.zeros((self.constant_count,) * 2)]
        for function, cell, free in zip(self.functions, self.varying_cells, self.free_inputs, strict=True):
            by_input = function.curvature(values, data, scores[:, cell], steps)
            blocks.append(submatrix(by_input, free, free))
        return block_diag(*blocks)

    def by_profile(self, values: Array, varying: Array) -> Array:
        """Profiles × all rows of the table."""
        found = np.tile(values, (len(varying), 1))
        found[:, self.varying_rows] = varying
        return found

    def tie_matrix(self, by_cell: Array, slopes: Array) -> Array:
        """Σ slopeₐ·slope_b·matrix[cellₐ, cell_b] over the profiles, for all pairs of ties."""
        cells = self.tie_cells
        constant = slice(0, self.constant_count)
        varying = slice(self.constant_count, None)
        total = np.empty((len(cells), len(cells)))
        # A constant cell's slope is 1 in every profile.
        total[constant, constant] = submatrix(by_cell.sum(0), cells[constant], cells[constant])
        for cell in np.unique(cells[varying]).tolist():
            own = np.flatnonzero(cells == cell)
            with_ties = by_cell[:, cell].take(cells, -1) * slopes
            total[own] = slopes[:, own].T @ with_ties
        total[constant, varying] = total[varying, constant].T
        return total
