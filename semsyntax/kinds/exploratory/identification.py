"""The unrotated model that is fitted, and the proof that rotating its solution keeps to the model text.

The m² − m restrictions that a rotation replaces, and the m scales, are set by Ψ = I and by a triangle of zero
loadings, in the first set of each family. In the other sets Ψ is free.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from semsyntax.common.errors import SpecificationError
from semsyntax.kinds.exploratory.sets import FactorSet
from semsyntax.kinds.exploratory.turning import Turning
from semsyntax.spec.blocks import Block
from semsyntax.spec.formulas import constraint_text
from semsyntax.spec.parameter import Key, Parameter, Status, key_of
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.operators import COVARIANCE

_REMEDY = "Leave it out, or make these factors confirmatory by leaving out efa()."


def opened(parameters: list[Parameter], own: FactorSet, block: Block) -> list[Parameter]:
    """One block's parameters, with the set's loadings and all of its Ψ free, unless the model text fixes them."""
    fixed = _fixed_by_text(block)
    pairs = combinations_with_replacement(own.factors, 2)
    absent = {key_of(first, COVARIANCE, second): (first, second) for first, second in pairs}
    found = []
    for p in parameters:
        is_own_loading = p.is_loading and p.lhs in own.factors
        if is_own_loading and p.key in fixed:
            raise SpecificationError(f"'{p.name}' is fixed, but the loadings of {own.title} are all free. {_REMEDY}")
        is_open = is_own_loading or absent.pop(p.key, None) is not None
        # A start value would be one of the rotated solution, which is not the one that is optimized.
        found.append(p.freed()._replace(value=0.0, start=None) if is_open and p.key not in fixed else p)
    return found + [Parameter(own.block, first, COVARIANCE, second) for first, second in absent.values()]


def _fixed_by_text(block: Block) -> set[Key]:
    keys = set()
    for relation in block.relations:
        values = relation.modifiers.fixed
        value = values[block.group % len(values)] if values else None
        if value is not None and not math.isnan(value):
            keys.add(key_of(relation.lhs, relation.op, relation.rhs))
    return keys


def check_scales(parameters: Sequence[Parameter], leader: Turning, orthogonal: bool) -> None:
    """What the text fixes in the leader's Ψ must be what the rotation gives."""
    for row in np.unique(leader.among).tolist():
        p = parameters[row]
        if p.free:
            continue
        if p.is_variance and p.value != 1:
            raise SpecificationError(
                f"'{p.name}' is fixed at {p.value:g}, but the factors of {leader.set.title} have a variance of 1. "
                "Leave it out."
            )
        if p.is_covariance and (p.value or not orthogonal):
            raise SpecificationError(
                f"'{p.name}' is fixed, but the rotation of {leader.set.title} sets it. Leave it out; for "
                "uncorrelated factors, pass rotation_args={'orthogonal': True}."
            )


def standardize(parameters: list[Parameter], leader: Turning) -> None:
    """Set Ψ = I."""
    for row in np.unique(leader.among).tolist():
        parameters[row] = parameters[row].fixed_at(float(parameters[row].is_variance))


def anchor(parameters: list[Parameter], leader: Turning, anchors: Sequence[int]) -> None:
    """Let the k-th anchor, an item's place, load on the first k factors alone."""
    for number, item in enumerate(anchors):
        for row in leader.loadings[item, number + 1 :].tolist():
            parameters[row] = parameters[row].fixed_at(0.0)


def release(parameters: list[Parameter], family: Sequence[Turning], correlations: bool) -> None:
    """Undo `anchor`, and perhaps what `standardize` did to the correlations."""
    for turning in family:
        rows = turning.loadings.ravel().tolist()
        if correlations:
            rows += turning.among[np.triu_indices(len(turning.among), 1)].tolist()
        for row in rows:
            parameters[row] = parameters[row].freed()


def check_closed(parameters: Sequence[Parameter], family: Sequence[Turning], orthogonal: bool) -> None:
    """Refuse a fixed value or an equality that would not survive a rotation of the family.

    A random rotation of random values that keep to the model shows any such restriction, with probability one.
    """
    generator = np.random.default_rng(0)
    size = len(family[0].set.factors)
    matrix = generator.normal(size=(size, size)) + 3 * np.eye(size)
    if orthogonal:
        matrix = np.linalg.qr(matrix)[0] if size > 1 else -np.ones((1, 1))
    scales = set() if orthogonal else set(family[0].among.ravel().tolist())
    firsts: dict[str | int, int] = {}
    sources = np.array([firsts.setdefault(p.label or row, row) for row, p in enumerate(parameters)])
    is_fixed = np.array([p.status is Status.FIXED for p in parameters])
    is_fixed[np.isin(sources, sources[list(scales)])] = False
    before = np.where(is_fixed, [p.value for p in parameters], generator.normal(size=len(parameters))[sources])
    after = before.copy()
    for turning in family:
        turning.turn(after, matrix)

    title = family[0].set.title
    for row in np.flatnonzero(is_fixed & (np.abs(after - before) > 1e-9)).tolist():
        p = parameters[row]
        raise SpecificationError(
            f"'{p.name}' is fixed at {p.value:g}, which a rotation of {title} would undo. Leave it free, or fix it "
            "at 0 for all of those factors alike."
        )
    for row in np.flatnonzero(np.abs(after - after[sources]) > 1e-9).tolist():
        raise _broken_equality(parameters[sources[row]], parameters[row], title)


def _broken_equality(first: Parameter, second: Parameter, title: str) -> SpecificationError:
    if first.key != second.key:
        return SpecificationError(
            f"'{first.name}' is held equal to '{second.name}', which a rotation of {title} would undo. Give them "
            "different labels. Two efa() blocks can have equal loadings, if each item's are equal on all factors."
        )
    return SpecificationError(
        f"'{first.name}' is held equal across groups, which a rotation of {title} would undo. An equality must hold "
        "for all of its factors alike, and needs equal loadings; 'lv_variances' goes with 'lv_covariances'; and "
        "group_partial must free an item's loadings on all the factors."
    )


def check_unconstrained(table: ParameterTable, family: Sequence[Turning]) -> None:
    """Constraints and bounds would hold for the unrotated values, and not for those that are reported."""
    title = family[0].set.title
    rows = [row for turning in family for row in turning.rows.tolist()]
    for constraint in table.formulas.constraints:
        for row in sorted(table.formulas.rows_in(constraint).intersection(rows)):
            raise SpecificationError(
                f"The constraint '{constraint_text(constraint)}' is on '{table.describe(row)}', which the rotation "
                f"of {title} changes after the fit. Leave it out; fit.wald_test() can test an equality."
            )
    for row in rows:
        p = table.parameters[row]
        is_usual_floor = p.is_variance and p.lower is not None and p.lower <= 0
        if p.free and (p.upper is not None or (p.lower is not None and not is_usual_floor)):
            raise SpecificationError(
                f"'{table.describe(row)}' has a bound, but the rotation of {title} changes it after the fit. {_REMEDY}"
            )
