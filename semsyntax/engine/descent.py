"""From one start to one optimum."""

from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.compiler.model import compile_model
from semsyntax.engine.constrained import descend_constrained, is_feasible
from semsyntax.engine.crossing import FreedUnit, point_at, vanishing_rows
from semsyntax.engine.intercepts import with_best_intercepts
from semsyntax.engine.newton import descend
from semsyntax.engine.optima import End
from semsyntax.engine.penalty import screen_constrained
from semsyntax.estimators.objective import Minimum, Objective, Point

_PATIENCE = 40


def usable_point(objective: Objective, values: Array) -> Point | None:
    """The point at the start values, with the variances raised as far as fixed covariances demand."""
    table = objective.model.table
    for attempt in range(12):
        point = point_at(objective, values)
        if np.isfinite(point.value):
            return with_best_intercepts(point) if table.switches.meanstructure else point
        variances = [row for row, p in enumerate(table.parameters) if p.op == "~~" and p.lhs == p.rhs]
        values = values.copy()
        values[variances] = np.abs(values[variances]) * 2 ** (attempt + 1)
    return None


def descend_from(point: Point) -> Minimum:
    """The optimum that `point` leads to, under all the model's restrictions."""
    free = descend_freely(point)
    if not point.objective.model.restrictions or (free.converged and is_feasible(free.point)):
        return free
    best = _approach_constraints(point)
    if not best.converged:
        best = descend_constrained(point)
    # Nonlinear constraints may have several solutions, so the free optimum is a start too.
    if free.converged:
        other = descend_constrained(free.point)
        if End(other).is_better(End(best)):
            best = other
    return best


def finish(point: Point) -> Minimum:
    """The same, for a point that is nearly there."""
    return descend_constrained(point) if point.objective.model.restrictions else descend_freely(point)


def descend_freely(point: Point) -> Minimum:
    """Without the restrictions. An ordinal item whose residual variance vanishes is taken across."""
    repair = with_best_intercepts if point.objective.model.table.switches.meanstructure else None

    def needs_a_look(reached: Point, iteration: int) -> bool:
        return _is_hopeless(reached, iteration) or (iteration >= 2 and bool(vanishing_rows(reached)))

    end = descend(point, repair, needs_a_look)
    if end.converged or not (rows := vanishing_rows(end.point)):
        return end
    beyond = _crossed(end.point, rows[0])
    last = descend(end.point if beyond is None else beyond, repair, _is_hopeless)
    return replace(last, iterations=end.iterations + last.iterations)


def _crossed(point: Point, row: int) -> Point | None:
    """The optimum with the item's unit freed, in the model's own units; None if that fits worse than `point`."""
    unit = FreedUnit(point.objective.model, row)
    freed = Objective(compile_model(unit.table()), point.objective.discrepancies)
    end = descend_freely(point_at(freed, point.values))
    beyond = point_at(point.objective, unit.restored(end.point.values))
    return beyond if beyond.value <= point.value else None


def _approach_constraints(point: Point) -> Minimum:
    near = screen_constrained(point, point.theta[None]).theta[0]
    return descend_constrained(point.objective.at(near))


def _is_hopeless(point: Point, iteration: int) -> bool:
    """Whether a residual variance is on its way to minus infinity, where the infimum of some samples lies."""
    if iteration < _PATIENCE:
        return False
    states = (moments.paths for moments in point.implied)
    return any((s.residual_cov.diagonal() < -20 * np.abs(s.cov.diagonal())).any() for s in states)
