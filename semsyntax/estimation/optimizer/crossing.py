"""A Heywood case under the theta parameterization, which lies beyond infinity.

An ordinal item's residual variance is fixed, only to give its latent response a unit. Its share of that response's
variance can then reach zero only as the loadings and thresholds grow without end. On the other side the share is
negative, as under delta, and the fixed value is −1 instead of 1. With that variance freed there is no such barrier,
and the solution can be rescaled afterwards.
"""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.estimation.optimizer import screening as markers
from semsyntax.likelihood.loss import Loss, Point
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.parameter import position_label
from semsyntax.spec.table import ParameterTable

# The share of the residual variance at which an item counts as on its way to infinity.
_VANISHING = 0.01

Item = tuple[int, str]
"""A group and a name."""


def _unit_cells(model: Model) -> list[tuple[int, int, int]]:
    """The group, variable and row of each residual variance that is fixed to set an ordinal item's unit."""
    table = model.table
    if not table.thresholds or table.switches.parameterization != "theta":
        return []
    cells = []
    for group, block in enumerate(model.blocks):
        for row, i, j in block.ram.covariances:
            p = table.parameters[row]
            if i == j and p.lhs in table.thresholds and not p.free and p.value:
                cells.append((group, i, row))
    return cells


def point_at(loss: Loss, values: Array) -> Point:
    """The point nearest to the values of all rows, with each item on the side that they put it on."""
    rows = [row for _, _, row in _unit_cells(loss.model)]
    if rows:
        constants = loss.constants.copy()
        constants[rows] = np.copysign(constants[rows], values[rows])
        loss = loss.with_constants(constants)
    return loss.at(loss.model.parametrization.nearest(values))


def on_each_side(points: list[Point]) -> list[list[Point]]:
    """The points, in sets that have the same items across and so belong to one function of θ."""
    sets: dict[bytes, list[Point]] = {}
    for point in points:
        sets.setdefault(point.loss.constants.tobytes(), []).append(point)
    return sorted(sets.values(), key=lambda own: min(point.value for point in own))


def vanishing_rows(point: Point) -> list[int]:
    """The fixed residual variances that have become a negligible part of their items' variances."""
    found = []
    for group, i, row in _unit_cells(point.loss.model):
        if abs(point.values[row]) < _VANISHING * point.implied[group].paths.cov[i, i]:
            found.append(row)
    return found


class FreedUnits:
    """Items' units set free, each in all the groups and occasions that share it."""

    def __init__(self, model: Model, rows: list[int] | None = None) -> None:
        """`rows` are the items' fixed residual variances; by default all."""
        self.model = model
        self.cells = _unit_cells(model)
        self.leaders: dict[Item, int] = {}
        """For each item, the row that stands for its unit."""
        for row in [row for _, _, row in self.cells] if rows is None else rows:
            for item in _sharing_a_unit(model.table, row):
                self.leaders.setdefault(item, row)

    def table(self) -> ParameterTable:
        parameters = list(self.model.table.parameters)
        for group, _, row in self.cells:
            leader = self.leaders.get((group, parameters[row].lhs))
            if leader is not None:
                parameters[row] = parameters[row].freed()._replace(label=f"{position_label(leader)}unit")
        return self.model.table.with_parameters(parameters)

    def restored(self, values: Array) -> Array:
        """The same solution, with the markers at their values and each residual variance of its fixed size."""
        parameters = self.model.table.parameters
        stretches = {item: np.sqrt(np.abs(parameters[row].value / values[row])) for item, row in self.leaders.items()}
        values = values.copy()
        for group, block in enumerate(self.model.blocks if stretches else ()):
            scale = np.array([stretches.get((group, name), 1.0) for name in block.ram.variables])
            markers.rescale(block.ram, scale, values)
        return markers.rescaled(self.model, markers.marker_rows(self.model.table), values)


def _sharing_a_unit(table: ParameterTable, row: int) -> set[Item]:
    """The row's item, and those whose thresholds or loadings are held equal to its own."""
    by_label: dict[str, set[Item]] = {}
    for p in table.parameters:
        if p.label and (p.is_threshold or p.is_loading):
            by_label.setdefault(p.label, set()).add((p.block, p.lhs if p.is_threshold else p.rhs))
    items = {(table.parameters[row].block, table.parameters[row].lhs)}
    while more := {item for tied in by_label.values() if tied & items for item in tied} - items:
        items |= more
    return items
