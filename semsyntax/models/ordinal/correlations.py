"""The polychoric correlation matrix, as a public function."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, SpecificationError, warn
from semsyntax.common.limits import MAX_VARIABLES
from semsyntax.common.linalg import correlation
from semsyntax.common.wording import choose, listing, suggestion
from semsyntax.data.columns import as_frame, encode, is_ordered, numeric_column
from semsyntax.models.ordinal.sample import indefinite_note, ordinal_covariances


def polychoric(data: Any, *, ordered: bool | str | Iterable[str] = True, missing: str = "listwise") -> pd.DataFrame:
    """The correlations of all columns, taking ordinal responses as cuts of normal variables.

    Two ordinal columns get a polychoric (or tetrachoric) correlation, one a polyserial, none a Pearson.
    Each is a two-step estimate: thresholds from the margins, τ = Φ⁻¹(cumulative share), and then the ρ
    of greatest bivariate likelihood (Olsson 1979; Olsson, Drasgow and Dorans 1982).

    Args:
        data: A DataFrame.
        ordered: The ordinal columns, or True for all. Ordered Categoricals always are.
        missing: `listwise` uses the complete cases. `pairwise` uses, for each correlation, the cases that have
            both variables, and gives NaN where there are none.

    Returns:
        The correlation matrix.

    Raises:
        DataError: If a column is text without an order, is constant, or has too many categories.
        SpecificationError: If `missing` is neither of the two.

    Examples:
        >>> passed = ss.datasets.holzinger_swineford()[["x4", "x5"]] > 3.5
        >>> ss.polychoric(passed).round(3)
               x4     x5
        x4  1.000  0.766
        x5  0.766  1.000
    """
    missing = choose("missing", missing, ["listwise", "pairwise"])
    frame = as_frame(data)
    values, categories = coded_columns(frame, ordered, missing)
    names = [str(label) for label in frame.columns]
    cov, notes = ordinal_covariances(values, categories, names)
    matrix = correlation(cov)
    np.fill_diagonal(matrix, 1.0)
    observed = 1.0 - np.isnan(values)
    matrix[observed.T @ observed == 0] = np.nan
    indefinite = None if np.isnan(matrix).any() else indefinite_note(matrix, names)
    for note in filter(None, [*notes, indefinite]):
        warn(note)
    return pd.DataFrame(matrix, index=frame.columns, columns=frame.columns)


def coded_columns(frame: pd.DataFrame, ordered: bool | str | Iterable[str], missing: str) -> tuple[Array, list[int]]:
    """The values, with categories coded from 0, and each column's number of categories: 0 if it is continuous."""
    _check_columns(frame)
    ordinal = _ordinal_columns(frame, ordered)
    if missing == "listwise":
        frame = _complete_cases(frame)
    names = [str(label) for label in frame.columns]
    values = np.empty(frame.shape)
    categories = [0] * len(names)
    for number, label in enumerate(frame.columns):
        if label in ordinal:
            values[:, number], labels = encode(frame[label], names[number])
            categories[number] = len(labels)
        else:
            values[:, number] = numeric_column(frame, label)
    return values, categories


def _check_columns(frame: pd.DataFrame) -> None:
    if not 1 <= frame.shape[1] <= MAX_VARIABLES:
        raise DataError(f"The data have {frame.shape[1]:,} columns; give between 1 and {MAX_VARIABLES:,}.")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(f"Several columns share a name: {listing(repeated)}. Rename or drop the copies.")


def _ordinal_columns(frame: pd.DataFrame, ordered: bool | str | Iterable[str] | None) -> set[str]:
    typed = {label for label in frame.columns if is_ordered(frame[label])}
    if ordered is None or isinstance(ordered, bool | np.bool_):
        return set(frame.columns) if ordered else typed
    if not isinstance(ordered, Iterable):
        raise SpecificationError(f"`ordered` must be True, False or column names, not {ordered!r}.")
    named = [ordered] if isinstance(ordered, str) else [str(name) for name in ordered]
    labels = {str(label): label for label in frame.columns}
    for name in named:
        if name not in labels:
            raise DataError(f"`ordered` names {name!r}, which is not a column.{suggestion(name, labels)}")
    return typed | {labels[name] for name in named}


def _complete_cases(frame: pd.DataFrame) -> pd.DataFrame:
    absent = frame.isna()
    # A nullable or Arrow column can hold NaN beside pd.NA.
    for label, dtype in frame.dtypes.items():
        if dtype.kind == "f":
            absent[label] = np.isnan(frame[label].to_numpy(dtype=float, na_value=np.nan))
    complete = ~absent.any(axis=1).to_numpy()
    if complete.sum() < 2 <= len(frame):
        counts = absent.sum().sort_values(ascending=False)
        raise DataError(
            f"Only {complete.sum()} of the {len(frame):,} cases are complete; the most values are missing in "
            f'{listing(counts.index[counts > 0], 3)}. Leave out such columns, or use missing="pairwise".'
        )
    return frame.loc[complete]
