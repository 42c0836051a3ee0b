"""Where the table is among the rows: titles, header, cases and notes."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from semsyntax.common.errors import DataError
from semsyntax.data.files.cells import Cell, Row, excerpt, extent, filled, first_with_number, is_number, is_word
from semsyntax.data.files.fields import usual_width
from semsyntax.data.files.options import ReadOptions

SAMPLE_ROWS = 200
_SUMMARY = re.compile(
    r"(?i)((grand )?totals?|sum|means?|average|median|std\.? ?dev\.?|stdev|summe|gesamt|mittelwert|moyenne):?"
)
_QUALTRICS_ID = re.compile(r"""\{ ?["']ImportId["']""")
_SHORT_SUMMARY = re.compile(r"(?i)(m|n|sd|std|avg|min|max|count):?")


@dataclass(frozen=True)
class Layout:
    """`skipped` holds the rows that could be taken for cases, so that the user is told of them."""

    header: Row | None
    cases: list[Row]
    skipped: list[Row]


class _Shape:
    """What the cases look like: their number of fields, the columns in use and those that hold numbers."""

    def __init__(self, rows: list[Row], codes: frozenset[str]) -> None:
        start = first_with_number(rows)
        self.codes = codes
        self.width = usual_width(rows[start:])
        self.numeric: set[int] = set()
        self.used = 0
        regular = (row.cells for row in rows[start:] if len(row.cells) == self.width)
        for place, column in enumerate(zip(*regular, strict=True)):
            counts = Counter(column)
            numbers = sum(count for cell, count in counts.items() if is_number(cell))
            if numbers and numbers >= sum(count for cell, count in counts.items() if is_word(cell, codes)):
                self.numeric.add(place)
            self.used += 2 * counts[""] <= len(column)

    def numbers(self, row: Row) -> int:
        return sum(map(is_number, self._numeric_cells(row)))

    def words(self, row: Row) -> int:
        """Words where the cases have numbers."""
        return sum(is_word(cell, self.codes) for cell in self._numeric_cells(row))

    def is_case(self, row: Row) -> bool:
        return self.numbers(row) > self.words(row) and 2 * len(filled(row)) > self.used

    def is_heading(self, row: Row) -> bool:
        """A row that is mostly words is still a case if its few numeric columns hold a number."""
        only_counted = self.numeric == {0} and row.cells[0] == ""
        return (only_counted or self.words(row) > self.numbers(row)) and 2 * len(filled(row)) >= self.used

    def _numeric_cells(self, row: Row) -> list[Cell]:
        return [cell for place, cell in enumerate(row.cells) if place in self.numeric]


def find_layout(all_rows: list[Row], options: ReadOptions) -> Layout:
    rows = [row for row in all_rows if extent(row) and not str(row.cells[0]).startswith("```")]
    if not rows:
        raise DataError("It has no values.")
    rows, header_line = _without_qualtrics_headings(rows, options.header)
    below = [row for row in rows if row.line > (header_line or 0)]
    shape = _Shape(below[:SAMPLE_ROWS], options.missing.anywhere())
    if header_line is None:
        before_blank = {row.line for row, following in pairwise(all_rows[:SAMPLE_ROWS]) if not extent(following)}
        header = _detected_header(rows[:SAMPLE_ROWS], shape, options.names, before_blank)
    else:
        header = next((row for row in rows if row.line == header_line), None)
        if header is None and header_line:
            raise DataError(f"header={header_line} points to a line that is blank or past the end.")
    if header is not None:
        rows = [row for row in rows if row.line > header.line]
    start, stop = 0, len(rows)
    while options.header != 0 and start < stop and _is_subheading(rows[start], shape, header):
        if _is_like_cases(rows[start], rows, shape):
            break
        start += 1
    while stop > start + 1 and (_is_note(rows, stop - 1, shape) or _is_summary(rows, stop - 1, shape)):
        stop -= 1
    if start == stop:
        raise DataError("It has column names but no rows of data.")
    skipped = [row for row in rows[:start] if header or shape.numbers(row)]
    skipped += [row for row in rows[stop:] if shape.numbers(row) or 1 < len(filled(row)) < len(row.cells)]
    # One word above one column of numbers may be a stray response, and names= would replace it unseen.
    if header and header_line is None and shape.words(header) == 1 and options.names not in (None, tuple(header.cells)):
        skipped.insert(0, header)
    return Layout(_uncommented(header, shape.width), rows[start:stop], skipped)


def _without_qualtrics_headings(rows: list[Row], header_line: int | None) -> tuple[list[Row], int | None]:
    """The rows, and the line of the names. Below them Qualtrics writes the questions and, in text files, import ids."""
    for place in range(min(len(rows) - 1, 9), 0, -1):
        row = rows[place]
        has_ids = _QUALTRICS_ID.match(str(filled(row)[0]))
        has_questions = ("ResponseId", "Response ID") in zip(rows[place - 1].cells, row.cells, strict=False)
        if header_line != 0 and (has_ids or has_questions):
            names_line = header_line or rows[max(place - (2 if has_ids else 1), 0)].line
            return [other for other in rows if not names_line < other.line <= row.line], names_line
    return rows, header_line


def _detected_header(
    rows: list[Row], shape: _Shape, names: tuple[str, ...] | None, before_blank: set[int]
) -> Row | None:
    if not shape.numeric:
        full = (row for row in rows if len(filled(row)) >= max(shape.used - 1, min(shape.used, 2)))
        first = next(full, rows[0])
        return first if names in (None, tuple(filled(first))) else None

    def merit(row: Row) -> tuple[int, ...]:
        bare = _uncommented(row, shape.width) or row
        fits = extent(bare) <= shape.width <= len(bare.cells) + 1
        named = len(set(filled(bare))) + (len(bare.cells) < shape.width)
        return fits, bare == row, min(named, shape.used), row.line not in before_blank

    start = _first_case(rows, shape)
    headings = [row for row in rows[:start] if shape.is_heading(row)]
    headings[1:] = [row for row in headings[1:] if not _is_like_cases(row, rows, shape)]
    # Of rows that are equally full, max takes the first.
    header = max(headings, key=merit, default=None)
    if header is None and names is None:
        raise DataError(
            f"No column names were found above line {rows[start].line} ({excerpt(rows[start])}). "
            f"Give them with names=, or pass header={rows[start].line} if that line holds them."
        )
    return None if header and names and _is_like_cases(header, rows, shape) else header


def _first_case(rows: list[Row], shape: _Shape) -> int:
    """Export details such as "Cases,301" pass for a case, so a full heading may still follow them."""
    first = next((place for place, row in enumerate(rows) if shape.is_case(row)), len(rows) - 1)
    for place, row in enumerate(rows[:-1]):
        if place > first and shape.words(row) == len(shape.numeric) and len(filled(row)) >= max(shape.used, 3):
            return place + 1
        if len(filled(row)) > 2 or not is_word(row.cells[0]):
            break
    return first


def _uncommented(header: Row | None, width: int) -> Row | None:
    """numpy's savetxt starts the header with "# "."""
    if header is None or not re.match("#( |$)", first := str(header.cells[0])):
        return header
    if first == "#":
        return Row(header.line, header.cells[1:]) if len(header.cells) > width else header
    return Row(header.line, [first[1:].strip(), *header.cells[1:]])


def _is_subheading(row: Row, shape: _Shape, header: Row | None) -> bool:
    """Units or question texts under the header; without a header, a title."""
    if header is None:
        short = len(row.cells) != shape.width and is_word(filled(row)[0], shape.codes)
        return (short or shape.words(row) > 0) and shape.numbers(row) == 0
    return shape.numbers(row) == 0 and 2 * shape.words(row) >= max(len(shape.numeric), 1)


def _is_note(rows: list[Row], place: int, shape: _Shape) -> bool:
    row = rows[place]
    cells = filled(row)
    if not is_word(cells[0], shape.codes) or _is_known(rows, place):
        return False
    if len(row.cells) != shape.width:
        return shape.numbers(row) == 0 or shape.words(row) > 0
    if shape.numbers(row) or 2 * len(cells) > max(shape.used, 1):
        return shape.words(row) > max(shape.numbers(row), 1) and row.line > rows[place - 1].line + 1
    return shape.words(row) > 0 or (len(cells) == 1 and " " in str(cells[0]))


def _is_summary(rows: list[Row], place: int, shape: _Shape) -> bool:
    row = rows[place]
    label = filled(row)[0]
    short_allowed = row.cells.index(label) in shape.numeric
    named = _SUMMARY.fullmatch(str(label)) or (short_allowed and _SHORT_SUMMARY.fullmatch(str(label)))
    return bool(named) and not _is_known(rows, place) and not any(map(is_word, filled(row)[1:]))


def _is_known(rows: list[Row], place: int) -> bool:
    """Whether a row at the end shares a label with the first cases."""
    return _shares_word(rows[place], rows[: min(place // 2 + 1, place, SAMPLE_ROWS)])


def _is_like_cases(row: Row, rows: list[Row], shape: _Shape) -> bool:
    """Whether a row at the start shares a label with the cases, so that it is one with a stray word."""
    return _shares_word(row, [case for case in rows[:SAMPLE_ROWS] if shape.is_case(case)])


def _shares_word(row: Row, others: list[Row]) -> bool:
    words = {(column, cell) for column, cell in enumerate(row.cells) if is_word(cell)}
    return any(not words.isdisjoint(enumerate(other.cells)) for other in others)
