"""A document as Markdown, with the pipe tables of GitHub, Pandoc and MkDocs."""

import re

from semsyntax.reports.document import Block, Document, Figure, Heading, Note, Problem, Table
from semsyntax.reports.formats.characters import padded, visible, width

# Every dialect takes a backslash before the first kind. Only an entity hides the second from all of them.
_BACKSLASHED = re.compile(r"[\\`*\[\]{}#|]|(?<![^\W_])_|_(?![^\W_])")
_ENTITIES = re.compile(r"<(?!0\.\d+$)|[&$^@]|~(?=~*[^\s~])|:(?=//)|(?<=www)\.")
_NAMED = {"<": "&lt;", "&": "&amp;"}


def as_markdown(document: Document) -> str:
    return "\n\n".join(_block(block) for block in document if not isinstance(block, Figure)) + "\n"


def _escaped(text: str) -> str:
    backslashed = _BACKSLASHED.sub(r"\\\g<0>", visible(text))
    return _ENTITIES.sub(lambda match: _NAMED.get(match[0], f"&#{ord(match[0])};"), backslashed)


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"{'#' * level} {_escaped(text)}"
        case Problem(text):
            return f"> **Warning.** {_escaped(text)}"
        case Note(text):
            return _escaped(text)
    assert isinstance(block, Table)
    return f"### {_escaped(block.title)}\n\n{_table(block)}"


def _table(table: Table) -> str:
    grid = [list(map(_escaped, table.columns))]
    for row in table.rows:
        first, *others = map(_escaped, row.cells)
        if table.is_subheading(row):
            grid.append([f"**{first}**", *[""] * (len(table.columns) - 1)])
        else:
            grid.append([first, *others])
    sizes = [max(3, *map(width, column)) for column in zip(*grid, strict=True)]
    grid.insert(1, [":".ljust(n, "-") if j < table.names else ":".rjust(n, "-") for j, n in enumerate(sizes)])
    lines = (" | ".join(padded(cell, sizes[j], j < table.names) for j, cell in enumerate(line)) for line in grid)
    return "\n".join(f"| {line} |" for line in lines)
