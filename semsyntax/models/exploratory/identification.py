"""Which factors are rotated together, and the unrotated model that is fitted for them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.graphs import connected_sets
from semsyntax.common.wording import listing
from semsyntax.models.exploratory.rotation_settings import RotationSettings
from semsyntax.spec.blocks import Block
from semsyntax.spec.formulas import constraint_text, formulas_of
from semsyntax.spec.parameter import Key, Parameter, Status, key_of, position_label
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import COVARIANCE, LOADING, Constraint, written_name


@dataclass(eq=False)
class FactorSet:
    """The factors that bear one `efa("name")`, in one block of the model."""

    name: str
    block: int
    factors: tuple[str, ...]
    items: tuple[str, ...]

    @property
    def title(self) -> str:
        return f'efa("{self.name}")'


def sets_in(block: Block, index: int) -> list[FactorSet]:
    set_of: dict[str, str] = {}
    for relation in block.relations:
        if relation.efa is not None and set_of.setdefault(relation.lhs, relation.efa) != relation.efa:
            raise SpecificationError(
                f'{relation.lhs} is in both efa("{set_of[relation.lhs]}") and efa("{relation.efa}"). Keep one.'
            )
    for relation in block.relations:
        if relation.modifiers.slope and relation.lhs in set_of:
            raise SpecificationError(
                f"A random slope of the exploratory factor {relation.lhs} on {relation.rhs} is not implemented, since "
                "the slope would have to be rotated too. Leave out rv(), or make these factors confirmatory."
            )
    sets = []
    for name in dict.fromkeys(set_of.values()):
        factors = tuple(factor for factor in set_of if set_of[factor] == name)
        items = dict.fromkeys(item for factor in factors for item in block.roles.indicators[factor])
        sets.append(FactorSet(name, index, factors, tuple(items)))
        _check_items(sets[-1], block, exploratory=set_of)
    return sets


def linked_sets(parameters: Sequence[Parameter], sets: Sequence[FactorSet]) -> list[list[FactorSet]]:
    """All sets, joined where their loadings share a label. The first of each list is its reference set."""
    set_of = {(each.block, factor): each for each in sets for factor in each.factors}
    labels: dict[FactorSet, list[str]] = {each: [] for each in sets}
    for p in parameters:
        if p.label and p.is_loading and (p.block, p.lhs) in set_of:
            labels[set_of[p.block, p.lhs]].append(p.label)
    families = connected_sets(labels)
    for reference, *others in families:
        for member in others:
            if len(member.factors) != len(reference.factors):
                raise SpecificationError(
                    f"{reference.title} and {member.title} have equal loadings, so they need the same number of "
                    f"factors, not {len(reference.factors)} and {len(member.factors)}."
                )
    return families


def check_factor_count(factors: int, items: int) -> None:
    """For m factors, p items have no negative degrees of freedom if (p − m)² ≥ p + m (Ledermann 1937)."""
    most = max(count for count in range(items + 1) if (items - count) ** 2 >= items + count)
    if factors > most:
        remedy = f"The largest number possible is {most}." if most else "One factor takes at least 3."
        raise SpecificationError(f"{items} variables cannot identify {factors} factor{'s' * (factors > 1)}. {remedy}")


def _check_items(factor_set: FactorSet, block: Block, exploratory: Collection[str]) -> None:
    # Other variables, or restrictions on the items' residuals, can identify more factors than the items alone.
    stands_alone = all(relation.efa == factor_set.name for relation in block.relations) and block.label is None
    factors = len(factor_set.factors)
    items = len(factor_set.items)
    if stands_alone or factors > items:
        check_factor_count(factors, items)
    stacked = [item for item in factor_set.items if item in exploratory]
    if stacked:
        raise SpecificationError(
            f"{factor_set.title} has the exploratory {listing(stacked)} among its indicators, and a rotation of "
            "rotated factors is not implemented. Leave out efa() at one of the two orders."
        )


# What a rotation of one set of factors does to the parameters.
#
# With the loadings Λ = A·M, the factors become T·η for T = M⁻¹. So the paths from them to one variable are multiplied
# by M; their means, and their regressions on or covariances with one variable, by Tᵀ; and Ψ becomes T·Ψ·Tᵀ.


# A parameter with the factor left out: its left side or None, its operator, and its right side or None.
TermPattern = tuple[str | None, str, str | None]


class FactorParameters(FactorSet):
    """A set of factors, with the indices of the parameters that a rotation changes. Each factor has a column."""

    def __init__(self, factor_set: FactorSet, parameters: Sequence[Parameter]) -> None:
        super().__init__(**vars(factor_set))
        size = len(self.factors)
        self.covariances = np.empty((size, size), dtype=np.intp)
        """Ψ."""
        by_pattern = self._indices_by_pattern(parameters)
        self.loadings = np.array([by_pattern[None, LOADING, item] for item in self.items])
        indices = np.array(list(by_pattern.values()))
        is_outgoing = np.array([self._is_outgoing(parameters[index]) for index in indices[:, 0]])
        self.outgoing = indices[is_outgoing]
        """The loadings, and the other paths from the factors."""
        self.incoming = indices[~is_outgoing]
        """The factors' means, and their regressions on and covariances with other variables."""
        self.indices: list[int] = np.union1d(indices, self.covariances).tolist()

    @property
    def correlation_indices(self) -> list[int]:
        """Those of Ψ above its diagonal."""
        return self.covariances[np.triu_indices(len(self.factors), 1)].tolist()

    def rotate(
        self, values: Array, matrix: Array, jacobian: Array | None = None, of_matrix: Array | None = None
    ) -> None:
        """Rotate `values` by M in place; and their `jacobian` in θ, given that of M, with θ on the last axis."""
        inverse = np.linalg.inv(matrix)
        outgoing = values[self.outgoing] @ matrix
        incoming = values[self.incoming] @ inverse.T
        covariances = inverse @ values[self.covariances] @ inverse.T
        values[self.outgoing] = outgoing
        values[self.incoming] = incoming
        values[self.covariances] = covariances
        if jacobian is None or of_matrix is None:
            return
        # With dM = M·E, dT is −E·T.
        change = np.tensordot(inverse, of_matrix, 1)
        transposed_change = change.swapaxes(0, 1)
        jacobian[self.outgoing] = matrix.T @ jacobian[self.outgoing] + np.tensordot(outgoing, change, 1)
        jacobian[self.incoming] = inverse @ jacobian[self.incoming] - np.tensordot(incoming, transposed_change, 1)
        at_fixed_matrix = np.tensordot(inverse, inverse @ jacobian[self.covariances], 1)
        half = np.tensordot(covariances, transposed_change, 1)
        jacobian[self.covariances] = at_fixed_matrix - half - half.swapaxes(0, 1)

    def _is_outgoing(self, p: Parameter) -> bool:
        source = p.lhs if p.is_loading else p.rhs
        return p.is_path and source in self.factors

    def _indices_by_pattern(self, parameters: Sequence[Parameter]) -> dict[TermPattern, list[int]]:
        """The parameters that differ only in their factor. It also fills in `covariances`."""
        columns = {factor: column for column, factor in enumerate(self.factors)}
        by_column: dict[TermPattern, dict[int, int]] = {}
        for index, p in enumerate(parameters):
            if p.block != self.block:
                continue
            left = columns.get(p.lhs)
            right = columns.get(p.rhs)
            if left is not None and right is not None:
                if not p.is_second_moment:
                    raise SpecificationError(
                        f"'{p.name}' is a path within {self.title}, whose factors can only covary. Leave it out."
                    )
                self.covariances[left, right] = self.covariances[right, left] = index
            elif left is not None:
                by_column.setdefault((None, p.op, p.rhs), {})[left] = index
            elif right is not None:
                pattern: TermPattern = (None, p.op, p.lhs) if p.is_covariance else (p.lhs, p.op, None)
                by_column.setdefault(pattern, {})[right] = index
        complete = {}
        for pattern, indices in by_column.items():
            if len(indices) == len(columns):
                complete[pattern] = [indices[column] for column in columns.values()]
            else:
                self._check_partial(pattern, [parameters[index] for index in indices.values()])
        return complete

    def _check_partial(self, pattern: TermPattern, present: Sequence[Parameter]) -> None:
        if all(p.status is Status.FIXED and p.value == 0 and not p.is_loading for p in present):
            return
        all_factors = " + ".join(map(written_name, self.factors))
        left, op, right = pattern
        sides = [all_factors if side is None else written_name(side) for side in (left, right)]
        formula = f"{all_factors} ~ 1" if present[0].is_intercept else f"{sides[0]} {op} {sides[1]}"
        raise SpecificationError(
            f"The model has '{present[0].name}', but not the same for all of {listing(self.factors)}. A rotation "
            f"mixes the factors of {self.title}, so they must be treated alike. Write '{formula}'."
        )


@dataclass(eq=False)
class LinkedSets:
    """Sets of factors with equal loadings. The first, the reference set, is rotated, and the others take its M."""

    members: Sequence[FactorParameters]
    settings: RotationSettings

    @property
    def reference(self) -> FactorParameters:
        return self.members[0]

    @property
    def is_orthogonal(self) -> bool:
        """Whether the reference set's Ψ stays the identity."""
        return self.settings.orthogonal or self.settings.size == 1


# The unrotated model that is fitted, and the checks that rotating its solution keeps to the model text.
#
# The m² − m restrictions that a rotation replaces, and the m scales, are set by Ψ = I and by a triangle of zero
# loadings, in the reference set of each family. In the other sets Ψ is free.


_REMEDY = "Leave it out, or make these factors confirmatory by leaving out efa()."


def with_free_loadings(parameters: list[Parameter], factor_set: FactorSet, block: Block) -> list[Parameter]:
    """All parameters, with the set's loadings and all of its Ψ free, unless the model text fixes them."""
    fixed = _fixed_by_text(block)
    pairs = combinations_with_replacement(factor_set.factors, 2)
    covariances = [Parameter(factor_set.block, first, COVARIANCE, second) for first, second in pairs]
    absent = {p.key: p for p in covariances}
    freed = []
    for p in parameters:
        if p.block != factor_set.block:
            freed.append(p)
            continue
        is_exploratory_loading = p.is_loading and p.lhs in factor_set.factors
        if is_exploratory_loading and p.key in fixed:
            raise SpecificationError(
                f"'{p.name}' is fixed, but the loadings of {factor_set.title} are all free. {_REMEDY}"
            )
        is_freed = is_exploratory_loading or absent.pop(p.key, None) is not None
        # A start value would be one of the rotated solution, which is not the one that is optimized.
        freed.append(p.freed()._replace(value=0.0, start=None) if is_freed and p.key not in fixed else p)
    return sorted([*freed, *absent.values()], key=lambda p: p.block)


def _fixed_by_text(block: Block) -> set[Key]:
    keys = set()
    for relation in block.relations:
        values = relation.modifiers.fixed
        value = values[block.group % len(values)] if values else None
        if value is not None and not math.isnan(value):
            keys.add(key_of(relation.lhs, relation.op, relation.rhs))
    return keys


def check_scales(parameters: Sequence[Parameter], reference: FactorParameters, orthogonal: bool) -> None:
    """What the text fixes in the reference set's Ψ must be what the rotation gives."""
    for index in np.unique(reference.covariances):
        p = parameters[index]
        if p.free:
            continue
        if p.is_variance and p.value != 1:
            raise SpecificationError(
                f"'{p.name}' is fixed at {p.value:g}, but the factors of {reference.title} have a variance of 1. "
                "Leave it out."
            )
        if p.is_covariance and (p.value or not orthogonal):
            raise SpecificationError(
                f"'{p.name}' is fixed, but the rotation of {reference.title} sets it. Leave it out; for "
                "uncorrelated factors, pass rotation_args={'orthogonal': True}."
            )


def standardize(parameters: list[Parameter], reference: FactorParameters) -> None:
    """Set Ψ = I."""
    for index in np.unique(reference.covariances):
        parameters[index] = parameters[index].fixed_at(float(parameters[index].is_variance))


def anchor(parameters: list[Parameter], reference: FactorParameters, anchors: Sequence[int]) -> None:
    """Let the k-th anchor, an item's position, load on the first k factors alone."""
    for number, item in enumerate(anchors):
        for index in reference.loadings[item, number + 1 :].tolist():
            parameters[index] = parameters[index].fixed_at(0.0)


def release(parameters: list[Parameter], family: LinkedSets, correlations: bool) -> None:
    """Undo `anchor`, and perhaps what `standardize` did to the correlations."""
    for member in family.members:
        indices = member.loadings.ravel().tolist()
        if correlations:
            indices += member.correlation_indices
        for index in indices:
            parameters[index] = parameters[index].freed()


def check_invariant(parameters: Sequence[Parameter], family: LinkedSets) -> None:
    """Raise an error for a fixed value or an equality that would not survive a rotation of the family.

    A random rotation of random values that keep to the model shows any such restriction, with probability one.
    """
    generator = np.random.default_rng(0)
    size = family.settings.size
    matrix = generator.normal(size=(size, size)) + 3 * np.eye(size)
    if family.is_orthogonal:
        matrix = np.linalg.qr(matrix)[0] if size > 1 else -np.ones((1, 1))
    # An oblique rotation sets the reference set's Ψ, and whatever is equal to it.
    set_by_rotation = [] if family.is_orthogonal else family.reference.covariances.ravel().tolist()
    first_of_label: dict[str | int, int] = {}
    first_equal = np.array([first_of_label.setdefault(p.label or index, index) for index, p in enumerate(parameters)])
    is_fixed = np.array([p.status is Status.FIXED for p in parameters])
    is_fixed[np.isin(first_equal, first_equal[set_by_rotation])] = False
    before = np.where(is_fixed, [p.value for p in parameters], generator.normal(size=len(parameters))[first_equal])
    after = before.copy()
    for member in family.members:
        member.rotate(after, matrix)

    title = family.reference.title
    for index in np.flatnonzero(is_fixed & (np.abs(after - before) > 1e-9)).tolist():
        p = parameters[index]
        raise SpecificationError(
            f"'{p.name}' is fixed at {p.value:g}, which a rotation of {title} would undo. Leave it free, or fix it "
            "at 0 for all of those factors alike."
        )
    for index in np.flatnonzero(np.abs(after - after[first_equal]) > 1e-9).tolist():
        raise _broken_equality(parameters[first_equal[index]], parameters[index], title)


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


def check_unconstrained(table: ParameterTable, family: LinkedSets) -> None:
    """Constraints and bounds would hold for the unrotated values, and not for those that are reported."""
    title = family.reference.title
    indices = [index for member in family.members for index in member.indices]
    for constraint in table.formulas.constraints:
        for index in sorted(table.formulas.indices_in(constraint).intersection(indices)):
            raise SpecificationError(
                f"The constraint '{constraint_text(constraint)}' is on '{table.describe(index)}', which the rotation "
                f"of {title} changes after the fit. Leave it out; fit.wald_test() can test an equality."
            )
    for index in indices:
        p = table.parameters[index]
        is_usual_floor = p.is_variance and p.lower is not None and p.lower <= 0
        if p.free and (p.upper is not None or (p.lower is not None and not is_usual_floor)):
            raise SpecificationError(
                f"'{table.describe(index)}' has a bound, but the rotation of {title} changes it after the fit. "
                f"{_REMEDY}"
            )


# Bounds on residual variances that are no parameters, as under the delta parameterization or `correlation=True`.


def with_bounded_communalities(table: ParameterTable, reference: FactorParameters) -> ParameterTable:
    """Σⱼ λᵢⱼ² ≤ 1 for each item whose derived residual variance is bounded at 0, and is 1 less that sum."""
    roles = table.blocks[reference.block].roles
    parameters = [table.parameters[index] for index in table.block_indices[reference.block]]
    bounded = {p.lhs for p in parameters if p.is_variance and p.status is Status.DERIVED and p.lower == 0}
    # An ordinal item's scale factor sets its variance. Under correlation=True, the variance is 1 whatever the scale.
    bounded -= {p.lhs for p in parameters if p.is_scale and p.lhs in table.thresholds and (p.free or p.value != 1)}
    bounded -= {p.rhs for p in parameters if p.is_loading and p.lhs not in reference.factors}
    bounded -= roles.dependent
    if not bounded.intersection(reference.items) or not set(reference.factors) <= set(roles.source_factors):
        return table
    loadings = {
        item: indices
        for item, indices in zip(reference.items, reference.loadings.tolist(), strict=True)
        if item in bounded
    }
    sums = (" + ".join(f"{position_label(index)}^2" for index in indices) for indices in loadings.values())
    constraints = list(table.formulas.constraints)
    for item, constraint in zip(loadings, parse("\n".join(f"{total} < 1" for total in sums)), strict=True):
        assert isinstance(constraint, Constraint)
        title = f"communality of {item}{table.place(reference.block)}"
        constraints.append(replace(constraint, lhs=replace(constraint.lhs, text=title), line=0))
    return replace(table, formulas=formulas_of([*table.formulas.definitions, *constraints], table.parameters))


def without_bounded_communalities(table: ParameterTable) -> ParameterTable:
    written = tuple(c for c in table.formulas.constraints if c.line or c.is_equality)
    return replace(table, formulas=replace(table.formulas, constraints=written))
