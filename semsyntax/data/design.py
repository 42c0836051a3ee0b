"""Sampling weights and clusters: how the cases' contributions add up to a variance."""

from collections.abc import Iterable, Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import require_memory
from semsyntax.data.cases import Cases

FEWER_TOTALS = "With ML, se='robust_huber_white' and test='standard' need no such matrix."


def independent_units(cases: Cases, pieces: Iterable[tuple[slice | Array, Array]]) -> Iterator[Array]:
    """Case-wise values → rows X, a piece at a time, such that XᵀX is the variance of √N times their mean.

    Each case is multiplied by its weight. With J clusters, the rows are the cluster totals times
    √(J/(J − 1)) (Binder 1983; Asparouhov 2005).
    """
    factor = unit_factors(cases)
    if cases.clusters is None:
        for part, values in pieces:
            yield values * factor[part, None]
        return
    labels, cluster = np.unique(cases.clusters, return_inverse=True)
    totals = None
    for part, values in pieces:
        if totals is None:
            require_memory(len(labels), values.shape[1], "Summing within clusters", FEWER_TOTALS)
            totals = np.zeros((len(labels), values.shape[1]))
        np.add.at(totals, cluster[part], values * factor[part, None])
    if totals is not None:
        yield totals * np.sqrt(len(labels) / (len(labels) - 1))


def unit_factors(cases: Cases) -> Array:
    """Each case's weight over √N."""
    scale = cases.total**-0.5
    return np.broadcast_to(scale, len(cases)) if cases.weights is None else cases.weights * scale


def unit_count(cases: Cases) -> int:
    """The number of independent units: clusters, or else rows."""
    return len(cases) if cases.clusters is None else len(np.unique(cases.clusters))


def effective_cluster_count(cases: Cases) -> float:
    """(Σ nⱼ)²/Σ nⱼ², where nⱼ is the sum of the weights in cluster j: Kish's effective sample size, for clusters."""
    assert cases.clusters is not None
    sizes = np.bincount(cases.clusters, cases.weights).astype(float)
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def cross_product(pieces: Iterable[Array]) -> Array:
    """XᵀX for a matrix that comes a few rows at a time."""
    total = None
    for rows in pieces:
        if total is None:
            total = rows.T @ rows
        else:
            total += rows.T @ rows
    assert total is not None
    return total
