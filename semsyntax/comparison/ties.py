"""The parameters that a step of an invariance analysis makes equal."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from semsyntax.common.wording import listing
from semsyntax.comparison.occasions import Occasions
from semsyntax.spec.equality import kind_of, partial_keys
from semsyntax.spec.identifying import Restriction
from semsyntax.spec.labels import resolve_labels
from semsyntax.spec.parameter import Key, Status, position_label
from semsyntax.spec.table import ParameterTable


def counterparts(table: ParameterTable, kinds: Collection[str], occasions: Occasions) -> list[list[int]]:
    """For each parameter of these kinds, its rows in all groups and at all occasions, less `group_partial`."""
    partial = partial_keys(table.switches.group_partial, table.parameters)
    rows: dict[Key, list[int]] = {}
    for row, p in enumerate(table.parameters):
        if p.status is Status.DERIVED or p.is_placeholder or p.key in partial:
            continue
        if kind_of(p, table.blocks[p.block].roles) in kinds:
            rows.setdefault(occasions.timeless(p), []).append(row)
    return [same for same in rows.values() if len(same) > 1]


def tied(table: ParameterTable, sets: Sequence[list[int]], identifying: Sequence[Restriction]) -> ParameterTable:
    """The table with one label, or one fixed value, for each set of rows.

    As with `group_equal`, different labels keep parameters apart, unless they are there to set a scale.
    """
    scaling = _scaling_rows(table, identifying)
    parameters = list(table.parameters)
    apart = []
    for rows in sets:
        members = [parameters[row] for row in rows]
        fixed = [p.value for p in members if not p.free]
        labels = list(dict.fromkeys(p.label for p in members if p.label and p.free))
        if len(labels) > 1 and scaling.isdisjoint(rows):
            apart.append(members[-1].name)
        elif len(labels) > 1:
            parameters = [p._replace(label=labels[0]) if p.label in labels else p for p in parameters]
        label = members[0].label or (labels[0] if len(labels) == 1 else position_label(rows[0]))
        for row in rows:
            p = parameters[row]
            if p.free and fixed:
                parameters[row] = p.fixed_at(fixed[0])
            elif p.free and not p.label:
                parameters[row] = p._replace(label=label)
    return replace(
        table, parameters=tuple(resolve_labels(parameters, table.blocks)), notes=(*table.notes, *_apart_note(apart))
    )


def _scaling_rows(table: ParameterTable, identifying: Sequence[Restriction]) -> set[int]:
    rows = {restriction.row for restriction in identifying}
    for restriction in identifying:
        if restriction.constraint is not None:
            rows |= table.formulas.rows_in(restriction.constraint)
    return rows


def _apart_note(names: Sequence[str]) -> list[str]:
    if not names:
        return []
    quoted = listing(f"'{name}'" for name in names)
    return [
        f"Different labels keep {quoted} from being made equal. Remove the labels to test that equality, or name "
        "the parameter in group_partial to confirm that it may differ."
    ]
