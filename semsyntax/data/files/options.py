"""The options of `read_data`, checked, and the missing-value codes that they name."""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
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
        is_code = column.isin(values)
    else:
        is_code = column.astype(object).isin([*codes, *values])
    if not is_code.any():
        return column
    if column.dtype.kind in "iu" and has_long_integers(column):
        column = column.convert_dtypes()
    column = column.mask(is_code)
    return column.cat.remove_unused_categories() if column.dtype == "category" else column


def _mark(code: str) -> str:
    return "," if "," in code else "."


def _texts(codes: object) -> frozenset[str]:
    listed = list(codes) if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
    for code in listed:
        if isinstance(code, bool) or not isinstance(code, str | Real):
            raise SpecificationError(f"missing= takes numbers or text, such as [-99, 'refused'], not {code!r}.")
    return frozenset(clean(str(code)) for code in listed)


_SEPARATOR_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    r"\t": "\t",
    "space": " ",
    "whitespace": " ",
    r"\s+": " ",
}
_TAKEN_BY = {
    "text": ("names", "header", "decimal", "separator"),
    "Excel": ("names", "header", "decimal", "sheet"),
    "SAS transport": ("sheet",),
}


class ReadOptions:
    def __init__(
        self,
        missing: MissingCodes | None,
        names: str | Iterable[str] | None,
        header: int | None,
        separator: str | None,
        decimal: str | None,
        encoding: str | None,
        sheet: str | None,
        labels: bool | str | Iterable[str],
    ) -> None:
        if header is not None and (not isinstance(header, Integral) or header < 0):
            raise SpecificationError(f"header= takes the line of the names, counted from 1, not {header!r}.")
        if header == 0 and names is None:
            raise SpecificationError(
                "header=0 means no header, so it needs names=. For names on the first line, pass header=1."
            )
        if decimal not in (None, ".", ","):
            raise SpecificationError(f"decimal= takes '.' or ',', not {decimal!r}.")
        self.missing = Codes(missing)
        self.names = None if names is None else _name_list("names", names)
        self.header = header
        self.separator = None if separator is None else _separator(separator)
        self.decimal = decimal
        self.encoding = encoding
        self.sheet = None if sheet is None else str(sheet)
        self.labels = labels if isinstance(labels, bool) else _name_list("labels", labels)

    def check_applicable(self, kind: str) -> None:
        for option in (*_TAKEN_BY["text"], *_TAKEN_BY["Excel"]):
            if getattr(self, option) is not None and option not in _TAKEN_BY.get(kind, ()):
                raise SpecificationError(f"{option}= does not apply to {kind} files. Leave it out.")


def _name_list(option: str, given: str | Iterable[str]) -> tuple[str, ...]:
    if isinstance(given, str):
        given = re.findall(r"[^\s,;]+", given)
    # A set has no order, so its names would land on arbitrary columns.
    if not isinstance(given, Iterable) or (option == "names" and isinstance(given, set | frozenset)):
        raise SpecificationError(f"{option}= takes a list of column names, not {given!r}.")
    return tuple(clean(str(name)) for name in given)


def _separator(given: object) -> str:
    separator = _SEPARATOR_NAMES.get(str(given).lower(), str(given))
    if not re.fullmatch(r"[\t !#-,/:-@\\^|~]", separator):
        raise SpecificationError(
            f"separator= takes one character such as ',' or ';', or 'tab' or 'space', not {given!r}."
        )
    return separator
