"""Which rows went into the fit, and why the others did not."""

import numpy as np

from semsyntax.engine.fitted import FittedModel
from semsyntax.reports.document import Block, Row, Table, facts
from semsyntax.reports.numbers import count, decimal
from semsyntax.sample.cases import Cases
from semsyntax.sample.group import GroupSample
from semsyntax.sample.sample import Sample


def data_section(fitted: FittedModel) -> list[Block]:
    sample = fitted.sample
    by_group = [_description(group, sample) for group in sample.groups]
    pairs = _row_account(sample)
    if len(by_group) == 1:
        return [facts("Data", pairs + [(_LONG_NAMES[name], value) for name, value in by_group[0].items()])]
    rows = tuple(
        Row((str(group.label), count(_size(group)), *own.values()))
        for group, own in zip(sample.groups, by_group, strict=True)
    )
    return [
        facts("Data", [*pairs, ("Number of groups", count(len(rows)))]),
        Table("Groups", ("", "N", *by_group[0]), rows),
    ]


_LONG_NAMES = {
    "Missing patterns": "Number of missing patterns",
    "Incomplete rows": "Rows with missing values",
    "Clusters": "Number of clusters",
    "Weighted N": "Sum of the sampling weights (scaled to mean 1)",
    "Effective N": "Effective sample size under the weights (Kish)",
}


def _size(group: GroupSample) -> float:
    return group.n if group.cases is None else len(group.cases)


def _row_account(sample: Sample) -> list[tuple[str, str]]:
    used = count(sum(map(_size, sample.groups)))
    if sample.index is None:
        return [("Input", "summary statistics"), ("Number of observations", used)]
    dropped = [(f"Rows dropped: {reason}", count(rows)) for reason, rows in sample.dropped.items()]
    return [("Rows given", count(len(sample.index))), *dropped, ("Rows used", used)]


def _description(group: GroupSample, sample: Sample) -> dict[str, str]:
    if (cases := group.cases) is None:
        return {}
    found = _missing(cases) if sample.source.keeps_incomplete else {}
    if cases.clusters is not None:
        found["Clusters"] = count(group.unit_count)
    if cases.weights is not None:
        found["Weighted N"] = decimal(cases.total)
        found["Effective N"] = decimal(cases.total**2 / float(cases.weights @ cases.weights))
    return found


def _missing(cases: Cases) -> dict[str, str]:
    packed = np.ascontiguousarray(np.packbits(np.isnan(cases.values), axis=1))
    patterns = np.unique(packed.view(f"V{packed.shape[1]}"))
    return {"Missing patterns": count(len(patterns)), "Incomplete rows": count(packed.any(1).sum())}
