"""Incomplete rows, sorted into their patterns of missing values."""

from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows that lack the same number of values, sorted by pattern."""

    rows: Array
    pattern: Array
    """Each row's pattern, counted within the batch."""
    gaps: Array
    """For each pattern, the variables that it lacks."""
    totals: Array
    """For each pattern, the summed weight of its rows."""

    def by_pattern(self, by_row: Array) -> Array:
        """The sums over each pattern's rows."""
        sums, repeats, starts, shared = by_row[self._firsts], *self._repeats
        if len(repeats):
            sums[shared] += np.add.reduceat(by_row[repeats], starts)
        return sums

    @lazy
    def _firsts(self) -> Array:
        return np.diff(self.pattern, prepend=-1) > 0

    @lazy
    def _repeats(self) -> tuple[Array, Array, Array]:
        """The rows after a pattern's first, where each pattern's begin among them, and those patterns."""
        repeats = np.flatnonzero(~self._firsts)
        shared, starts = np.unique(self.pattern[repeats], return_index=True)
        return repeats, starts, shared

    @lazy
    def row_gaps(self) -> Array:
        return self.gaps[self.pattern]


@dataclass(frozen=True, eq=False)
class Patterns:
    values: Array
    """N × p, with 0 for a missing value."""
    present: Array
    weights: Array
    batches: tuple[Batch, ...]

    @lazy
    def total(self) -> float:
        return float(self.weights.sum())

    @lazy
    def coverage(self) -> Array:
        """For each pair of variables, the number of rows that have both."""
        present = self.present.astype(float)
        return present.T @ present

    def univariate_moments(self) -> tuple[Array, Array]:
        """Each variable's mean and variance over the rows that have it."""
        weights = self.weights[:, None] * self.present
        mean = (weights * self.values).sum(0) / weights.sum(0)
        return mean, (weights * (self.values - mean) ** 2).sum(0) / weights.sum(0)


def patterns_of(values: Array, weights: Array | None = None) -> Patterns:
    count, p = values.shape
    missing = np.isnan(values)
    weights = np.ones(count) if weights is None else weights
    sizes = missing.sum(1)
    order = np.lexsort((*np.packbits(missing, axis=1).T, sizes))
    batches = []
    for same_size in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        for part in chunks(len(same_size), p * p):
            rows = same_size[part]
            mask = missing[rows]
            first = np.concatenate([[True], (mask[1:] != mask[:-1]).any(1)])
            pattern = first.cumsum() - 1
            gaps = np.nonzero(mask[first])[1].reshape(pattern[-1] + 1, sizes[rows[0]])
            batches.append(Batch(rows, pattern, gaps, np.bincount(pattern, weights[rows])))
    return Patterns(np.where(missing, 0.0, values), ~missing, weights, tuple(batches))
