"""One column of cells, its decimal mark, and the numbers or text that it becomes."""

import re
from functools import cached_property

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.data.files.cells import MISSING_MARKS, NUMBER, Cell, clean, is_number, plain

# Numbers with a unit or an accountant's sign: (2.5), 2.5-, 25%, $25. Their value is not guessed.
_DRESSED = re.compile(r"\([\d.,]+\)|-?[\d.,]+ ?[-%€]|-?[$€£] ?[\d.,]+")
_CHOICES = re.compile(r"[1-9]?\d(, ?[1-9]\d?)*")
_TRUTH = {"TRUE": 1, "True": 1, "true": 1, "FALSE": 0, "False": 0, "false": 0}


class Column:
    """Row i holds `values[index[i]]`, so each distinct value is looked at once. None is missing."""

    def __init__(self, name: str, cells: Array, lines: Array, codes: frozenset[str]) -> None:
        self.name = name
        self.lines = lines
        self.index, distinct = pd.factorize(cells)
        cleaned = (clean(cell) if isinstance(cell, str) else cell for cell in distinct)
        absent = MISSING_MARKS | codes
        self.values: list[Cell | None] = [None if cell in absent else cell for cell in cleaned]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most cells are numbers, under one decimal mark or the other."""
        signs = [0 if cell is None else 1 if _is_meant_as_number(cell) else -1 for cell in self.values]
        return bool(np.array(signs)[self.index].sum() > 0)

    @cached_property
    def marked_numbers(self) -> list[str]:
        marked = [cell for cell in self.values if isinstance(cell, str) and ("." in cell or "," in cell)]
        return list(filter(is_number, marked)) if marked and self.is_numeric else []

    @cached_property
    def proofs(self) -> dict[str, str]:
        """For each decimal mark, the first cell that proves it, as 1.5, 0,125 and 1.234,5 do and 1,234 does not."""
        proofs: dict[str, str] = {}
        for cell in self.marked_numbers:
            marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                proofs.setdefault(marks[0], cell)
        return proofs

    @cached_property
    def lists_choices(self) -> bool:
        """Whether all cells could be the boxes ticked in one question: 2 or 1,3 or 1,2,4."""
        if not all(cell is None or _CHOICES.fullmatch(str(cell)) for cell in self.values):
            return False
        lists = [cell.split(",") for cell in self.values if isinstance(cell, str) and "," in cell]
        return bool(lists) and all(len(set(picks)) == len(picks) for picks in lists)

    def holds(self, pattern: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(str(cell)) for cell in self.values)

    def place(self, value: Cell) -> str:
        line = self.lines[np.argmax(self.index == self.values.index(value))]
        return f"{str(value)[:60]!r} (line {line}, column '{self.name}')"

    def converted(self, mark: str) -> tuple[Array, Cell | None]:
        """The values and, if a column of numbers has to stay text, the first cell that is no number."""
        present = [cell for cell in self.values if cell is not None]
        if present and all(cell in _TRUTH for cell in present):
            truth = np.array([_TRUTH.get(str(cell), np.nan) for cell in self.values])
            return truth.astype(bool if len(present) == len(self.values) else float)[self.index], None
        spelt = [None if cell is None else _spelt(cell, mark) for cell in self.values]
        non_number = next((c for c, s in zip(self.values, spelt, strict=True) if s is None and c is not None), None)
        if non_number is None:
            return _numbers(spelt)[self.index], None
        # With the good cells in plain spelling, a later message about the column names the bad one.
        faulty = self.is_numeric and not self.lists_choices
        shown = [s or c for c, s in zip(self.values, spelt, strict=True)] if faulty else self.values
        text = np.array([np.nan if cell is None else str(cell) for cell in shown], dtype=object)
        return text[self.index], non_number if faulty else None


def _is_meant_as_number(cell: Cell) -> bool:
    return is_number(cell) or bool(_DRESSED.fullmatch(str(cell)))


def _spelt(cell: Cell, mark: str) -> str | None:
    if not isinstance(cell, str):
        return repr(cell)
    return plain(cell, mark) if NUMBER[mark].fullmatch(cell) else None


def _numbers(spelt: list[str | None]) -> Array:
    present = [text for text in spelt if text is not None]
    if all(text.lstrip("+-").isdigit() for text in present):
        complete = len(present) == len(spelt)
        if any(len(text) > 20 or abs(int(text)) >= 2 ** (63 if complete else 53) for text in present):
            # As floats, long identifiers would run together and merge clusters.
            return np.array([text or np.nan for text in spelt], dtype=object)
        if complete:
            return np.array([int(text) for text in present], dtype=np.int64)
    return np.array([np.nan if text is None else float(text) for text in spelt])


# Whole numbers from 100 to 998 are what stands beside 1,234 if that is a thousand; 999 is a missing-value code.
_HUNDREDS = re.compile(r"(?!999)[1-9]\d\d")
_BELOW_THOUSAND = re.compile(r"(?!99+$)[1-9]\d{0,2}")


class Marks:
    """What a file's columns prove. `prevailing` is the mark that they agree on, or else the separator's usual one."""

    def __init__(self, columns: list[Column], separator: str | None, given: str | None) -> None:
        self._given = given
        self._usual = "," if separator == ";" else "."
        self._proven = {mark for column in columns if not column.lists_choices for mark in column.proofs}
        self.prevailing = given or (min(self._proven) if len(self._proven) == 1 else self._usual)

    def of(self, column: Column) -> str:
        if self._given:
            return self._given
        if len(column.proofs) == 2:
            raise DataError(
                f"It writes numbers in two ways: {column.place(column.proofs['.'])} and "
                f"{column.place(column.proofs[','])}. Correct the wrong one, or pass decimal= to keep it as text."
            )
        if column.proofs or not column.marked_numbers:
            return min(column.proofs, default=self.prevailing)
        for mark in ".,":
            cell = next((cell for cell in column.marked_numbers if mark in cell), None)
            is_decimal = mark == self.prevailing and (mark in self._proven or not column.holds(_HUNDREDS))
            # A mark never separates thousands on the word of other columns alone.
            is_thousands = mark != self._usual and self._proven == {self._usual} and column.holds(_BELOW_THOUSAND)
            if cell and not (is_decimal or is_thousands):
                raise DataError(
                    f"{column.place(cell)} can mean {cell.replace(',', '.')} or {cell.replace(mark, '')}. "
                    "Pass decimal='.' or decimal=',' to say which is the decimal mark."
                )
        return self.prevailing

    def has_ambiguous_commas(self, column: Column) -> bool:
        """Whether the column's decimal commas stand alone in the file, so that they may separate choices."""
        if self._given or "," not in column.proofs:
            return False
        return "." in self._proven or (column.lists_choices and self.prevailing == ".")
