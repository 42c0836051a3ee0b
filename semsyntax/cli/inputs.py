"""From the flags to a model, a DataFrame and the options of the fit."""

import json
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pandas as pd

from semsyntax.common.errors import DataError, SemError, SpecificationError
from semsyntax.common.wording import fold, listing
from semsyntax.corrections.registry import TESTS
from semsyntax.files import read_data, read_model
from semsyntax.options.reading import read_options
from semsyntax.options.table import FitOptions

_READING = ("names", "header", "separator", "decimal", "encoding", "sheet", "labels")
_DATA_FLAGS = {name: f"--{name}" for name in _READING} | {"missing": "--missing-codes"}


def fit_options(arguments: Namespace) -> dict[str, Any]:
    """Checked here, so that a misspelt value does not wait for a large file to be read."""
    options = {name: value for name, value in vars(arguments).items() if name in FitOptions.__annotations__}
    for name in ("group_equal", "test", "ordered", "aux"):
        if options[name] is not None:
            options[name] = split_words(options[name])
    if options["rotation_args"] is not None:
        options["rotation_args"] = dict(map(_setting, options["rotation_args"]))
    if options["ordered"] == []:
        options["ordered"] = True
    tests = read_options(options).get("test", ())
    resampled = fold(options["se"]) in ("bootstrap", "boot") or any(TESTS[name].resamples for name in tests)
    if options["bootstrap"] and not resampled:
        raise SpecificationError(
            "--bootstrap only sets the number of draws. Add --se bootstrap or --test bollen_stine."
        )
    return options


def _setting(word: str) -> tuple[str, Any]:
    """The value is JSON, such as a number, `true` or a matrix; or else a word."""
    name, sign, value = word.partition("=")
    if not sign:
        raise SpecificationError(f"--rotation-args takes NAME=VALUE, such as orthogonal=true, not '{word}'.")
    key = name.replace("-", "_")
    for read in (json.loads, float):
        with suppress(ValueError, RecursionError):
            return key, read(value.lower())
    return key, value


def model_text(arguments: Namespace) -> str:
    with _naming_flags({"encoding": "--model-encoding"}):
        return read_model(arguments.model_file, encoding=arguments.model_encoding)


def data_frame(arguments: Namespace) -> pd.DataFrame:
    options = {name: getattr(arguments, name) for name in _READING}
    if arguments.names:
        options["names"] = arguments.names[0] if len(arguments.names) == 1 else split_words(arguments.names)
    with _naming_flags(_DATA_FLAGS):
        frame = read_data(arguments.data_file, missing=_codes(arguments.missing_codes or []), **options)
    return _with_order(frame, arguments.categories) if arguments.categories else frame


def split_words(words: list[str]) -> list[str]:
    return [part.strip() for word in words for part in word.split(",") if part.strip()]


def _codes(words: list[str]) -> list[str] | dict[str, list[str]] | None:
    by_column: dict[str, list[str]] = {}
    for word in words:
        column, _, code = word.rpartition("=")
        by_column.setdefault(column, []).append(code)
    if "" in by_column and len(by_column) > 1:
        raise SpecificationError("--missing-codes takes codes for all columns (-99) or by column (age=999), not both.")
    return by_column.get("") or by_column or None


def _with_order(frame: pd.DataFrame, words: list[str]) -> pd.DataFrame:
    """Each text column that holds only these answers, as an ordered Categorical."""
    answers = list(dict.fromkeys(split_words(words) if len(words) == 1 else words))
    ordered = []
    strays = {}
    for name, column in frame.select_dtypes(exclude="number").items():
        known = column.isin(answers)
        if known.any() and (others := column[~known].dropna()).size:
            strays[name] = others.iloc[0]
        elif known.any():
            ordered.append(name)
    if not ordered:
        detail = "".join(f" '{name}' also holds '{value}'." for name, value in list(strays.items())[:1])
        raise DataError(f"No column holds only the --categories {listing(answers)}.{detail}")
    for name in ordered:
        frame[name] = pd.Categorical(frame[name].astype(object), answers, ordered=True)
    return frame


@contextmanager
def _naming_flags(flags: dict[str, str]) -> Iterator[None]:
    """The readers' messages name Python's options; here the remedy is a flag."""
    try:
        yield
    except SemError as error:
        option = rf"(?<![^\s(])({'|'.join(flags)})="
        raise type(error)(re.sub(option, lambda found: f"{flags[found[1]]}=", str(error))) from error
