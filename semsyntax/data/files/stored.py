"""Formats that store names and types: SPSS, Stata, SAS and Parquet."""

import base64
import io
from typing import Any

import pandas as pd

from semsyntax.common.errors import DataError, require, warn
from semsyntax.data.columns import from_arrow
from semsyntax.data.files.cells import clean
from semsyntax.data.files.codes import blanked
from semsyntax.data.files.encoding import iconv_name
from semsyntax.data.files.header import require_distinct
from semsyntax.data.files.labels import labelled_codes, with_labels
from semsyntax.data.files.library import reading
from semsyntax.data.files.options import ReadOptions
from semsyntax.data.files.source import Source
from semsyntax.data.files.transport import one_data_set

_FORMATS = {"SPSS": "sav", "SPSS portable": "por", "Stata": "dta", "SAS": "sas7bdat", "SAS transport": "xport"}


def read_stored(source: Source, options: ReadOptions) -> pd.DataFrame:
    if source.kind == "Parquet":
        return _tidied(_read_parquet(source.content), options)
    if source.kind == "SAS transport":
        source = Source(one_data_set(source.content, options.sheet), source.kind)
    frame, meta = _read_stat(source, options.encoding)
    frame = _tidied(pd.DataFrame({name: _typed(column) for name, column in frame.items()}), options)
    labels = {clean(name): labels for name, labels in meta.variable_value_labels.items() if clean(name) in frame}
    for name, own in labels.items():
        frame[name] = blanked(frame[name], labelled_codes(own, options.missing.of(name)))
    levels = {clean(name): level for name, level in meta.variable_measure.items()}
    return with_labels(frame, labels, levels, options.labels)


def _read_parquet(content: bytes) -> pd.DataFrame:
    arrow = require("pyarrow", "files", "Reading Parquet files")
    parquet = require("pyarrow.parquet", "files", "Reading Parquet files")
    with reading("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        frame = from_arrow(file.read(use_pandas_metadata=True))
        # pyarrow restores only categories of text. The writer's own schema says which other columns had categories.
        written = (file.metadata.metadata or {}).get(b"ARROW:schema")
        fields = arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(written))) if written else []
        is_ordered = {field.name: field.type.ordered for field in fields if arrow.types.is_dictionary(field.type)}
        for column in (file.schema_arrow.pandas_metadata or {}).get("columns", []):
            if column["pandas_type"] == "categorical":
                is_ordered[column["name"]] = column["metadata"]["ordered"]
        for name in frame.columns:
            if str(name) in is_ordered and frame[name].dtype != "category":
                frame[name] = pd.Categorical(frame[name], ordered=is_ordered[str(name)])
    return frame


def _read_stat(source: Source, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    """Declared missing values, and the .a to .z of Stata and SAS, come as NaN."""
    pyreadstat = require("pyreadstat", "files", f"Reading {source.kind} files")
    read = getattr(pyreadstat, f"read_{_FORMATS[source.kind]}")
    # A portable file carries its own table of characters.
    settings = {"encoding": iconv_name(encoding)} if encoding and source.kind != "SPSS portable" else {}
    with reading(source.kind):
        try:
            frame, meta = read(io.BytesIO(source.content), **settings)
        except (OverflowError, ValueError):
            frame = None
        times = [] if frame is None else [name for name in frame if pd.api.types.infer_dtype(frame[name]) == "time"]
        if frame is None or times:
            undated, meta = read(io.BytesIO(source.content), disable_datetime_conversion=True, **settings)
    if frame is None:
        warn(
            "The file holds a date outside the years 1 to 9999, so all its dates and times stay the numbers it stores."
        )
        return undated, meta
    # A duration may be negative or longer than a day, which a time of day cannot be.
    for name in times:
        frame[name] = undated[name]
    return frame, meta


def _tidied(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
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
    """SPSS stores whole numbers as floats, and none of these formats can mark a text as missing but by blanks."""
    content = pd.api.types.infer_dtype(column)
    if content == "string":
        text = column.map(clean, na_action="ignore")
        return text.mask(text == "")
    if content not in ("integer", "floating", "mixed-integer-float", "empty"):
        return column
    numbers = column.astype(float)
    whole = (numbers == numbers.round()) & (numbers.abs() < 2**53)
    return numbers.astype("int64") if whole.all() else numbers
