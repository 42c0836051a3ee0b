"""One group's cases sorted into their clusters, and each level's moments by analysis of variance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import CHUNK_ELEMENTS, chunks
from semsyntax.common.linalg import outer, unit_scale, with_eigenvalues
from semsyntax.data.design import GroupDesign, SurveyDesign
from semsyntax.models.twolevel.levels import Variables

# The least eigenvalue of correlations that were computed pair by pair.
_LEAST_EIGENVALUE = 0.02
# The least share of the variance of the cluster means that a start puts down to the clusters.
_LEAST_RELIABILITY = 0.1


@dataclass(frozen=True, eq=False)
class ClusteredCases:
    """All values are less `centre`, so that sums of squares keep their digits. A missing value is NaN."""

    variables: Variables
    by_case: Array
    """Cases × variables, cluster after cluster."""
    by_cluster: Array
    """Clusters × variables."""
    sizes: Array
    centre: Array
    """For each observed variable."""
    slope_origins: tuple[float, ...] = ()
    """For each slope, the value of its covariate at which the random intercepts are taken, if that is not 0."""
    case_weights: Array | None = None
    """The level-1 weights wᵢⱼ."""
    cluster_weights: Array | None = None
    """The level-2 weights wⱼ."""

    @property
    def count(self) -> int:
        """The number of clusters."""
        return len(self.sizes)

    @lazy
    def starts(self) -> Array:
        """Each cluster's first case, and then the number of cases."""
        return np.concatenate([[0], self.sizes.cumsum()])

    @lazy
    def cluster(self) -> Array:
        """Each case's cluster."""
        return np.repeat(np.arange(self.count), self.sizes)

    @lazy
    def overall_weights(self) -> Array | None:
        """wⱼ·wᵢⱼ for each case."""
        if self.cluster_weights is None:
            return self.case_weights
        return weighted(self.case_weights, self.cluster_weights[self.cluster])

    @lazy
    def weighted_sizes(self) -> Array:
        """Σᵢ wᵢⱼ for each cluster. It is rounded, so that clusters of one size keep sharing it."""
        return self.sizes if self.case_weights is None else self.totals(self.case_weights).round(10)

    @lazy
    def is_complete(self) -> bool:
        return not np.isnan(self.by_case.sum() + self.by_cluster.sum())

    @property
    def slope_covariates(self) -> Array:
        """Cases × slopes, measured from their origins."""
        places = [self.variables.by_case.index(slope.covariate) for slope in self.variables.slopes]
        return self.by_case[:, places] + (self.centre[places] - (self.slope_origins or 0.0))

    def totals(self, by_case: Array) -> Array:
        """The sums over each cluster's cases."""
        return np.add.reduceat(by_case, self.starts[:-1], axis=0)

    def weighted_sum(self, by_cluster: Array) -> Array:
        """Σⱼ wⱼ·xⱼ over the clusters."""
        return weighted(self.cluster_weights, by_cluster).sum(0)

    def score_variance(self, scores: Array) -> Array:
        """Σⱼ wⱼ²·sⱼsⱼᵀ for the clusters' scores sⱼ: the middle of the sandwich."""
        return SurveyDesign([GroupDesign(self.count, self.cluster_weights)]).variance([scores])

    def part(self, clusters: slice) -> "ClusteredCases":
        """Neighbouring clusters, without a copy."""
        members = slice(self.starts[clusters.start], self.starts[clusters.stop])
        return replace(
            self,
            by_case=self.by_case[members],
            by_cluster=self.by_cluster[clusters],
            sizes=self.sizes[clusters],
            case_weights=None if self.case_weights is None else self.case_weights[members],
            cluster_weights=None if self.cluster_weights is None else self.cluster_weights[clusters],
        )

    def parts(self, most_clusters: int, most_cases: int) -> list["ClusteredCases"]:
        """All clusters, a bounded number at a time. No cluster is cut."""
        parts = []
        start = 0
        while start < self.count:
            fitting = int(self.starts.searchsorted(self.starts[start] + most_cases, side="right")) - 1
            stop = max(start + 1, min(fitting, start + most_clusters))
            parts.append(self.part(slice(start, stop)))
            start = stop
        return parts


def weighted(weights: Array | None, values: Array) -> Array:
    """`values` times the weights along their first axis; without weights, `values` themselves."""
    return values if weights is None else (values.T * weights).T


def clustered_cases(variables: Variables, values: Array, sizes: Array, weights: Array | None = None) -> ClusteredCases:
    """`values` has the observed variables of each case, cluster after cluster. It is centred in place.

    The cases' overall `weights` are split into wⱼ·wᵢⱼ such that Σᵢ wᵢⱼ = nⱼ and Σⱼ wⱼ·nⱼ = N (Asparouhov 2006).
    """
    totals = np.zeros(values.shape[1])
    counts = np.zeros(values.shape[1])
    for part in chunks(*values.shape):
        totals += np.nansum(values[part], axis=0)
        counts += np.count_nonzero(~np.isnan(values[part]), axis=0)
    centre = totals / np.maximum(counts, 1)
    values -= centre
    width = len(variables.by_case)
    # A cluster's value counts as known if any of its cases has it.
    by_cluster = np.fmax.reduceat(values[:, width:], sizes.cumsum() - sizes, axis=0)
    cases = ClusteredCases(variables, values[:, :width], by_cluster, sizes, centre)
    if weights is None:
        return cases
    means = cases.totals(weights) / sizes
    return replace(
        cases,
        case_weights=_unless_ones(weights / means[cases.cluster]),
        cluster_weights=_unless_ones(means / weights.mean()),
    )


def _unless_ones(weights: Array) -> Array | None:
    return None if np.allclose(weights, 1.0, rtol=1e-10, atol=0) else weights


def product_sums(codes: Array, count: int, left: Array, right: Array) -> Array:
    """Σ leftᵢ·rightᵢᵀ over the cases i that have each of `count` codes."""
    n, width = left.shape
    if count == 1:
        return (left.T @ right)[None]
    places = codes[:, None] * width + np.arange(width)
    starts = np.arange(n + 1) * width
    spread = sparse.csc_matrix((left.ravel(), places.ravel(), starts), shape=(count * width, n))
    return (spread @ right).reshape(count, width, right.shape[1])


class RoughMoments:
    """Each level's moments by analysis of variance, without weights, for start values and checks of the data.

    The within arrays are in the order of `by_case`; the between ones in that of `split`, then `by_cluster`.
    """

    def __init__(self, cases: ClusteredCases) -> None:
        self.clustered = cases
        width = cases.by_case.shape[1]
        self.split = len(cases.variables.split)
        self._products = np.zeros((width, width))
        self.case_coverage = np.zeros((width, width))
        """How many cases have each pair of variables."""
        counts = []
        means = []
        for part in cases.parts(cases.count, CHUNK_ELEMENTS // width):
            present = (~np.isnan(part.by_case)).astype(float)
            deviations = np.where(present, part.by_case, 0.0)
            counts.append(part.totals(present))
            means.append(part.totals(deviations) / np.where(counts[-1] > 0, counts[-1], np.nan))
            deviations[:, : self.split] -= np.repeat(np.nan_to_num(means[-1][:, : self.split]), part.sizes, axis=0)
            deviations *= present
            self._products += deviations.T @ deviations
            self.case_coverage += present.T @ present
        self.counts = np.concatenate(counts)
        """Clusters × variables: the number of values."""
        self.cluster_means = np.concatenate(means)
        """Clusters × variables, less the centre; NaN where there is no value."""
        self.means = np.concatenate([self.cluster_means[:, : self.split], cases.by_cluster], axis=1)
        present = (~np.isnan(self.means)).astype(float)
        self.cluster_coverage = present.T @ present

    @lazy
    def shares_observed(self) -> Array:
        """For each pair of variables at level 1, the share of the cases that have both."""
        return self.case_coverage / len(self.clustered.by_case)

    @lazy
    def within_df(self) -> Array:
        df = self.counts.sum(0)
        df[: self.split] -= np.count_nonzero(self.counts[:, : self.split], axis=0)
        return df

    @lazy
    def pooled_cov(self) -> Array:
        """Of the deviations from the cluster means; for a variable at level 1 alone, from its grand mean."""
        inflation = np.sqrt(self.case_coverage.diagonal() / np.maximum(self.within_df, 1))
        return self._products / np.maximum(self.case_coverage, 1) * outer(inflation, inflation)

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
        mean = self.clustered.centre[: len(self.pooled_cov)].copy()
        mean[: self.split] = 0.0
        return mean

    @lazy
    def within_cov(self) -> Array:
        return self._positive_definite(self.pooled_cov)

    @lazy
    def between_mean(self) -> Array:
        return np.nanmean(self.means, axis=0) + self.clustered.centre[self.clustered.variables.between_places]

    @lazy
    def between_cov(self) -> Array:
        """The covariances of the means less their noise (Muthén 1994), kept positive definite."""
        if not self.cov_of_means.size:
            return self.cov_of_means
        total = self._positive_definite(self.cov_of_means)
        metric = total + self.noise_of_means
        shares, vectors = eigh(total, metric)
        # In this basis the noise is 1 − shares.
        signal = np.maximum(2 * shares - 1, _LEAST_RELIABILITY / 2)
        basis = metric @ vectors
        return (basis * signal) @ basis.T

    @property
    def total_cov(self) -> Array:
        """Of all observed variables."""
        variables = self.clustered.variables
        width = len(variables.by_case)
        cov = np.zeros((len(variables.observed),) * 2)
        cov[np.ix_(variables.between_places, variables.between_places)] = self.between_cov
        cov[:width, :width] += self.within_cov
        return cov

    def _positive_definite(self, cov: Array) -> Array:
        """Covariances that were computed pair by pair need not be."""
        if self.clustered.is_complete:
            return cov
        return with_eigenvalues(cov, unit_scale(cov), lambda values: np.maximum(values, _LEAST_EIGENVALUE))
