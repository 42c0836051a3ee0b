"""What to change in a model that is not identified. Each proposal is checked against the null space first."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.spec.blocks import Block, Roles
from semsyntax.spec.identifying import Restriction, needed
from semsyntax.spec.parameter import Key, Parameter, key_of
from semsyntax.spec.table import ParameterTable, unwritten_zero_variances
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT, LOADING, fixing_line, written_name

Indices = dict[tuple[int, Key], int]
"""The index of a parameter, by its block and key."""

_RANK_TOLERANCE = 1e-5


def identification_advice(fitted: FittedModel, indices: Sequence[int]) -> str:
    """`indices` are the parameters that are not identified."""
    table = fitted.table
    unidentified = {(table.parameters[index].block, table.parameters[index].key): index for index in indices}
    return (
        _constant_factors(table, unidentified)
        or _scales_and_origins(table, unidentified)
        or _default_covariances(fitted, indices)
        or _few_indicators(table, unidentified)
        or _any_that_suffice(fitted, indices)
    )


def _constant_factors(table: ParameterTable, unidentified: Indices) -> str:
    """Nothing determines the loadings of a factor that does not vary."""
    constant = dict.fromkeys(
        written_name(factor)
        for block, (factor, op, _) in unidentified
        if op == LOADING and factor in table.blocks[block].roles.source_factors
        if factor in unwritten_zero_variances(table, block)
    )
    lines = "; ".join(f"{factor} ~~ {factor}" for factor in constant)
    return f"With auto_var off, a variance that the model does not write is 0. Add '{lines}'." if constant else ""


def _scales_and_origins(table: ParameterTable, unidentified: Indices) -> str:
    written_free = _written_free(table.blocks)
    factor_of: dict[Restriction, str] = {}
    for place, block in enumerate(table.blocks):
        roles = block.roles
        # The higher-order factors come first: once their means are 0, the others' can be read as they are.
        for factor in sorted(roles.indicators, key=lambda factor: factor not in roles.source_factors):
            for key, value in _usual_restrictions(factor, roles):
                if (place, key) in unidentified:
                    factor_of.setdefault(Restriction(unidentified[place, key], value), factor)

    def precedence(restriction: Restriction) -> tuple[bool, bool]:
        p = table.parameters[restriction.parameter]
        return p.is_intercept, p.key in written_free

    chosen = needed(table, sorted(factor_of, key=precedence))
    sentences = []
    for what, is_origin in (("scale", False), ("origin", True)):
        restrictions = [r for r in chosen if (table.parameters[r.parameter].is_intercept) == is_origin]
        if restrictions:
            names = listing(dict.fromkeys(factor_of[r] for r in restrictions))
            sentences.append(f"Set the {what} of {names}: {_fixing(table, restrictions)}.")
    return " ".join(sentences)


def _usual_restrictions(factor: str, roles: Roles) -> Iterator[tuple[Key, float]]:
    indicators = roles.indicators[factor]
    yield from (((factor, LOADING, name), 1.0) for name in indicators[:1])
    yield (factor, COVARIANCE, factor), 1.0
    yield from (((factor, LOADING, name), 1.0) for name in indicators[1:])
    yield (factor, INTERCEPT, ""), 0.0
    yield from (((name, INTERCEPT, ""), 0.0) for name in indicators if name not in roles.indicators)


def _default_covariances(fitted: FittedModel, indices: Sequence[int]) -> str:
    """As in a bifactor or a random-intercept model, whose general factors must not covary with the specific ones."""
    table = fitted.table
    unwritten = [index for index in indices if _is_default_general_with_specific(table, table.parameters[index])]
    if not unwritten or len(_independent(fitted, unwritten)) < fitted.null_space.shape[1]:
        return ""
    fixing = _fixing(table, [Restriction(index, 0.0) for index in unwritten])
    return f"Factors covary by default, but a general factor cannot covary with those that share its items: {fixing}."


def _is_default_general_with_specific(table: ParameterTable, p: Parameter) -> bool:
    indicators = table.blocks[p.block].roles.indicators
    if p.written or not p.is_second_moment or p.lhs not in indicators or p.rhs not in indicators:
        return False
    sets = [set(names) for names in indicators.values() if names]
    is_general = [any(other < set(indicators[factor]) for other in sets) for factor in (p.lhs, p.rhs)]
    return is_general[0] != is_general[1]


def _few_indicators(table: ParameterTable, unidentified: Indices) -> str:
    for block, (factor, op, rhs) in unidentified:
        indicators = table.blocks[block].roles.indicators.get(factor, ())
        if op != COVARIANCE or factor != rhs or len(indicators) not in (1, 2):
            continue
        last = indicators[-1]
        key, value = ((factor, LOADING, last), 1.0) if len(indicators) == 2 else ((last, COVARIANCE, last), 0.0)
        same = [Restriction(index, value) for (_, other), index in unidentified.items() if other == key]
        if same and len(indicators) == 2:
            return f"Give {factor} a third indicator or, if its two measure it equally well, {_fixing(table, same)}."
        if same:
            return f"{factor} has one indicator, whose error variance must be known. For none, {_fixing(table, same)}."
    return ""


def _any_that_suffice(fitted: FittedModel, indices: Sequence[int]) -> str:
    def precedence(index: int) -> tuple[bool, bool, int]:
        p = fitted.table.parameters[index]
        return p.lhs == p.rhs, not (p.is_second_moment or p.is_regression), -index

    chosen = _independent(fitted, sorted(indices, key=precedence))
    names = listing(map(fitted.table.describe, chosen), most=12)
    return f"Fix or constrain {len(chosen)} of them, such as {names}." if chosen else ""


def _independent(fitted: FittedModel, indices: Sequence[int]) -> list[int]:
    """The parameters that, when fixed one by one, each remove one more dimension of the null space."""
    jacobian = fitted.parameter_jacobian(np.array(indices, dtype=np.intp))
    directions = jacobian @ fitted.null_space
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    chosen = []
    for place, index in enumerate(indices):
        length = np.linalg.norm(directions[place])
        if length > _RANK_TOLERANCE:
            direction = directions[place] / length
            directions -= np.outer(directions @ direction, direction)
            chosen.append(index)
    return chosen


def _fixing(table: ParameterTable, restrictions: Sequence[Restriction]) -> str:
    """The clause that tells how to write these restrictions."""
    spellings: dict[Key, Key] = {}
    # By level and term, the value in each group that needs one.
    by_level: dict[int | None, dict[Key, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    for restriction in restrictions:
        p = table.parameters[restriction.parameter]
        block = table.blocks[p.block]
        term = spellings.setdefault(p.key, (p.lhs, p.op, p.rhs))
        by_level[block.level][term][block.group] = restriction.value

    clauses = []
    for level, wanted in by_level.items():
        lines = []
        for term, values in wanted.items():
            # The other groups stay as they are; NaN stands for free.
            for p in table.parameters:
                block = table.blocks[p.block]
                if p.key == key_of(*term) and not p.free and block.level == level:
                    values.setdefault(block.group, p.value)
            lines.append(fixing_line(*term, [values.get(group, math.nan) for group in range(table.group_count)]))
        written_free = _written_free(block for block in table.blocks if block.level == level)
        replaced = " in place of its NA*" if any(key_of(*term) in written_free for term in wanted) else ""
        where = "" if level is None else f" at level {level}"
        clauses.append(f"{'write' if replaced else 'add'} '{'; '.join(lines)}'{where}{replaced}")
    return ", and ".join(clauses)


def _written_free(blocks: Iterable[Block]) -> set[Key]:
    """The terms with NA*, which an added fixed value would contradict."""
    return {key_of(r.lhs, r.op, r.rhs) for block in blocks for r in block.relations if r.modifiers.fixed}
