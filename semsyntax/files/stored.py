"""Formats that store names and types: SPSS, Stata and Parquet."""

import io

import pandas as pd

from semsyntax.common.errors import DataError
from semsyntax.common.extras import require
from semsyntax.files.cells import clean
from semsyntax.files.codes import blanked
from semsyntax.files.header import require_distinct
from semsyntax.files.labels import with_labels
from semsyntax.files.library import reading
from semsyntax.files.options import Options
from semsyntax.files.source import Source


def read_stored(source: Source, options: Options) -> pd.DataFrame:
    if source.kind == "Parquet":
        require("pyarrow", "files", "Reading Parquet files")
        with reading("Parquet"):
            frame = pd.read_parquet(io.BytesIO(source.content), engine="pyarrow")
        return _tidied(frame, options)
    pyreadstat = require("pyreadstat", "files", f"Reading {source.kind} files")
    read = pyreadstat.read_sav if source.kind == "SPSS" else pyreadstat.read_dta
    with reading(source.kind):
        # Declared missing values, and Stata's .a to .z, come as NaN.
        frame, meta = read(str(source.path), encoding=options.encoding)
    frame = _tidied(pd.DataFrame({name: _typed(column) for name, column in frame.items()}), options)
    labels = {clean(name): labels for name, labels in meta.variable_value_labels.items()}
    levels = {clean(name): level for name, level in meta.variable_measure.items()}
    return with_labels(frame, labels, levels, options.labels)


def _tidied(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    if frame.empty:
        raise DataError("It has no rows of data.")
    frame.columns = [clean(str(name)) for name in frame.columns]
    require_distinct(frame.columns, "Rename one of them.")
    options.missing.require_columns(frame.columns)
    for name in frame.columns:
        if codes := options.missing.of(name):
            frame[name] = blanked(frame[name], codes)
    return frame


def _typed(column: pd.Series) -> pd.Series:
    """SPSS stores whole numbers as floats, and neither format can mark a text as missing but by blanks."""
    content = pd.api.types.infer_dtype(column)
    if content == "string":
        text = column.map(clean, na_action="ignore")
        return text.mask(text == "")
    if content not in ("integer", "floating", "mixed-integer-float", "empty"):
        return column
    numbers = column.astype(float)
    whole = (numbers == numbers.round()) & (numbers.abs() < 2**53)
    return numbers.astype("int64") if whole.all() else numbers
