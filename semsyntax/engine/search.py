"""The search for the minimum: a good start first, and others if its end looks doubtful."""

from collections.abc import Iterator, Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.wording import listing
from semsyntax.compiler.model import Model, compile_model
from semsyntax.corrections.linearization import restricted_inverse
from semsyntax.engine import markers
from semsyntax.engine.admissibility import inadmissible_parts
from semsyntax.engine.constrained import descend_constrained, is_feasible
from semsyntax.engine.intercepts import with_best_intercepts
from semsyntax.engine.newton import descend
from semsyntax.engine.start import start_values
from semsyntax.estimators.discrepancy import Discrepancy
from semsyntax.estimators.objective import Minimum, Objective, Point
from semsyntax.sample.group import GroupSample

# A healthy fit takes a handful of iterations; many more suggest a slide toward infinity.
_MANY_ITERATIONS = 25


class Search:
    """One model and one sample, offered to an estimator. `start` holds a value for every row."""

    def __init__(self, model: Model, samples: Sequence[GroupSample], start: Array | None = None) -> None:
        self.model, self.samples, self.start = model, list(samples), start

    def minimize(self, discrepancies: Sequence[Discrepancy], start: Minimum | None = None) -> Minimum:
        objective = Objective(self.model, discrepancies)
        best: Minimum | None = None
        for values in self._starts(objective, self.start if start is None else start.point.values):
            if (point := _usable_point(objective, values)) is None:
                continue
            found = _descend(point)
            if best is None or _is_better(found, best):
                best = found
            if best.converged and (start is not None or not _is_doubtful(best)):
                break
        if best is None:
            raise EstimationError(
                "No start values give a valid covariance matrix. Check the fixed values: a variance fixed at or "
                "below zero, a covariance too large for its variances, or a feedback loop with a gain of one."
            )
        return best

    def step(self, discrepancies: Sequence[Discrepancy], start: Minimum) -> Minimum:
        if self.model.restrictions:
            texts = listing(f"'{text}'" for text in self.model.restrictions.texts)
            raise SpecificationError(f"A one-step estimator allows only linear equalities, not {texts}. Use 'WLS'.")
        objective = Objective(self.model, discrepancies)
        point = objective.at(start.point.theta)
        step = restricted_inverse(point.scoring_matrix(), start.tangent)[0] @ point.gradient
        statistic = sum(s.count for s in self.samples) * float(2 * point.value - point.gradient @ step)
        return Minimum(objective.at(point.theta - step), start.converged, start.iterations + 1, (), max(statistic, 0.0))

    def _starts(self, objective: Objective, given: Array | None) -> Iterator[Array]:
        if given is not None:
            yield given
        yield start_values(self.model, self.samples)
        if (unmarked := self._without_markers(objective)) is not None:
            yield unmarked
        yield start_values(self.model, self.samples, plain=True)

    def _without_markers(self, objective: Objective) -> Array | None:
        rows = markers.marker_rows(self.model.table)
        if not rows:
            return None
        try:
            model = compile_model(markers.with_free_markers(self.model.table, rows))
        except SpecificationError:
            return None
        point = _usable_point(Objective(model, objective.discrepancies), start_values(model, self.samples))
        return None if point is None else markers.rescaled(self.model, rows, _descend_freely(point).point.values)


def _usable_point(objective: Objective, values: Array) -> Point | None:
    """The point at the start values, with the variances raised as far as fixed covariances demand."""
    model = objective.model
    for attempt in range(12):
        point = objective.at(model.parametrization.nearest(values))
        if np.isfinite(point.value):
            return with_best_intercepts(point) if model.table.switches.meanstructure else point
        variances = [row for row, p in enumerate(model.table.parameters) if p.op == "~~" and p.lhs == p.rhs]
        values = values.copy()
        values[variances] = np.abs(values[variances]) * 2 ** (attempt + 1)
    return None


def _descend_freely(point: Point) -> Minimum:
    return descend(point, with_best_intercepts if point.objective.model.table.switches.meanstructure else None)


def _descend(point: Point) -> Minimum:
    free = _descend_freely(point)
    if not point.objective.model.restrictions or (free.converged and is_feasible(free.point)):
        return free
    # Nonlinear constraints may have several solutions, so both ends are tried.
    best = descend_constrained(point)
    if free.converged and _is_better(other := descend_constrained(free.point), best):
        best = other
    return best


def _is_doubtful(minimum: Minimum) -> bool:
    slow = minimum.iterations > _MANY_ITERATIONS and not minimum.active
    return slow or bool(inadmissible_parts(minimum.point))


def _is_better(new: Minimum, old: Minimum) -> bool:
    if new.converged != old.converged:
        return new.converged
    return bool(new.point.value < old.point.value - 1e-10 * new.point.objective.unit)
