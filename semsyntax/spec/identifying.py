"""The changes of unit and origin that no data can show, and the restrictions that only fix them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.spec.formulas import Formulas
from semsyntax.spec.parameter import Parameter, Status, position_label
from semsyntax.syntax.statements import Constraint

if TYPE_CHECKING:
    from semsyntax.spec.table import ParameterTable

# The changes of unit and origin that no data can show.
#
# A factor, or the latent response of an ordinal item, may be replaced by (1 + s)·v + o without a change in the
# implied moments. To first order, that moves each parameter by a linear form in all the s and o. A restriction
# identifies the model if it forbids a combination of them that the other restrictions allow.


Form = dict[int, float]
"""The coefficients of a linear form, by column. Nearly all are zero, and are left out."""

_ROUNDING = 1e-9
_NEWTON_STEPS = 8


def combined(terms: Iterable[tuple[float, Form]]) -> Form:
    """The weighted sum of linear forms."""
    total: Form = defaultdict(float)
    for weight, form in terms:
        for column, coefficient in form.items():
            total[column] += weight * coefficient
    return {column: coefficient for column, coefficient in total.items() if abs(coefficient) > _ROUNDING}


class Span:
    """Linear forms in echelon form. Negative columns are never pivots, so they can record where a form came from."""

    def __init__(self) -> None:
        self._by_pivot: dict[int, Form] = {}

    def remainder(self, form: Form) -> Form:
        while form and max(form) in self._by_pivot:
            pivot = max(form)
            form = combined([(1.0, form), (-form[pivot], self._by_pivot[pivot])])
        return form

    def add(self, form: Form) -> bool:
        """Take the form in, and say whether it was independent of those before it."""
        form = self.remainder(form)
        pivot = max(form, default=-1)
        if pivot < 0:
            return False
        self._by_pivot[pivot] = {column: coefficient / form[pivot] for column, coefficient in form.items()}
        return True


class Symmetries:
    """The linear forms, at arbitrary values that meet the restrictions and have the `held` values, by index."""

    def __init__(self, parameters: Sequence[Parameter], formulas: Formulas, held: Mapping[int, float]) -> None:
        self._parameters = parameters
        self._formulas = formulas
        self._values = _arbitrary_values(parameters, formulas, held)
        unobserved = dict.fromkeys((p.block, p.lhs) for p in parameters if p.is_loading or p.is_threshold)
        # Each unobserved variable has a column for its unit and one for its origin. Any other has the empty form.
        self._units = defaultdict(dict, {variable: {2 * k: 1.0} for k, variable in enumerate(unobserved)})
        self._origins = defaultdict(dict, {variable: {2 * k + 1: 1.0} for k, variable in enumerate(unobserved)})
        self._causes: dict[tuple[int, str], list[tuple[float, str]]] = defaultdict(list)
        for p, value in zip(parameters, self._values.tolist(), strict=True):
            if p.is_regression:
                self._causes[p.block, p.lhs].append((value, p.rhs))
            elif p.is_loading and not p.is_placeholder:
                self._causes[p.block, p.rhs].append((value, p.lhs))

    def of_parameter(self, index: int) -> Form:
        """How one parameter moves."""
        p = self._parameters[index]
        value = float(self._values[index])
        left = self._units[p.block, p.lhs]
        if p.is_scale:
            return combined([(-value, left)])
        if p.is_threshold or p.is_intercept:
            causes = self._causes[p.block, p.lhs] if p.is_intercept else []
            inherited = [(-path, self._origins[p.block, cause]) for path, cause in causes]
            return combined([(value, left), (1.0, self._origins[p.block, p.lhs]), *inherited])
        right = self._units[p.block, p.rhs]
        left_power = -1 if p.is_loading else 1
        right_power = -1 if p.is_regression else 1
        return combined([(left_power * value, left), (right_power * value, right)])

    def of_restriction(self, restriction: "Restriction") -> Form:
        """How a fixed parameter moves, or the difference of a constraint's two sides."""
        constraint = restriction.constraint
        if constraint is None:
            return self.of_parameter(restriction.parameter)
        slopes = np.nan_to_num(self._formulas.slack([constraint], self._values)[1][0])
        return combined((slopes[index], self.of_parameter(index)) for index in np.flatnonzero(slopes).tolist())

    def label_span(self) -> Span:
        """The changes that the labels forbid: how each later parameter with a label moves against the first."""
        first_indices: dict[str, int] = {}
        span = Span()
        for index, p in enumerate(self._parameters):
            if not (p.free and p.label):
                continue
            first = first_indices.setdefault(p.label, index)
            if first != index:
                span.add(combined([(1.0, self.of_parameter(index)), (-1.0, self.of_parameter(first))]))
        return span


def _arbitrary_values(parameters: Sequence[Parameter], formulas: Formulas, held: Mapping[int, float]) -> Array:
    """Random values have no coincidences that would pass for a symmetry."""
    first_indices: dict[object, int] = {}
    first_equal = np.array([first_indices.setdefault(p.label or index, index) for index, p in enumerate(parameters)])
    values = np.random.default_rng(0).uniform(0.6, 1.4, len(parameters))
    movable = np.ones(len(parameters), dtype=bool)
    fixed = {index: p.value for index, p in enumerate(parameters) if p.status is Status.FIXED}
    for index, value in [*reversed(list(held.items())), *fixed.items()]:
        values[first_equal[index]] = value
        movable[first_equal[index]] = False
    equalities = [constraint for constraint in formulas.constraints if constraint.is_equality]
    for _ in range(_NEWTON_STEPS if equalities else 0):
        slack, by_parameter = formulas.slack(equalities, values[first_equal])
        if not (np.isfinite(slack).all() and np.isfinite(by_parameter).all()) or np.abs(slack).max() < 1e-13:
            break
        by_first = np.zeros(by_parameter.shape[::-1])
        np.add.at(by_first, first_equal, by_parameter.T)
        values[movable] -= np.linalg.lstsq(by_first[movable].T, slack, rcond=None)[0]
    return values[first_equal]


# Which restrictions only set a scale or an origin, and which of those a model still needs.


@dataclass(frozen=True)
class Restriction:
    """A parameter that is fixed at `value`; or, with `constraint`, an equality whose last parameter is that one."""

    parameter: int
    """The parameter's index in the table."""
    value: float = 0.0
    constraint: Constraint | None = None


def restrictions_of(table: "ParameterTable") -> list[Restriction]:
    """The fixed parameters and the equality constraints."""
    restrictions = [Restriction(index, p.value) for index, p in enumerate(table.parameters) if p.status is Status.FIXED]
    for constraint in table.formulas.constraints:
        if constraint.is_equality:
            last = max(table.formulas.indices_in(constraint), default=0)
            restrictions.append(Restriction(last, constraint=constraint))
    return restrictions


def identifying_restrictions(table: "ParameterTable") -> list[Restriction]:
    """Those that cost no fit: each forbids a change of unit or origin that all the others together allow.

    Two restrictions that would each set the same scale make a claim about the data, so neither is among them.
    """
    symmetries = Symmetries(table.parameters, table.formulas, {})
    span = symmetries.label_span()
    restrictions = restrictions_of(table)
    dependent: set[int] = set()
    for place, restriction in enumerate(restrictions):
        marked = symmetries.of_restriction(restriction) | {~place: 1.0}
        if not span.add(marked):
            dependent.update(~column for column in span.remainder(marked))
    return [restriction for place, restriction in enumerate(restrictions) if place not in dependent]


def lifted(table: "ParameterTable", restrictions: Collection[Restriction]) -> "ParameterTable":
    """The table without these restrictions."""
    indices = {r.parameter for r in restrictions if r.constraint is None}
    dropped = [r.constraint for r in restrictions if r.constraint is not None]
    parameters = [p.freed() if index in indices else p for index, p in enumerate(table.parameters)]
    constraints = tuple(c for c in table.formulas.constraints if c not in dropped)
    return replace(table.with_parameters(parameters), formulas=replace(table.formulas, constraints=constraints))


def imposed(table: "ParameterTable", restrictions: Sequence[Restriction]) -> "ParameterTable":
    """The table with these restrictions. A fixed parameter fixes all that share its label."""
    values: dict[object, float] = {}
    for restriction in restrictions:
        p = table.parameters[restriction.parameter]
        if restriction.constraint is None and p.free:
            values.setdefault(p.label or restriction.parameter, restriction.value)
    automatic_labels = set(map(position_label, range(len(table.parameters))))
    parameters = []
    for index, p in enumerate(table.parameters):
        value = values.get(p.label or index)
        if value is not None:
            p = p.fixed_at(value)._replace(label="" if p.label in automatic_labels else p.label)
        parameters.append(p)
    added = [r.constraint for r in restrictions if r.constraint is not None]
    formulas = replace(table.formulas, constraints=(*table.formulas.constraints, *added))
    return replace(table.with_parameters(parameters), formulas=formulas)


def needed(table: "ParameterTable", candidates: Sequence[Restriction]) -> list[Restriction]:
    """The candidates that each set a scale or an origin which the table and the earlier candidates leave open."""
    held = {r.parameter: r.value for r in candidates if r.constraint is None}
    with_constraints = imposed(table, [r for r in candidates if r.constraint is not None])
    symmetries = Symmetries(table.parameters, with_constraints.formulas, held)
    span = symmetries.label_span()
    for restriction in restrictions_of(table):
        span.add(symmetries.of_restriction(restriction))
    return [candidate for candidate in candidates if span.add(symmetries.of_restriction(candidate))]
