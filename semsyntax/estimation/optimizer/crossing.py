"""Passing through infinity, by freeing the parameters that only set a scale and rescaling the solution afterwards.

A marker is the indicator whose loading or weight is fixed to set a latent variable's scale. If its loading starts with
the wrong sign, the other loadings must pass through infinity to reach the solution.

Under the theta parameterization, an ordinal item's residual variance is fixed to give its latent response a unit. Its
share of that response's variance can then reach zero only as the loadings and thresholds grow without end. Beyond
that lies a Heywood case: the share is negative, as under delta, and the fixed value is −1 instead of 1.
"""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.graphs import reachable
from semsyntax.likelihood.loss import Loss, Point
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.parameter import position_label
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable

# The share of the residual variance at which an item's parameters count as diverging.
_VANISHING = 0.01

Item = tuple[int, str]
"""A group and a name."""


def rescale(ram: Ram, scale: Array, values: Array) -> None:
    """Change `values` as if each variable of the block were multiplied by its `scale`."""
    for index, i, j in ram.paths:
        values[index] *= scale[i] / scale[j]
    for index, i, j in ram.covariances:
        values[index] *= scale[i] * scale[j]
    for index, i, _ in (*ram.intercepts, *ram.thresholds):
        values[index] *= scale[i]


def marker_indices(table: ParameterTable) -> list[int]:
    """The loadings and weights that are their latent variable's only fixed one, besides zeros."""
    fixed: dict[tuple[int, str], list[int]] = {}
    for index, p in enumerate(table.parameters):
        if (p.is_loading or p.is_weight) and not p.hidden and not p.free and p.value:
            fixed.setdefault((p.block, p.lhs), []).append(index)
    return [indices[0] for indices in fixed.values() if len(indices) == 1]


def with_free_markers(table: ParameterTable) -> ParameterTable:
    """Where a latent variable's loadings are held equal across groups, its freed markers are too."""
    parameters = list(table.parameters)
    tied = {p.lhs for p in parameters if (p.is_loading or p.is_weight) and p.label}
    for index in marker_indices(table):
        marker = parameters[index]
        parameters[index] = marker.freed()._replace(label=marker.name if marker.lhs in tied else "")
    return table.with_parameters(parameters)


def rescaled_to_markers(model: Model, values: Array) -> Array:
    """The same solution, with each latent variable scaled so that its marker has the value that `model` fixes."""
    values = values.copy()
    markers = set(marker_indices(model.table))
    parameters = model.table.parameters
    for block, indices in zip(model.blocks, model.table.block_indices, strict=True):
        ram = block.ram
        scale = np.ones(len(ram.variables))
        weights = [index for index in indices if parameters[index].is_weight]
        composites = [ram.variables.index(parameters[index].lhs) for index in weights]
        for index, composite in zip(weights, composites, strict=True):
            if index in markers:
                scale[composite] = parameters[index].value / values[index]
        values[weights] *= scale[composites]
        marker_loadings = [cell for cell in ram.paths if cell.parameter in markers]
        # A marker may be a factor itself, so scales spread upward one level a pass.
        for index, i, j in marker_loadings * len(marker_loadings):
            scale[j] = values[index] * scale[i] / parameters[index].value
        rescale(ram, block.scales(scale), values)
    return values


def _unit_variances(model: Model) -> dict[int, tuple[int, int]]:
    """The residual variances that are fixed to set an ordinal item's unit, each with its group and variable."""
    table = model.table
    if not table.thresholds or table.switches.parameterization != "theta":
        return {}
    variances = {}
    for group, block in enumerate(model.blocks):
        for index, i, j in block.ram.covariances:
            p = table.parameters[index]
            if i == j and p.lhs in table.thresholds and not p.free and p.value:
                variances[index] = group, i
    return variances


def point_at(loss: Loss, values: Array) -> Point:
    """The point nearest to these parameter values. The items' fixed residual variances take the values' signs."""
    if indices := list(_unit_variances(loss.model)):
        constants = loss.constants.copy()
        constants[indices] = np.copysign(constants[indices], values[indices])
        loss = loss.with_constants(constants)
    return loss.at(loss.model.parametrization.nearest(values))


def by_variance_signs(points: list[Point]) -> list[list[Point]]:
    """The points, in sets that agree in those signs and so belong to one function of θ. The lowest set comes first."""
    by_signs: dict[bytes, list[Point]] = {}
    for point in points:
        by_signs.setdefault(point.loss.constants.tobytes(), []).append(point)
    return sorted(by_signs.values(), key=lambda members: min(point.value for point in members))


def vanishing_variances(point: Point) -> list[int]:
    """The fixed residual variances that have become a negligible part of their items' variances."""
    return [
        index
        for index, (group, i) in _unit_variances(point.loss.model).items()
        if abs(point.values[index]) < _VANISHING * point.implied[group].paths.cov[i, i]
    ]


class FreedUnits:
    """Ordinal items' residual variances set free, each in all the groups and occasions that share its unit."""

    def __init__(self, model: Model, indices: list[int] | None = None) -> None:
        """`indices` are those of the items' fixed residual variances; by default all."""
        self.model = model
        self.variance_of: dict[Item, int] = {}
        """For each item, the residual variance that stands for its unit."""
        # Items share a unit if their thresholds or loadings share a label.
        parameters = model.table.parameters
        edges: list[tuple[Item | str, Item | str]] = []
        for p in parameters:
            if p.label and (p.is_threshold or p.is_loading):
                item = p.block, p.lhs if p.is_threshold else p.rhs
                edges += [(item, p.label), (p.label, item)]
        for index in _unit_variances(model) if indices is None else indices:
            for node in reachable([(parameters[index].block, parameters[index].lhs)], edges):
                if isinstance(node, tuple):
                    self.variance_of.setdefault(node, index)

    def table(self) -> ParameterTable:
        parameters = list(self.model.table.parameters)
        for index, (group, _) in _unit_variances(self.model).items():
            shared = self.variance_of.get((group, parameters[index].lhs))
            if shared is not None:
                parameters[index] = parameters[index].freed()._replace(label=f"{position_label(shared)}unit")
        return self.model.table.with_parameters(parameters)

    def restored(self, values: Array) -> Array:
        """The same solution, with the markers at their values and each residual variance of its fixed size."""
        parameters = self.model.table.parameters
        scales = {
            item: np.sqrt(np.abs(parameters[index].value / values[index])) for item, index in self.variance_of.items()
        }
        values = values.copy()
        for group, block in enumerate(self.model.blocks if scales else ()):
            scale = np.array([scales.get((group, name), 1.0) for name in block.ram.variables])
            rescale(block.ram, scale, values)
        return rescaled_to_markers(self.model, values)
