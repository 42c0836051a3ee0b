"""A document as plain text, for a terminal."""

import textwrap
from collections.abc import Iterator

from semsyntax.reports.document import Block, Document, Heading, Note, Problem, Table
from semsyntax.reports.formats.characters import encodable, padded, visible, width

_PARAGRAPH = 79
_FACTS = 66
_NAME = 16
_NUMBER = 7
Grid = list[list[str]]


def as_text(document: Document, encoding: str = "utf-8") -> str:
    def shown(text: str) -> str:
        return encodable(visible(text), encoding)

    grids = {id(b): [list(map(shown, line)) for line in _grid(b)] for b in document if isinstance(b, Table)}
    # Tables with the same columns line up with each other.
    alike: dict[tuple[str, ...], Grid] = {}
    for block in document:
        if isinstance(block, Table):
            alike.setdefault(block.columns, []).extend(grids[id(block)])
    sizes = {columns: _column_widths(columns, grid) for columns, grid in alike.items()}

    parts = []
    for block in document:
        if isinstance(block, Table):
            lines = _table_lines(block, grids[id(block)], sizes[block.columns])
            parts.append("\n".join([f"{shown(block.title)}:", *lines]))
        elif isinstance(block, Heading | Problem | Note):
            parts.append(_paragraph(block, shown(block.text)))
    return "\n\n".join(parts)


def _paragraph(block: Block, text: str) -> str:
    if isinstance(block, Heading):
        return f"{text}\n{'=-'[block.level > 1] * width(text)}"
    first, later = ("WARNING: ", "  ") if isinstance(block, Problem) else ("  ", "  ")
    if isinstance(block, Problem) and block.one_line:
        return first + text
    return textwrap.fill(
        text, _PARAGRAPH, initial_indent=first, subsequent_indent=later, break_long_words=False, break_on_hyphens=False
    )


def _grid(table: Table) -> Grid:
    header = [list(table.columns)] if table.has_header else []
    return header + [["  " * row.nested + row.cells[0], *row.cells[1:]] for row in table.rows]


def _column_widths(columns: tuple[str, ...], grid: Grid) -> list[int]:
    full = [line for line in grid if len(line) == len(columns)]
    sizes = [max((width(line[j]) for line in full), default=0) for j in range(len(columns))]
    if not any(columns):
        # A long value may take the room that its short name leaves.
        return [0, max([_FACTS, *(width(name) + 2 + width(value) for name, value in full)])]
    return [
        max(sizes[0], _NAME),
        *(max(size, _NUMBER * bool(name)) for size, name in zip(sizes[1:], columns[1:], strict=True)),
    ]


def _table_lines(table: Table, grid: Grid, sizes: list[int]) -> Iterator[str]:
    for line in grid:
        if not table.has_header and len(line) == 2:
            text = line[0] + padded(line[1], sizes[1] - width(line[0]), left=False)
        else:
            text = "  ".join(padded(cell, sizes[j], j < table.names) for j, cell in enumerate(line))
        yield f"  {text}".rstrip()
