"""Excel workbooks."""

import io
import math
from numbers import Integral

import pandas as pd

from semsyntax.common.errors import DataError, warn
from semsyntax.common.extras import require
from semsyntax.common.wording import listing, suggestion
from semsyntax.files.cells import Cell, Row, clean, filled, is_number
from semsyntax.files.layout import SAMPLE_ROWS, find_layout
from semsyntax.files.library import reading
from semsyntax.files.options import Options
from semsyntax.files.source import OLD_EXCEL
from semsyntax.files.table import read_rows


def read_workbook(content: bytes, options: Options) -> pd.DataFrame:
    engine = "xlrd" if content.startswith(OLD_EXCEL) else "openpyxl"
    require(engine, "files", "Reading Excel files")
    with reading("Excel"), pd.ExcelFile(io.BytesIO(content), engine=engine) as book:
        sheet = _data_sheet(book) if options.sheet is None else _named_sheet(book, options.sheet)
        rows = _rows(book, sheet)
    try:
        return read_rows(find_layout(rows, options), options, None)
    except DataError as error:
        raise DataError(f"Sheet '{sheet}': {error}") from None


def _named_sheet(book: pd.ExcelFile, wanted: str) -> str:
    sheets = book.sheet_names
    for sheet in sheets:
        if clean(sheet).casefold() == clean(wanted).casefold():
            return sheet
    raise DataError(
        f"It has no sheet named '{wanted}'.{suggestion(wanted, sheets)} Its sheets are {listing(map(repr, sheets))}."
    )


def _data_sheet(book: pd.ExcelFile) -> str:
    """The first sheet that is mostly numbers, as a cover page or a codebook is not."""
    if len(book.sheet_names) == 1:
        return book.sheet_names[0]
    cells = {
        sheet: [cell for row in _rows(book, sheet, SAMPLE_ROWS) for cell in filled(row)] for sheet in book.sheet_names
    }
    used = [sheet for sheet in cells if cells[sheet]] or book.sheet_names[:1]
    numeric = [sheet for sheet in used if 2 * sum(map(is_number, cells[sheet])) > len(cells[sheet])]
    chosen = (numeric or used)[0]
    rivals = [sheet for sheet in used if sheet in numeric or len(cells[sheet]) >= len(cells[chosen])]
    if others := [repr(sheet) for sheet in rivals if sheet != chosen]:
        warn(f"Sheet '{chosen}' was read, but {listing(others)} may hold data too. Choose with sheet=.")
    return chosen


def _rows(book: pd.ExcelFile, sheet: str, count: int | None = None) -> list[Row]:
    grid = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=count).to_numpy()
    return [Row(line, [_cell(value) for value in values]) for line, values in enumerate(grid, 1)]


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return "#N/A" if math.isnan(value) else float(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    return clean(str(value))
