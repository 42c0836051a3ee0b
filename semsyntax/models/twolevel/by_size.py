"""The likelihood of complete cases without random slopes, from the moments of the clusters of each size."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import CHUNK_ELEMENTS
from semsyntax.common.linalg import inverse_and_logdet, outer, submatrix, times_vector
from semsyntax.common.patterns import LOG_TWO_PI, Grouping
from semsyntax.models.twolevel.clusters import ClusteredCases, product_sums, weighted
from semsyntax.models.twolevel.moments import Between, Levels, Within, along, joined, kronecker_form


class SizeMoments:
    """The pooled scatter within clusters and, for each distinct size, the mean and scatter of the clusters' means."""

    def __init__(self, cases: ClusteredCases) -> None:
        self.clustered = cases
        width = cases.by_case.shape[1]
        self.parts = cases.parts(CHUNK_ELEMENTS // width**2, CHUNK_ELEMENTS // width)
        self.within_scatter = np.zeros((width, width))
        by_part = []
        for part in self.parts:
            means, deviations = _means_and_deviations(part)
            by_part.append(means)
            self.within_scatter += weighted(part.overall_weights, deviations).T @ deviations
        means = np.concatenate(by_part)
        sizes = cases.weighted_sizes
        self.within_df = cases.weighted_sum(sizes - 1)

        self.sizes, size_of = np.unique(sizes, return_inverse=True)
        self.counts = np.bincount(size_of, cases.cluster_weights)
        totals = Grouping(size_of, len(self.sizes)).totals(weighted(cases.cluster_weights, means))
        self.mean = totals / self.counts[:, None]
        spread = means - self.mean[size_of]
        self.scatter = product_sums(size_of, len(self.sizes), weighted(cases.cluster_weights, spread), spread)
        observations = width * self.sizes + cases.by_cluster.shape[1]
        self.constant = self.counts @ (observations * LOG_TWO_PI + width * np.log(self.sizes))
        self.operations = self.scatter.size * width
        """Roughly the cost of one direction of the information."""

    def at(self, moments: Levels) -> "SizeLikelihood":
        return SizeLikelihood(self, moments)


def _means_and_deviations(cases: ClusteredCases) -> tuple[Array, Array]:
    """Each cluster's means followed by its level-2 variables, and the cases' deviations from those means."""
    means = cases.totals(weighted(cases.case_weights, cases.by_case)) / cases.weighted_sizes[:, None]
    return np.hstack([means, cases.by_cluster]), cases.by_case - np.repeat(means, cases.sizes, axis=0)


class SizeLikelihood:
    """Minus the log-likelihood, NaN outside its domain, and its derivatives.

    A cluster of n cases gives n − 1 contrasts with covariance Σ_W and, independent of them, its means and
    level-2 variables with covariance Ωₙ = Σ_B + Σ_W/n (McDonald and Goldstein 1989; Muthén 1990). With level-1 weights,
    n is their sum, and the means and the scatter are weighted.
    """

    def __init__(self, sample: SizeMoments, moments: Levels) -> None:
        self.sample = sample
        within, between = moments
        self._width = width = len(within.mean)
        self._places = places = sample.clustered.variables.between_places
        self._mean = mean = -sample.clustered.centre
        mean[:width] += within.mean
        mean[places] += between.mean
        cov = np.zeros(sample.scatter.shape)
        cov[:, places[:, None], places] = between.cov
        cov[:, :width, :width] += within.cov / sample.sizes[:, None, None]

        self._within_cov = within.cov
        self._precision, logdets = inverse_and_logdet(cov)
        self._within_precision, within_logdet = inverse_and_logdet(within.cov)
        self._residual = sample.mean - mean
        self._scatter = sample.scatter + sample.counts[:, None, None] * outer(self._residual, self._residual)
        of_contrasts = sample.within_df * within_logdet + np.vdot(self._within_precision, sample.within_scatter)
        of_means = sample.counts @ logdets + np.vdot(self._precision, self._scatter)
        self.value = 0.5 * float(sample.constant + of_contrasts + of_means)

    @property
    def cancellation(self) -> float:
        """tr(Ωₙ⁻¹·Σ_W/n − I) for the largest n. It is positive only if Σ_B is indefinite."""
        width = self._width
        return float(np.vdot(self._precision[-1, :width, :width], self._within_cov)) / self.sample.sizes[-1] - width

    @lazy
    def _total_precision(self) -> Array:
        return self.sample.counts[:, None, None] * self._precision

    @lazy
    def _scaled_residual(self) -> Array:
        return times_vector(self._total_precision, self._residual)

    @lazy
    def _scaled_scatter(self) -> Array:
        return self._precision @ self._scatter @ self._precision

    @lazy
    def _scaled_within_scatter(self) -> Array:
        return self._within_precision @ self.sample.within_scatter @ self._within_precision

    @lazy
    def gradient(self) -> Levels:
        width = self._width
        places = self._places
        by_mean = -self._scaled_residual.sum(0)
        by_cov = 0.5 * (self._total_precision - self._scaled_scatter)
        by_within_cov = 0.5 * (self.sample.within_df * self._within_precision - self._scaled_within_scatter)
        by_within_cov += (by_cov[:, :width, :width] / self.sample.sizes[:, None, None]).sum(0)
        within = Within(by_mean[:width], by_within_cov, np.empty((width, 0)))
        return Levels(within, Between(by_mean[places], by_cov.sum(0)[places[:, None], places]))

    def information(self, directions: Levels, observed: bool) -> Array:
        """The expected information, or the Hessian for moments that are linear in the parameters."""
        sample = self.sample
        of_contrasts = 0.5 * sample.within_df * self._within_precision
        of_means = 0.5 * self._total_precision
        if observed:
            of_contrasts = self._scaled_within_scatter - of_contrasts
            of_means = self._scaled_scatter - of_means
        right = joined(of_means, observed * self._scaled_residual[:, :, None], sample.counts[:, None, None])
        # Σ_W enters each Ωₙ divided by n, whereas its mean, in the last column, enters as it is.
        shares = np.ones((len(sample.sizes), self._width + 1))
        shares[:, :-1] /= sample.sizes[:, None]
        moves = [level.side_by_side for level in directions.both]
        places = np.arange(self._width), self._places

        def block(first: int, second: int, factors: Array | float) -> Array:
            precision = submatrix(self._precision, places[first], places[second])
            with_means = submatrix(right, np.append(places[first], -1), np.append(places[second], -1))
            return kronecker_form(moves[first], precision, factors * with_means, moves[second])

        by_within_cov = directions.within.cov
        within = kronecker_form(by_within_cov, self._within_precision[None], of_contrasts[None], by_within_cov)
        within += block(0, 0, outer(shares, shares))
        return joined(within, block(0, 1, shares[:, :, None]), block(1, 1, 1.0))

    def scores(self, directions: Levels) -> Array:
        """Each cluster's gradient without its weight, clusters × directions."""
        return np.concatenate([self._scores(part, directions) for part in self.sample.parts])

    def _scores(self, cases: ClusteredCases, directions: Levels) -> Array:
        width = self._width
        places = self._places
        precision = self._precision[self.sample.sizes.searchsorted(cases.weighted_sizes)]
        means, deviations = _means_and_deviations(cases)
        scaled_means = times_vector(precision, means - self._mean)
        by_cov = 0.5 * (precision - outer(scaled_means, scaled_means))

        deviations = deviations @ self._within_precision
        sizes = cases.weighted_sizes[:, None, None]
        by_within_cov = by_cov[:, :width, :width] / sizes + 0.5 * (sizes - 1) * self._within_precision
        by_within_cov -= 0.5 * product_sums(
            cases.cluster, cases.count, weighted(cases.case_weights, deviations), deviations
        )
        of_within = along(directions.within, -scaled_means[:, :width], by_within_cov)
        of_between = along(directions.between, -scaled_means[:, places], submatrix(by_cov, places, places))
        return np.hstack([of_within, of_between])
