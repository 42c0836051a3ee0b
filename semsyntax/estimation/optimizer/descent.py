"""From one start to one solution, under the model's constraints."""

from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import transposed, unit_scale
from semsyntax.estimation.optimizer.constrained import is_feasible, minimize_constrained
from semsyntax.estimation.optimizer.crossing import FreedUnits, point_at, vanishing_variances
from semsyntax.estimation.optimizer.newton import descend, with_best_intercepts, with_profiled_intercepts
from semsyntax.estimation.optimizer.screening import Derivatives, RoughSolutions, screen, surface_of
from semsyntax.estimation.optimizer.solutions import Solution
from semsyntax.likelihood.loss import Loss, OptimizerResult, Point
from semsyntax.spec.compiler.model import compile_model

# The approach to nonlinear constraints by a rising quadratic penalty (Nocedal and Wright 2006, section 17.1).
#
# Each stage descends from the end of the last. So the estimates move to the constraints by the way that costs the
# least fit, and no loading is thrown through zero, as one long step to their linearization would do.


_WEIGHTS = (1.0, 30.0, 1e3)


def screen_constrained(reference: Point, thetas: Array) -> RoughSolutions:
    """`screen` under the model's restrictions, which hold nearly at the ends. `reference` sets their units."""
    loss = reference.loss
    for stage, weight in enumerate(_WEIGHTS):
        surface = _Penalized(reference, weight)
        ends = screen(surface, thetas, loss.unit, 1e-4 if stage else 0.3)
        thetas = ends.theta
    return ends


class _Penalized:
    """f + ½·weight·Σ (violation/length)², where a length is a restriction's standard error in a sample of one."""

    def __init__(self, reference: Point, weight: float) -> None:
        self.loss = reference.loss
        self.model = self.loss.model
        self.plain = surface_of(self.loss)
        _, jacobian = self.model.restrictions.at(reference.values, self.model.parametrization)
        lengths = np.linalg.norm(jacobian * unit_scale(reference.scoring_matrix()), axis=1)
        usable = np.isfinite(lengths) & (lengths > 0)
        self.factors = np.sqrt(weight) / np.where(usable, lengths, 1.0)

    def __call__(self, thetas: Array) -> Derivatives:
        value, gradient, matrix = self.plain(thetas)
        each = [self._violation(theta) for theta in thetas]
        violation = np.array([size for size, _ in each])
        jacobian = np.array([slopes for _, slopes in each])
        return (
            value + 0.5 * (violation**2).sum(-1),
            gradient + (violation[:, None, :] @ jacobian)[:, 0],
            matrix + transposed(jacobian) @ jacobian,
        )

    def _violation(self, theta: Array) -> tuple[Array, Array]:
        model = self.model
        values = model.values(theta, self.loss.constants)
        slack, jacobian = model.restrictions.at(values, model.parametrization)
        is_equality = np.arange(len(slack)) < model.restrictions.equalities
        factors = np.where(is_equality | ~(slack >= 0), self.factors, 0.0)
        return slack * factors, jacobian * factors[:, None]


# From one start to one solution.


_PATIENCE = 40
_MOST_PLACEMENTS = 8
# Nodes stop following the parameters when a step gains less than this in the log-likelihood of an average unit.
_SMALL_GAIN = 1e-2


def usable_point(loss: Loss, values: Array) -> Point | None:
    """The point at the start values, with the variances raised as far as fixed covariances demand."""
    table = loss.model.table
    for attempt in range(12):
        point = point_at(loss, values)
        if np.isfinite(point.value):
            return with_best_intercepts(point) if table.switches.meanstructure else point
        variances = [row for row, p in enumerate(table.parameters) if p.is_variance]
        values = values.copy()
        values[variances] = np.abs(values[variances]) * 2 ** (attempt + 1)
    return None


def solve_from(point: Point, is_near: bool) -> OptimizerResult:
    """The solution that a start leads to, under all the model's constraints. `is_near` if little is left to do.

    Quadrature nodes follow the parameters for most of the way. Then they are fixed, so that the value and the
    derivatives agree exactly, and they are checked again at the solution.
    """
    method = finish if is_near else minimize_from
    if not point.loss.error:
        return method(point)
    start, steps = (point.loss.accurate_at(point.values).at(point.theta), 0) if is_near else _approach(point)
    for _ in range(_MOST_PLACEMENTS):
        end = method(start)
        steps += end.iterations
        if end.converged and _nodes_still_fit(start, end.point):
            break
        if not np.isfinite(end.point.value):
            return OptimizerResult(start, False, steps)
        if method is finish and not end.converged:
            break
        start = start.loss.accurate_at(end.point.values).at(end.point.theta)
        method = finish
    else:
        end = replace(end, converged=False)
    return replace(end, iterations=steps)


def _nodes_still_fit(start: Point, end: Point) -> bool:
    """Whether nodes that were placed at `start` need not be placed again: `end` is near, and they give its value."""
    loss = start.loss
    gain = abs(end.value - start.value)
    if gain < 2 * loss.error:
        return True
    is_near = loss.unit == 1 and gain < _SMALL_GAIN / 5
    return bool(is_near and abs(loss.with_moving_nodes().at(end.theta).value - end.value) < loss.error / 100)


def _approach(point: Point) -> tuple[Point, int]:
    """A point near the solution without the nonlinear constraints, with its nodes fixed; and the number of steps."""
    values: list[float] = []

    def has_slowed(reached: Point, iteration: int) -> bool:
        values.append(reached.value)
        # A cluster's few nodes hold only near where they were placed, so they follow until next to nothing is left.
        small_gain = _SMALL_GAIN if reached.loss.unit == 1 else reached.loss.error / 100
        is_slow = iteration > 0 and values[-2] - values[-1] < small_gain
        return is_slow or iteration >= _PATIENCE or reached.is_unbounded

    steps = 0
    for _ in range(_MOST_PLACEMENTS):
        rough = descend(point, should_stop=has_slowed)
        steps += rough.iterations
        if rough.point.is_unbounded:
            return rough.point, steps
        accurate = rough.point.loss.accurate_at(rough.point.values)
        start = accurate.at(rough.point.theta)
        if not abs(start.value - rough.point.value) > _SMALL_GAIN * accurate.unit / 10:
            break
        # The steps so far were taken with too few nodes.
        point = accurate.with_moving_nodes().at(start.theta)
    return start, steps


def minimize_from(point: Point) -> OptimizerResult:
    """The solution that `point` leads to, under all the model's restrictions."""
    free = minimize_freely(point)
    if not point.loss.model.restrictions or (free.converged and is_feasible(free.point)):
        return free
    best = _approach_constraints(point)
    if not best.converged:
        best = minimize_constrained(point)
    # Nonlinear constraints may have several solutions, so the free solution is a start too.
    if free.converged:
        other = minimize_constrained(free.point)
        if Solution(other).is_better(Solution(best)):
            best = other
    return best


def finish(point: Point) -> OptimizerResult:
    """The same, for a point that is nearly there."""
    return minimize_constrained(point) if point.loss.model.restrictions else minimize_freely(point)


def minimize_freely(point: Point) -> OptimizerResult:
    """Without the restrictions. An ordinal item whose residual variance vanishes is taken across."""
    repair = with_best_intercepts if point.loss.model.table.switches.meanstructure else None

    def needs_a_look(reached: Point, iteration: int) -> bool:
        return _is_hopeless(reached, iteration) or (iteration >= 2 and bool(vanishing_variances(reached)))

    end = descend(point, repair, needs_a_look)
    intercepts = point.loss.model.profiled_intercepts
    if end.converged and intercepts is not None:
        # In the Hessian, a mean far from zero magnifies even the gradient that the stopping rule leaves.
        return replace(end, point=with_profiled_intercepts(end.point, intercepts))
    if end.converged or not (rows := vanishing_variances(end.point)):
        return end
    beyond = _crossed(end.point, rows[0])
    last = descend(end.point if beyond is None else beyond, repair, _is_hopeless)
    return replace(last, iterations=end.iterations + last.iterations)


def _crossed(point: Point, row: int) -> Point | None:
    """The solution with the item's unit freed, in the model's own units; None if that fits worse than `point`."""
    unit = FreedUnits(point.loss.model, [row])
    freed = point.loss.for_model(compile_model(unit.table()))
    end = minimize_freely(point_at(freed, point.values))
    beyond = point_at(point.loss, unit.restored(end.point.values))
    return beyond if beyond.value <= point.value else None


def _approach_constraints(point: Point) -> OptimizerResult:
    near = screen_constrained(point, point.theta[None]).theta[0]
    return minimize_constrained(point.loss.at(near))


def _is_hopeless(point: Point, iteration: int) -> bool:
    """Whether a residual variance is on its way to minus infinity, where the infimum of some samples lies."""
    if point.is_unbounded:
        return True
    if iteration < _PATIENCE:
        return False
    states = (moments.paths for moments in point.implied)
    return any((s.residual_cov.diagonal() < -20 * np.abs(s.cov.diagonal())).any() for s in states)
