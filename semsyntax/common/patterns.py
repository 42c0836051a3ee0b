"""Patterns of missing values, and the normal density of cases that have them."""

import math
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import inverse_and_logdet, outer, times_vector

LOG_TWO_PI = math.log(2 * math.pi)


def precision_and_log_scale(cov: Array, present: Array) -> tuple[Array, Array]:
    """Σ⁻¹ of the present variables, with zeros for the others, and their log|2πΣ|. Leading axes are a batch.

    Both are NaN where that Σ is not positive definite.
    """
    both = outer(present, present)
    padded = np.where(both, cov, np.eye(present.shape[-1]))
    inverse, logdet = inverse_and_logdet(padded[0] if len(padded) == 1 else padded)
    return inverse * both, logdet + LOG_TWO_PI * present.sum(-1)


def log_densities(residuals: Array, cov: Array) -> Array:
    """log N(r; 0, Σ) of each case's residuals r, over those that are not NaN."""
    densities = np.empty(len(residuals))
    for part in chunks(len(residuals), cov.size):
        patterns, pattern = distinct_rows(~np.isnan(residuals[part]))
        precision, log_scale = precision_and_log_scale(cov, patterns)
        filled = np.nan_to_num(residuals[part])
        weighted = filled @ precision[0] if len(patterns) == 1 else times_vector(precision[pattern], filled)
        densities[part] = -(log_scale[pattern] + (weighted * filled).sum(1)) / 2
    return densities


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """The distinct rows of a matrix, and which of them each row is. For a mask, they are its patterns."""
    if (table == table[:1]).all():
        return table[:1], np.zeros(len(table), dtype=np.intp)
    # Rows sort much faster as strings of bytes. Adding zero makes −0.0 equal 0.0.
    packed = np.ascontiguousarray(np.packbits(table, axis=1) if table.dtype == bool else table + 0)
    width = packed[0].nbytes
    # Integers sort faster still, and big-endian ones in the same order.
    keys = packed.view(f">u{width}" if width in (1, 2, 4, 8) else f"V{width}").ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    return table[firsts], which


@dataclass(frozen=True, eq=False)
class Grouping:
    """Cases that belong to `count` patterns or clusters."""

    codes: Array
    """Each case's pattern or cluster, from 0."""
    count: int

    @lazy
    def _runs(self) -> tuple[Array, Array, Array]:
        """The cases in the order of their codes; the codes that occur; and where each begins in that order."""
        order = np.argsort(self.codes, kind="stable")
        return order, *np.unique(self.codes[order], return_index=True)

    @lazy
    def _repeats(self) -> tuple[Array, Array, Array]:
        """The cases after each code's first; which of the occurring codes have some; and where each one's begin."""
        order, _, starts = self._runs
        extra = np.diff(starts, append=len(order)) - 1
        repeated = np.flatnonzero(extra)
        return np.delete(order, starts), repeated, starts[repeated] - repeated

    def members(self) -> list[Array]:
        """The cases of each code that occurs."""
        order, _, starts = self._runs
        return np.split(order, starts[1:])

    def totals(self, by_case: Array, axis: int = 0) -> Array:
        """The sums over the cases of each code, along an axis."""
        order, occurring, starts = self._runs
        # reduceat is slow for many runs of one case, which is what most patterns of many variables are.
        sums = by_case.take(order[starts], axis).astype(np.result_type(by_case, np.intp), copy=False)
        repeats, repeated, repeat_starts = self._repeats
        if len(repeats):
            further = np.add.reduceat(by_case.take(repeats, axis), repeat_starts, axis)
            sums.swapaxes(axis, 0)[repeated] += further.swapaxes(axis, 0)
        if len(occurring) == self.count:
            return sums
        totals = np.zeros((self.count, *np.moveaxis(sums, axis, 0).shape[1:]))
        totals[occurring] = np.moveaxis(sums, axis, 0)
        return np.moveaxis(totals, 0, axis)
