"""Large regular text files: the layout from both ends, the cases by a compiled parser.

Whatever is irregular gives None or a `DataError`, and the row-by-row reader then reads the file or words the error.
"""

import re

import numpy as np
import pandas as pd

from semsyntax.data.files.body import Body, parse, without_blank_rows
from semsyntax.data.files.cells import MISSING_MARKS
from semsyntax.data.files.column import Column
from semsyntax.data.files.decimal_mark import Marks
from semsyntax.data.files.fields import split_rows
from semsyntax.data.files.layout import SAMPLE_ROWS, find_layout
from semsyntax.data.files.options import ReadOptions
from semsyntax.data.files.table import Table, transposed

# Each end is sampled by lines, but by fewer of them where they are long.
_FEWEST_LINES = 12
_HEAD_BYTES = 2**17
_TAIL_LINES = 50
_TAIL_BYTES = 2**15


def head_of(content: bytes) -> bytes:
    lines = min(SAMPLE_ROWS, max(_FEWEST_LINES, content[:_HEAD_BYTES].count(b"\n")))
    return content[: _skip_lines(content, lines)]


def read_bulk(content: bytes, separator: str, options: ReadOptions) -> pd.DataFrame | None:
    line_ends = content.count(b"\n")
    head = head_of(content)
    head_lines = head.count(b"\n")
    tail_lines = min(_TAIL_LINES, max(_FEWEST_LINES, content[-_TAIL_BYTES:].count(b"\n")))
    tail_start = line_ends + 2 - tail_lines
    if tail_start <= head_lines:
        return None
    tail = content[_back_lines(content, tail_lines) + 1 :]
    ends = split_rows(head.decode(), separator) + split_rows(tail.decode(), separator, tail_start)
    layout = find_layout(ends, options)
    first, last = layout.cases[0].line, layout.cases[-1].line
    # Cases must reach into both ends, or the titles or notes may go on where nobody looked.
    if first > head_lines or last < tail_start:
        return None
    sample_lines = np.array([row.line for row in layout.cases])
    sample = [Column("", cells, sample_lines, options.missing.everywhere) for cells in transposed(layout)]
    marks = Marks(sample, separator, options.decimal)
    mark = marks.prevailing
    # A slice to the very end is no copy, so a file without notes is held only once.
    text = content[: _back_lines(content, line_ends + 1 - last) + 1]
    kinds = [_kind(column, mark) if marks.of(column) == mark else "O" for column in sample]
    absent = sorted(MISSING_MARKS | {code for code in options.missing.everywhere if code[:1].isalpha()})
    start = _skip_lines(content, first - 1)
    lines = np.arange(first, last + 1)
    body = Body(text, start, len(lines), separator, mark, kinds, absent)
    arrays = parse(body)
    if arrays is None:
        body, blank = without_blank_rows(body)
        lines = np.delete(lines, blank)
        arrays = parse(body) if blank else None
    if arrays is None:
        return None
    table = Table(layout, arrays, lines, options)
    marks = Marks(sample + table.cell_columns(), separator, options.decimal)
    return table.frame(marks, options) if marks.prevailing == mark else None


def _kind(column: Column, mark: str) -> str:
    """numpy's kind of the sampled cells: "i", "f", or "O" for those that are to be read as text."""
    cells = [str(cell) for cell in column.values if cell is not None]
    if not all(re.fullmatch(rf"[-+\deE{mark}]+", cell) for cell in cells):
        return "O"
    # Decimal commas are judged on the whole column wherever they could separate choices.
    if cells and (column.lists_choices or column.converted(mark)[0].dtype == object):
        return "O"
    return "i" if all(cell.lstrip("+-").isdigit() for cell in cells) else "f"


def _skip_lines(content: bytes, count: int) -> int:
    """The offset at which line `count` + 1 starts."""
    offset = 0
    for _ in range(count):
        offset = content.find(b"\n", offset) + 1 or len(content)
    return offset


def _back_lines(content: bytes, count: int) -> int:
    """The offset of the `count`-th line end from the end."""
    offset = len(content)
    for _ in range(count):
        offset = content.rfind(b"\n", 0, offset)
    return offset
