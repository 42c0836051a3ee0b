"""Which factors are rotated together, and the unrotated model that is fitted for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.spec.blocks import Block
from semsyntax.spec.formulas import constraint_text, formulas_of
from semsyntax.spec.parameter import Key, Parameter, Status, key_of, position_label
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import COVARIANCE, LOADING, Constraint, written_name

# Which factors are rotated together.


@dataclass(frozen=True)
class FactorSet:
    """The factors that bear one `efa("name")`, in one block of the model."""

    name: str
    block: int
    factors: tuple[str, ...]
    items: tuple[str, ...]

    @property
    def title(self) -> str:
        return f'efa("{self.name}")'


Family = tuple[FactorSet, ...]
"""Sets with equal loadings. The first is rotated, and the others turn with it."""


def sets_in(block: Block, index: int) -> list[FactorSet]:
    owners: dict[str, str] = {}
    for relation in block.relations:
        if relation.efa is not None and owners.setdefault(relation.lhs, relation.efa) != relation.efa:
            raise SpecificationError(
                f'{relation.lhs} is in both efa("{owners[relation.lhs]}") and efa("{relation.efa}"). Keep one.'
            )
    for relation in block.relations:
        if relation.modifiers.slope and relation.lhs in owners:
            raise SpecificationError(
                f"A random slope of the exploratory factor {relation.lhs} on {relation.rhs} is not implemented, since "
                "the slope would have to be rotated too. Leave out rv(), or make these factors confirmatory."
            )
    sets = []
    for name in dict.fromkeys(owners.values()):
        factors = tuple(factor for factor, owner in owners.items() if owner == name)
        items = dict.fromkeys(item for factor in factors for item in block.roles.indicators[factor])
        sets.append(FactorSet(name, index, factors, tuple(items)))
        _check_items(sets[-1], block, exploratory=list(owners))
    return sets


def families_of(parameters: Sequence[Parameter], sets: Sequence[FactorSet]) -> list[Family]:
    """All sets, joined where their loadings share a label."""
    owners = {(own.block, factor): number for number, own in enumerate(sets) for factor in own.factors}
    leaders = list(range(len(sets)))
    first_users: dict[str, int] = {}
    for p in parameters:
        if p.label and p.is_loading and (p.block, p.lhs) in owners:
            number = owners[p.block, p.lhs]
            earlier, later = sorted([leaders[number], leaders[first_users.setdefault(p.label, number)]])
            if earlier != later:
                leaders = [earlier if leader == later else leader for leader in leaders]
    families: dict[int, list[FactorSet]] = {}
    for own, leader in zip(sets, leaders, strict=True):
        families.setdefault(leader, []).append(own)
        _check_size(own, sets[leader])
    return [tuple(members) for members in families.values()]


def most_factors(items: int) -> int:
    """The largest m with (p − m)² ≥ p + m, which leaves p items no negative degrees of freedom (Ledermann 1937)."""
    return max(factors for factors in range(items + 1) if (items - factors) ** 2 >= items + factors)


def _check_items(own: FactorSet, block: Block, exploratory: Sequence[str]) -> None:
    # Other variables, or restrictions on the items' residuals, can identify more factors than the items alone.
    stands_alone = all(relation.efa == own.name for relation in block.relations) and block.label is None
    if len(own.factors) > (most_factors(len(own.items)) if stands_alone else len(own.items)):
        raise too_many_factors(len(own.factors), len(own.items))
    stacked = [item for item in own.items if item in exploratory]
    if stacked:
        raise SpecificationError(
            f"{own.title} has the exploratory {listing(stacked)} among its indicators, and a rotation of rotated "
            "factors is not implemented. Leave out efa() at one of the two orders."
        )


def _check_size(own: FactorSet, leader: FactorSet) -> None:
    if len(own.factors) != len(leader.factors):
        raise SpecificationError(
            f"{leader.title} and {own.title} have equal loadings, so they need the same number of factors, not "
            f"{len(leader.factors)} and {len(own.factors)}."
        )


def too_many_factors(factors: int, items: int) -> SpecificationError:
    most = most_factors(items)
    remedy = f"The largest number possible is {most}." if most else "One factor takes at least 3."
    return SpecificationError(f"{items} variables cannot identify {factors} factor{'s' * (factors > 1)}. {remedy}")


# What a rotation of one set of factors does to the rows of the parameter table.
#
# With the loadings Λ = A·M, the factors become T·η for T = M⁻¹. So the paths from them to one variable are multiplied
# by M; their means, and their regressions on or covariances with one variable, by Tᵀ; and Ψ becomes T·Ψ·Tᵀ.


# A parameter with the factor left out: its left side or None, its operator, and its right side or None.
TermPattern = tuple[str | None, str, str | None]


class Turning:
    """The rows that turn with one set. Each array has a column for each factor."""

    def __init__(self, own: FactorSet, parameters: Sequence[Parameter]) -> None:
        self.set = own
        size = len(own.factors)
        self.among = np.empty((size, size), dtype=np.intp)
        """Ψ."""
        vectors = self._vectors(parameters)
        self.loadings = _stacked([vectors[None, LOADING, item] for item in own.items], size)
        self.outgoing = _stacked([rows for rows in vectors.values() if self._leaves(parameters[rows[0]])], size)
        self.incoming = _stacked([rows for rows in vectors.values() if not self._leaves(parameters[rows[0]])], size)

    @property
    def rows(self) -> Array:
        return np.unique(np.concatenate([self.outgoing, self.incoming, self.among]))

    def turn(
        self, values: Array, matrix: Array, slopes: Array | None = None, matrix_slopes: Array | None = None
    ) -> None:
        """Turn `values` by M in place; and `slopes`, their derivatives in θ, given those of M on the last axis."""
        inverse = np.linalg.inv(matrix)
        outgoing = values[self.outgoing] @ matrix
        incoming = values[self.incoming] @ inverse.T
        among = inverse @ values[self.among] @ inverse.T
        values[self.outgoing] = outgoing
        values[self.incoming] = incoming
        values[self.among] = among
        if slopes is None or matrix_slopes is None:
            return
        # With dM = M·E, dT is −E·T.
        turns = np.tensordot(inverse, matrix_slopes, 1)
        by_transposed = turns.swapaxes(0, 1)
        slopes[self.outgoing] = matrix.T @ slopes[self.outgoing] + np.tensordot(outgoing, turns, 1)
        slopes[self.incoming] = inverse @ slopes[self.incoming] - np.tensordot(incoming, by_transposed, 1)
        half = np.tensordot(among, by_transposed, 1)
        slopes[self.among] = np.tensordot(inverse, inverse @ slopes[self.among], 1) - half - half.swapaxes(0, 1)

    def _leaves(self, p: Parameter) -> bool:
        source = p.lhs if p.is_loading else p.rhs
        return p.is_path and source in self.set.factors

    def _vectors(self, parameters: Sequence[Parameter]) -> dict[TermPattern, list[int]]:
        """The rows that differ only in their factor. It also fills in `among`."""
        places = {factor: place for place, factor in enumerate(self.set.factors)}
        found: dict[TermPattern, dict[int, int]] = {}
        for row, p in enumerate(parameters):
            left = places.get(p.lhs)
            right = places.get(p.rhs)
            if p.block != self.set.block:
                continue
            if left is not None and right is not None:
                self._check_within(p)
                self.among[left, right] = self.among[right, left] = row
            elif left is not None:
                found.setdefault((None, p.op, p.rhs), {})[left] = row
            elif right is not None:
                pattern: TermPattern = (None, p.op, p.lhs) if p.is_covariance else (p.lhs, p.op, None)
                found.setdefault(pattern, {})[right] = row
        vectors: dict[TermPattern, list[int]] = {}
        for pattern, rows in found.items():
            if len(rows) == len(places):
                vectors[pattern] = [rows[place] for place in range(len(places))]
            else:
                self._check_partial(pattern, [parameters[row] for row in rows.values()])
        return vectors

    def _check_within(self, p: Parameter) -> None:
        if not p.is_second_moment:
            raise SpecificationError(
                f"'{p.name}' is a path within {self.set.title}, whose factors can only covary. Leave it out."
            )

    def _check_partial(self, pattern: TermPattern, present: Sequence[Parameter]) -> None:
        if all(p.status is Status.FIXED and p.value == 0 and not p.is_loading for p in present):
            return
        everyone = " + ".join(map(written_name, self.set.factors))
        left, op, right = pattern
        sides = [everyone if side is None else written_name(side) for side in (left, right)]
        formula = f"{everyone} ~ 1" if present[0].is_intercept else f"{sides[0]} {op} {sides[1]}"
        raise SpecificationError(
            f"The model has '{present[0].name}', but not the same for all of {listing(self.set.factors)}. A rotation "
            f"mixes the factors of {self.set.title}, so they must be treated alike. Write '{formula}'."
        )


def _stacked(vectors: list[list[int]], size: int) -> Array:
    return np.array(vectors, dtype=np.intp).reshape(-1, size)


# Bounds on residual variances that are no parameters, as under the delta parameterization or `correlation=True`.


def with_bounded_communalities(table: ParameterTable, leader: Turning) -> ParameterTable:
    """Σⱼ λᵢⱼ² ≤ 1 for each item whose derived residual variance is bounded at 0, and is 1 less that sum."""
    own = leader.set
    parameters = [table.parameters[row] for row in table.block_rows[own.block]]
    bounded = {p.lhs for p in parameters if p.is_variance and p.status is Status.DERIVED and p.lower == 0}
    # An ordinal item's scale factor sets its variance. Under correlation=True, the variance is 1 whatever the scale.
    bounded -= {p.lhs for p in parameters if p.is_scale and p.lhs in table.thresholds and (p.free or p.value != 1)}
    bounded -= {p.rhs for p in parameters if p.is_loading and p.lhs not in own.factors}
    bounded -= table.blocks[own.block].roles.dependent
    places = [place for place, item in enumerate(own.items) if item in bounded]
    if not places or not set(own.factors) <= set(table.blocks[own.block].roles.source_factors):
        return table
    sums = [" + ".join(f"{position_label(row)}^2" for row in leader.loadings[place].tolist()) for place in places]
    constraints = list(table.formulas.constraints)
    for place, constraint in zip(places, parse("\n".join(f"{total} < 1" for total in sums)), strict=True):
        assert isinstance(constraint, Constraint)
        title = f"communality of {own.items[place]}{table.place(own.block)}"
        constraints.append(replace(constraint, lhs=replace(constraint.lhs, text=title), line=0))
    return replace(table, formulas=formulas_of([*table.formulas.definitions, *constraints], table.parameters))


def without_bounded_communalities(table: ParameterTable) -> ParameterTable:
    written = tuple(c for c in table.formulas.constraints if c.line or c.is_equality)
    return replace(table, formulas=replace(table.formulas, constraints=written))


# The unrotated model that is fitted, and the proof that rotating its solution keeps to the model text.
#
# The m² − m restrictions that a rotation replaces, and the m scales, are set by Ψ = I and by a triangle of zero
# loadings, in the first set of each family. In the other sets Ψ is free.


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
