"""The columns that describe the sampling: groups, weights and clusters."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.limits import MAX_GROUPS
from semsyntax.common.wording import listing, suggestion
from semsyntax.sample.columns import column, numeric_column


def label_codes(frame: pd.DataFrame, name: Hashable) -> tuple[Array, pd.Index]:
    """Each row's number, −1 for a missing label, and the labels in order of appearance."""
    try:
        return pd.factorize(column(frame, name))
    except TypeError:
        raise DataError(f"Column '{name}' holds lists or the like. A label must be one number or text.") from None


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
        if isinstance(label, float):
            position.setdefault(str(label).removesuffix(".0"), index)
    order = []
    for label in wanted:
        found = position.get(label, position.get(str(label)))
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
