"""The user's table → columns of floats, or an error that names the column and the value."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.wording import suggestion
from semsyntax.sample.categories import category_scores, is_ordered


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
            return pd.DataFrame(_with_exact_integers(data) if isinstance(data, Mapping) else data, copy=True)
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


def _with_exact_integers(columns: Mapping[Any, Any]) -> dict[Any, Any]:
    return {
        name: _exact_integers(cells, cells) if isinstance(cells, list) else cells for name, cells in columns.items()
    }


def from_arrow(table: Any) -> pd.DataFrame:
    frame = table.to_pandas()
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if cells.null_count and str(cells.type) in ("int64", "uint64") and name in frame.columns:
            frame[name] = _exact_integers(cells.to_pylist(), frame[name])
    return frame


def refuse_covariance_matrix(frame: pd.DataFrame) -> None:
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
    found = frame[name] if name in frame.columns else None
    return found if isinstance(found, pd.Series) else frame.iloc[:, column_positions(frame, [name])[0]]


def numeric_column(frame: pd.DataFrame, name: Hashable) -> Array:
    """One column as finite floats, with NaN for missing values. It may share the frame's memory."""
    values = _floats(column(frame, name), name)
    infinite = np.isinf(values)
    if infinite.any():
        row = int(infinite.argmax())
        raise DataError(
            f"Column '{name}' holds an infinite value ({values[row]}) in row {frame.index[row]}. "
            "Correct it, or set it to NaN to treat it as missing."
        )
    return values


def _floats(series: pd.Series, name: Hashable) -> Array:
    if is_ordered(series):
        return category_scores(series)
    kind = series.dtype.kind
    if kind in "fiub":
        plain = isinstance(series.dtype, np.dtype)
        return series.to_numpy(dtype=float) if plain else series.to_numpy(dtype=float, na_value=np.nan)
    if kind in "mMc":
        raise DataError(f"Column '{name}' holds {series.dtype} values. Convert them to real numbers first.")
    cells = series.to_numpy(dtype=object)
    present = ~pd.isna(cells)
    values = np.full(len(cells), np.nan)
    for row in np.flatnonzero(present):
        try:
            values[row] = float(cells[row])
        except (TypeError, ValueError):
            raise DataError(_text_message(name, cells[row], series.index[row], cells[present])) from None
    return values


def _text_message(name: Hashable, value: object, row: object, cells: Array) -> str:
    found = f"Column '{name}' holds the text {str(value)[:60]!r} in row {row}, which is not a number. "
    if pd.to_numeric(pd.Series(cells[:1000]).astype(str), errors="coerce").notna().any():
        return found + (
            f"If it marks a missing value: data['{name}'] = pd.to_numeric(data['{name}'], errors='coerce')."
        )
    return found + (
        f"For ordinal answers, give their order: data['{name}'] = pd.Categorical(data['{name}'], "
        "categories=[lowest, ..., highest], ordered=True). For a nominal predictor, use pd.get_dummies."
    )
