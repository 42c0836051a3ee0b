"""The cases of a large text file, parsed by pandas and checked for what it lets pass."""

import io
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.data.files.fields import BLANKS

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
    # Long identifiers with gaps among them come as floats, which have too few digits.
    widened = (array for array, kind in zip(arrays, body.kinds, strict=True) if kind + array.dtype.kind == "if")
    rounded = any((np.abs(array) >= 2**53).any() for array in widened)
    return None if rounded or _has_short_row(body, arrays) or _has_blank_row(body, arrays) else arrays


def without_blank_rows(body: Body) -> tuple[Body, list[int]]:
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
    if not _has_gap(arrays[-1]):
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
    return all(map(_has_gap, arrays)) and blank_row.search(body.text, body.start) is not None


def _has_gap(array: Array) -> bool:
    return bool(pd.isna(array).any() or (array.dtype == object and "" in array))
