"""Text split into rows of fields, and the separator that does it."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

from semsyntax.common.errors import DataError
from semsyntax.data.files.cells import Row, clean, filled, first_with_number, is_word

BLANKS = " "
_DELIMITERS = "\t;,|"


def split_rows(text: str, separator: str, first_line: int = 1, *, strict: bool = True) -> list[Row]:
    """Every row, blank ones too. Under `strict`, a stray quote is an error: it would swallow cases."""
    if separator == BLANKS:
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    try:
        return _rows(text, separator, first_line, strict)
    except DataError:
        # R's write.table escapes a quote with a backslash, and aligned files pad after the closing quote.
        corrected = text.replace('\\"', '""')
        if separator != BLANKS:
            corrected = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', corrected, flags=re.MULTILINE)
        return _rows(corrected, separator, first_line, strict)


def _rows(text: str, separator: str, first_line: int, strict: bool) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    rows, line = [], first_line
    try:
        for cells in reader:
            rows.append(Row(line, list(map(clean, cells))))
            line = first_line + reader.line_num
    except csv.Error as error:
        start = text.split("\n")[line - first_line][:60]
        if "field limit" in str(error) and '"' not in text:
            raise DataError(f"Line {line} ({start!r}) has a field too long to be a value.") from None
        raise DataError(
            f'Line {line} ({start!r}) opens a quotation mark (") that does not close at the end of a field. '
            "Close it or remove it."
        ) from None
    return rows


def usual_width(rows: list[Row]) -> int:
    """The commonest number of fields; of equally common ones the largest, as titles and notes are short."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


@dataclass(frozen=True)
class _Trial:
    """How well one separator splits the start of a file."""

    width: int
    even_share: float
    number_share: float
    commas_in_numbers_only: bool

    @property
    def shares(self) -> float:
        return self.even_share + self.number_share


def _trial(text: str, separator: str) -> _Trial:
    try:
        rows = [row for row in split_rows(text, separator, strict=False) if filled(row)]
    except DataError:
        rows = []
    # There can be more titles and comments than cases.
    start = first_with_number(rows)
    rows = [row for row in rows[max(start - 1, 0) :] if not str(row.cells[0]).startswith("# ")]
    width = usual_width(rows)
    if width < 2:
        return _Trial(width, 0, 0, False)
    even = [row for row in rows if len(row.cells) == width]
    cells = [cell for row in even[-max(1, 5000 // width) :] for cell in row.cells]
    words = [str(cell) for cell in cells if is_word(cell)]
    commas_in_numbers_only = not any("," in word for word in words)
    return _Trial(width, len(even) / len(rows), 1 - len(words) / len(cells), commas_in_numbers_only)


def find_separator(text: str) -> str:
    """The separator that gives rows of one width and cells that are numbers."""
    blanks = _trial(text, BLANKS)
    trials = {separator: _trial(text, separator) for separator in _DELIMITERS if separator in text}
    if "," in trials and blanks.commas_in_numbers_only and blanks.shares > trials[","].shares:
        del trials[","]
    trials = {separator: trial for separator, trial in trials.items() if trial.width > 1}
    if not trials:
        return BLANKS if blanks.number_share > 0 else ","
    best = max(trials, key=lambda key: trials[key].even_share * (0.1 + trials[key].number_share))
    trial = trials[best]
    # Tabs that only line columns up, and marks that only occur inside text, are not separators.
    aligned = blanks.even_share > trial.even_share and (
        0 < blanks.number_share >= trial.number_share or (best == "\t" and blanks.width <= trial.width)
    )
    glued = blanks.number_share > trial.number_share + 0.5 and blanks.even_share >= trial.even_share
    return BLANKS if aligned or glued else best
