"""The factors' units and origins, which the first step sets and the second must take as it finds them.

A fixed variance or intercept of a factor either sets its unit or origin, or else is a hypothesis. The first kind is
fixed in the measurement block, where it holds for the total variance or the mean, and is free in the structural
part. With the second kind it is the other way round.
"""

from collections.abc import Collection, Sequence

from semsyntax.kinds.stepwise.division import Division
from semsyntax.spec.parameter import Parameter, position_label
from semsyntax.spec.table import ParameterTable


def setting_rows(table: ParameterTable, factors: Collection[str]) -> set[int]:
    """The fixed variances and intercepts that set a unit or an origin of these factors."""
    constrained = {row for constraint in table.formulas.constraints for row in table.formulas.rows_in(constraint)}
    found = set()
    for row, p in enumerate(table.parameters):
        if p.free or p.lhs not in factors or not (p.is_variance or p.is_intercept):
            continue
        anchors = _anchors(table, p)
        if not any(_is_pinned(table, anchor, constrained) for anchor in anchors):
            found.add(row)
    return found


def _anchors(table: ParameterTable, own: Parameter) -> list[int]:
    """The loadings that could set a factor's unit, or the indicators' intercepts that could set its origin."""
    rows = table.block_rows[own.block]
    if own.is_variance:
        return [row for row in rows if table.parameters[row].is_loading and table.parameters[row].lhs == own.lhs]
    indicators = table.blocks[own.block].roles.indicators[own.lhs]
    return [row for row in rows if table.parameters[row].is_intercept and table.parameters[row].lhs in indicators]


def _is_pinned(table: ParameterTable, row: int, constrained: Collection[int]) -> bool:
    """Whether a row is fixed, or shared with an earlier group or factor, so that a change of metric cannot move it."""
    p = table.parameters[row]
    if not p.free:
        return p.is_intercept or p.value != 0
    if row in constrained and _is_coded(table, p):
        return True
    earlier = table.parameters[:row] if p.label else ()
    return any(other.label == p.label and _of_another_factor(table, other, p) for other in earlier)


def _is_coded(table: ParameterTable, p: Parameter) -> bool:
    return ("loadings" if p.is_loading else "intercepts") in table.switches.effect_coding


def _of_another_factor(table: ParameterTable, other: Parameter, p: Parameter) -> bool:
    if other.block != p.block:
        return True
    if p.is_loading:
        return other.lhs != p.lhs
    indicators = table.blocks[p.block].roles.indicators.values()
    return not any(p.lhs in names and other.lhs in names for names in indicators)


def released(parameters: Sequence[Parameter], rows: Collection[int], setting: Collection[int]) -> list[Parameter]:
    """Free the given `setting` rows. What the model holds equal to one of them, in another group, stays equal to it."""
    changed = list(parameters)
    for row in sorted(rows):
        own = parameters[row]
        equal = [
            other
            for other, p in enumerate(parameters)
            if other not in setting and not p.free and p.key == own.key and p.value == own.value
        ]
        label = position_label(row) if equal else ""
        for member in (row, *equal):
            changed[member] = parameters[member].freed()._replace(label=label)
    return changed


def with_residual_metric(table: ParameterTable, division: Division) -> tuple[ParameterTable, set[int]]:
    """The table of the two steps together, and the rows that set the metric in the first.

    The residual variance of an explained factor is not its total variance, nor its intercept its mean if a predictor
    has a mean. So those are estimated, even where one step alone would fix them.
    """
    setting = setting_rows(table, division.measured)
    moved = {row for row in setting if _is_moved(table, table.parameters[row], setting, division.measured)}
    return table.with_parameters(released(table.parameters, moved, setting)), setting


def _is_moved(table: ParameterTable, own: Parameter, setting: Collection[int], measured: Collection[str]) -> bool:
    rows = table.block_rows[own.block]
    predictors = _predictors(table, rows, own.lhs)
    if own.is_variance:
        return bool(predictors)
    centred = set()
    for row in rows:
        p = table.parameters[row]
        if not p.is_intercept or p.free or p.value or p.lhs not in table.blocks[p.block].roles.indicators:
            continue
        if row in setting or (p.lhs not in measured and not _predictors(table, rows, p.lhs)):
            centred.add(p.lhs)
    return not centred.issuperset(predictors)


def _predictors(table: ParameterTable, rows: Sequence[int], name: str) -> list[str]:
    paths = [table.parameters[row] for row in rows if table.parameters[row].is_path]
    by_loading = [p.lhs for p in paths if p.is_loading and p.rhs == name]
    return by_loading + [p.rhs for p in paths if not p.is_loading and p.lhs == name]
