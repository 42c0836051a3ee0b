"""A document as plain text, for a terminal."""

import textwrap
from collections.abc import Iterator
from functools import partial

from semsyntax.reports.document import Document, Heading, Note, Problem, Table
from semsyntax.reports.formats.characters import encodable, padded, visible, width

_wrapped = partial(textwrap.fill, width=79, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
_FACTS = 66
_NAME = 16
_NUMBER = 7
Grid = list[list[str]]


def as_text(document: Document, encoding: str = "utf-8") -> str:
    def shown(text: str) -> str:
        return encodable(visible(text), encoding)

    grids = {}
    # Tables with the same columns line up with each other.
    alike: dict[tuple[str, ...], Grid] = {}
    for block in document:
        if isinstance(block, Table):
            header = [block.columns] if block.has_header else []
            body = [("  " * row.nested + row.cells[0], *row.cells[1:]) for row in block.rows]
            grids[block] = [list(map(shown, line)) for line in header + body]
            alike.setdefault(block.columns, []).extend(grids[block])
    sizes = {columns: _column_widths(columns, grid) for columns, grid in alike.items()}

    parts = []
    for block in document:
        match block:
            case Table():
                lines = _table_lines(block, grids[block], sizes[block.columns])
                parts.append("\n".join([f"{shown(block.title)}:", *lines]))
            case Heading(text, level):
                parts.append(f"{shown(text)}\n{'=-'[level > 1] * width(shown(text))}")
            case Problem(text, one_line=True):
                parts.append(f"WARNING: {shown(text)}")
            case Problem(text):
                parts.append(_wrapped(shown(text), initial_indent="WARNING: "))
            case Note(text):
                parts.append(_wrapped(shown(text), initial_indent="  "))
    return "\n\n".join(parts)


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
