"""A fitted model's table with more free parameters, at the same estimates."""

import math
from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import suggestion
from semsyntax.diagnostics.checks import statements_in
from semsyntax.engine.fitted import FittedModel
from semsyntax.spec.blocks import blocks_of
from semsyntax.spec.parameter import Parameter, Status, key_of
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.operators import COVARIANCE, LOADING, REGRESSION
from semsyntax.syntax.statements import Relation

Slot = tuple[int, tuple[str, str, str]]


def slot(parameter: Parameter) -> Slot:
    """The cell of the RAM matrices: the same for `f =~ x` and `x ~ f`, and for both orders of `~~`."""
    block, lhs, op, rhs = parameter[:4]
    return block, (rhs, REGRESSION, lhs) if op == LOADING else key_of(lhs, op, rhs)


def widened(fitted: FittedModel, wanted: Sequence[Parameter]) -> tuple[ParameterTable, Array, list[int]]:
    """The table with the wanted parameters free, the values of its rows, and the rows of the wanted ones."""
    parameters = list(fitted.table.parameters)
    place = {slot(p): row for row, p in enumerate(parameters)}
    rows = []
    for parameter in wanted:
        rows.append(row := place.setdefault(slot(parameter), len(parameters)))
        if row == len(parameters):
            parameters.append(parameter)
        else:
            parameters[row] = parameters[row].freed()
    values = np.concatenate([fitted.values, np.zeros(len(parameters) - len(fitted.values))])
    return fitted.table.with_parameters(parameters), values, list(dict.fromkeys(rows))


def additions(table: ParameterTable, text: object) -> list[Parameter]:
    """The parameters that `add=` names, in each group that does not have them free already."""
    relations = statements_in(text, "add", "x1 ~~ x2")
    if not all(isinstance(statement, Relation) for statement in relations):
        raise SpecificationError("add takes parameters, such as 'x1 ~~ x2'. Test constraints with wald_test.")
    present = {slot(p): p for p in table.parameters}
    found = []
    taken = {}
    for index, block in enumerate(blocks_of(relations, [block.label for block in table.blocks])):
        for relation in block.relations:
            parameter = Parameter(index, relation.lhs, relation.op, relation.rhs)
            if not _is_wanted(relation, parameter, len(table.blocks)):
                continue
            _check(table, parameter, old := present.get(slot(parameter)))
            if old is None or not old.free:
                found.append(parameter)
            else:
                taken[parameter.key] = parameter.name
    for key in sorted(taken.keys() - {p.key for p in found}):
        raise SpecificationError(
            f"add names '{taken[key]}', which is free already. To lift an equality on it, use release=."
        )
    return found


def _is_wanted(relation: Relation, parameter: Parameter, groups: int) -> bool:
    """`c(NA, 0)*x` adds a parameter in the first group only."""
    fixed = relation.modifiers.fixed
    kept_fixed = [value is not None and not math.isnan(value) for value in fixed] or [False]
    if relation.modifiers.label or len(kept_fixed) not in (1, groups) or all(kept_fixed):
        raise SpecificationError(
            f"add takes '{parameter.name}' with no label or value. To add it in the first of two groups only, "
            "write c(NA, 0)* before the right-hand name."
        )
    return not kept_fixed[parameter.block % len(kept_fixed)]


def _check(table: ParameterTable, p: Parameter, old: Parameter | None) -> None:
    roles = table.blocks[p.block].roles
    known = (*roles.observed, *roles.latent)
    for name in filter(None, (p.lhs,) if p.is_threshold else (p.lhs, p.rhs)):
        if name not in known:
            raise SpecificationError(
                f"add names '{name}', which is not a variable of the model.{suggestion(name, known)}"
            )
    for found, reason in (
        (p.is_loading and not (p.lhs in roles.latent and p.rhs), "=~ needs a factor and an indicator"),
        (p.is_path and p.lhs == p.rhs, "a variable cannot predict itself"),
        (p.is_intercept and not table.switches.meanstructure, "the fit needs meanstructure=True"),
        ((p.is_threshold or p.is_scale) and old is None, "the model has no such threshold or scale factor"),
        (old is not None and old.status is Status.DERIVED, f"it {Status.DERIVED.value}"),
        (p.is_weight and old is None, "the model has no such weight"),
        (not all(rules.can_free(p, table) for rules in table.rules), "this kind of model cannot have it"),
        (changes_covariate(table, p), "the covariates are taken as given. Refit with fixed_x=False"),
    ):
        if found:
            raise SpecificationError(f"'{p.name}' cannot be added: {reason}.")


def changes_covariate(table: ParameterTable, p: Parameter) -> bool:
    """Whether the parameter belongs to the distribution of a fixed covariate."""
    covariates = table.blocks[p.block].roles.covariates if table.switches.fixed_x else ()
    return (not p.is_loading and p.lhs in covariates) or (p.op in (LOADING, COVARIANCE) and p.rhs in covariates)
