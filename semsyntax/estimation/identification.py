"""What to change in a model that is not identified. Each proposal is checked against the null space first."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.spec.blocks import Roles
from semsyntax.spec.identifying import Restriction, needed
from semsyntax.spec.parameter import Key, Parameter, key_of
from semsyntax.spec.table import ParameterTable, unwritten_zero_variances
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT, LOADING, fixing_line, written_name

_RANK_TOLERANCE = 1e-5


def identification_advice(fitted: FittedModel, rows: Sequence[int]) -> str:
    """`rows` are the parameters that are not identified."""
    table = fitted.table
    return (
        _constant_factors(table, rows)
        or _scales_and_origins(table, rows)
        or _default_covariances(fitted, rows)
        or _few_indicators(table, rows)
        or _any_that_suffice(fitted, rows)
    )


def _constant_factors(table: ParameterTable, rows: Sequence[int]) -> str:
    """Nothing determines the loadings of a factor that does not vary."""
    loadings = [table.parameters[row] for row in rows if table.parameters[row].is_loading]
    constant = []
    for block, factor in dict.fromkeys((p.block, p.lhs) for p in loadings):
        if factor in table.blocks[block].roles.source_factors and factor in unwritten_zero_variances(table, block):
            constant.append(factor)
    if not constant:
        return ""
    lines = [f"{written_name(factor)} ~~ {written_name(factor)}" for factor in dict.fromkeys(constant)]
    return f"With auto_var off, a variance that the model does not write is 0. Add '{'; '.join(lines)}'."


def _scales_and_origins(table: ParameterTable, rows: Sequence[int]) -> str:
    factors = dict.fromkeys((index, f) for index, block in enumerate(table.blocks) for f in _top_down(block.roles))
    unidentified = {(table.parameters[row].block, table.parameters[row].key): row for row in rows}
    written_free = {key for level in {block.level for block in table.blocks} for key in _written_free(table, level)}
    factor_of: dict[Restriction, str] = {}
    for block, factor in factors:
        for key, value in _usual_restrictions(factor, table.blocks[block].roles):
            if (block, key) in unidentified:
                factor_of.setdefault(Restriction(unidentified[block, key], value), factor)

    def precedence(restriction: Restriction) -> tuple[bool, bool]:
        p = table.parameters[restriction.row]
        return p.is_intercept, p.key in written_free

    chosen = needed(table, sorted(factor_of, key=precedence))
    sentences = []
    for what, is_origin in (("scale", False), ("origin", True)):
        restrictions = [r for r in chosen if (table.parameters[r.row].is_intercept) == is_origin]
        if restrictions:
            names = listing(dict.fromkeys(factor_of[r] for r in restrictions))
            sentences.append(f"Set the {what} of {names}: {_fixing(table, restrictions)}.")
    return " ".join(sentences)


def _top_down(roles: Roles) -> list[str]:
    """The higher-order factors first: once their means are 0, the others' can be read as they are."""
    return sorted(roles.indicators, key=lambda factor: factor not in roles.source_factors)


def _usual_restrictions(factor: str, roles: Roles) -> Iterator[tuple[Key, float]]:
    indicators = roles.indicators[factor]
    yield from (((factor, LOADING, name), 1.0) for name in indicators[:1])
    yield (factor, COVARIANCE, factor), 1.0
    yield from (((factor, LOADING, name), 1.0) for name in indicators[1:])
    yield (factor, INTERCEPT, ""), 0.0
    yield from (((name, INTERCEPT, ""), 0.0) for name in indicators if name not in roles.indicators)


def _default_covariances(fitted: FittedModel, rows: Sequence[int]) -> str:
    """As in a bifactor or a random-intercept model, whose general factors must not covary with the specific ones."""
    table = fitted.table
    general_with_specific = [row for row in rows if _joins_general_and_specific(table, table.parameters[row])]
    unwritten = [row for row in general_with_specific if not table.parameters[row].written]
    if not unwritten or len(_independent(fitted, unwritten)) < fitted.null_space.shape[1]:
        return ""
    fixing = _fixing(table, [Restriction(row, 0.0) for row in unwritten])
    return f"Factors covary by default, but a general factor cannot covary with those that share its items: {fixing}."


def _joins_general_and_specific(table: ParameterTable, p: Parameter) -> bool:
    indicators = table.blocks[p.block].roles.indicators
    if not p.is_second_moment or p.lhs not in indicators or p.rhs not in indicators:
        return False
    sets = [set(names) for names in indicators.values() if names]
    is_general = [any(other < set(indicators[factor]) for other in sets) for factor in (p.lhs, p.rhs)]
    return is_general[0] != is_general[1]


def _few_indicators(table: ParameterTable, rows: Sequence[int]) -> str:
    unidentified = {(table.parameters[row].block, table.parameters[row].key): row for row in rows}
    for block, (factor, op, rhs) in unidentified:
        indicators = table.blocks[block].roles.indicators.get(factor, ())
        if op != COVARIANCE or factor != rhs or len(indicators) not in (1, 2):
            continue
        last = indicators[-1]
        key, value = ((factor, LOADING, last), 1.0) if len(indicators) == 2 else ((last, COVARIANCE, last), 0.0)
        same = [Restriction(row, value) for (_, other), row in unidentified.items() if other == key]
        if same and len(indicators) == 2:
            return f"Give {factor} a third indicator or, if its two measure it equally well, {_fixing(table, same)}."
        if same:
            return f"{factor} has one indicator, whose error variance must be known. For none, {_fixing(table, same)}."
    return ""


def _any_that_suffice(fitted: FittedModel, rows: Sequence[int]) -> str:
    def precedence(row: int) -> tuple[bool, bool, int]:
        p = fitted.table.parameters[row]
        return p.lhs == p.rhs, not (p.is_second_moment or p.is_regression), -row

    chosen = _independent(fitted, sorted(rows, key=precedence))
    names = listing(map(fitted.table.describe, chosen), most=12)
    return f"Fix or constrain {len(chosen)} of them, such as {names}." if chosen else ""


def _independent(fitted: FittedModel, rows: Sequence[int]) -> list[int]:
    """The rows that, when fixed in turn, each remove one more dimension of the null space."""
    jacobian = fitted.row_jacobian(np.array(rows, dtype=np.intp))
    directions = jacobian @ fitted.null_space
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    chosen = []
    for place, row in enumerate(rows):
        length = np.linalg.norm(directions[place])
        if length > _RANK_TOLERANCE:
            direction = directions[place] / length
            directions -= np.outer(directions @ direction, direction)
            chosen.append(row)
    return chosen


def _fixing(table: ParameterTable, restrictions: Sequence[Restriction]) -> str:
    """The clause that tells how to write these restrictions."""
    by_level: dict[int | None, list[Restriction]] = {}
    for restriction in restrictions:
        by_level.setdefault(table.blocks[table.parameters[restriction.row].block].level, []).append(restriction)
    return ", and ".join(_fixing_at(table, level, at_level) for level, at_level in by_level.items())


def _fixing_at(table: ParameterTable, level: int | None, restrictions: Sequence[Restriction]) -> str:
    values: dict[Key, list[float | None]] = {}
    members: dict[Key, Parameter] = {}
    for restriction in restrictions:
        p = table.parameters[restriction.row]
        members[p.key] = p
        values.setdefault(p.key, [None] * table.group_count)[table.blocks[p.block].group] = restriction.value
    lines = [fixing_line(p.lhs, p.op, p.rhs, _by_group(table, level, key, values[key])) for key, p in members.items()]
    replaced = " in place of its NA*" if _written_free(table, level).intersection(members) else ""
    where = "" if level is None else f" at level {level}"
    return f"{'write' if replaced else 'add'} '{'; '.join(lines)}'{where}{replaced}"


def _by_group(table: ParameterTable, level: int | None, key: Key, wanted: Sequence[float | None]) -> list[float]:
    """The other groups stay as they are; NaN stands for free."""
    fixed = [p for p in table.parameters if p.key == key and not p.free and table.blocks[p.block].level == level]
    present = {table.blocks[p.block].group: p.value for p in fixed}
    return [present.get(group, math.nan) if value is None else value for group, value in enumerate(wanted)]


def _written_free(table: ParameterTable, level: int | None) -> set[Key]:
    """The terms with NA*, which an added fixed value would contradict."""
    relations = [relation for block in table.blocks if block.level == level for relation in block.relations]
    return {key_of(r.lhs, r.op, r.rhs) for r in relations if r.modifiers.fixed}
