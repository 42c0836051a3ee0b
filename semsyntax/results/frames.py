"""The columns that all parameter tables share."""

from collections.abc import Sequence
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


def group_column(table: ParameterTable, blocks: Sequence[int], blank: int = 0) -> dict[str, Any]:
    """The blocks' labels, then `blank` missing ones; nothing for one group."""
    if len(table.blocks) == 1:
        return {}
    labels = [table.blocks[block].label for block in blocks]
    # Beside a missing entry, pandas would turn whole-number labels into floats.
    return {"group": pd.Series(labels + [np.nan] * blank, dtype=object) if blank else labels}


def wald_columns(estimate: Array, se: Array, level: float) -> dict[str, Array]:
    """z = estimate/se, its two-sided p-value, and estimate ± z(level)·se."""
    margin, z = critical_z(level) * se, estimate / se
    return {
        "se": se,
        "z": z,
        "pvalue": two_sided_pvalue(z),
        "ci_lower": estimate - margin,
        "ci_upper": estimate + margin,
    }
