"""Excel and OpenDocument workbooks."""

import io
from typing import Any

import pandas as pd

from semsyntax.common.errors import DataError, require, warn
from semsyntax.common.wording import listing, suggestion
from semsyntax.data.files.cells import Cell, Row, clean, filled, is_number
from semsyntax.data.files.layout import SAMPLE_ROWS, find_layout
from semsyntax.data.files.options import ReadOptions
from semsyntax.data.files.source import reading
from semsyntax.data.files.table import read_rows


def read_workbook(content: bytes, options: ReadOptions) -> pd.DataFrame:
    calamine = require("python_calamine", "files", "Reading Excel files")
    with reading("Excel"):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = _data_sheet(book) if options.sheet is None else _named_sheet(book, options.sheet)
        rows = _rows(book, sheet)
    try:
        return read_rows(find_layout(rows, options), options, None)
    except DataError as error:
        raise DataError(f"Sheet '{sheet}': {error}") from None


def _named_sheet(book: Any, wanted: str) -> str:
    sheets = book.sheet_names
    for sheet in sheets:
        if clean(sheet).casefold() == clean(wanted).casefold():
            return sheet
    raise DataError(
        f"It has no sheet named '{wanted}'.{suggestion(wanted, sheets)} Its sheets are {listing(map(repr, sheets))}."
    )


def _data_sheet(book: Any) -> str:
    """The first visible sheet that is mostly numbers, as a cover page or a codebook is not."""
    sheets = [sheet.name for sheet in book.sheets_metadata if str(sheet.visible).endswith(".Visible")]
    if len(sheets) <= 1:
        return (sheets or book.sheet_names)[0]
    cells = {sheet: [cell for row in _rows(book, sheet, SAMPLE_ROWS) for cell in filled(row)] for sheet in sheets}
    used = [sheet for sheet in sheets if cells[sheet]] or sheets[:1]
    numeric = [sheet for sheet in used if 2 * sum(map(is_number, cells[sheet])) > len(cells[sheet])]
    chosen = (numeric or used)[0]
    rivals = [sheet for sheet in used if sheet in numeric or len(cells[sheet]) >= len(cells[chosen])]
    if others := [repr(sheet) for sheet in rivals if sheet != chosen]:
        warn(f"Sheet '{chosen}' was read, but {listing(others)} may hold data too. Choose with sheet=.")
    return chosen


def _rows(book: Any, sheet: str, count: int | None = None) -> list[Row]:
    grid = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False, nrows=count)
    return [Row(line, [_cell(value) for value in values]) for line, values in enumerate(grid, 1)]


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return clean(str(value))
