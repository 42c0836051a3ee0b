"""An ordinal column as category numbers."""

from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, warn
from semsyntax.common.wording import listing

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
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
    try:
        codes, distinct = pd.factorize(column.to_numpy() if plain else column.astype(object))
    except TypeError:
        raise DataError(
            f"{name} holds lists or other containers; an ordinal variable needs one answer a row."
        ) from None
    found = distinct.tolist()
    others = [value for value in found if not isinstance(value, Real | Decimal | np.bool_)]
    if others:
        raise DataError(_no_order(name, others, only_some=len(others) < len(found)))
    numbers = np.array(found, dtype=float)
    if np.isinf(numbers).any():
        raise DataError(
            f"{name} holds the value {numbers[np.isinf(numbers)][0]}, which is not a category. "
            "Replace it, with NaN if the answer is missing."
        )
    order = np.argsort(numbers)
    # The extra entry keeps the code of a missing answer at −1.
    return np.append(np.argsort(order), -1)[codes], [found[index] for index in order]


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
            f"{name} has only one category, {categories[0]!r}, in the rows used, so it has no correlations. "
            "Leave it out."
        )
    remedy = "Treat it as continuous (a numeric column that is not named in `ordered`), or merge categories."
    if count > MAX_CATEGORIES:
        raise DataError(
            f"{name} has {count:,} categories, past the limit of {MAX_CATEGORIES} for an ordinal variable. {remedy}"
        )
    if count > MANY_CATEGORIES:
        warn(f"{name} has {count} categories, which is many for an ordinal variable. {remedy}")
