"""The columns that describe the sampling: groups, weights and clusters."""

import re
import unicodedata
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.limits import MAX_GROUPS
from semsyntax.common.wording import listing, suggestion
from semsyntax.sample.columns import column, numeric_column

# What `astype(str)` and statistical programs write for a missing value.
_MISSING_LABELS = {"nan", "NaN", "<NA>", "NaT", "None", "NULL", "NA", "N/A", ".", "-9", "-99", "-999", "-9999"}


def label_codes(frame: pd.DataFrame, name: Hashable) -> tuple[Array, pd.Index]:
    """Each row's number, −1 for a missing or blank label, and the labels in order of appearance.

    Labels that read the same, such as 1, "1" and "1 ", are one label, which is spelled as it first appears.
    """
    try:
        codes, labels = pd.factorize(column(frame, name))
    except TypeError:
        raise DataError(f"Column '{name}' holds lists or the like. A label must be one number or text.") from None
    if labels.dtype.kind in "fiubmM":
        return codes, labels
    texts = np.array([label_text(label) or None for label in labels.tolist()], dtype=object)
    merged, _ = pd.factorize(texts)
    numbers, first = np.unique(merged, return_index=True)
    return np.append(merged, -1)[codes], labels[first[numbers >= 0]]


def label_text(label: Hashable) -> str:
    """A label without padding, with composed accents, and with a whole number written as one."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    text = label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)
    return unicodedata.normalize("NFC", text).strip()


def label_notes(frame: pd.DataFrame, name: Hashable, labels: pd.Index) -> list[str]:
    """Warnings about labels in use that may split one group or cluster, or join several."""
    if labels.dtype.kind in "iubmM":
        return []
    notes = []
    dtype = column(frame, name).dtype
    digits = 24 if dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4 else 53
    values = labels.tolist()
    if rounded := [label for label in values if isinstance(label, float) and 2**digits <= abs(label) < np.inf]:
        notes.append(
            f"Column '{name}' holds labels such as {rounded[0]:.0f} as floating-point numbers, which cannot tell "
            "whole numbers of this size apart, so different labels may have become one. Read the column from its "
            "source as text or as integers."
        )
    if labels.dtype.kind == "f":
        return notes
    spellings: dict[str, list[Hashable]] = {}
    for label in values:
        text = " ".join(label_text(label).casefold().split())
        whole_number = re.fullmatch(r"0*(\d+)(\.0+)?", text)
        spellings.setdefault(whole_number[1] if whole_number else text, []).append(label)
    if similar := [same for same in spellings.values() if len(same) > 1]:
        notes.append(
            f"Column '{name}' has labels that differ only in case, spaces or zeros, such as {similar[0][0]!r} and "
            f"{similar[0][1]!r}, and they were kept apart. If they mean the same, give them one spelling. If not, "
            f"number them: data[{name!r}] = pd.factorize(data[{name!r}])[0]."
        )
    return notes


def missing_cluster_notes(name: Hashable, labels: pd.Index) -> list[str]:
    """Cases of unknown clusters would count as one cluster."""
    if labels.dtype.kind in "fiu":
        labels = labels[labels < 0]
    texts = [label_text(label) for label in labels.tolist()]
    suspects = [text for text in texts if text in _MISSING_LABELS]
    has_other_negatives = any(text.startswith("-") and text not in _MISSING_LABELS for text in texts)
    if not suspects or has_other_negatives:
        return []
    return [
        f"The cluster label {suspects[0]!r} in column '{name}' looks like a missing value, and its cases were taken "
        "for one cluster. Give each its cluster, or drop those cases. If it is a real cluster, rename it."
    ]


def group_codes(frame: pd.DataFrame, name: Hashable, wanted: Sequence[Hashable]) -> tuple[Array, list[Hashable]]:
    """Each row's group number and the groups' labels. A missing label is −1, a group left out −2."""
    codes, found = label_codes(frame, name)
    labels = found.tolist()
    if not labels:
        raise DataError(f"The group column '{name}' has no values: every row is missing.")
    if wanted:
        order = select_labels(labels, wanted)
        renumbered = np.full(len(labels) + 1, -2)
        renumbered[order], renumbered[-1] = np.arange(len(order)), -1
        codes = renumbered[codes]
        labels = [labels[i] for i in order]
    if len(labels) > MAX_GROUPS:
        raise DataError(
            f"Column '{name}' has {len(labels):,} different values, past the limit of {MAX_GROUPS:,} groups. "
            "For rows nested in many units, use cluster= instead."
        )
    return codes, labels


def select_labels(labels: Sequence[Hashable], wanted: Sequence[Hashable]) -> list[int]:
    """The positions of the wanted labels, which may also be given as text."""
    position = {str(label): i for i, label in enumerate(labels)} | {label: i for i, label in enumerate(labels)}
    # One missing cell turns a column of whole numbers into floats, and "2" must still find 2.0.
    for index, label in enumerate(labels):
        position.setdefault(label_text(label), index)
    order = []
    for label in wanted:
        found = position.get(label, position.get(str(label), position.get(label_text(label))))
        if found is None:
            raise DataError(
                f"group_label names '{label}', but the groups are {listing(labels)}.{suggestion(label, labels)}"
            )
        if found in order:
            raise DataError(f"group_label names '{label}' twice.")
        order.append(found)
    return order


def read_weights(frame: pd.DataFrame, name: Hashable, used: Array) -> Array:
    """The sampling weights, which must be present and not negative in the rows that are used."""
    weights = numeric_column(frame, name)
    for faulty, fault in ((np.isnan(weights), "missing"), (weights < 0, "negative")):
        _refuse_rows(frame, faulty & used, f"The sampling weight '{name}' is {fault}", "a weight of 0 or more")
    return weights


def read_clusters(frame: pd.DataFrame, name: Hashable, used: Array) -> tuple[Array, pd.Index]:
    """Each row's cluster number, and the label of each number."""
    codes, labels = label_codes(frame, name)
    _refuse_rows(frame, (codes < 0) & used, f"The cluster label '{name}' is missing", "its cluster")
    return codes, labels.rename(name)


def _refuse_rows(frame: pd.DataFrame, faulty: Array, fault: str, need: str) -> None:
    if faulty.any():
        raise DataError(
            f"{fault} in {faulty.sum()} of the rows, first in row {frame.index[int(faulty.argmax())]}. "
            f"Give each row {need}, or drop those rows."
        )
