"""Each level's moments by analysis of variance: the start values, and the means to find faulty data."""

import numpy as np
from scipy.linalg import eigh

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import CHUNK_ELEMENTS
from semsyntax.common.linalg import outer, unit_scale
from semsyntax.kinds.twolevel.rows import ClusteredRows

# The least eigenvalue of correlations that were found pair by pair.
_LEAST_EIGENVALUE = 0.02
# The least share of the variance of the cluster means that a start puts down to the clusters.
_LEAST_RELIABILITY = 0.1


class RoughMoments:
    """The within arrays are in the order of `by_row`; the between ones in that of `split`, then `by_cluster`."""

    def __init__(self, rows: ClusteredRows) -> None:
        self.rows = rows
        width = rows.by_row.shape[1]
        self.split = len(rows.variables.split)
        self._products = np.zeros((width, width))
        self.row_coverage = np.zeros((width, width))
        """How many rows have each pair of variables."""
        counts = []
        means = []
        for part in rows.parts(rows.count, CHUNK_ELEMENTS // width):
            own_counts, own_means = self._add(part)
            counts.append(own_counts)
            means.append(own_means)
        self.counts = np.concatenate(counts)
        """Clusters × variables: the number of values."""
        self.row_means = np.concatenate(means)
        """Clusters × variables, less the centre; NaN where there is no value."""
        self.means = np.concatenate([self.row_means[:, : self.split], rows.by_cluster], axis=1)
        present = (~np.isnan(self.means)).astype(float)
        self.cluster_coverage = present.T @ present

    def _add(self, part: ClusteredRows) -> tuple[Array, Array]:
        present = (~np.isnan(part.by_row)).astype(float)
        deviations = np.where(present, part.by_row, 0.0)
        counts = part.totals(present)
        means = part.totals(deviations) / np.where(counts > 0, counts, np.nan)
        deviations[:, : self.split] -= np.repeat(np.nan_to_num(means[:, : self.split]), part.sizes, axis=0)
        deviations *= present
        self._products += deviations.T @ deviations
        self.row_coverage += present.T @ present
        return counts, means

    @lazy
    def shares_observed(self) -> Array:
        """For each pair of variables at level 1, the share of the rows that have both."""
        return self.row_coverage / len(self.rows.by_row)

    @lazy
    def within_df(self) -> Array:
        df = self.counts.sum(0)
        df[: self.split] -= np.count_nonzero(self.counts[:, : self.split], axis=0)
        return df

    @lazy
    def pooled_cov(self) -> Array:
        """Of the deviations from the cluster means; for a variable at level 1 alone, from its grand mean."""
        inflation = np.sqrt(self.row_coverage.diagonal() / np.maximum(self.within_df, 1))
        return self._products / np.maximum(self.row_coverage, 1) * outer(inflation, inflation)

    @lazy
    def cov_of_means(self) -> Array:
        deviations = np.nan_to_num(self.means - np.nanmean(self.means, axis=0))
        return deviations.T @ deviations / np.maximum(self.cluster_coverage, 1)

    @lazy
    def noise_of_means(self) -> Array:
        """What the within parts add to `cov_of_means`."""
        counts = self.counts[:, : self.split]
        root = np.sqrt(np.nanmean(1 / np.where(counts > 0, counts, np.nan), axis=0))
        noise = np.zeros(self.cov_of_means.shape)
        noise[: self.split, : self.split] = self.within_cov[: self.split, : self.split] * outer(root, root)
        return noise

    @property
    def units_of_means(self) -> Array:
        """Standard deviations of about the size of the cluster means', and never zero."""
        return np.sqrt(np.maximum(self.cov_of_means.diagonal(), self.noise_of_means.diagonal()))

    @lazy
    def within_mean(self) -> Array:
        mean = self.rows.centre[: len(self.pooled_cov)].copy()
        mean[: self.split] = 0.0
        return mean

    @lazy
    def within_cov(self) -> Array:
        return self.pooled_cov if self.rows.is_complete else _positive_definite(self.pooled_cov)

    @lazy
    def between_mean(self) -> Array:
        return np.nanmean(self.means, axis=0) + self.rows.centre[self.rows.variables.between_places]

    @lazy
    def between_cov(self) -> Array:
        """The covariances of the means less their noise (Muthén 1994), kept positive definite."""
        if not self.cov_of_means.size:
            return self.cov_of_means
        total = self.cov_of_means if self.rows.is_complete else _positive_definite(self.cov_of_means)
        metric = total + self.noise_of_means
        shares, vectors = eigh(total, metric)
        # In this basis the noise is 1 − shares.
        signal = np.maximum(2 * shares - 1, _LEAST_RELIABILITY / 2)
        basis = metric @ vectors
        return (basis * signal) @ basis.T

    @property
    def total_cov(self) -> Array:
        """Of all observed variables."""
        variables = self.rows.variables
        width = len(variables.by_row)
        cov = np.zeros((len(variables.observed),) * 2)
        cov[np.ix_(variables.between_places, variables.between_places)] = self.between_cov
        cov[:width, :width] += self.within_cov
        return cov


def _positive_definite(cov: Array) -> Array:
    scale = unit_scale(cov)
    values, vectors = np.linalg.eigh(cov * outer(scale, scale))
    vectors = vectors / scale[:, None]
    return (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
