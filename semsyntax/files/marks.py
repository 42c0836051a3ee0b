"""The decimal mark of a file: one for all its columns."""

from collections.abc import Iterable

from semsyntax.common.errors import DataError
from semsyntax.files.cells import NUMBER
from semsyntax.files.column import Column


def shown_mark(columns: Iterable[Column]) -> str | None:
    """The mark that some cell proves, as 1.5, 0,125 and 1.234,5 do and 1,234 does not."""
    proof: dict[str, str] = {}
    for column in columns:
        for cell in _marked_cells(column):
            marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1 and marks[0] not in proof:
                proof[marks[0]] = column.place(cell)
    if len(proof) == 2:
        raise DataError(
            f"It writes numbers in two ways: {proof['.']} and {proof[',']}. Correct the wrong one. "
            "If one of the columns is not meant as numbers, pass decimal='.' or decimal=','."
        )
    return next(iter(proof), None)


def decimal_mark(columns: list[Column], separator: str | None) -> str:
    """The proven mark; else the one that goes with the separator, if no cell could mean otherwise."""
    if shown := shown_mark(columns):
        return shown
    usual, other = (",", ".") if separator == ";" else (".", ",")
    for column in columns:
        for cell in _marked_cells(column):
            if other in cell and NUMBER[usual].fullmatch(cell):
                small, large = cell.replace(",", "."), cell.replace(other, "")
                raise DataError(
                    f"{column.place(cell)} can mean {small} or {large}. "
                    "Pass decimal='.' or decimal=',' to say which is the decimal mark."
                )
    return usual


def _marked_cells(column: Column) -> list[str]:
    cells = [cell for cell in column.values if isinstance(cell, str) and ("." in cell or "," in cell)]
    return cells if cells and column.is_numeric else []
