"""A factor that no loading orients comes out of a random start pointing either way. This turns it as usual."""

from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.losses.end import Descent
from semsyntax.losses.loss import Point
from semsyntax.optimizer.crossing import point_at
from semsyntax.optimizer.markers import rescale

_ROUNDING = 1e-7

Factor = tuple[int, str]
"""A group and a name."""


def with_usual_signs(end: Descent) -> Descent:
    """The same optimum, with each factor's first loading positive wherever the model allows that."""
    table = end.point.loss.model.table
    first_rows: dict[Factor, int] = {}
    for row, p in enumerate(table.parameters):
        if p.is_loading and not p.is_placeholder and (p.free or p.value):
            first_rows.setdefault((p.block, p.lhs), row)
    # Equalities may tie a factor to itself in other groups, or to other factors.
    alone = [{factor} for factor in first_rows]
    names = dict.fromkeys(name for _, name in first_rows)
    by_name = [{factor for factor in first_rows if factor[1] == name} for name in names]
    # Turning a factor changes its loading on a higher one, which the second pass mends.
    for factors in 2 * [*alone, *by_name, set(first_rows)]:
        backward = {factor for factor in factors if end.point.values[first_rows[factor]] < 0}
        if backward:
            end = _turned(end, backward)
    return end


def _turned(end: Descent, factors: set[Factor]) -> Descent:
    loss = end.point.loss
    values = end.point.values.copy()
    for index, block in enumerate(loss.model.blocks):
        signs = np.array([-1.0 if (index, name) in factors else 1.0 for name in block.ram.variables])
        rescale(block.ram, block.scales(signs), values)
    point = point_at(loss.accurate_at(values), values)
    is_same = np.allclose(point.values, values, rtol=1e-8, atol=0) and np.allclose(_slack(end, values), _slack(end))
    return replace(end, point=point) if is_same and has_same_value(point, end.point) else end


def has_same_value(point: Point, other: Point) -> bool:
    return bool(abs(point.value - other.value) < _ROUNDING * other.loss.unit + other.loss.error)


def _slack(end: Descent, values: Array | None = None) -> Array:
    model = end.point.loss.model
    if not model.restrictions:
        return np.empty(0)
    return model.restrictions.at(end.point.values if values is None else values, model.parametrization)[0]
