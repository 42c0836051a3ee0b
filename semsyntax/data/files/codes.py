"""The user's own missing-value codes."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.common.wording import suggestion
from semsyntax.data.columns import has_long_integers
from semsyntax.data.files.cells import NUMBER, clean, plain

_Code: TypeAlias = str | float
MissingCodes: TypeAlias = _Code | Iterable[_Code] | Mapping[str, _Code | Iterable[_Code]]


class Codes:
    """Codes as text: those of every column, and those of single columns."""

    def __init__(self, missing: MissingCodes | None) -> None:
        by_column = missing if isinstance(missing, Mapping) else {}
        self.by_column = {clean(str(name)): _texts(codes) for name, codes in by_column.items()}
        self.everywhere = frozenset[str]() if missing is None or by_column else _texts(missing)

    def of(self, column: str) -> frozenset[str]:
        return self.everywhere | self.by_column.get(column, frozenset())

    def anywhere(self) -> frozenset[str]:
        return self.everywhere.union(*self.by_column.values())

    def require_columns(self, columns: Iterable[str]) -> None:
        known = list(columns)
        for name in self.by_column:
            if name not in known:
                raise DataError(f"missing= names '{name}', which is not a column.{suggestion(name, known)}")


def blanked(column: pd.Series, codes: frozenset[str]) -> pd.Series:
    """`column` with NaN for the codes. Numbers match by value, so -99 also finds -99.00."""
    if not codes or pd.api.types.is_bool_dtype(column):
        return column
    values = [float(plain(code, mark)) for code in codes if NUMBER[mark := _mark(code)].fullmatch(code)]
    # Stata and Parquet often store a code such as -9.9 in single precision.
    values += [float(np.float32(value)) for value in values if abs(value) < 2**24]
    if pd.api.types.is_numeric_dtype(column):
        found = column.isin(values)
    else:
        found = column.astype(object).isin([*codes, *values])
    if not found.any():
        return column
    if column.dtype.kind in "iu" and has_long_integers(column):
        column = column.convert_dtypes()
    column = column.mask(found)
    return column.cat.remove_unused_categories() if column.dtype == "category" else column


def _mark(code: str) -> str:
    return "," if "," in code else "."


def _texts(codes: object) -> frozenset[str]:
    listed = list(codes) if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
    for code in listed:
        if isinstance(code, bool) or not isinstance(code, str | Real):
            raise SpecificationError(f"missing= takes numbers or text, such as [-99, 'refused'], not {code!r}.")
    return frozenset(clean(str(code)) for code in listed)
