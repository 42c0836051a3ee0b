"""A rough optimizer run from many starts at once, to see which local minima there are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import diagonal, outer
from semsyntax.common.progress import count_iterations
from semsyntax.likelihood.loss import Loss, Point
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable

# A way round a weak marker, the indicator whose loading or weight is fixed to set a latent variable's scale.
#
# If a marker's loading starts with the wrong sign, the other loadings must pass through infinity to reach
# the optimum. With the markers freed there is no such barrier, and the solution can be rescaled afterwards.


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


# A rough descent from many starts at once, to see which optima there are.
#
# It needs only a loss's value, gradient and scoring matrix. The method is Marquardt's (1963), with one trial a round.


Slopes = tuple[Array, Array, Array]
"""The value, the gradient and the scoring matrix, each with a row a start."""
Surface = Callable[[Array], Slopes]

_ROUNDS = 50
_FIRST_DAMPING = 0.3
_LEAST_DAMPING = 1e-8
_MOST_DAMPING = 1e6
# A start has settled when a lightly damped step promises less than this.
_SETTLED_GAIN = 1e-7
_LIGHT_DAMPING = 1e-3


@dataclass(frozen=True, eq=False)
class Ends:
    """Where the starts got to, one a row."""

    theta: Array
    value: Array
    settled: Array
    """False for a start that was still on its way."""


def surface_of(loss: Loss) -> Surface:
    """The objective as a function of many θ: in one batch if its kernels allow, or else one by one."""

    def together(thetas: Array) -> Slopes:
        return _slopes(loss.at(thetas))

    def in_turn(thetas: Array) -> Slopes:
        each = [_slopes(loss.at(theta)) for theta in thetas]
        value, gradient, matrix = map(np.array, zip(*each, strict=True))
        return value, gradient, matrix

    return together if loss.takes_batches else in_turn


def _slopes(point: Point) -> Slopes:
    if not np.isfinite(point.value).any():
        # Outside its domain, a loss need not have derivatives.
        nowhere = np.full(point.theta.shape, np.nan)
        return np.array(point.value), nowhere, outer(nowhere, nowhere)
    return np.array(point.value), point.gradient, point.scoring_matrix()


def screen(surface: Surface, thetas: Array, unit: float, damping: float = _FIRST_DAMPING) -> Ends:
    """Descend from each row of `thetas` until it settles, gets stuck or runs out of rounds."""
    thetas = thetas.copy()
    value, gradient, matrix = surface(thetas)
    dampings = np.full(len(thetas), damping)
    settled = np.zeros(len(thetas), dtype=bool)
    going = np.flatnonzero(_is_finite(value, matrix))
    for _ in range(_ROUNDS):
        step = _damped_steps(matrix[going], gradient[going], dampings[going])
        promise = (step * gradient[going]).sum(-1)
        flat = promise < _SETTLED_GAIN * unit
        settled[going] = flat & (dampings[going] < _LIGHT_DAMPING + 3 * (promise < 1e-3 * _SETTLED_GAIN * unit))
        moving = ~settled[going] & np.isfinite(promise) & (dampings[going] < _MOST_DAMPING)
        going = going[moving]
        if not len(going):
            break
        count_iterations(len(going))
        trial = thetas[going] - step[moving]
        new_value, new_gradient, new_matrix = surface(trial)
        gain = value[going] - new_value
        better = (gain > 0) & _is_finite(new_value, new_matrix)
        moved = going[better]
        thetas[moved] = trial[better]
        value[moved] = new_value[better]
        gradient[moved] = new_gradient[better]
        matrix[moved] = new_matrix[better]
        dampings[going] = _next_damping(dampings[going], better, gain / promise[moving])
    return Ends(thetas, value, settled)


def _is_finite(value: Array, matrix: Array) -> Array:
    return np.isfinite(value + diagonal(matrix).sum(-1))


def _next_damping(damping: Array, better: Array, share_gained: Array) -> Array:
    """A quadratic gains half of what the slope promises; far less means that the step was too long."""
    after_success = np.where(share_gained > 0.15, damping / 5, damping * 2)
    after_failure = np.maximum(damping * 6, 1e-4)
    return np.maximum(np.where(better, after_success, after_failure), _LEAST_DAMPING)


def _damped_steps(matrix: Array, gradient: Array, damping: Array) -> Array:
    sizes = np.abs(diagonal(matrix))
    scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
    scaled = matrix * scale[:, :, None] * scale[:, None, :]
    places = np.arange(matrix.shape[-1])
    scaled[:, places, places] += damping[:, None]
    try:
        return np.linalg.solve(scaled, (gradient * scale)[..., None])[..., 0] * scale
    except np.linalg.LinAlgError:
        # numpy refuses a whole stack for one singular member.
        return (np.linalg.pinv(np.nan_to_num(scaled)) @ (gradient * scale)[..., None])[..., 0] * scale
