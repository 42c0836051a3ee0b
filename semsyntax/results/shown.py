"""The rows of a table that users see."""

import pandas as pd

from semsyntax.engine.fitted import FittedModel

_NAME_COLUMNS = ("lhs", "rhs", "variable")


def without_auxiliaries(fitted: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    columns = [name for name in _NAME_COLUMNS if name in table.columns]
    if not columns:
        return table
    return table[~table[columns].isin(fitted.table.auxiliary).any(axis=1)].reset_index(drop=True)


def without_hidden(fitted: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    """A table of all parameters and definitions, less the parameters that serve only the computation."""
    hidden = [row for row, p in enumerate(fitted.table.parameters) if p.hidden]
    return table.drop(index=hidden).reset_index(drop=True) if hidden else table


def with_every_row(fitted: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    """A table of the parameters and definitions, with blank rows for those that were left out."""
    parameters = fitted.table.parameters
    count = len(parameters) + len(fitted.table.formulas.definitions)
    if len(table) == count:
        return table
    hidden = {row for row, p in enumerate(parameters) if p.hidden or p.lhs in fitted.table.auxiliary}
    return table.set_axis([row for row in range(count) if row not in hidden]).reindex(range(count))
