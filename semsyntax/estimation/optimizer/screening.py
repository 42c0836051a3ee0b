"""A rough optimizer run from many starts at once, to see which local minima there are.

It needs only a loss's value, gradient and scoring matrix. The method is Marquardt's (1963), with one trial a round.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import diagonal, outer, times_vector, unit_scale
from semsyntax.common.progress import count_iterations
from semsyntax.likelihood.loss import Loss, Point

Derivatives = tuple[Array, Array, Array]
"""The value, the gradient and the scoring matrix, each with a row a start."""
Surface = Callable[[Array], Derivatives]

_ROUNDS = 50
_FIRST_DAMPING = 0.3
_LEAST_DAMPING = 1e-8
_MOST_DAMPING = 1e6
# A start has settled when a lightly damped step promises less than this.
_SETTLED_GAIN = 1e-7
_LIGHT_DAMPING = 1e-3


class RoughSolutions(NamedTuple):
    """The last iterate of each start, one a row."""

    theta: Array
    value: Array
    settled: Array
    """False for a start that has not converged yet."""


def surface_of(loss: Loss) -> Surface:
    """The loss as a function of many θ: in one batch if it allows that, or else one by one."""

    def surface(thetas: Array) -> Derivatives:
        if loss.takes_batches:
            return _derivatives(loss.at(thetas))
        each = [_derivatives(loss.at(theta)) for theta in thetas]
        value, gradient, matrix = map(np.array, zip(*each, strict=True))
        return value, gradient, matrix

    return surface


def _derivatives(point: Point) -> Derivatives:
    if not np.isfinite(point.value).any():
        # Outside its domain, a loss need not have derivatives.
        nowhere = np.full(point.theta.shape, np.nan)
        return np.array(point.value), nowhere, outer(nowhere, nowhere)
    return np.array(point.value), point.gradient, point.scoring_matrix()


def screen(surface: Surface, thetas: Array, unit: float, damping: float = _FIRST_DAMPING) -> RoughSolutions:
    """Minimize from each row of `thetas` until it roughly converges, gets stuck or runs out of rounds."""
    thetas = thetas.copy()
    value, gradient, matrix = surface(thetas)
    dampings = np.full(len(thetas), damping)
    settled = np.zeros(len(thetas), dtype=bool)
    running = np.flatnonzero(_is_finite(value, matrix))
    for _ in range(_ROUNDS):
        step = _damped_steps(matrix[running], gradient[running], dampings[running])
        predicted_gain = (step * gradient[running]).sum(-1)
        is_flat = predicted_gain < _SETTLED_GAIN * unit
        is_very_flat = predicted_gain < 1e-3 * _SETTLED_GAIN * unit
        settled[running] = is_flat & (dampings[running] < _LIGHT_DAMPING + 3 * is_very_flat)
        moving = ~settled[running] & np.isfinite(predicted_gain) & (dampings[running] < _MOST_DAMPING)
        running = running[moving]
        if not len(running):
            break
        count_iterations(len(running))
        trial = thetas[running] - step[moving]
        new_value, new_gradient, new_matrix = surface(trial)
        gain = value[running] - new_value
        better = (gain > 0) & _is_finite(new_value, new_matrix)
        moved = running[better]
        thetas[moved] = trial[better]
        value[moved] = new_value[better]
        gradient[moved] = new_gradient[better]
        matrix[moved] = new_matrix[better]
        dampings[running] = _next_damping(dampings[running], better, gain / predicted_gain[moving])
    return RoughSolutions(thetas, value, settled)


def _is_finite(value: Array, matrix: Array) -> Array:
    return np.isfinite(value + diagonal(matrix).sum(-1))


def _next_damping(damping: Array, better: Array, share_gained: Array) -> Array:
    """A quadratic gains half of what the slope promises; far less means that the step was too long."""
    after_success = np.where(share_gained > 0.15, damping / 5, damping * 2)
    after_failure = np.maximum(damping * 6, 1e-4)
    return np.maximum(np.where(better, after_success, after_failure), _LEAST_DAMPING)


def _damped_steps(matrix: Array, gradient: Array, damping: Array) -> Array:
    """(H + λ·diag H)⁻¹·g for each start."""
    scale = unit_scale(matrix)
    scaled = matrix * outer(scale, scale)
    places = np.arange(matrix.shape[-1])
    scaled[:, places, places] += damping[:, None]
    try:
        return np.linalg.solve(scaled, (gradient * scale)[..., None])[..., 0] * scale
    except np.linalg.LinAlgError:
        # numpy raises an error for a whole stack with one singular member.
        return times_vector(np.linalg.pinv(np.nan_to_num(scaled)), gradient * scale) * scale
