"""The name of each column of a table."""

import re
from collections import Counter
from collections.abc import Iterable

import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.wording import listing
from semsyntax.data.files.cells import Row, excerpt, extent, is_number

ROW_NAMES = ""
_IDENTIFIER = re.compile(r"(?i)(.*[_. ])?id|subj(ect)?|case|participant|respondent")


def column_names(header: Row | None, given: tuple[str, ...] | None, columns: list[Array]) -> dict[int, str]:
    """Names by position. Columns with neither name nor values are left out; row names get `ROW_NAMES`."""
    names = _from_header(header, columns, given is None) if header else {}
    if given is not None:
        names = _from_user(given, names, columns)
    require_distinct(names.values(), "Rename one of them, or give all the names with names=.")
    return names


def require_distinct(names: Iterable[str], fix: str) -> None:
    if repeated := [repr(name) for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"More than one column has the name {listing(repeated)}. {fix}")


def is_blank(column: Array) -> bool:
    return column.dtype == object and all(isinstance(cell, str) and not cell.strip() for cell in column)


def _from_header(header: Row, columns: list[Array], must_fit: bool) -> dict[int, str]:
    names = [" ".join(str(cell).split()) for cell in header.cells[: extent(header)]]
    width = next((place for place in range(len(columns), 0, -1) if not is_blank(columns[place - 1])), 0)
    if len(header.cells) == width - 1 and _are_row_names(columns[0]) and not _is_first(names[0], columns):
        names.insert(0, "")
    elif len(names) > len(columns) or len(header.cells) < width:
        if not must_fit:
            return {}
        raise DataError(
            f"Line {header.line} ({excerpt(header)}) has {len(names)} names, but the rows below it have "
            f"{len(columns)} fields. Correct that line, or give the names with names= or the separator with "
            "separator=."
        )
    names += [""] * (len(columns) - len(names))
    kept = [place for place, name in enumerate(names) if name or not is_blank(columns[place])]
    by_place = {place: names[place] or f"column_{place + 1}" for place in kept}
    if not names[kept[0]] and _are_row_names(columns[kept[0]]):
        by_place[kept[0]] = ROW_NAMES
    return by_place


def _from_user(given: tuple[str, ...], in_header: dict[int, str], columns: list[Array]) -> dict[int, str]:
    every = list(range(len(columns)))
    used = list(in_header) or [place for place in every if not is_blank(columns[place])]
    row_names = {place: name for place, name in in_header.items() if name == ROW_NAMES}
    beside_row_names = [place for place in used if place not in row_names]
    for places in (every, beside_row_names, used, every[: used[-1] + 1]):
        if len(places) == len(given):
            return row_names | dict(zip(places, given, strict=True))
    raise DataError(
        f"names= has {len(given)} names, but the rows have {len(beside_row_names)} fields. "
        "Give one name for each column, in the order of the file."
    )


def _are_row_names(column: Array) -> bool:
    """R's row names differ from each other, and are whole numbers or words."""
    if column.dtype != object:
        return column.dtype.kind == "i" and pd.Index(column).is_unique
    fractions = (cell for cell in column if is_number(cell) and not str(cell).isdigit())
    return pd.Index(column).is_unique and "" not in column and next(fractions, None) is None


def _is_first(name: str, columns: list[Array]) -> bool:
    """Whether `name` belongs to the first column after all, so that the header lacks some other name."""
    return bool(_IDENTIFIER.fullmatch(name)) and not _could_identify(columns[1])


def _could_identify(column: Array) -> bool:
    distinct = pd.unique(column)
    whole = all(not is_number(cell) or re.fullmatch(r"\d+(\.0)?|nan", str(cell)) for cell in distinct)
    return whole and 10 * len(distinct) > len(column) and len(distinct) >= min(len(column), 8)
