"""Which restrictions only set a scale or an origin, and which of those a model still needs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from semsyntax.spec.parameter import Status, position_label
from semsyntax.spec.symmetries import Form, Span, Symmetries
from semsyntax.syntax.statements import Constraint

if TYPE_CHECKING:
    from semsyntax.spec.table import ParameterTable


@dataclass(frozen=True)
class Restriction:
    """A row that is fixed at `value`; or, with `constraint`, an equality whose last parameter is in that row."""

    row: int
    value: float = 0.0
    constraint: Constraint | None = None


def restrictions_of(table: "ParameterTable") -> list[Restriction]:
    """The fixed rows and the equality constraints."""
    found = [Restriction(row, p.value) for row, p in enumerate(table.parameters) if p.status is Status.FIXED]
    for constraint in table.formulas.constraints:
        if constraint.is_equality:
            last = max(table.formulas.rows_in(constraint), default=0)
            found.append(Restriction(last, constraint=constraint))
    return found


def identifying_restrictions(table: "ParameterTable") -> list[Restriction]:
    """Those that cost no fit: each forbids a change of unit or origin that all the others together allow.

    Two restrictions that would each set the same scale make a claim about the data, so neither is among them.
    """
    symmetries = Symmetries(table.parameters, table.formulas, {})
    span = Span()
    for form in symmetries.of_labels():
        span.add(form)
    restrictions = restrictions_of(table)
    dependent: set[int] = set()
    for place, restriction in enumerate(restrictions):
        marked = _form(symmetries, restriction) | {~place: 1.0}
        if not span.add(marked):
            dependent.update(~column for column in span.remainder(marked))
    return [restriction for place, restriction in enumerate(restrictions) if place not in dependent]


def lifted(table: "ParameterTable", restrictions: Collection[Restriction]) -> "ParameterTable":
    """The table without these restrictions."""
    rows = {r.row for r in restrictions if r.constraint is None}
    dropped = [r.constraint for r in restrictions if r.constraint is not None]
    parameters = [p.freed() if row in rows else p for row, p in enumerate(table.parameters)]
    constraints = [c for c in table.formulas.constraints if c not in dropped]
    return _changed(table.with_parameters(parameters), constraints)


def imposed(table: "ParameterTable", restrictions: Sequence[Restriction]) -> "ParameterTable":
    """The table with these restrictions. A fixed row fixes all that share its label."""
    values: dict[object, float] = {}
    for restriction in restrictions:
        p = table.parameters[restriction.row]
        if restriction.constraint is None and p.free:
            values.setdefault(p.label or restriction.row, restriction.value)
    made_up = set(map(position_label, range(len(table.parameters))))
    parameters = []
    for row, p in enumerate(table.parameters):
        value = values.get(p.label or row)
        if value is not None:
            p = p.fixed_at(value)._replace(label="" if p.label in made_up else p.label)
        parameters.append(p)
    added = [r.constraint for r in restrictions if r.constraint is not None]
    return _changed(table.with_parameters(parameters), [*table.formulas.constraints, *added])


def needed(table: "ParameterTable", candidates: Sequence[Restriction]) -> list[Restriction]:
    """The candidates that each set a scale or an origin which the table and the earlier candidates leave open."""
    held = {r.row: r.value for r in candidates if r.constraint is None}
    with_constraints = imposed(table, [r for r in candidates if r.constraint is not None])
    symmetries = Symmetries(table.parameters, with_constraints.formulas, held)
    span = Span()
    for form in symmetries.of_labels():
        span.add(form)
    for restriction in restrictions_of(table):
        span.add(_form(symmetries, restriction))
    return [candidate for candidate in candidates if span.add(_form(symmetries, candidate))]


def _form(symmetries: Symmetries, restriction: Restriction) -> Form:
    if restriction.constraint is None:
        return symmetries.of_row(restriction.row)
    return symmetries.of_constraint(restriction.constraint)


def _changed(table: "ParameterTable", constraints: Sequence[Constraint]) -> "ParameterTable":
    return replace(table, formulas=replace(table.formulas, constraints=tuple(constraints)))
