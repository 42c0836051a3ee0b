"""What a report says, in no particular format. Every string is plain text, never markup."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

# Numbers as a reader sees them. What does not exist is an empty cell.


_LARGE = 1e7
_SMALL = 1e-3
# An estimate with no standard error that is smaller than this is the rounding error of a constraint.
_ROUNDING = 1e-13


def decimal(value: float) -> str:
    """Three decimals, or an exponent for a very large number."""
    if math.isnan(value):
        return ""
    return f"{value:z.3f}" if abs(value) < _LARGE else f"{value:.3e}"


def count(value: float) -> str:
    """A whole number without decimals; some degrees of freedom have them."""
    return f"{value:.0f}" if float(value).is_integer() else decimal(value)


def measured(value: float, se: float = math.nan) -> str:
    """A value in the data's own units. Its standard error tells a small unit from a value near zero."""
    size = abs(value)
    if size >= _LARGE and size < 1e12 and se < 1:
        return f"{value:.3f}"
    is_small = _ROUNDING < size < _SMALL if math.isnan(se) else se < _SMALL and 0 < size < 10 * _SMALL
    return f"{value:.3e}" if is_small else decimal(value)


# The parts of a document.


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2
    """1 is the title of a page. A table's own title ranks one below the latest heading."""


@dataclass(frozen=True)
class Problem:
    """Something to know before using the numbers."""

    text: str
    one_line: bool = False


@dataclass(frozen=True)
class Note:
    text: str


@dataclass(frozen=True)
class Row:
    cells: tuple[str, ...]
    """A single cell, in a table of more columns, is a subheading."""
    nested: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    columns: tuple[str, ...]
    """All empty for a list of facts."""
    rows: tuple[Row, ...]
    names: int = 1
    """How many leading columns hold names, which align left. The others align right."""

    @property
    def has_header(self) -> bool:
        return any(self.columns)

    def is_subheading(self, row: Row) -> bool:
        return len(row.cells) < len(self.columns)


@dataclass(frozen=True)
class Figure:
    """Only HTML shows it."""

    title: str
    svg: str


Block: TypeAlias = Heading | Problem | Note | Table | Figure
Document: TypeAlias = tuple[Block, ...]


def facts(title: str, pairs: Iterable[tuple[str, str]]) -> Table:
    return Table(title, ("", ""), tuple(map(Row, pairs)))


def table_if_any(title: str, columns: tuple[str, ...], cells: Iterable[tuple[str, ...]], names: int = 1) -> list[Block]:
    """No table if it would have no rows."""
    rows = tuple(map(Row, cells))
    return [Table(title, columns, rows, names)] if rows else []


def without_empty_columns(title: str, columns: list[str], rows: list[tuple[str, ...]]) -> Table:
    kept = [j for j in range(len(columns)) if j == 0 or any(row[j] for row in rows)]
    return Table(title, tuple(columns[j] for j in kept), tuple(Row(tuple(row[j] for j in kept)) for row in rows))
