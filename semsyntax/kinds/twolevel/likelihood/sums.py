"""Sums over the rows of each cluster and pattern of missing values.

A row is y = Λ·ω + e, where ω holds the cluster's effects, each times its multiplier in that row. The effects are
the slopes, whose multipliers are their covariates; a constant 1, whose column of Λ is the mean; and the between
parts of the split variables. The multiplier of the last two kinds is 1.
"""

from typing import Any

import numpy as np
from scipy import sparse

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.kinds.twolevel.rows import ClusteredRows, product_sums

# A table of clusters × patterns is kept dense while at least this share of it is filled.
_DENSE_SHARE = 0.1


def distinct_patterns(present: Array) -> tuple[Array, Array]:
    """The distinct rows of a boolean matrix, and each row's number among them."""
    if present.all():
        return present[:1], np.zeros(len(present), dtype=np.intp)
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return present[firsts], numbers


class PatternSums:
    """All that the likelihood needs of some clusters. Arrays by pattern may have further axes, for directions."""

    def __init__(self, rows: ClusteredRows) -> None:
        self.rows = rows
        slopes = len(rows.variables.slopes)
        self.effects = slopes + 1 + len(rows.variables.split)
        of_slopes = [slice(k, k + 1) for k in range(slopes)]
        self._groups = [*of_slopes, slice(slopes, self.effects)]
        """The effects that share each multiplier."""
        present = ~np.isnan(rows.by_row)
        self.present, self.pattern = distinct_patterns(present)
        self.counts = np.bincount(self.pattern)
        present_by_cluster = ~np.isnan(rows.by_cluster)
        self.cluster_present, self.cluster_pattern = distinct_patterns(present_by_cluster)
        self.observations = int(present.sum()) + int(present_by_cluster.sum())

        values = np.where(present, rows.by_row, 0.0)
        multipliers = np.vstack([rows.slope_covariates.T, np.ones(len(values))])
        self.scatter = product_sums(self.pattern, len(self.counts), values, values)
        self._weights: dict[tuple[int, int], Any] = {}
        for first in range(slopes + 1):
            for second in range(first + 1):
                product = multipliers[first] * multipliers[second]
                table = self._table(product[:, None])
                self._weights[first, second] = self._weights[second, first] = table
        self._values = [self._table(values * multiplier[:, None]) for multiplier in multipliers]

    def _table(self, by_row: Array) -> Any:
        """The sums of `by_row`, as a matrix of clusters × (patterns · columns)."""
        rows = self.rows
        patterns = len(self.counts)
        if patterns == 1:
            return rows.totals(by_row)
        width = by_row.shape[1]
        places = self.pattern[:, None] * width + np.arange(width)
        shape = (rows.count, patterns * width)
        row_starts = rows.starts * width
        table = sparse.csr_matrix((by_row.flatten(), places.ravel(), row_starts), shape=shape)
        table.sum_duplicates()
        is_dense = table.nnz > _DENSE_SHARE * shape[0] * shape[1]
        return table.toarray() if is_dense else table

    @lazy
    def row_counts(self) -> Any:
        """Clusters × patterns."""
        ones = len(self._groups) - 1
        return self._weights[ones, ones]

    def _pairs(self, columns: int) -> list[tuple[slice, slice, Any]]:
        groups = [slice(group.start, min(group.stop, columns)) for group in self._groups]
        return [(self._groups[first], groups[second], table) for (first, second), table in self._weights.items()]

    def by_cluster(self, by_pattern: Array, patterns: slice | None = None) -> Array:
        """Σᵢ wᵢwᵢᵀ ∘ X[pattern of i] over each cluster's rows, for the effects' multipliers w.

        X may have only the first columns, and only the given patterns.
        """
        found = np.empty((self.rows.count, *by_pattern.shape[1:]))
        for first, second, table in self._pairs(by_pattern.shape[2]):
            block = by_pattern[:, first, second]
            chosen = table if patterns is None else table[:, patterns]
            found[:, first, second] = _times_stack(chosen, block)
        return found

    def by_pattern(self, by_cluster: Array) -> Array:
        """Σᵢ wᵢwᵢᵀ ∘ X[cluster of i] over each pattern's rows: the transpose of `by_cluster`."""
        found = np.empty((len(self.counts), *by_cluster.shape[1:]))
        for first, second, table in self._pairs(self.effects):
            block = by_cluster[:, first, second]
            found[:, first, second] = _times_stack(table.T, block)
        return found

    def projections(self, by_pattern: Array, patterns: slice | None = None) -> Array:
        """Σᵢ wᵢ ∘ (X[pattern of i]ᵀ·yᵢ) over each cluster's rows, where X is variables × effects."""
        count, width = by_pattern.shape[:2]
        found = np.empty((self.rows.count, *by_pattern.shape[2:]))
        for group, table in zip(self._groups, self._values, strict=True):
            block = by_pattern[:, :, group]
            chosen = table if patterns is None else table[:, patterns.start * width : patterns.stop * width]
            by_column = block.reshape(count * width, *block.shape[2:])
            found[:, group] = _times_stack(chosen, by_column)
        return found

    def cross_products(self, effects: Array) -> Array:
        """Σᵢ yᵢ·(wᵢ ∘ effects[cluster of i])ᵀ over each pattern's rows: the transpose of `projections`."""
        blocks = [table.T @ effects[:, group] for group, table in zip(self._groups, self._values, strict=True)]
        joined = np.concatenate(blocks, axis=1)
        return joined.reshape(len(self.counts), -1, self.effects)


def _times_stack(table: Any, stack: Array) -> Array:
    """A dense or sparse matrix times the first axis of `stack`."""
    product = table @ stack.reshape(len(stack), -1)
    return product.reshape(len(product), *stack.shape[1:])
