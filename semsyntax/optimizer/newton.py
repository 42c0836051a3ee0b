"""The optimizer of every estimator: Fisher scoring with step control, finished by Newton steps."""

from collections.abc import Callable

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.estimators.moment_loss import Descent, Point

MAX_ITERATIONS = 300
# Thresholds on the decrement gᵀH⁻¹g, which does not depend on the units of θ.
NEWTON_RANGE = 0.05
NEWTON_TOLERANCE = 1e-9
SCORING_TOLERANCE = 1e-13
_SAME_HESSIAN = 1e-5
_MAX_DAMPING = 1e8
# A step that promises less than this, and gains nothing, is lost in the rounding of f.
_ROUNDING = 1e-9


def descend(
    point: Point,
    repair: Callable[[Point], Point] | None = None,
    is_hopeless: Callable[[Point, int], bool] | None = None,
) -> Descent:
    """Minimize from `point`.

    `repair` may improve a trial point that was rejected. `is_hopeless` sees each point with its iteration's
    number, and may end the descent.
    """
    loss = point.loss
    if not loss.model.size:
        return Descent(point, True, 0)
    solver, unit = loss.model.bordered, loss.unit
    cheap = loss.model.blocks[0].has_cheap_curvature
    damping, decrement, hessian = 0.0, np.inf, None
    for iteration in range(MAX_ITERATIONS):
        if is_hopeless is not None and is_hopeless(point, iteration):
            return Descent(point, False, iteration)
        gradient, step, tolerance = point.gradient, None, SCORING_TOLERANCE * unit
        near = decrement < NEWTON_RANGE * unit or iteration >= 10
        if near and (cheap or iteration >= 40):
            # After a very short step the Hessian has hardly changed.
            fresh = hessian is None or decrement > _SAME_HESSIAN * unit or iteration >= 10
            hessian = point.hessian(loss.shares) if hessian is None or fresh else hessian
            if (step := solver.solve(hessian, gradient, damping)) is not None:
                tolerance = NEWTON_TOLERANCE * unit * (1 if fresh else 0.01)
        if step is None:
            hessian, step = None, solver.solve(point.scoring_matrix(), gradient, damping)
        if step is None or not np.isfinite(decrement := float(gradient @ step)):
            return Descent(point, False, iteration)
        if decrement < 1e-5 * SCORING_TOLERANCE * unit and not damping:
            return Descent(point, True, iteration)
        trial, length = _line_search(point, step, decrement, repair)
        if trial is None and decrement < _ROUNDING * unit and not damping:
            return Descent(loss.at(point.theta - step), True, iteration + 1)
        if trial is None:
            damping = max(100 * damping, 1e-4)
            if damping > _MAX_DAMPING:
                return Descent(point, False, iteration)
            continue
        if decrement < tolerance and not damping:
            return Descent(trial, True, iteration + 1)
        if length == 1:
            damping = damping / 10 if damping > 1e-7 and decrement >= tolerance else 0.0
        point = trial
    return Descent(point, False, MAX_ITERATIONS)


def _line_search(
    point: Point, step: Array, decrement: float, repair: Callable[[Point], Point] | None
) -> tuple[Point | None, float]:
    # Rounding in f hides the gain of a very short step, which is then taken on trust.
    slack = 1e-12 * (point.loss.unit + abs(point.value))
    for length in (1.0, 0.5, 0.25, 0.1, 0.03):
        wanted = point.value - 0.05 * length * decrement + slack
        trial = point.loss.at(point.theta - length * step)
        if repair is not None and trial.value > wanted:
            trial = repair(trial)
        if trial.value <= wanted:
            return trial, length
    return None, 0.0
