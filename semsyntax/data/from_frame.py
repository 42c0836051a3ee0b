"""From a DataFrame to a `Sample`: groups, weights, clusters and the cases that are kept."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.limits import MAX_GROUPS
from semsyntax.common.wording import listing, suggestion
from semsyntax.data.cases import Cases
from semsyntax.data.columns import NumericTable, column, numeric_column, numeric_table
from semsyntax.data.sample import MomentBuilder, MomentRequest, Sample, standardization_of

# The columns that describe the sampling: groups, weights and clusters.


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
    codes, distinct = label_codes(frame, name)
    labels = distinct.tolist()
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
        place = position.get(label, position.get(str(label), position.get(label_text(label))))
        if place is None:
            raise DataError(
                f"group_label names '{label}', but the groups are {listing(labels)}.{suggestion(label, labels)}"
            )
        if place in order:
            raise DataError(f"group_label names '{label}' twice.")
        order.append(place)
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


# A DataFrame → a `Sample`.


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
class DesignColumns:
    """The names of the columns that hold the groups, sampling weights and clusters."""

    group: Hashable = None
    weights: Hashable = None
    clusters: Hashable = None
    cluster_weights: Hashable = None


def sample_from_frame(
    frame: pd.DataFrame,
    requests: Sequence[GroupRequest],
    codes: Array | None,
    source: MomentBuilder,
    columns: DesignColumns,
) -> Sample:
    """Choose each group's cases and compute its moments. `codes` holds each row's group number."""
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
    design = _read_design(frame, columns, selection, codes, source.models_clusters, notes)
    if codes is not None:
        notes += _group_notes(frame, columns.group, codes, requests)

    table = table.without_unused_categories(selection.used)
    groups = []
    standardizations = []
    for request, positions in zip(requests, _members(selection.used, codes, len(requests)), strict=True):
        cases = Cases(
            request.label,
            request.names,
            table.rows(request.names, positions),
            positions,
            None if design.weights is None else _with_mean_one(design.weights[positions]),
            None if design.clusters is None else design.clusters[positions],
            table.categories,
            design.cluster_labels,
            {name: values[positions] for name, values in side.items()},
        )
        if request.standardized:
            standardizations.append(standardization_of(cases, request.standardized))
            cases = standardizations[-1].applied(cases)
        if not source.models_clusters:
            notes += _cluster_notes(cases, columns)
        groups.append(source.build(cases, request.moments))
        notes += groups[-1].notes
    return Sample(
        tuple(groups),
        source,
        frame.index,
        selection.dropped,
        tuple(notes),
        columns.group,
        tuple(standardizations),
        design.weighting,
    )


class _DesignValues(NamedTuple):
    """The weights and clusters of all rows of the frame."""

    weights: Array | None
    clusters: Array | None
    cluster_labels: pd.Index | None
    weighting: dict[str, str]


def _read_design(
    frame: pd.DataFrame,
    columns: DesignColumns,
    selection: "_Selection",
    codes: Array | None,
    two_level: bool,
    notes: list[str],
) -> _DesignValues:
    """Read the survey design. Cases of weight zero leave `selection`, and warnings are added to `notes`."""
    weights = cluster_weights = clusters = cluster_labels = None
    if columns.weights is not None:
        weights = read_weights(frame, columns.weights, selection.used)
        selection.drop(weights == 0, "zero weight")
    if columns.cluster_weights is not None:
        cluster_weights = read_weights(frame, columns.cluster_weights, selection.used)
        selection.drop(cluster_weights == 0, "zero cluster weight")
    if not selection.used.any():
        reasons = listing(f"{count} for {reason}" for reason, count in selection.dropped.items())
        raise DataError(f"No row is left to fit; rows were dropped: {reasons}. {' '.join(notes)}".strip())
    if columns.clusters is not None:
        clusters, cluster_labels = read_clusters(frame, columns.clusters, selection.used)
        in_use = cluster_labels[np.unique(clusters[selection.used])]
        notes += label_notes(frame, columns.clusters, in_use) + missing_cluster_notes(columns.clusters, in_use)
    weighting: dict[str, str] = {}
    if two_level and (weights is not None or cluster_weights is not None):
        assert clusters is not None
        # Each group may number its own clusters.
        units = clusters if codes is None else clusters * (codes.max() + 1) + codes
        weights, weighting, weight_notes = _two_level_weights(weights, cluster_weights, units, selection.used, columns)
        notes += weight_notes
    return _DesignValues(weights, clusters, cluster_labels, weighting)


def _two_level_weights(
    weights: Array | None, cluster_weights: Array | None, clusters: Array, used: Array, columns: DesignColumns
) -> tuple[Array, dict[str, str], list[str]]:
    """Each case's overall weight wⱼ·wᵢⱼ, the summary's lines on how the columns were read, and warnings.

    The level-1 weights wᵢⱼ are scaled to sum to their cluster's size (Asparouhov 2006), so wⱼ is the cluster's mean
    of the overall weights. If `weights` comes alone and is constant within clusters, it is the level-2 weight.
    """
    _, cluster, sizes = np.unique(clusters[used], return_inverse=True, return_counts=True)

    def cluster_means(by_case: Array) -> Array:
        return (np.bincount(cluster, by_case) / sizes)[cluster]

    def varies(by_case: Array) -> Array:
        return ~np.isclose(by_case, cluster_means(by_case), rtol=1e-6, atol=0)

    overall = np.ones(len(used))
    level_1 = level_2 = "none"
    scaled = "scaled so that the weights sum to N"
    notes = []
    if cluster_weights is not None:
        if varies(cluster_weights[used]).any():
            raise DataError(
                f"The cluster weight '{columns.cluster_weights}' varies within clusters of '{columns.clusters}'. Give "
                "all cases of a cluster the same value. The weights of cases go into sampling_weights=."
            )
        overall = cluster_weights.copy()
        level_2 = f"'{columns.cluster_weights}', {scaled}"
    if weights is not None:
        means = cluster_means(weights[used])
        if varies(weights[used]).any():
            overall[used] *= weights[used] / means
            level_1 = f"'{columns.weights}', scaled to sum to each cluster's size"
            if cluster_weights is None:
                notes = _overall_weight_notes(weights[used], means, len(sizes), columns)
        elif cluster_weights is None:
            overall = weights
            level_2 = f"'{columns.weights}' (constant within clusters), {scaled}"
        else:
            level_1 = f"none ('{columns.weights}' is constant within clusters)"
    return overall, {"Level-1 weights": level_1, "Level-2 weights": level_2}, notes


def _overall_weight_notes(weights: Array, means: Array, count: int, columns: DesignColumns) -> list[str]:
    """A warning if the cluster `means` of level-1 weights vary by over a fifth beyond chance, by one-way ANOVA."""
    within_df = len(weights) - count
    between_df = max(count - 1, 1)
    within = np.sum((weights - means) ** 2) / within_df
    between = np.sum((means - weights.mean()) ** 2) / between_df
    variance_of_means = (between - within) * count / len(weights)
    if variance_of_means < (weights.mean() / 5) ** 2 or special.fdtrc(between_df, within_df, between / within) > 0.001:
        return []
    return [
        f"'{columns.weights}' varies within clusters, so it was taken as the level-1 weight, and the clusters are not "
        "weighted. But its cluster means differ widely, as those of an overall weight do. Keep sampling_weights=, and "
        "name the clusters' own weights in cluster_weights=. If the data have none, the cluster means are an "
        f"approximation: data['w2'] = data.groupby({columns.clusters!r})[{columns.weights!r}].transform('mean'). If "
        "all clusters had the same chance of selection, name a column of ones."
    ]


def _with_mean_one(weights: Array) -> Array:
    """So that a group's size is its number of cases, as in lavaan and Mplus."""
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


def _cluster_notes(cases: Cases, columns: DesignColumns) -> list[str]:
    if cases.clusters is None or not len(cases):
        return []
    count = cases.design.unit_count
    if count >= _FEW_CLUSTERS:
        effective = cases.design.effective_cluster_count
        if effective >= _FEW_EFFECTIVE_CLUSTERS:
            return []
        return [
            f"Column '{columns.clusters}' has {count} clusters{cases.where}, but they differ so much in size or weight "
            f"that they count as about {effective:.0f} of equal size. Cluster-robust standard errors then tend to be "
            "too small and the tests are unreliable."
        ]
    if count < 2:
        raise DataError(
            f"Column '{columns.clusters}' has only 1 cluster{cases.where}. Cluster-robust inference needs at "
            f"least 2, and about {_FEW_CLUSTERS} to be trusted."
        )
    return [
        f"Column '{columns.clusters}' has only {count} clusters{cases.where}. With fewer than {_FEW_CLUSTERS} "
        "clusters, cluster-robust standard errors tend to be too small and the tests are unreliable."
    ]
