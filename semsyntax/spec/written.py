"""The parameters that the model text mentions, with their modifiers."""

import math
from collections.abc import Sequence
from typing import Any

from semsyntax.common.errors import SpecificationError
from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Parameter, Status, key_of
from semsyntax.spec.rules import Rules
from semsyntax.spec.switches import Switches
from semsyntax.syntax.operators import COVARIANCE, LOADING, REGRESSION
from semsyntax.syntax.statements import Modifiers, Relation

_FIELDS = ("fixed", "label", "start", "lower", "upper")
_NONE = Modifiers()


def written_parameters(
    block: Block, index: int, count: int, switches: Switches, rules: Sequence[Rules]
) -> list[Parameter]:
    """One parameter for each distinct term of block `index`, for `count` groups. Repeats add their modifiers."""
    roles = block.roles
    rank = {name: place for place, name in enumerate((*roles.latent, *roles.observed))}
    terms: dict[tuple[str, str, str], dict[str, Any]] = {}
    for relation in block.relations:
        lhs = relation.lhs
        op = relation.op
        rhs = relation.rhs
        if relation.is_second_moment and rank[rhs] < rank[lhs]:
            lhs, rhs = rhs, lhs
        _check_term(relation, rules, switches)
        given = terms.setdefault((lhs, op, rhs), {})
        if relation.modifiers != _NONE:
            _add_modifiers(given, relation, block.group, count)

    marked = switches.auto_fix_first and not switches.std_lv and "loadings" not in switches.effect_coding
    parameters = []
    for (lhs, op, rhs), given in terms.items():
        if op == LOADING and not rhs:
            # lavaan's tables show a phantom factor as loading 0 on itself.
            parameters.append(Parameter(index, lhs, op, lhs, Status.FIXED, written=True))
            continue
        if op == REGRESSION and key_of(rhs, LOADING, lhs) in terms:
            raise SpecificationError(f"'{rhs} =~ {lhs}' and '{lhs} ~ {rhs}' are the same path. Keep one of them.")
        sets_scale = (op == LOADING and marked and roles.indicators[lhs][0] == rhs) or (
            op == COVARIANCE and switches.std_lv and lhs == rhs and lhs in roles.indicators
        )
        fixed = given.get("fixed", 1.0 if sets_scale else math.nan)
        status, value = (Status.FREE, 0.0) if math.isnan(fixed) else (Status.FIXED, fixed)
        if switches.fixed_x and roles.has_random_covariates and lhs in roles.covariates and rhs in (lhs, ""):
            if status is Status.FIXED:
                name = Parameter(index, lhs, op, rhs).name
                raise SpecificationError(f"'{name}' of a fixed covariate has its sample value. Pass fixed_x=False.")
            status = Status.COVARIATE
        extras = (given.get("start"), given.get("lower"), given.get("upper"))
        parameters.append(Parameter(index, lhs, op, rhs, status, value, given.get("label", ""), True, *extras))
    return parameters


def described(relation: Relation) -> str:
    return f"'{Parameter(0, relation.lhs, relation.op, relation.rhs).name}' (line {relation.line})"


def _add_modifiers(given: dict[str, Any], relation: Relation, group: int, count: int) -> None:
    for field in _FIELDS:
        values = getattr(relation.modifiers, field)
        if len(values) not in (0, 1, count):
            groups = "there is one group: pass group=" if count == 1 else f"there are {count} groups"
            raise SpecificationError(f"{described(relation)} has {len(values)} entries in c(...), but {groups}.")
        value = values[group % len(values)] if values else None
        if value is None:
            continue
        earlier = given.setdefault(field, value)
        if earlier != value and (earlier == earlier or value == value):
            what = "fixed to two values" if field == "fixed" else f"given two {field} modifiers"
            both = " and ".join("NA" if v != v else str(v) for v in (earlier, value))
            raise SpecificationError(f"{described(relation)} is {what}: {both}.")


def _check_term(relation: Relation, rules: Sequence[Rules], switches: Switches) -> None:
    if relation.is_regression and relation.lhs == relation.rhs:
        raise SpecificationError(f"{described(relation)} regresses a variable on itself.")
    # Every rule is asked, because each may refuse.
    verdicts = [own.allows(relation, switches) for own in rules]
    if (relation.is_threshold or relation.is_scale) and not any(verdicts):
        raise SpecificationError(f"{described(relation)} needs an ordinal variable. Add '{relation.lhs}' to ordered=.")
    if relation.efa is not None and not any(verdicts):
        raise SpecificationError(f"{described(relation)} has efa(), which is only for the model that is fitted.")
