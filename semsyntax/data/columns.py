"""The columns that a model uses, taken from the user's table as checked numbers or ordered categories."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, warn
from semsyntax.common.wording import listing, suggestion
from semsyntax.data.cases import ColumnViews
from semsyntax.data.sample import constant_message, missing_code_note

# An ordinal column as category numbers.


MANY_CATEGORIES = 12
MAX_CATEGORIES = 50


class ValueLabel(str):
    """A value label that remembers its code. As a category, it stays with its column when frames are merged or cut."""

    code: float

    def __new__(cls, text: str, code: float = np.nan) -> "ValueLabel":
        label = super().__new__(cls, text)
        label.code = code
        return label


def is_ordered(column: pd.Series) -> bool:
    """Whether the column's type orders its categories: a pandas Categorical or an Arrow dictionary."""
    return bool(getattr(getattr(column.dtype, "pyarrow_dtype", column.dtype), "ordered", False))


def encode(column: pd.Series, name: str) -> tuple[Array, tuple[object, ...]]:
    """Codes 0 … K − 1 with NaN where missing, and the K categories that occur, from lowest to highest."""
    if is_ordered(column):
        column = _as_categorical(column).cat.remove_unused_categories()
        codes = column.cat.codes.to_numpy()
        categories = column.cat.categories.tolist()
    else:
        codes, categories = _by_value(column, name)
    _check_count(categories, name)
    return np.where(codes < 0, np.nan, codes.astype(float)), tuple(categories)


def category_scores(column: pd.Series) -> Array:
    """An ordered column as numbers, with NaN where missing.

    Numbers stand for themselves, and value labels for their codes. Other text is coded 0 and 1 if there are two
    categories, and otherwise 1, 2, 3, … Unused categories count, so that every subset of the cases is coded alike.
    """
    column = _as_categorical(column)
    categories = column.cat.categories.tolist()
    scores = [category.code if isinstance(category, ValueLabel) else category for category in categories]
    if not all(isinstance(score, Real | Decimal) for score in scores):
        scores = [0, 1] if len(categories) == 2 else list(range(1, len(categories) + 1))
    return np.array([*scores, np.nan], dtype=float)[column.cat.codes.to_numpy()]


def _as_categorical(column: pd.Series) -> pd.Series:
    return column.array.__arrow_array__().to_pandas() if isinstance(column.dtype, pd.ArrowDtype) else column


def _by_value(column: pd.Series, name: str) -> tuple[Array, list[object]]:
    try:
        codes, distinct = pd.factorize(column.to_numpy() if _is_plain_number(column.dtype) else column.astype(object))
    except TypeError:
        raise DataError(
            f"{name} holds lists or other containers; an ordinal variable needs one response a case."
        ) from None
    values = distinct.tolist()
    others = [value for value in values if not isinstance(value, Real | Decimal | np.bool_)]
    if others:
        raise DataError(_no_order(name, others, only_some=len(others) < len(values)))
    numbers = np.array(values, dtype=float)
    if np.isinf(numbers).any():
        raise DataError(
            f"{name} holds the value {numbers[np.isinf(numbers)][0]}, which is not a category. "
            "Replace it, with NaN if the response is missing."
        )
    order = np.argsort(numbers)
    # The extra entry keeps the code of a missing response at −1.
    return np.append(np.argsort(order), -1)[codes], [values[index] for index in order]


def _no_order(name: str, others: list[object], only_some: bool) -> str:
    shown = [repr(value)[:40] for value in others[:MANY_CATEGORIES]]
    column = f"data[{name!r}]"
    if only_some or any(isinstance(value, str) and value.strip().isdigit() for value in others):
        return (
            f"{name} holds values that are not stored as numbers: {listing(shown)}. To convert the column, "
            f"counting whatever is no number as missing: {column} = pd.to_numeric({column}, errors='coerce')"
        )
    more = ", ..." if len(others) > len(shown) else ""
    return (
        f"{name} is ordinal, but its values are not numbers and have no order. Give the order, "
        f"rearranging this list from lowest to highest: {column} = pd.Categorical({column}, "
        f"categories=[{', '.join(shown)}{more}], ordered=True)"
    )


def _check_count(categories: list[object], name: str) -> None:
    count = len(categories)
    if count == 0:
        raise DataError(f"{name} has no observed values. Leave it out.")
    if count == 1:
        raise DataError(
            f"{name} has only one category, {categories[0]!r}, in the cases used, so it has no correlations. "
            "Leave it out."
        )
    remedy = "Treat it as continuous (a numeric column that is not named in `ordered`), or merge categories."
    if count > MAX_CATEGORIES:
        raise DataError(
            f"{name} has {count:,} categories, past the limit of {MAX_CATEGORIES} for an ordinal variable. {remedy}"
        )
    if count > MANY_CATEGORIES:
        warn(f"{name} has {count} categories, which is many for an ordinal variable. {remedy}")


# The user's table → columns of floats, or an error that names the column and the value.


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of a pandas or polars frame, an Arrow table, or a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.startswith("polars"):
        eager = data.collect() if hasattr(data, "collect") else data
        if hasattr(eager, "get_columns"):
            return pd.DataFrame({column.name: _from_polars(column) for column in eager.get_columns()})
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        return from_arrow(data)
    if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names):
        try:
            if isinstance(data, Mapping):
                data = {
                    name: _exact_integers(cells, cells) if isinstance(cells, list) else cells
                    for name, cells in data.items()
                }
            return pd.DataFrame(data, copy=True)
        except (ValueError, TypeError) as error:
            raise DataError(f"The data do not form a table: {error}.") from None
    hint = "Give an array its names with pd.DataFrame(values, columns=names)."
    if isinstance(data, str | PathLike):
        hint = "Read a file with ss.read_data(path) first."
    elif hasattr(data, "cov") and hasattr(data, "nobs"):
        hint = "Pass summary statistics as sample_cov=data.cov, sample_nobs=data.nobs."
    raise DataError(f"The data must be a DataFrame with named columns, not {type(data).__name__}. {hint}")


def has_long_integers(integers: pd.Series) -> bool:
    """Whether some would be rounded as floats, which is what pandas makes of integers beside a missing value."""
    return bool(((integers > 2**53) | (integers < -(2**53))).any())


def _exact_integers(cells: list[Any], rounded: Any) -> Any:
    """`cells` themselves if they are long integers, such as identifiers, and otherwise `rounded`."""
    if pd.api.types.infer_dtype(cells) not in ("integer", "integer-na"):
        return rounded
    exact = np.array(cells, dtype=object)
    missing = pd.isna(exact)
    return exact if missing.any() and has_long_integers(pd.Series(exact[~missing])) else rounded


def from_arrow(table: Any) -> pd.DataFrame:
    frame = table.to_pandas()
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if cells.null_count and str(cells.type) in ("int64", "uint64") and name in frame.columns:
            frame[name] = _exact_integers(cells.to_pylist(), frame[name])
    return frame


def check_not_covariance_matrix(frame: pd.DataFrame) -> None:
    """Its rows would pass for cases wherever the model leaves out a few of its variables."""
    if not 1 < len(frame) <= frame.shape[1] <= len(frame) + 1:
        return
    values = frame.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    if values.shape[1] == len(values) and np.allclose(values, values.T, rtol=1e-6, atol=0):
        raise DataError(
            "The data are a symmetric matrix, not a table of cases. Pass a covariance matrix as sample_cov=, with "
            "the number of cases as sample_nobs=."
        )


def _from_polars(column: Any) -> Any:
    # polars' own to_pandas needs pyarrow.
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if column.dtype.is_nested():
        # As an array, a struct or a list of fixed size would have two dimensions.
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count():
        return _exact_integers(column.to_list(), column.to_numpy())
    return column.to_numpy()


def column_positions(frame: pd.DataFrame, names: Sequence[Hashable]) -> list[int]:
    """Where each named column stands. It must stand there once."""
    columns = frame.columns.tolist()
    position = {name: index for index, name in enumerate(columns)}
    for name in names:
        if name not in position:
            in_index = name is not None and name in frame.index.names
            hint = " It is in the index: pass data.reset_index()." if in_index else suggestion(name, columns)
            raise DataError(f"The data have no column '{name}'.{hint}")
        if len(position) < len(columns) and columns.count(name) > 1:
            raise DataError(f"The data have {columns.count(name)} columns named '{name}'. Rename or drop one.")
    return [position[name] for name in names]


def column(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    selected = frame[name] if name in frame.columns else None
    return selected if isinstance(selected, pd.Series) else frame.iloc[:, column_positions(frame, [name])[0]]


def numeric_column(frame: pd.DataFrame, name: Hashable) -> Array:
    """One column as finite floats, with NaN for missing values. It may share the frame's memory."""
    values = _floats(column(frame, name), name)
    infinite = np.isinf(values)
    if infinite.any():
        case = int(infinite.argmax())
        raise DataError(
            f"Column '{name}' holds an infinite value ({values[case]}) in row {frame.index[case]}. "
            "Correct it, or set it to NaN to treat it as missing."
        )
    return values


def _is_plain_number(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def _floats(series: pd.Series, name: Hashable) -> Array:
    if is_ordered(series):
        return category_scores(series)
    if _is_plain_number(series.dtype):
        return series.to_numpy(dtype=float)
    if series.dtype.kind in "fiub":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if series.dtype.kind in "mMc":
        raise DataError(f"Column '{name}' holds {series.dtype} values. Convert them to real numbers first.")
    cells = series.to_numpy(dtype=object)
    present = ~pd.isna(cells)
    values = np.full(len(cells), np.nan)
    for case in np.flatnonzero(present):
        try:
            values[case] = float(cells[case])
        except (TypeError, ValueError):
            raise DataError(_text_message(name, cells[case], series.index[case], cells[present])) from None
    return values


def _text_message(name: Hashable, value: object, row: object, cells: Array) -> str:
    fault = f"Column '{name}' holds the text {str(value)[:60]!r} in row {row}, which is not a number. "
    if pd.to_numeric(pd.Series(cells[:1000]).astype(str), errors="coerce").notna().any():
        return fault + (
            f"If it marks a missing value: data['{name}'] = pd.to_numeric(data['{name}'], errors='coerce')."
        )
    return fault + (
        f"For ordinal responses, give their order: data['{name}'] = pd.Categorical(data['{name}'], "
        "categories=[lowest, ..., highest], ordered=True). For a nominal predictor, use pd.get_dummies."
    )


# All variables of a model.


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
        """Recode the ordinal variables, leaving out the categories that only dropped cases have."""
        if not self.categories or used.all():
            return self
        columns = list(self.columns)
        categories = {}
        for name, known in self.categories.items():
            codes = columns[self.names.index(name)]
            seen = np.unique(codes[used & ~np.isnan(codes)])
            if len(seen) < 2:
                raise DataError(constant_message([name], " in the cases that are used"))
            categories[name] = tuple(known[int(code)] for code in seen)
            columns[self.names.index(name)] = np.where(np.isnan(codes), np.nan, seen.searchsorted(codes))
        return replace(self, columns=np.array(columns, dtype=float), categories=categories)

    def rows(self, names: tuple[str, ...], positions: Array) -> Array | ColumnViews:
        """The given variables for the given cases, whose positions rise."""
        if isinstance(self.columns, tuple):
            return ColumnViews(tuple(self.columns[self.names.index(n)] for n in names), positions, self.owner)
        chosen = self.columns if names == self.names else self.columns[[self.names.index(n) for n in names]]
        return (chosen if len(positions) == chosen.shape[1] else chosen.take(positions, 1)).T


def numeric_table(frame: pd.DataFrame, names: tuple[str, ...], ordinal: Collection[str] = ()) -> NumericTable:
    """Read the named variables. `a:b` is the product of two columns; ordinal ones are coded 0, 1, …"""
    if not len(frame):
        raise DataError("The data have no cases.")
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
    if in_place and not others and _is_plain_number(series.dtype):
        return series.to_numpy()
    values = numeric_column(frame, first)
    for other in others:
        values = values * numeric_column(frame, other)
    return values


def _nominal_notes(frame: pd.DataFrame, names: Sequence[str], ordinal: Collection[str]) -> list[str]:
    """Whole numbers in a Categorical without order are more likely the codes of classes than quantities."""
    is_unordered = [isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered for dtype in frame.dtypes.tolist()]
    notes = []
    # Iterating over a pandas index would slow every small fit.
    for name in (frame.columns[place] for place in np.flatnonzero(is_unordered)):
        if not any(name in source_columns(used, frame.columns) for used in names if used not in ordinal):
            continue
        codes = pd.to_numeric(pd.Series(frame[name].dropna().unique().tolist()), errors="coerce")
        if len(codes) > 2 and (codes % 1 == 0).all():
            notes.append(
                f"Column '{name}' is a Categorical without order, and its {len(codes)} codes were used as numbers. For "
                "a nominal predictor, use pd.get_dummies; for ordinal responses, ordered=; for a quantity, "
                "astype(float)."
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
                raise DataError(f"Column '{name}' has no values: it is missing in every case.")
        if low == -np.inf or high == np.inf:
            numeric_column(frame, name)  # Raises the error that names the row.
        if name in categories and all(isinstance(c, int | float | np.number) for c in categories[name]):
            values = np.array(categories[name], dtype=float)[values[~np.isnan(values)].astype(int)]
            low = values.min()
            high = values.max()
        notes += [missing_code_note(name, values, low), missing_code_note(name, values, high)]
    return frozenset(incomplete), tuple(filter(None, notes))
