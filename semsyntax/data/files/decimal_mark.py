"""The decimal mark of each column, judged on its own cells."""

import re

from semsyntax.common.errors import DataError
from semsyntax.data.files.column import Column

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

    def doubts_commas(self, column: Column) -> bool:
        """Whether the column's decimal commas stand alone in the file, so that they may separate choices."""
        if self._given or "," not in column.proofs:
            return False
        return "." in self._proven or (column.lists_choices and self.prevailing == ".")
