"""Rows of cells, made into a DataFrame."""

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, warn
from semsyntax.common.wording import listing
from semsyntax.data.files.cells import Row, excerpt, extent
from semsyntax.data.files.column import Column, Marks
from semsyntax.data.files.fields import usual_width
from semsyntax.data.files.header import ROW_NAMES, column_names
from semsyntax.data.files.layout import Layout
from semsyntax.data.files.options import ReadOptions, blanked


class Table:
    """Named columns: `Column`s of cells, or arrays that are numbers already."""

    def __init__(self, layout: Layout, arrays: list[Array], lines: Array, options: ReadOptions) -> None:
        names = column_names(layout.header, options.names, arrays)
        options.missing.require_columns(names.values())
        self.skipped = layout.skipped
        self.columns: dict[str, Column | Array] = {}
        for place, name in names.items():
            cells = arrays[place]
            codes = options.missing.of(name)
            self.columns[name] = Column(name, cells, lines, codes) if cells.dtype == object else cells

    def cell_columns(self) -> list[Column]:
        return [column for column in self.columns.values() if isinstance(column, Column)]

    def frame(self, marks: Marks, options: ReadOptions) -> pd.DataFrame:
        series, non_numbers, commas = {}, [], []
        for name, column in self.columns.items():
            if isinstance(column, Column):
                values, non_number = column.converted(marks.of(column))
                if non_number is not None and name != ROW_NAMES:
                    non_numbers.append(column.place(non_number))
                if values.dtype != object and marks.has_ambiguous_commas(column):
                    commas.append(column.place(column.proofs[","]))
            else:
                values = column
            series[name] = blanked(pd.Series(values, copy=False), options.missing.of(name))
        self._warn(non_numbers, commas)
        row_names = series.pop(ROW_NAMES, None)
        frame = pd.DataFrame(series)
        if row_names is not None and not _only_counts(row_names):
            frame.index = pd.Index(row_names)
        return frame

    def _warn(self, non_numbers: list[str], commas: list[str]) -> None:
        if self.skipped:
            lines = listing((f"line {row.line} ({excerpt(row)})" for row in self.skipped), most=4)
            warn(f"Left out as headings, notes or totals, not cases: {lines}. If one holds the names, pass header=.")
        if commas:
            warn(
                f"Read with a decimal comma: {listing(commas, most=4)}. "
                "If such a column lists choices, pass decimal='.' to keep it as text."
            )
        if non_numbers:
            warn(
                f"Not a number: {listing(non_numbers, most=4)}. Such a column stays text, which a model "
                "cannot use. Correct the cell or, if it stands for a missing value, name it in missing=."
            )


def read_rows(layout: Layout, options: ReadOptions, separator: str | None) -> pd.DataFrame:
    lines = np.array([row.line for row in layout.cases])
    table = Table(layout, transposed(layout), lines, options)
    return table.frame(Marks(table.cell_columns(), separator, options.decimal), options)


def transposed(layout: Layout) -> list[Array]:
    """One array of cells a column. A row of another width raises an error: its values may have shifted."""
    rows = layout.cases
    width = usual_width(rows)
    if any(len(row.cells) != width for row in rows):
        width = _width_without_trailing_separators(layout, width)
        rows = [Row(row.line, row.cells[:width]) for row in rows]
    return list(np.array([row.cells for row in rows], dtype=object).T)


def _width_without_trailing_separators(layout: Layout, usual: int) -> int:
    width = usual
    if layout.header and any(len(row.cells) == extent(layout.header) for row in layout.cases):
        named = extent(layout.header)
        # The header decides, unless it is one short because the rows start with their names.
        if named != usual - 1 or 2 * sum(extent(row) == usual for row in layout.cases) <= len(layout.cases):
            width = named
    # A spare empty field is harmless, unless it may be an empty last value that was pushed along.
    last_can_be_empty = any(extent(row) < width <= len(row.cells) for row in layout.cases)
    for row in layout.cases:
        if len(row.cells) < width or extent(row) > width or (len(row.cells) != usual and last_can_be_empty):
            expected = usual if len(row.cells) == width else width
            cause = (
                "Give every missing value a field of its own, such as NA"
                if len(row.cells) < expected
                else "Put quotes around a value that holds the separator"
            )
            raise DataError(
                f"Line {row.line} ({excerpt(row)}) has {len(row.cells)} fields, not {expected}. "
                f"{cause}, or remove the line."
            )
    return width


def _only_counts(row_names: pd.Series) -> bool:
    first = row_names.iloc[0]
    return first in (0, 1) and np.array_equal(row_names, np.arange(len(row_names)) + first)
