"""Defaults that would turn into claims about the data once `group_partial` frees a parameter."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from semsyntax.spec.equality import equal_kinds, kind_of, partial_keys
from semsyntax.spec.identifying import Restriction, imposed, lifted, needed, restrictions_of
from semsyntax.syntax.statements import Statement

if TYPE_CHECKING:
    from semsyntax.spec.table import ParameterTable


def with_partial_freedom(table: "ParameterTable", coding: Sequence[Statement]) -> "ParameterTable":
    """Lift, in the later groups, what is no longer needed to identify them. `coding` holds effect coding's sums.

    An item that keeps fewer than two equal thresholds may still have its scale from an equal loading or
    intercept. And a sum that is the same in all groups would undo the freeing of one of its terms.
    """
    if not table.switches.group_partial:
        return table
    later = [r for r in restrictions_of(table) if table.blocks[table.parameters[r.row].block].group]
    sums = [r for r in later if r.constraint in coding and _is_of_equal_kind(table, r)]
    candidates = [*_item_scales(table, later), *sums]
    if not candidates:
        return table
    kept = needed(lifted(table, candidates), candidates)
    return imposed(lifted(table, candidates), kept)


def _is_of_equal_kind(table: "ParameterTable", restriction: Restriction) -> bool:
    p = table.parameters[restriction.row]
    return kind_of(p, table.blocks[p.block].roles) in table.switches.group_equal


def _item_scales(table: "ParameterTable", restrictions: Sequence[Restriction]) -> list[Restriction]:
    """The fixed scales that would be free if all their item's thresholds were equal."""
    if "thresholds" not in equal_kinds(table.switches):
        return []
    partial = partial_keys(table.switches.group_partial, table.parameters)
    found = []
    for restriction in restrictions:
        p = table.parameters[restriction.row]
        is_scale = restriction.constraint is None and p.lhs == p.rhs and table.thresholds.get(p.lhs, 0) > 1
        is_tied = _is_of_equal_kind(table, restriction) and p.key not in partial
        if is_scale and not p.written and not is_tied:
            found.append(restriction)
    return found
