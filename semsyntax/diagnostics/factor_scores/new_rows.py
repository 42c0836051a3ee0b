"""Rows to be scored, read as the fitted ones were."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.wording import listing
from semsyntax.engine.fitted import FittedModel
from semsyntax.sample.cases import Cases
from semsyntax.sample.columns import as_frame, column, numeric_column
from semsyntax.sample.grouping import label_codes, label_text
from semsyntax.sample.table import source_columns


@dataclass(frozen=True, eq=False)
class Rows:
    index: pd.Index
    groups: tuple[Cases, ...]


def fitted_rows(fitted: FittedModel) -> Rows:
    if fitted.sample.index is None:
        raise DataError("This fit has only summary statistics, and no rows to score. Pass them: predict(data).")
    return Rows(fitted.sample.index, tuple(sample.source_cases for sample in fitted.sample.groups))


def new_rows(fitted: FittedModel, data: Any, group: Hashable) -> Rows:
    """The rows that the fit's own rule for missing values would keep. `group` names the column of labels."""
    frame = as_frame(data)
    source = fitted.sample.source
    membership = _membership(fitted, frame, group)
    groups = []
    for index, (sample, block) in enumerate(zip(fitted.samples, fitted.table.blocks, strict=True)):
        positions = np.flatnonzero(membership == index)
        names = block.roles.observed
        categories = {} if sample.cases is None else sample.cases.categories
        own = frame if len(positions) == len(frame) else frame.take(positions)
        if block.roles.auxiliary:
            # Scores do not draw on them.
            own = own.assign(**dict.fromkeys(block.roles.auxiliary, np.nan))
        values = np.array([_variable(own, n, categories.get(n)) if len(own) else [] for n in names]).T
        absent = np.isnan(values)
        needed = sample.request.covariates if source.keeps_incomplete else names
        if source.keeps_incomplete_covariates:
            needed = ()
        kept = ~absent[:, [names.index(name) for name in needed]].any(1) & ~absent.all(1)
        side = {name: numeric_column(frame, name)[positions] for name in source.side_columns}
        # A variable that this group's model lacks is missing in all its rows.
        absent_by_name = defaultdict(partial(np.ones, len(absent), bool), zip(names, absent.T, strict=True))
        for name, read in side.items():
            kept &= ~(np.isnan(read) & source.needs_side(name, absent_by_name.__getitem__))
        groups.append(Cases(sample.label, names, values, positions, side=side).take(np.flatnonzero(kept)))
        if fitted.sample.standardizations:
            groups[-1] = fitted.sample.standardizations[index].applied(groups[-1])
    return Rows(frame.index, tuple(groups))


def _membership(fitted: FittedModel, frame: pd.DataFrame, group: Hashable) -> Array:
    labels = fitted.sample.labels
    group = fitted.sample.group_column if group is None else group
    if len(labels) == 1 and (group is None or group not in frame.columns):
        return np.zeros(len(frame))
    if group is None:
        raise DataError(
            f"The fit has the groups {listing(labels)}. Name the column that holds each row's group: "
            "predict(data, group='column')."
        )
    # A label is found under every spelling that the fit took for the same.
    by_text = {label_text(label): label for label in labels}
    codes, found = label_codes(frame, group)
    spelled = [by_text.get(label_text(label), label) for label in found.tolist()]
    return _codes(pd.Series([*spelled, None], dtype=object, name=group), labels, "group")[codes]


def _variable(frame: pd.DataFrame, name: str, categories: Sequence[Any] | None) -> Array:
    if categories:
        return _codes(column(frame, name), categories, "category")
    return np.prod([numeric_column(frame, part) for part in source_columns(name, frame.columns)], axis=0)


def _codes(series: pd.Series, known: Sequence[Any], noun: str) -> Array:
    """Each value's place among the known ones; NaN for a missing one."""
    try:
        codes, found = pd.factorize(series.astype(object))
    except TypeError:
        raise DataError(f"Column '{series.name}' holds lists or other containers, not one value a row.") from None
    place = {value: code for code, value in enumerate(known)}
    if unknown := [f"{value!r:.40}" for value in found.tolist() if value not in place]:
        raise DataError(
            f"Column '{series.name}' holds {listing(unknown)}, but the model was fitted with no such {noun}: it "
            f"knows {listing(map(repr, known), most=12)}. Recode those rows, or leave them out."
        )
    return np.array([place[value] for value in found.tolist()] + [np.nan], dtype=float)[codes]
