"""The columns that a model uses, taken from the user's frame as checked numbers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.sample.cases import ColumnViews
from semsyntax.sample.categories import encode
from semsyntax.sample.checks import constant_message, missing_code_note
from semsyntax.sample.columns import column, column_positions, numeric_column

# Larger tables are read in place, where pandas guarantees that later edits leave our columns alone.
_LARGEST_COPY = 2**23
COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@dataclass(frozen=True, eq=False)
class NumericTable:
    names: tuple[str, ...]
    columns: Array | tuple[Array, ...]
    """One variable an entry."""
    incomplete: frozenset[str]
    categories: dict[str, tuple[Any, ...]]
    notes: tuple[str, ...]
    owner: Any = None

    def missing(self, name: str) -> Array:
        return np.isnan(self.columns[self.names.index(name)])

    def without_unused_categories(self, used: Array) -> "NumericTable":
        """Recode the ordinal variables, leaving out the categories that only dropped rows have."""
        if not self.categories or used.all():
            return self
        columns = list(self.columns)
        categories = {}
        for name, known in self.categories.items():
            codes = columns[self.names.index(name)]
            seen = np.unique(codes[used & ~np.isnan(codes)])
            if len(seen) < 2:
                raise DataError(constant_message([name], " in the rows that are used"))
            categories[name] = tuple(known[int(code)] for code in seen)
            columns[self.names.index(name)] = np.where(np.isnan(codes), np.nan, seen.searchsorted(codes))
        return replace(self, columns=np.array(columns, dtype=float), categories=categories)

    def rows(self, names: tuple[str, ...], positions: Array) -> Array | ColumnViews:
        """The given variables in the given rows, whose positions rise."""
        if isinstance(self.columns, tuple):
            return ColumnViews(tuple(self.columns[self.names.index(n)] for n in names), positions, self.owner)
        chosen = self.columns if names == self.names else self.columns[[self.names.index(n) for n in names]]
        return (chosen if len(positions) == chosen.shape[1] else chosen.take(positions, 1)).T


def numeric_table(frame: pd.DataFrame, names: tuple[str, ...], ordinal: Collection[str] = ()) -> NumericTable:
    """Read the named variables. `a:b` is the product of two columns; ordinal ones are coded 0, 1, …"""
    if not len(frame):
        raise DataError("The data have no rows.")
    in_place = COPIES_ON_WRITE and len(frame) * len(names) > _LARGEST_COPY
    categories: dict[str, tuple[Any, ...]] = {}
    columns: Any = None if in_place or ordinal else _plain_block(frame, names)
    if columns is None:
        columns = []
        for name in names:
            if name in ordinal:
                codes, categories[name] = encode(column(frame, name), name)
                columns.append(codes)
            else:
                columns.append(_variable(frame, name, in_place))
        columns = tuple(columns) if in_place else np.array(columns)
    incomplete, notes = _screen(frame, names, columns, categories)
    notes += tuple(_nominal_notes(frame, names, ordinal))
    owner = frame.copy(deep=False) if in_place else None
    return NumericTable(names, columns, incomplete, categories, notes, owner)


def source_columns(name: str, available: Collection[object]) -> list[str]:
    """The columns that a variable is made of: itself, or the factors of a product."""
    return [name] if name in available else name.split(":")


def _plain_block(frame: pd.DataFrame, names: Sequence[str]) -> Array | None:
    """All columns in one step, if they are plain numbers."""
    if any(":" in name for name in names):
        return None
    positions = column_positions(frame, names)
    whole = positions == list(range(frame.shape[1]))
    block = (frame if whole else frame.take(positions, axis=1)).to_numpy()
    return np.array(block.T, dtype=float, order="C") if block.dtype.kind in "fiub" else None


def _variable(frame: pd.DataFrame, name: str, in_place: bool) -> Array:
    first, *others = source_columns(name, frame.columns)
    series = column(frame, first)
    if in_place and not others and isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiub":
        return series.to_numpy()
    values = numeric_column(frame, first)
    for other in others:
        values = values * numeric_column(frame, other)
    return values


def _nominal_notes(frame: pd.DataFrame, names: Sequence[str], ordinal: Collection[str]) -> list[str]:
    """Whole numbers in a Categorical without order are more likely the codes of classes than quantities."""
    kinds = enumerate(frame.dtypes.tolist())
    notes = []
    for name in [frame.columns[k] for k, kind in kinds if isinstance(kind, pd.CategoricalDtype) and not kind.ordered]:
        if not any(name in source_columns(used, frame.columns) for used in names if used not in ordinal):
            continue
        codes = pd.to_numeric(pd.Series(frame[name].dropna().unique().tolist()), errors="coerce")
        if len(codes) > 2 and (codes % 1 == 0).all():
            notes.append(
                f"Column '{name}' is a Categorical without order, and its {len(codes)} codes were used as numbers. For "
                "a nominal predictor, use pd.get_dummies; for ordinal answers, ordered=; for a quantity, astype(float)."
            )
    return notes


def _screen(
    frame: pd.DataFrame, names: Sequence[str], columns: Any, categories: dict[str, tuple[Any, ...]]
) -> tuple[frozenset[str], tuple[str, ...]]:
    """Which variables have missing values, and which seem to hold missing-value codes."""
    if isinstance(columns, tuple):
        lowest = [float(c.min()) for c in columns]
        highest = [float(c.max()) for c in columns]
    else:
        lowest = columns.min(1).tolist()
        highest = columns.max(1).tolist()
    incomplete = set()
    notes = []
    for index, (name, low, high) in enumerate(zip(names, lowest, highest, strict=True)):
        values = columns[index]
        if low != low:
            incomplete.add(name)
            low = np.fmin.reduce(values)
            high = np.fmax.reduce(values)
            if low != low:
                raise DataError(f"Column '{name}' has no values: every row is missing.")
        if low == -np.inf or high == np.inf:
            numeric_column(frame, name)  # Raises the error that names the row.
        if name in categories and all(isinstance(c, int | float | np.number) for c in categories[name]):
            values = np.array(categories[name], dtype=float)[values[~np.isnan(values)].astype(int)]
            low = values.min()
            high = values.max()
        notes += [missing_code_note(name, values, low), missing_code_note(name, values, high)]
    return frozenset(incomplete), tuple(filter(None, notes))
