"""One group's rows, sorted into their clusters."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.kinds.twolevel.variables import Variables


@dataclass(frozen=True, eq=False)
class ClusteredRows:
    """All values are less `centre`, so that sums of squares keep their digits. A missing value is NaN."""

    variables: Variables
    by_row: Array
    """Rows × variables, cluster after cluster."""
    by_cluster: Array
    """Clusters × variables."""
    sizes: Array
    centre: Array
    """For each observed variable."""
    slope_origins: tuple[float, ...] = ()
    """For each slope, the value of its covariate at which the random intercepts are taken, if that is not 0."""

    @property
    def count(self) -> int:
        """The number of clusters."""
        return len(self.sizes)

    @lazy
    def starts(self) -> Array:
        """Each cluster's first row, and then the number of rows."""
        return np.concatenate([[0], self.sizes.cumsum()])

    @lazy
    def cluster(self) -> Array:
        """Each row's cluster."""
        return np.repeat(np.arange(self.count), self.sizes)

    @lazy
    def is_complete(self) -> bool:
        return not np.isnan(self.by_row.sum() + self.by_cluster.sum())

    @property
    def slope_covariates(self) -> Array:
        """Rows × slopes, measured from their origins."""
        places = [self.variables.by_row.index(slope.covariate) for slope in self.variables.slopes]
        return self.by_row[:, places] + (self.centre[places] - (self.slope_origins or 0.0))

    def totals(self, by_row: Array) -> Array:
        """The sums over each cluster's rows."""
        return np.add.reduceat(by_row, self.starts[:-1], axis=0)

    def part(self, clusters: slice) -> "ClusteredRows":
        """Neighbouring clusters, without a copy."""
        rows = slice(self.starts[clusters.start], self.starts[clusters.stop])
        return replace(self, by_row=self.by_row[rows], by_cluster=self.by_cluster[clusters], sizes=self.sizes[clusters])

    def parts(self, most_clusters: int, most_rows: int) -> list["ClusteredRows"]:
        """All clusters, a bounded number at a time. No cluster is cut."""
        found = []
        start = 0
        while start < self.count:
            fitting = int(self.starts.searchsorted(self.starts[start] + most_rows, side="right")) - 1
            stop = max(start + 1, min(fitting, start + most_clusters))
            found.append(self.part(slice(start, stop)))
            start = stop
        return found

    def rows_of(self, clusters: Array) -> Array:
        """The rows of the given clusters, in their order."""
        sizes = self.sizes[clusters]
        new_starts = sizes.cumsum() - sizes
        return np.arange(sizes.sum()) + np.repeat(self.starts[clusters] - new_starts, sizes)

    def take(self, clusters: Array) -> "ClusteredRows":
        """The given clusters. One that is named twice becomes two."""
        by_row = self.by_row[self.rows_of(clusters)]
        return replace(self, by_row=by_row, by_cluster=self.by_cluster[clusters], sizes=self.sizes[clusters])


def clustered_rows(variables: Variables, values: Array, sizes: Array) -> ClusteredRows:
    """`values` has the observed variables of each row, cluster after cluster. It is centred in place."""
    totals = np.zeros(values.shape[1])
    counts = np.zeros(values.shape[1])
    for part in chunks(*values.shape):
        totals += np.nansum(values[part], axis=0)
        counts += np.count_nonzero(~np.isnan(values[part]), axis=0)
    centre = totals / np.maximum(counts, 1)
    values -= centre
    width = len(variables.by_row)
    # A cluster's value counts as known if any of its rows has it.
    by_cluster = np.fmax.reduceat(values[:, width:], sizes.cumsum() - sizes, axis=0)
    return ClusteredRows(variables, values[:, :width], by_cluster, sizes, centre)


def product_sums(codes: Array, count: int, left: Array, right: Array) -> Array:
    """Σ leftᵢ·rightᵢᵀ over the rows i that have each of `count` codes."""
    rows, width = left.shape
    if count == 1:
        return (left.T @ right)[None]
    places = codes[:, None] * width + np.arange(width)
    starts = np.arange(rows + 1) * width
    spread = sparse.csc_matrix((left.ravel(), places.ravel(), starts), shape=(count * width, rows))
    return (spread @ right).reshape(count, width, right.shape[1])
