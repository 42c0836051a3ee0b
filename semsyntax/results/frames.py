"""The columns that all parameter tables share."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import critical_z, two_sided_pvalue
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import Definition


def key_columns(
    table: ParameterTable, parameters: Sequence[Parameter], definitions: Sequence[Definition] = ()
) -> dict[str, Any]:
    """`lhs`, `op` and `rhs`, and `group` if there are several."""
    columns: dict[str, Any] = {
        "lhs": [p.lhs for p in parameters] + [d.name for d in definitions],
        "op": [p.op for p in parameters] + [":="] * len(definitions),
        "rhs": [p.rhs for p in parameters] + [d.expression.text for d in definitions],
    }
    return columns | group_column(table, [p.block for p in parameters], len(definitions))


def labels(names: Sequence[str]) -> pd.Index:
    """An index of names that recur in every fit. pandas takes longer to make one than we take for an iteration."""
    return _labels(tuple(names)).view()


@lru_cache(maxsize=64)
def _labels(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def table_of(columns: dict[str, Any]) -> pd.DataFrame:
    """A DataFrame from arrays, Series and lists of text, without the cost of inferring each one's type."""
    text = labels(["text"]).dtype
    arrays = list(columns.values())
    places = [k for k, column in enumerate(arrays) if isinstance(column, list) and text != np.dtype(object)]
    rows = len(arrays[0])
    cells = pd.array([cell for k in places for cell in arrays[k]], dtype=text)
    for number, k in enumerate(places):
        arrays[k] = cells[number * rows : (number + 1) * rows]
    table = pd.DataFrame(dict(enumerate(arrays)), copy=False)
    table.columns = labels(list(columns))
    return table


def group_column(table: ParameterTable, blocks: Sequence[int], blank: int = 0) -> dict[str, Any]:
    """The blocks' `group` and `level`, where the model has several, each followed by `blank` missing entries."""
    columns = {}
    if table.group_count > 1:
        columns["group"] = _with_blanks([table.blocks[block].label for block in blocks], blank)
    if table.blocks[0].level is not None:
        columns["level"] = _with_blanks([table.blocks[block].level for block in blocks], blank)
    return columns


def _with_blanks(entries: list[Any], blank: int) -> Any:
    # Beside a missing entry, pandas would turn whole numbers into floats.
    return pd.Series(entries + [np.nan] * blank, dtype=object) if blank else pd.Series(entries).array


def wald_columns(estimate: Array, se: Array, level: float) -> dict[str, Array]:
    """z = estimate/se, its two-sided p-value, and estimate ± z(level)·se."""
    margin = critical_z(level) * se
    z = estimate / se
    return {
        "se": se,
        "z": z,
        "pvalue": two_sided_pvalue(z),
        "ci_lower": estimate - margin,
        "ci_upper": estimate + margin,
    }
