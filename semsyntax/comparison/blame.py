"""Which equalities across groups a model's misfit comes from."""

from collections.abc import Collection
from typing import Any

from semsyntax.diagnostics.score import Relaxation
from semsyntax.engine.solution import Solution
from semsyntax.spec.equality import Key, kind_of
from semsyntax.spec.parameter import Status


def equality_tests(solution: Solution, kinds: Collection[str]) -> list[dict[str, Any]]:
    """For each parameter of these kinds, the score test of letting it differ between all groups, largest first."""
    released, parameters = _equal_rows(solution, kinds), solution.table.parameters
    fixed = [parameters[row] for rows in released.values() for row in rows if not parameters[row].free]
    relaxation, found = Relaxation(solution, fixed), list[dict[str, Any]]()
    for (lhs, op, rhs), rows in released.items():
        if (test := relaxation.freeing(rows)).df:
            found.append({"lhs": lhs, "op": op, "rhs": rhs, "stat": test.stat, "df": test.df, "pvalue": test.pvalue})
    return sorted(found, key=lambda row: (row["pvalue"], -row["stat"]))


def _equal_rows(solution: Solution, kinds: Collection[str]) -> dict[Key, list[int]]:
    """The rows, in all groups but its first, of each parameter that has one label or fixed value in all."""
    table, rows = solution.table, dict[Key, list[int]]()
    for row, p in enumerate(table.parameters):
        if p.status is Status.DERIVED or p.is_placeholder:
            continue
        if kind_of(p, table.blocks[p.block].roles) in kinds:
            rows.setdefault(p.key, []).append(row)

    def identity(row: int) -> object:
        p = table.parameters[row]
        return (p.label or (row,)) if p.free else p.value

    return {key: same[1:] for key, same in rows.items() if same[1:] and len(set(map(identity, same))) == 1}
