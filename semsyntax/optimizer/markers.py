"""A way round a weak marker, the indicator whose loading or weight is fixed to set a latent variable's scale.

If a marker's loading starts with the wrong sign, the other loadings must pass through infinity to reach
the optimum. With the markers freed there is no such barrier, and the solution can be rescaled afterwards.
"""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.compiler.model import Model
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable


def marker_rows(table: ParameterTable) -> list[int]:
    """The loadings and weights that are their latent variable's only fixed one, besides zeros."""
    fixed: dict[tuple[int, str], list[int]] = {}
    for row, p in enumerate(table.parameters):
        if (p.is_loading or p.is_weight) and not p.hidden and not p.free and p.value:
            fixed.setdefault((p.block, p.lhs), []).append(row)
    return [rows[0] for rows in fixed.values() if len(rows) == 1]


def with_free_markers(table: ParameterTable, rows: list[int]) -> ParameterTable:
    parameters = list(table.parameters)
    tied = {p.lhs for p in parameters if (p.is_loading or p.is_weight) and p.label}
    for row in rows:
        p = parameters[row]
        parameters[row] = p.freed()._replace(label=p.name if p.lhs in tied else "")
    return table.with_parameters(parameters)


def rescaled(model: Model, rows: list[int], values: Array) -> Array:
    """The same solution, with each factor scaled so that its marker has the value that `model` fixes."""
    values = values.copy()
    markers = set(rows)
    parameters = model.table.parameters
    for index, block in enumerate(model.blocks):
        ram = block.ram
        scale = np.ones(len(ram.variables))
        weights = [row for row in model.table.block_rows[index] if parameters[row].is_weight]
        composites = [ram.variables.index(parameters[row].lhs) for row in weights]
        for row, composite in zip(weights, composites, strict=True):
            if row in markers:
                scale[composite] = parameters[row].value / values[row]
        values[weights] *= scale[composites]
        own = [cell for cell in ram.paths if cell.row in markers]
        # A marker may be a factor itself, so scales spread upward one level a pass.
        for _ in own:
            for row, i, j in own:
                scale[j] = values[row] * scale[i] / parameters[row].value
        rescale(ram, block.scales(scale), values)
    return values


def rescale(ram: Ram, scale: Array, values: Array) -> None:
    """Change `values` as if each variable of the block were multiplied by its `scale`."""
    for row, i, j in ram.paths:
        values[row] *= scale[i] / scale[j]
    for row, i, j in ram.covariances:
        values[row] *= scale[i] * scale[j]
    for row, i, _ in (*ram.intercepts, *ram.thresholds):
        values[row] *= scale[i]
