"""What a report says, in no particular format. Every string is plain text, which each format escapes."""

from dataclasses import dataclass
from typing import TypeAlias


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


def facts(title: str, pairs: list[tuple[str, str]]) -> Table:
    return Table(title, ("", ""), tuple(map(Row, pairs)))


def without_empty_columns(title: str, columns: list[str], rows: list[tuple[str, ...]]) -> Table:
    kept = [j for j in range(len(columns)) if j == 0 or any(row[j] for row in rows)]
    return Table(title, tuple(columns[j] for j in kept), tuple(Row(tuple(row[j] for j in kept)) for row in rows))
