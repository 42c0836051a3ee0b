"""Which equalities across groups or occasions a model's misfit comes from."""

from collections.abc import Collection
from typing import Any

from semsyntax.comparison.occasions import Occasions
from semsyntax.comparison.ties import counterparts
from semsyntax.diagnostics.score_tests.score import Relaxation
from semsyntax.engine.fitted import FittedModel
from semsyntax.spec.parameter import Key
from semsyntax.spec.table import ParameterTable


def equality_tests(fitted: FittedModel, kinds: Collection[str], occasions: Occasions) -> list[dict[str, Any]]:
    """For each parameter of these kinds, the score test of naming it in `group_partial`, largest first."""
    parameters = fitted.table.parameters
    released = _joined(fitted, _released_rows(fitted.table, kinds, occasions))
    fixed = [parameters[row] for rows in released.values() for row in rows if not parameters[row].free]
    relaxation = Relaxation(fitted, fixed)
    found: list[dict[str, Any]] = []
    for (lhs, op, rhs), rows in released.items():
        test = relaxation.freeing(rows)
        if test.df:
            found.append({"lhs": lhs, "op": op, "rhs": rhs, "stat": test.stat, "df": test.df, "pvalue": test.pvalue})
    return sorted(found, key=lambda row: (row["pvalue"], -row["stat"]))


def _joined(fitted: FittedModel, released: dict[Key, list[int]]) -> dict[Key, list[int]]:
    """An item's loadings on factors that are rotated together can only be freed together."""
    joined: dict[Key, list[int]] = {}
    for (lhs, op, rhs), rows in released.items():
        factors = fitted.reported.mixed_with(fitted.table.parameters[rows[0]].block, lhs)
        joined.setdefault((" + ".join(factors) or lhs, op, rhs), []).extend(rows)
    return joined


def _released_rows(table: ParameterTable, kinds: Collection[str], occasions: Occasions) -> dict[Key, list[int]]:
    """For each parameter that is equal to all its counterparts, the rows that would leave them."""
    released: dict[Key, list[int]] = {}
    for rows in counterparts(table, kinds, occasions):
        if not _are_equal(table, rows):
            continue
        keys = {table.parameters[row].key for row in rows}
        # With one parameter in several groups, or a mere pair, the first row can stay where it is.
        leaving = rows[1:] if len(keys) == 1 or len(rows) == 2 else rows
        for row in leaving:
            released.setdefault(table.parameters[row].key, []).append(row)
    return released


def _are_equal(table: ParameterTable, rows: list[int]) -> bool:
    members = [table.parameters[row] for row in rows]
    if any(p.free and not p.label for p in members):
        return False
    return len({p.label if p.free else p.value for p in members}) == 1
