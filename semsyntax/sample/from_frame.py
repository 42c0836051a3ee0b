"""A DataFrame → a `Sample`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.wording import listing
from semsyntax.sample.cases import Cases
from semsyntax.sample.columns import column
from semsyntax.sample.design import effective_cluster_count, unit_count
from semsyntax.sample.group import MomentRequest
from semsyntax.sample.grouping import label_notes, missing_cluster_notes, read_clusters, read_weights
from semsyntax.sample.sample import MomentBuilder, Sample
from semsyntax.sample.standardizing import standardization_of
from semsyntax.sample.table import NumericTable, numeric_table

_FEW_CLUSTERS = 20
_FEW_EFFECTIVE_CLUSTERS = 10


@dataclass(frozen=True)
class GroupRequest:
    """The variables and the conventions that a model needs in one group."""

    label: Hashable
    names: tuple[str, ...]
    moments: MomentRequest
    standardized: tuple[str, ...] = ()


@dataclass(frozen=True)
class Design:
    """The names of the columns that hold the groups, sampling weights and clusters."""

    group: Hashable = None
    weights: Hashable = None
    clusters: Hashable = None


def sample_from_frame(
    frame: pd.DataFrame,
    requests: Sequence[GroupRequest],
    codes: Array | None,
    source: MomentBuilder,
    design: Design,
) -> Sample:
    """Choose each group's rows and compute its moments. `codes` holds each row's group number."""
    names = tuple(dict.fromkeys(name for request in requests for name in request.names))
    table = numeric_table(frame, names, source.categorical)
    selection = _Selection(np.ones(len(frame), dtype=bool))
    if codes is not None:
        selection.drop(codes == -1, "no group label")
        selection.drop(codes == -2, "group not in group_label")
    notes = [*table.notes, *_drop_incomplete(selection, table, requests, codes, source)]
    side: dict[str, Array] = {}
    if source.side_columns:
        side_table = numeric_table(frame, tuple(source.side_columns))
        side = dict(zip(side_table.names, np.array(side_table.columns, dtype=float), strict=True))
        notes += [note for note in side_table.notes if note not in notes]
        notes += _drop_without_side_values(selection, side, table, source)
    weights = clusters = cluster_labels = None
    if design.weights is not None:
        weights = read_weights(frame, design.weights, selection.used)
        selection.drop(weights == 0, "zero weight")
    if not selection.used.any():
        reasons = listing(f"{count} for {reason}" for reason, count in selection.dropped.items())
        raise DataError(f"No row is left to fit; rows were dropped: {reasons}. {' '.join(notes)}".strip())
    if design.clusters is not None:
        clusters, cluster_labels = read_clusters(frame, design.clusters, selection.used)
        in_use = cluster_labels[np.unique(clusters[selection.used])]
        notes += label_notes(frame, design.clusters, in_use) + missing_cluster_notes(design.clusters, in_use)
    if codes is not None:
        notes += _group_notes(frame, design.group, codes, requests)

    table = table.without_unused_categories(selection.used)
    groups = []
    standardizations = []
    for request, positions in zip(requests, _members(selection.used, codes, len(requests)), strict=True):
        cases = Cases(
            request.label,
            request.names,
            table.rows(request.names, positions),
            positions,
            None if weights is None else _with_mean_one(weights[positions]),
            None if clusters is None else clusters[positions],
            table.categories,
            cluster_labels,
            {name: values[positions] for name, values in side.items()},
        )
        if request.standardized:
            standardizations.append(standardization_of(cases, request.standardized))
            cases = standardizations[-1].applied(cases)
        if not source.models_clusters:
            notes += _cluster_notes(cases, design)
        groups.append(source.build(cases, request.moments))
        notes += groups[-1].notes
    return Sample(
        tuple(groups), source, frame.index, selection.dropped, tuple(notes), design.group, tuple(standardizations)
    )


def _with_mean_one(weights: Array) -> Array:
    """So that a group's size is its number of rows, as in lavaan and Mplus."""
    return weights / weights.mean() if len(weights) else weights


class _Selection:
    """The rows still in use, and why the others went."""

    def __init__(self, used: Array) -> None:
        self.used = used
        self.dropped: dict[str, int] = {}

    def drop(self, rows: Array, reason: str) -> int:
        count = int(np.count_nonzero(rows & self.used))
        if count:
            self.used &= ~rows
            self.dropped[reason] = count
        return count


def _drop_incomplete(
    selection: _Selection,
    table: NumericTable,
    requests: Sequence[GroupRequest],
    codes: Array | None,
    source: MomentBuilder,
) -> list[str]:
    if not table.incomplete:
        return []
    before = int(selection.used.sum())
    any_missing, covariate_missing = np.zeros((2, len(selection.used)), dtype=bool)
    any_present = np.zeros(len(selection.used), dtype=bool)
    for name in table.names:
        # With group blocks, a variable counts only in the groups whose model has it.
        modelled = np.array([name in request.names for request in requests])
        given = np.array([name in request.moments.covariates for request in requests])
        group = 0 if codes is None else np.maximum(codes, 0)
        missing = table.missing(name)
        any_missing |= missing & modelled[group]
        covariate_missing |= missing & given[group]
        any_present |= ~missing & modelled[group]

    # FIML would take an incomplete product for a normal variable, which biases its coefficient.
    can_keep = not any(":" in name for name in table.incomplete)
    if not source.keeps_incomplete:
        lost = selection.drop(any_missing, "missing values (listwise deletion)")
        note = (
            f"Listwise deletion dropped {lost} of {before} rows ({lost / max(before, 1):.0%}) for missing values "
            f"in {listing(name for name in table.names if name in table.incomplete)}."
        )
        note += f" {source.to_keep_rows} keeps them." if can_keep else ""
        return [note] if lost > before / 10 else []
    selection.drop(~any_present, "all values missing")
    if source.keeps_incomplete_covariates or not (lost := selection.drop(covariate_missing, "missing covariates")):
        return []
    advice = f" {source.to_keep_covariates} keeps them." if can_keep else ""
    return [f"{lost} rows were dropped because a fixed covariate is missing.{advice}"]


def _drop_without_side_values(
    selection: _Selection, side: dict[str, Array], table: NumericTable, source: MomentBuilder
) -> list[str]:
    lacking = {}
    for name, values in side.items():
        lacking[name] = np.isnan(values) & selection.used & source.needs_side(name, table.missing)
    names = listing(name for name, rows in lacking.items() if rows.any())
    lost = selection.drop(np.any(list(lacking.values()), 0), f"missing values in {names}")
    return [f"{lost} of the rows lack a value that the model needs in {names}, and were dropped."] if lost else []


def _members(used: Array, codes: Array | None, count: int) -> list[Array]:
    positions = np.flatnonzero(used)
    if codes is None:
        return [positions]
    codes = codes[positions]
    by_group = positions[np.argsort(codes, kind="stable")]
    return np.split(by_group, np.cumsum(np.bincount(codes, minlength=count))[:-1])


def _group_notes(frame: pd.DataFrame, name: Hashable, codes: Array, requests: Sequence[GroupRequest]) -> list[str]:
    notes = label_notes(frame, name, pd.Index([request.label for request in requests], tupleize_cols=False))
    if blank := column(frame, name)[codes == -1].count():
        notes.append(
            f"The group label '{name}' is blank in {blank} of the rows, which were left out. Give each its group, or "
            "drop those rows."
        )
    return notes


def _cluster_notes(cases: Cases, design: Design) -> list[str]:
    if cases.clusters is None or not len(cases):
        return []
    count = unit_count(cases)
    if count >= _FEW_CLUSTERS:
        effective = effective_cluster_count(cases)
        if effective >= _FEW_EFFECTIVE_CLUSTERS:
            return []
        return [
            f"Column '{design.clusters}' has {count} clusters{cases.where}, but they differ so much in size or weight "
            f"that they count as about {effective:.0f} of equal size. Cluster-robust standard errors then tend to be "
            "too small and the tests are unreliable."
        ]
    if count < 2:
        raise DataError(
            f"Column '{design.clusters}' has only 1 cluster{cases.where}. Cluster-robust inference needs at "
            f"least 2, and about {_FEW_CLUSTERS} to be trusted."
        )
    return [
        f"Column '{design.clusters}' has only {count} clusters{cases.where}. With fewer than {_FEW_CLUSTERS} "
        "clusters, cluster-robust standard errors tend to be too small and the tests are unreliable."
    ]
