"""The compiled parsers. Both give the float nearest to the digits, which pandas' default does not."""

import io
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import MissingExtraError
from semsyntax.common.extras import require
from semsyntax.files.fields import BLANKS


@dataclass(frozen=True)
class Body:
    """`rows` lines that should each be a case, with the kind ("i", "f" or "O") expected of each column."""

    text: bytes
    rows: int
    separator: str
    mark: str
    kinds: list[str]
    absent: list[str]


def parse(body: Body) -> list[Array] | None:
    """One array a column, of numbers or of text; None unless every line is a case of the right width."""
    # Neither parser minds a stray quote, but one that swallows lines shows in the count of rows.
    arrays = None if b'\\"' in body.text else _with_arrow(body) or _with_pandas(body)
    if arrays is None or len(arrays[0]) != body.rows:
        return None
    rounded = (
        array for array, kind in zip(arrays, body.kinds, strict=True) if kind + array.dtype.kind == "if"
    )
    return None if any((np.abs(array) >= 2**53).any() for array in rounded) else arrays


def _with_arrow(body: Body) -> list[Array] | None:
    try:
        arrow, csv = (require(module, "files", "Fast reading") for module in ("pyarrow", "pyarrow.csv"))
    except MissingExtraError:
        return None
    if body.separator == BLANKS or (b'"' in body.text and f'{body.separator} "'.encode() in body.text):
        return None
    types = {"i": arrow.int64(), "f": arrow.float64(), "O": arrow.string()}
    column_types = {str(place): types[kind] for place, kind in enumerate(body.kinds)}
    try:
        table = csv.read_csv(
            arrow.BufferReader(body.text),
            csv.ReadOptions(column_names=list(column_types), block_size=2**23),
            csv.ParseOptions(delimiter=body.separator),
            csv.ConvertOptions(
                column_types=column_types, null_values=[*body.absent, " "], decimal_point=body.mark
            ),
        )
    except arrow.ArrowException:
        return None
    return [column.to_numpy() for column in table.columns]


def _with_pandas(body: Body) -> list[Array] | None:
    texts = [place for place, kind in enumerate(body.kinds) if kind == "O"]
    absent = {place: body.absent for place, kind in enumerate(body.kinds) if kind != "O"}
    try:
        frame = _read_csv(body, dtype=dict.fromkeys(texts, object), na_values=absent)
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
    return None if _has_short_row(body, arrays) else arrays


def _read_csv(body: Body, **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        # A column of mixed types is read a second time, as text.
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        return pd.read_csv(
            io.BytesIO(body.text),
            sep=r"\s+" if body.separator == BLANKS else body.separator,
            header=None,
            decimal=body.mark,
            skipinitialspace=True,
            keep_default_na=False,
            float_precision="round_trip",
            **options,
        )


def _has_short_row(body: Body, arrays: list[Array]) -> bool:
    """pandas refuses long rows, but fills short ones up without a word."""
    texts = [array for array in arrays if array.dtype == object]
    if any(pd.isna(array).any() for array in texts):
        return True
    if body.separator == BLANKS:
        return arrays[-1].dtype == object and "" in arrays[-1]
    quoted = sum("".join(array).count(body.separator) for array in texts)
    return body.text.count(body.separator.encode()) - quoted != body.rows * (len(arrays) - 1)
