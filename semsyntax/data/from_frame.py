"""From a DataFrame to a `Sample`: groups, weights, clusters and the cases that are kept."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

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
    """Each case's number, −1 for a missing or blank label, and the labels in order of appearance.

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
    """Each case's group number and the groups' labels. A missing label is −1, a group left out −2."""
    codes, distinct = label_codes(frame, name)
    labels = distinct.tolist()
    if not labels:
        raise DataError(f"The group column '{name}' has no values: it is missing in every case.")
    if wanted:
        order = select_labels(labels, wanted)
        renumbered = np.full(len(labels) + 1, -2)
        renumbered[order], renumbered[-1] = np.arange(len(order)), -1
        codes = renumbered[codes]
        labels = [labels[i] for i in order]
    if len(labels) > MAX_GROUPS:
        raise DataError(
            f"Column '{name}' has {len(labels):,} different values, past the limit of {MAX_GROUPS:,} groups. "
            "For cases nested in many units, use cluster= instead."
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


class _Selection:
    """The cases of a frame that are still in use, why the others were dropped, and the warnings so far."""

    def __init__(self, frame: pd.DataFrame, codes: Array | None, notes: Sequence[str]) -> None:
        self.frame = frame
        self.codes = codes
        self.notes = list(notes)
        self.used = np.ones(len(frame), dtype=bool)
        self.dropped: dict[str, int] = {}
        if codes is not None:
            self.drop(codes == -1, "no group label")
            self.drop(codes == -2, "group not in group_label")

    def drop(self, is_dropped: Array, reason: str) -> int:
        count = int(np.count_nonzero(is_dropped & self.used))
        if count:
            self.used &= ~is_dropped
            self.dropped[reason] = count
        return count

    def forbid(self, is_faulty: Array, fault: str, need: str) -> None:
        """Raise an error if a case in use has the fault."""
        is_faulty = is_faulty & self.used
        if is_faulty.any():
            raise DataError(
                f"{fault} in {is_faulty.sum()} of the cases, first in row {self.frame.index[is_faulty.argmax()]}. "
                f"Give each case {need}, or drop those cases."
            )

    def drop_incomplete(self, table: NumericTable, requests: Sequence[GroupRequest], source: MomentBuilder) -> None:
        before = int(self.used.sum())
        any_missing, covariate_missing, any_present = np.zeros((3, len(self.used)), dtype=bool)
        group = 0 if self.codes is None else np.maximum(self.codes, 0)
        for name in table.names:
            # With group blocks, a variable counts only in the groups whose model has it.
            modelled = np.array([name in request.names for request in requests])[group]
            given = np.array([name in request.moments.covariates for request in requests])[group]
            missing = table.missing(name)
            any_missing |= missing & modelled
            covariate_missing |= missing & given
            any_present |= ~missing & modelled

        def advice(option: str) -> str:
            # FIML would take an incomplete product for a normal variable, which biases its coefficient.
            return "" if any(":" in name for name in table.incomplete) else f" {option} keeps them."

        if not source.keeps_incomplete:
            lost = self.drop(any_missing, "missing values (listwise deletion)")
            if lost > before / 10:
                incomplete = listing(name for name in table.names if name in table.incomplete)
                self.notes.append(
                    f"Listwise deletion dropped {lost} of {before} cases ({lost / before:.0%}) for missing values "
                    f"in {incomplete}.{advice(source.to_keep_cases)}"
                )
            return
        self.drop(~any_present, "all values missing")
        if not source.keeps_incomplete_covariates and (lost := self.drop(covariate_missing, "missing covariates")):
            self.notes.append(
                f"{lost} cases were dropped because a fixed covariate is missing.{advice(source.to_keep_covariates)}"
            )

    def side_values(self, table: NumericTable, source: MomentBuilder) -> dict[str, Array]:
        """Read the columns of `Cases.side`, and drop the cases that lack a value that they need."""
        side_table = numeric_table(self.frame, tuple(source.side_columns))
        self.notes += [note for note in side_table.notes if note not in self.notes]
        lacking = {}
        for name in side_table.names:
            lacking[name] = side_table.missing(name) & self.used & source.needs_side(name, table.missing)
        names = listing(name for name, is_lacking in lacking.items() if is_lacking.any())
        if lost := self.drop(np.any(list(lacking.values()), 0), f"missing values in {names}"):
            self.notes.append(f"{lost} of the cases lack a value that the model needs in {names}, and were dropped.")
        return dict(zip(side_table.names, np.array(side_table.columns, dtype=float), strict=True))

    def weights(self, name: Hashable, reason: str) -> Array | None:
        """Read sampling weights, if a column is named, and drop the cases of weight zero for this `reason`."""
        if name is None:
            return None
        weights = numeric_column(self.frame, name)
        self.forbid(np.isnan(weights), f"The sampling weight '{name}' is missing", "a weight of 0 or more")
        self.forbid(weights < 0, f"The sampling weight '{name}' is negative", "a weight of 0 or more")
        self.drop(weights == 0, reason)
        return weights

    def clusters(self, name: Hashable) -> tuple[Array, pd.Index]:
        """Each case's cluster number, and the label of each number."""
        codes, labels = label_codes(self.frame, name)
        self.forbid(codes < 0, f"The cluster label '{name}' is missing", "its cluster")
        in_use = labels[np.unique(codes[self.used])]
        self.notes += label_notes(self.frame, name, in_use) + missing_cluster_notes(name, in_use)
        return codes, labels.rename(name)

    def check_groups(self, name: Hashable, requests: Sequence[GroupRequest]) -> None:
        labels = pd.Index([request.label for request in requests], tupleize_cols=False)
        self.notes += label_notes(self.frame, name, labels)
        if blank := column(self.frame, name)[self.codes == -1].count():
            self.notes.append(
                f"The group label '{name}' is blank in {blank} of the cases, which were left out. Give each its group, "
                "or drop those cases."
            )


def sample_from_frame(
    frame: pd.DataFrame,
    requests: Sequence[GroupRequest],
    codes: Array | None,
    source: MomentBuilder,
    columns: DesignColumns,
) -> Sample:
    """Choose each group's cases and compute its moments. `codes` holds each case's group number."""
    names = tuple(dict.fromkeys(name for request in requests for name in request.names))
    table = numeric_table(frame, names, source.categorical)
    selection = _Selection(frame, codes, table.notes)
    notes = selection.notes
    used = selection.used
    if table.incomplete:
        selection.drop_incomplete(table, requests, source)
    side = selection.side_values(table, source) if source.side_columns else {}
    weights = selection.weights(columns.weights, "zero weight")
    cluster_weights = selection.weights(columns.cluster_weights, "zero cluster weight")
    if not used.any():
        reasons = listing(f"{count} for {reason}" for reason, count in selection.dropped.items())
        raise DataError(f"No case is left to fit; cases were dropped: {reasons}. {' '.join(notes)}".strip())

    clusters = cluster_labels = None
    weighting: dict[str, str] = {}
    if columns.clusters is not None:
        clusters, cluster_labels = selection.clusters(columns.clusters)
        if source.models_clusters and (weights is not None or cluster_weights is not None):
            # Each group may number its clusters separately.
            units = clusters if codes is None else clusters * (codes.max() + 1) + codes
            weights, weighting, weight_notes = _two_level_weights(weights, cluster_weights, units, used, columns)
            notes += weight_notes
    if codes is not None:
        selection.check_groups(columns.group, requests)

    table = table.without_unused_categories(used)
    groups = []
    standardizations = []
    for request, positions in zip(requests, _members(used, codes, len(requests)), strict=True):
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
        weighting,
    )


def _with_mean_one(weights: Array) -> Array:
    """So that a group's size is its number of cases, as in lavaan and Mplus."""
    return weights / weights.mean() if len(weights) else weights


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


def _members(used: Array, codes: Array | None, count: int) -> list[Array]:
    positions = np.flatnonzero(used)
    if codes is None:
        return [positions]
    codes = codes[positions]
    by_group = positions[np.argsort(codes, kind="stable")]
    return np.split(by_group, np.cumsum(np.bincount(codes, minlength=count))[:-1])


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
