"""Which columns an exploratory analysis takes, when no model names them."""

import re
from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd

from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.common.wording import listing
from semsyntax.data.columns import column_positions, is_ordered

_ID_NAME = re.compile(r"(?i:(.*[_. ])?id|id[_.].*|unnamed: \d+)|.*[a-z]I[Dd]")
# n random whole numbers within a span s are all different with a chance of about exp(−n²/2s).
_UNLIKELY_BY_CHANCE = 10
_FEWEST_FOR_ID = 20


def items_of(frame: pd.DataFrame, ov_names: object, reserved: Collection[Hashable] = ()) -> list[str]:
    """The columns in `ov_names`; or else all but the `reserved` ones, if all of them can be items."""
    names = named_items(frame, ov_names, reserved)
    if ov_names is None:
        flaws = [f"'{name}' {flaw}" for name in _suspects(frame, names) if (flaw := _flaw(name, frame[name]))]
        if flaws:
            raise DataError(
                f"Every column is taken as an item, but {listing(flaws)}. Name the items with ov_names=[...], or "
                "pass only their columns."
            )
    return names


def named_items(frame: pd.DataFrame, ov_names: object, reserved: Collection[Hashable] = ()) -> list[str]:
    """The same by the names alone, as for a covariance matrix."""
    if ov_names is None:
        names = [name for name in frame.columns if name not in reserved]
    elif isinstance(ov_names, Iterable) and not isinstance(ov_names, str | bytes):
        names = list(ov_names)
    else:
        raise SpecificationError(f"ov_names must be a list of column names, not {ov_names!r}.")
    if not all(isinstance(name, str) for name in names):
        raise DataError("The items' names are not text: name the columns, as in data.add_prefix('x').")
    column_positions(frame, names)
    if len(set(names)) < len(names):
        repeated = dict.fromkeys(name for name in names if names.count(name) > 1)
        raise SpecificationError(f"ov_names has {listing(repeated)} more than once.")
    return [str(name) for name in names]


def _suspects(frame: pd.DataFrame, names: list[str]) -> list[str]:
    """All but the columns that are plainly measurements: their first values are fractions, and differ."""
    head = frame.head(_FEWEST_FOR_ID).select_dtypes(np.floating)
    values = head.to_numpy(dtype=float, na_value=np.nan)
    values = np.where(np.isinf(values), np.nan, values)
    is_plain = (np.abs(values - np.round(values)) > 0).any(axis=0) & (np.abs(np.diff(values, axis=0)) > 0).any(axis=0)
    plain = set(head.columns[is_plain])
    return [name for name in names if name not in plain]


def _flaw(name: str, column: pd.Series) -> str | None:
    if is_ordered(column):
        return "is constant" if column.nunique() < 2 else None
    if column.dtype.kind in "mM":
        return "holds dates or times"
    present = column.dropna()
    try:
        values = present.to_numpy(dtype=float)
    except (TypeError, ValueError):
        return "holds text"
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2:
        return "is constant" if len(distinct) else "is empty"
    return "looks like an identifier" if _is_identifier(name, values, distinct) else None


def _is_identifier(name: str, values: np.ndarray, distinct: np.ndarray) -> bool:
    if len(distinct) < _FEWEST_FOR_ID or (distinct != np.round(distinct)).any():
        return False
    if _ID_NAME.fullmatch(name):
        return True
    if len(distinct) < len(values):
        return False
    span = distinct[-1] - distinct[0]
    return bool(len(values) ** 2 > 2 * span * _UNLIKELY_BY_CHANCE or np.array_equal(values, distinct))
