"""Gradient projection (Jennrich 2001, 2002) from many starts in one batch.

The factors' axes are the columns of T, which have unit length: Λ = A·T⁻ᵀ and Φ = Tᵀ·T. Steps have the length of
Barzilai and Borwein (1988), under the nonmonotone rule of Zhang and Hager (2004).
"""

from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.progress import count_iterations
from semsyntax.models.exploratory.criteria import Complexity

TOLERANCE = 1e-5
MAX_ITERATIONS = 2000
_SUFFICIENT_DECREASE = 1e-4
_MEMORY = 0.7
# A step moves the axes by at most this much, so they stay independent.
_LONGEST_MOVE = 0.7
_SHORTEST_MOVE = 1e-13


class Ends(NamedTuple):
    matrices: Array
    """Each start's M = T⁻ᵀ, so that Λ = A·M."""
    values: Array
    converged: Array


def descend(
    complexity: Complexity,
    loadings: Array,
    starts: Array,
    orthogonal: bool,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Ends:
    """Minimize the complexity of the rotated `loadings` from each of the axes in `starts`.

    There is one matrix of loadings for all starts, or one for each.
    """
    with np.errstate(all="ignore"):
        axes = starts.copy()
        values, slopes = _evaluate(complexity, loadings, axes, orthogonal)
        steps = np.ones(len(axes))
        ceilings = values.copy()
        sizes = np.sqrt(_inner(slopes, slopes))
        for iteration in range(max_iterations):
            moving = np.flatnonzero((sizes > tolerance) & (steps * sizes > _SHORTEST_MOVE))
            if not len(moving):
                break
            count_iterations(len(moving))
            step = np.minimum(steps[moving], _LONGEST_MOVE / sizes[moving])
            trial = _project(axes[moving] - step[:, None, None] * slopes[moving], orthogonal)
            own_loadings = loadings if loadings.ndim == 2 else loadings[moving]
            trial_values, trial_slopes = _evaluate(complexity, own_loadings, trial, orthogonal)
            is_lower = trial_values <= ceilings[moving] - _SUFFICIENT_DECREASE * step * sizes[moving] ** 2
            spectral = _spectral_step(trial - axes[moving], trial_slopes - slopes[moving], iteration)
            steps[moving] = np.where(is_lower, np.where(spectral > 0, spectral, 4 * step), step / 4)

            moved = moving[is_lower]
            axes[moved] = trial[is_lower]
            values[moved] = trial_values[is_lower]
            slopes[moved] = trial_slopes[is_lower]
            ceilings[moved] = _MEMORY * ceilings[moved] + (1 - _MEMORY) * values[moved]
            sizes = np.sqrt(_inner(slopes, slopes))
    return Ends(_inverse_transposed(axes, orthogonal), values, sizes <= tolerance)


def nearest_orthogonal(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def _evaluate(complexity: Complexity, loadings: Array, axes: Array, orthogonal: bool) -> tuple[Array, Array]:
    """The values, and their gradients in T within the admissible axes."""
    matrices = _inverse_transposed(axes, orthogonal)
    rotated = loadings @ matrices
    values, gradients = complexity(rotated)
    products = gradients.swapaxes(-1, -2) @ rotated
    if orthogonal:
        return values, axes @ (products.swapaxes(-1, -2) - products) / 2
    slopes = -matrices @ products
    along_axes = np.einsum("kij,kij->kj", axes, slopes)
    return values, slopes - axes * along_axes[:, None, :]


def _project(axes: Array, orthogonal: bool) -> Array:
    if orthogonal:
        return nearest_orthogonal(axes)
    lengths = np.sqrt(np.einsum("kij,kij->kj", axes, axes))
    return axes / lengths[:, None, :]


def _inverse_transposed(axes: Array, orthogonal: bool) -> Array:
    if orthogonal:
        return axes
    try:
        return np.linalg.inv(axes.swapaxes(-1, -2))
    except np.linalg.LinAlgError:
        # Factors have collapsed into one in some start, which must not end the others.
        is_singular = ~(np.abs(np.linalg.det(axes.swapaxes(-1, -2))) > 0)[:, None, None]
        regular = np.where(is_singular, np.eye(axes.shape[-1]), axes)
        return np.where(is_singular, np.nan, np.linalg.inv(regular.swapaxes(-1, -2)))


def _spectral_step(moves: Array, changes: Array, iteration: int) -> Array:
    """The long and the short step in turn. Either is negative where the criterion curves down."""
    if iteration % 2:
        return _inner(moves, changes) / _inner(changes, changes)
    return _inner(moves, moves) / _inner(moves, changes)


def _inner(first: Array, second: Array) -> Array:
    return np.einsum("kij,kij->k", first, second)
