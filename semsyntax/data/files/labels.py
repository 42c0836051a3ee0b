"""Value labels of SPSS and Stata variables: which columns take them, and which keep their codes."""

from collections import Counter
from typing import Any, TypeAlias

import pandas as pd

from semsyntax.common.errors import DataError, warn
from semsyntax.common.wording import listing, suggestion
from semsyntax.data.columns import ValueLabel
from semsyntax.data.files.cells import clean, is_number

_Labels: TypeAlias = dict[Any, str]
# This many variables with the same labels are the items of a scale, whatever level the file gives them.
_ITEMS_OF_A_SCALE = 3
_USUAL_MISSING_CODES = {sign * code for sign in (1, -1) for code in (8, 9, 77, 88, 97, 98, 99, 998, 999, 9999)}


def with_labels(
    frame: pd.DataFrame, labels: dict[str, _Labels], levels: dict[str, str], wanted: bool | tuple[str, ...]
) -> pd.DataFrame:
    if isinstance(wanted, bool):
        sharing = Counter(frozenset(own.items()) for own in labels.values())
        chosen = [
            name
            for name, own in labels.items()
            if wanted and _takes_labels(frame[name], own, levels.get(name), sharing[frozenset(own.items())])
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
    found = []
    for name, column in ordinal.select_dtypes("number").items():
        codes = set(column.dropna().unique())
        rest = codes - _USUAL_MISSING_CODES
        for code in sorted(codes & _USUAL_MISSING_CODES):
            if rest and not min(rest) - 2 <= code <= max(rest) + 2 - (8 not in codes):
                label = labels[name].get(code)
                found.append(f"{code:g} in {name}" + (f" ({label!r})" if label else ""))
    if found:
        warn(
            f"These look like missing-value codes, but the file does not declare them, so they are ordered "
            f"categories like the rest: {listing(found)}. To make them missing, name them in missing=."
        )
