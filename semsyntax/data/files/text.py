"""Delimited text files.

A large one gets its layout from both ends, and its cases from pandas' compiled parser. Whatever is irregular there
gives None or a `DataError`, and the row-by-row reader then reads the file or words the error.
"""

import io
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.data.files.cells import MISSING_MARKS
from semsyntax.data.files.column import Column, Marks
from semsyntax.data.files.encoding import to_utf8
from semsyntax.data.files.fields import BLANKS, find_separator, split_rows
from semsyntax.data.files.layout import SAMPLE_ROWS, find_layout
from semsyntax.data.files.options import ReadOptions
from semsyntax.data.files.table import Table, read_rows, transposed

BULK_BYTES = 2**18
_EXCEL_HINT = re.compile(rb'(?i)"?sep=([\t -~])"?[,;\t ]*(?=\n)')


def read_text(saved: bytes, options: ReadOptions) -> pd.DataFrame:
    content = to_utf8(saved, options.encoding)
    separator = options.separator
    if (hint := _EXCEL_HINT.match(content)) and hint[1] != b'"':
        # The line stays, empty, so that line numbers are those of the file.
        content, separator = content[hint.end() :], separator or hint[1].decode()
    separator = separator or find_separator(_head_of(content).decode())
    if len(content) >= BULK_BYTES:
        with suppress(DataError):
            frame = _read_bulk(content, separator, options)
            if frame is not None:
                return frame
    return read_rows(find_layout(split_rows(content.decode(), separator), options), options, separator)


# Each end is sampled by lines, but by fewer of them where they are long.
_FEWEST_LINES = 12
_HEAD_BYTES = 2**17
_TAIL_LINES = 50
_TAIL_BYTES = 2**15


def _head_of(content: bytes) -> bytes:
    lines = min(SAMPLE_ROWS, max(_FEWEST_LINES, content[:_HEAD_BYTES].count(b"\n")))
    return content[: _skip_lines(content, lines)]


def _read_bulk(content: bytes, separator: str, options: ReadOptions) -> pd.DataFrame | None:
    line_ends = content.count(b"\n")
    head = _head_of(content)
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
        body, blank = _without_blank_rows(body)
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


# The cases of a large file, parsed by pandas and checked for what it lets pass.

# From pandas 3.1 on, the default is exact and the option is deprecated.
_PANDAS_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
EXACT_FLOATS = {} if _PANDAS_VERSION >= (3, 1) else {"float_precision": "round_trip"}


@dataclass(frozen=True)
class Body:
    """From `start` on, `rows` lines that should be cases. `kinds` has "i", "f" or "O" for each column."""

    text: bytes
    start: int
    rows: int
    separator: str
    mark: str
    kinds: list[str]
    absent: list[str]


def parse(body: Body) -> list[Array] | None:
    """One array a column, of numbers or of text; None unless every line is a case of the right width."""
    if b"\\" in body.text and b'\\"' in body.text:
        return None
    texts = [place for place, kind in enumerate(body.kinds) if kind == "O"]
    absent = {place: body.absent for place, kind in enumerate(body.kinds) if kind != "O"}
    try:
        frame = _read_csv(body, dtype=dict.fromkeys(texts, object), na_values=absent)
        # pandas does not mind a stray quote, but one that swallows lines shows in the count of rows.
        if frame.shape != (body.rows, len(body.kinds)):
            return None
        again = [place for place in absent if frame[place].dtype.kind not in "if"]
        last = len(body.kinds) - 1
        if body.separator == BLANKS and last not in again and frame[last].isna().any():
            again.append(last)
        if again:
            frame[again] = _read_csv(body, dtype=object, usecols=again, na_filter=False)
    except (ValueError, OverflowError):
        return None
    arrays = [frame[place].to_numpy() for place in frame]
    # Long identifiers with missing values among them come as floats, which have too few digits.
    widened = (array for array, kind in zip(arrays, body.kinds, strict=True) if kind + array.dtype.kind == "if")
    rounded = any((np.abs(array) >= 2**53).any() for array in widened)
    return None if rounded or _has_short_row(body, arrays) or _has_blank_row(body, arrays) else arrays


def _without_blank_rows(body: Body) -> tuple[Body, list[int]]:
    """The body without them, and their positions."""
    lines = body.text[body.start :].removesuffix(b"\n").split(b"\n")
    padding = b' \t"' + body.separator.encode()
    blank = [place for place, line in enumerate(lines) if not line.strip(padding)]
    text = b"\n".join(line for line in lines if line.strip(padding))
    return replace(body, text=text, start=0, rows=body.rows - len(blank)), blank


def _read_csv(body: Body, **options: Any) -> pd.DataFrame:
    stream = io.BytesIO(body.text)
    stream.seek(body.start)
    return pd.read_csv(
        stream,
        sep=r"\s+" if body.separator == BLANKS else body.separator,
        header=None,
        decimal=body.mark,
        skipinitialspace=True,
        keep_default_na=False,
        low_memory=False,  # In chunks, pandas would warn of a column of mixed types.
        **EXACT_FLOATS,
        **options,
    )


def _has_short_row(body: Body, arrays: list[Array]) -> bool:
    """pandas refuses long rows, but fills short ones up without a word."""
    if not _has_missing(arrays[-1]):
        return False
    texts = [array for array in arrays if array.dtype == object]
    if any(pd.isna(array).any() for array in texts):
        return True
    if body.separator == BLANKS:
        return arrays[-1].dtype == object and "" in arrays[-1]
    quoted = sum("".join(array).count(body.separator) for array in texts)
    return body.text.count(body.separator.encode(), body.start) - quoted != body.rows * (len(arrays) - 1)


def _has_blank_row(body: Body, arrays: list[Array]) -> bool:
    blank_row = re.compile(rb'\n[ \t"' + re.escape(body.separator.encode()) + rb"]*+\n")
    return all(map(_has_missing, arrays)) and blank_row.search(body.text, body.start) is not None


def _has_missing(array: Array) -> bool:
    return bool(pd.isna(array).any() or (array.dtype == object and "" in array))
