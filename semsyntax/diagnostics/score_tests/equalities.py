"""The equalities that a model imposes, one by one, and how a user names them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import suggestion
from semsyntax.diagnostics.checks import statements_in
from semsyntax.engine.fitted import FittedModel
from semsyntax.spec.parameter import key_of
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import Constraint, Relation


@dataclass(frozen=True, eq=False)
class Equality:
    """lhs − rhs = 0, with its derivatives `slopes` by the table's `rows`."""

    lhs: str
    op: str
    rhs: str
    rows: tuple[int, ...]
    slopes: Array
    label: str = ""
    """The label that its two rows share; empty for a written constraint."""


def equalities_of(fitted: FittedModel) -> list[Equality]:
    """The `==` constraints, then each later bearer of a shared label set against the first."""
    table = fitted.table
    written = [c for c in table.formulas.constraints if c.is_equality]
    found = []
    for constraint, gradient in zip(written, table.formulas.slack(written, fitted.values)[1], strict=True):
        rows = np.flatnonzero(gradient)
        found.append(Equality(str(constraint.lhs), "==", str(constraint.rhs), tuple(rows.tolist()), gradient[rows]))
    bearers: dict[str, list[int]] = {}
    for row, p in enumerate(table.parameters):
        if p.free and p.label:
            bearers.setdefault(p.label, []).append(row)
    for first, *later in sorted(bearers.values(), key=lambda rows: rows[1:]):
        lhs = table.describe(first)
        label = table.parameters[first].label
        found += [Equality(lhs, "==", table.describe(r), (first, r), np.array([1.0, -1.0]), label) for r in later]
    return found


def active_inequalities(fitted: FittedModel) -> Array:
    """The derivatives, by row, of the inequalities and bounds on which the estimates lie."""
    restrictions = fitted.model.restrictions
    _, by_row = restrictions.formulas.slack(restrictions.constraints, fitted.values)
    bounds = np.zeros((len(restrictions.bounds), len(fitted.values)))
    bounds[np.arange(len(bounds)), [row for row, _, _ in restrictions.bounds]] = 1.0
    return np.concatenate([by_row, bounds])[[k for k in fitted.descent.active if k >= restrictions.equalities]]


def select(equalities: Sequence[Equality], table: ParameterTable, release: object) -> list[int]:
    """The positions of the equalities named by number (from 1), shared label, parameter or constraint text."""
    entries = list(release) if isinstance(release, Iterable) and not isinstance(release, str) else [release]
    return list(dict.fromkeys(place for entry in entries for place in _named(equalities, table, entry)))


def _named(equalities: Sequence[Equality], table: ParameterTable, entry: object) -> list[int]:
    if isinstance(entry, Integral) and not isinstance(entry, bool):
        if not 1 <= int(entry) <= len(equalities):
            raise SpecificationError(
                f"release names constraint {entry}, but they are numbered from 1 to {len(equalities)}, "
                "as in fit.score_test().table."
            )
        return [int(entry) - 1]
    if isinstance(entry, str) and not any(sign in entry for sign in "~|="):
        matches = [[k for k, e in enumerate(equalities) if e.label and e.label == entry.strip()]]
    else:
        matches = [_matching(equalities, table, s) for s in statements_in(entry, "release", "f =~ x2")]
    if not all(matches):
        known = [
            name
            for e in equalities
            for name in ((e.label, table.parameters[e.rows[0]].name) if e.label else (f"{e.lhs} == {e.rhs}",))
        ]
        raise SpecificationError(
            f"release names '{entry}', which is not an equality of this model.{suggestion(entry, known)} "
            "fit.score_test().table lists them; a fixed parameter goes in add=."
        )
    return [place for places in matches for place in places]


def _matching(equalities: Sequence[Equality], table: ParameterTable, statement: object) -> list[int]:
    if isinstance(statement, Constraint) and statement.is_equality:
        sides = {str(statement.lhs), str(statement.rhs)}
        return [k for k, e in enumerate(equalities) if {e.lhs, e.rhs} == sides]
    if not isinstance(statement, Relation):
        return []
    key = key_of(statement.lhs, statement.op, statement.rhs)
    return [k for k, e in enumerate(equalities) if e.label and key in (table.parameters[r].key for r in e.rows)]
