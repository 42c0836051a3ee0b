"""What one cell holds: a number, a missing value or a word."""

import re
import string
import unicodedata
from typing import NamedTuple, TypeAlias

# Only spreadsheets have cells that are numbers already.
Cell: TypeAlias = str | int | float


class Row(NamedTuple):
    line: int
    cells: list[Cell]


MISSING_MARKS = frozenset(
    ["", ".", "*", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "-nan", "<NA>", "NULL", "null"]
    + ["#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NV", "#N/D", "#N/B"]
    + [f".{letter}" for letter in string.ascii_lowercase]
)

_SPACES = "\xa0\u2009\u202f"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\u200e\u200f"))
_AS_ASCII = str.maketrans("０１２３４５６７８９．−–－’" + _SPACES, "0123456789.---'   ")


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    # "1." is a number, as Fortran writes it; "1," is a number and a separator.
    fraction = r"\.\d*" if mark == "." else r",\d+"
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*(?:{fraction})?"
    ungrouped = rf"(?:\d+(?:{fraction})?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{ungrouped}|{grouped}|(?i:inf|infinity))", re.ASCII)


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_AS_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def clean(text: str) -> str:
    """Without padding or invisible characters, with composed accents; a number gets ASCII signs."""
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()
    simple = text.translate(_AS_ASCII)
    return simple if is_number(simple) else text


def plain(number: str, mark: str) -> str:
    """A match of `NUMBER[mark]`, spelt as `float` takes it."""
    return number.translate(_AS_PYTHON[mark])


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return not isinstance(cell, str) or bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_word(cell: Cell, codes: frozenset[str] = frozenset()) -> bool:
    return cell not in MISSING_MARKS and cell not in codes and not is_number(cell)


def first_with_number(rows: list[Row]) -> int:
    """The position of the first row that holds a number, which titles and comments do not; 0 if none does."""
    return next((place for place, row in enumerate(rows) if any(map(is_number, row.cells))), 0)


def filled(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def extent(row: Row) -> int:
    """The number of cells up to the last one that is filled."""
    return next((place for place in range(len(row.cells), 0, -1) if row.cells[place - 1] != ""), 0)


def excerpt(row: Row) -> str:
    text = " | ".join(map(str, row.cells[: extent(row)]))
    return repr(text if len(text) <= 60 else text[:57] + "...")
