"""The rows of a table that users see."""

import pandas as pd

from semsyntax.engine.fitted import FittedModel

_NAME_COLUMNS = ("lhs", "rhs", "variable")


def without_auxiliaries(fitted: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    columns = [name for name in _NAME_COLUMNS if name in table.columns]
    if not columns:
        return table
    return table[~table[columns].isin(fitted.table.auxiliary).any(axis=1)].reset_index(drop=True)


def with_every_row(fitted: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    """A table of the parameters and definitions, with blank rows for those that were left out."""
    if not fitted.table.auxiliary:
        return table
    parameters = fitted.table.parameters
    count = len(parameters) + len(fitted.table.formulas.definitions)
    hidden = {row for row, p in enumerate(parameters) if p.lhs in fitted.table.auxiliary}
    if len(table) == count:
        return table
    return table.set_axis([row for row in range(count) if row not in hidden]).reindex(range(count))
