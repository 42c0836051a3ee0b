"""Formats that store names, types and value labels: SPSS, Stata, SAS and Parquet."""

import base64
import io
from collections import Counter
from typing import Any, TypeAlias

import pandas as pd

from semsyntax.common.errors import DataError, require, warn
from semsyntax.common.wording import listing, suggestion
from semsyntax.data.columns import ValueLabel, from_arrow
from semsyntax.data.files.cells import clean, is_number
from semsyntax.data.files.encoding import iconv_name
from semsyntax.data.files.header import require_distinct
from semsyntax.data.files.options import ReadOptions, blanked
from semsyntax.data.files.source import Source, reading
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
    for name, value_labels in labels.items():
        frame[name] = blanked(frame[name], labelled_codes(value_labels, options.missing.of(name)))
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


# Value labels: which columns take them, and which keep their codes.

_Labels: TypeAlias = dict[Any, str]
# This many variables with the same labels are the items of a scale, whatever level the file gives them.
_ITEMS_OF_A_SCALE = 3
_USUAL_MISSING_CODES = {sign * code for sign in (1, -1) for code in (8, 9, 77, 88, 97, 98, 99, 998, 999, 9999)}


def with_labels(
    frame: pd.DataFrame, labels: dict[str, _Labels], levels: dict[str, str], wanted: bool | tuple[str, ...]
) -> pd.DataFrame:
    if isinstance(wanted, bool):
        sharing = Counter(frozenset(value_labels.items()) for value_labels in labels.values())
        chosen = [
            name
            for name, value_labels in labels.items()
            if wanted
            and _takes_labels(frame[name], value_labels, levels.get(name), sharing[frozenset(value_labels.items())])
        ]
    else:
        chosen = list(dict.fromkeys(wanted))
        for name in chosen:
            if name not in labels:
                raise DataError(f"labels= names '{name}', which has no value labels.{suggestion(name, labels)}")
    ordinal = {name for name in chosen if levels.get(name) == "ordinal"}
    _warn_of_missing_codes(frame[[name for name in chosen if name in ordinal]], labels)
    for name in chosen:
        frame[name] = _categorical(frame[name], labels[name], name in ordinal)
    return frame


def labelled_codes(labels: _Labels, missing: frozenset[str]) -> frozenset[str]:
    """The codes whose labels `missing` names, in any case. A number there always means a code."""
    words = {word.casefold() for word in missing if not is_number(word)}
    return frozenset(str(code) for code, label in labels.items() if clean(label).casefold() in words)


def _takes_labels(column: pd.Series, labels: _Labels, level: str | None, sharing: int) -> bool:
    codes = set(column.dropna().unique())
    if not pd.api.types.is_numeric_dtype(column):
        return False
    if level == "ordinal":
        # Often only the two ends of a rating scale are labelled. A mean of ratings is no longer ordinal.
        return bool(codes & labels.keys()) and all(code in labels or code % 1 == 0 for code in codes)
    # Two codes make a valid predictor as well as two groups; more do not.
    return level == "nominal" and len(codes) > 2 and codes <= labels.keys() and sharing < _ITEMS_OF_A_SCALE


def _categorical(column: pd.Series, labels: _Labels, ordered: bool) -> pd.Categorical:
    codes = sorted(column.dropna().unique())
    shown = [code if isinstance(code, str) else f"{code:.15g}" for code in codes]
    texts = [clean(labels.get(code, "")) or text for code, text in zip(codes, shown, strict=True)]
    # Codes that share a label stay apart.
    counts = Counter(texts)
    texts = [text if counts[text] == 1 else f"{text} ({code})" for text, code in zip(texts, shown, strict=True)]
    positions = pd.Index(codes).get_indexer(column)
    # Plain text already counts as 1, 2, 3, …
    are_ranks = len(codes) > 2 and codes == list(range(1, len(codes) + 1))
    if are_ranks or not ordered or not pd.api.types.is_numeric_dtype(column):
        return pd.Categorical.from_codes(positions, texts, ordered=ordered)
    coded = [ValueLabel(text, float(code)) for text, code in zip(texts, codes, strict=True)]
    return pd.Categorical.from_codes(positions, pd.Index(coded, dtype=object), ordered=True)


def _warn_of_missing_codes(ordinal: pd.DataFrame, labels: dict[str, _Labels]) -> None:
    """Once it is a category, a code such as -99 can no longer be noticed by the checks before a fit."""
    suspects = []
    for name, column in ordinal.select_dtypes("number").items():
        codes = set(column.dropna().unique())
        rest = codes - _USUAL_MISSING_CODES
        for code in sorted(codes & _USUAL_MISSING_CODES):
            if rest and not min(rest) - 2 <= code <= max(rest) + 2 - (8 not in codes):
                label = labels[name].get(code)
                suspects.append(f"{code:g} in {name}" + (f" ({label!r})" if label else ""))
    if suspects:
        warn(
            f"These look like missing-value codes, but the file does not declare them, so they are ordered "
            f"categories like the rest: {listing(suspects)}. To make them missing, name them in missing=."
        )
