"""The likelihood of complete cases without random slopes, from the moments of the clusters of each size."""

from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import CHUNK_ELEMENTS, chunks
from semsyntax.common.linalg import inverse_and_logdet, outer, times_vector, transposed
from semsyntax.common.patterns import LOG_TWO_PI, Grouping
from semsyntax.models.twolevel.clusters import ClusteredRows, product_sums, weighted
from semsyntax.models.twolevel.moments import Between, Levels, Within, joined


def flat(stack: Array) -> Array:
    """One row for each matrix of a stack, which may be empty."""
    return stack.reshape(len(stack), stack.shape[1] * stack.shape[2])


def kronecker_form(first: Array, left: Array, right: Array, second: Array) -> Array:
    """Σₙ tr(firstₐᵀ·leftₙ·second_b·rightₙᵀ) for all pairs a, b.

    The sum over n is taken first, as one matrix product, so the directions' cost does not grow with the stack.
    """
    _, height, other_height = left.shape
    _, width, other_width = right.shape
    total = np.zeros((len(first), len(second)))
    if not (first.any() and second.any()):
        return total
    for part in chunks(height, other_height * width * other_width):
        tensor = flat(left[:, part]).T @ flat(right)
        tensor = tensor.reshape(-1, other_height, width, other_width).swapaxes(1, 2)
        total += flat(first[:, part]) @ tensor.reshape(-1, other_height * other_width) @ flat(second).T
    return total


def symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + transposed(matrix))


class SizeMoments:
    """The pooled scatter within clusters and, for each distinct size, the mean and scatter of the clusters' means."""

    def __init__(self, rows: ClusteredRows) -> None:
        self.rows = rows
        width = rows.by_row.shape[1]
        self.parts = rows.parts(CHUNK_ELEMENTS // width**2, CHUNK_ELEMENTS // width)
        self.within_scatter = np.zeros((width, width))
        by_part = []
        for part in self.parts:
            means, deviations = _means_and_deviations(part)
            by_part.append(means)
            self.within_scatter += weighted(part.overall_weights, deviations).T @ deviations
        means = np.concatenate(by_part)
        sizes = rows.weighted_sizes
        self.within_df = rows.weighted_sum(sizes - 1)

        self.sizes, size_of = np.unique(sizes, return_inverse=True)
        self.counts = np.bincount(size_of, rows.cluster_weights)
        totals = Grouping(size_of, len(self.sizes)).totals(weighted(rows.cluster_weights, means))
        self.mean = totals / self.counts[:, None]
        spread = means - self.mean[size_of]
        self.scatter = product_sums(size_of, len(self.sizes), weighted(rows.cluster_weights, spread), spread)
        observations = width * self.sizes + rows.by_cluster.shape[1]
        self.constant = self.counts @ (observations * LOG_TWO_PI + width * np.log(self.sizes))
        self.operations = self.scatter.size * width
        """Roughly the cost of one direction of the information."""

    def at(self, moments: Levels) -> "SizeLikelihood":
        return SizeLikelihood(self, moments)


def _means_and_deviations(rows: ClusteredRows) -> tuple[Array, Array]:
    """Each cluster's means followed by its level-2 variables, and the cases' deviations from those means."""
    means = rows.totals(weighted(rows.case_weights, rows.by_row)) / rows.weighted_sizes[:, None]
    return np.hstack([means, rows.by_cluster]), rows.by_row - np.repeat(means, rows.sizes, axis=0)


class _Level(NamedTuple):
    """A level's directions, with its variables' places among the means and its weight in each size's Ω."""

    mean: Array
    cov: Array
    places: Array
    weight: Array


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
        self._places = places = sample.rows.variables.between_places
        mean = -sample.rows.centre
        mean[:width] += within.mean
        mean[places] += between.mean
        cov = np.zeros(sample.scatter.shape)
        cov[:, places[:, None], places] = between.cov
        cov[:, :width, :width] += within.cov / sample.sizes[:, None, None]

        self._mean = mean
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
        within, between = self._levels(directions)
        of_contrasts = 0.5 * self.sample.within_df * self._within_precision
        of_means = 0.5 * self._total_precision
        if observed:
            of_contrasts = self._scaled_within_scatter - of_contrasts
            of_means = self._scaled_scatter - of_means
        return joined(
            self._block(within, within, of_means, observed)
            + kronecker_form(within.cov, self._within_precision[None], of_contrasts[None], within.cov),
            self._block(within, between, of_means, observed),
            self._block(between, between, of_means, observed),
        )

    def _levels(self, directions: Levels) -> tuple[_Level, _Level]:
        within, between = directions
        sizes = self.sample.sizes
        return (
            _Level(within.mean, within.cov, np.arange(self._width), 1 / sizes),
            _Level(between.mean, between.cov, self._places, np.ones(len(sizes))),
        )

    def _block(self, first: _Level, second: _Level, of_means: Array, observed: bool) -> Array:
        cells = (slice(None), first.places[:, None], second.places)
        precision = self._precision[cells]
        scaled = of_means[cells] * (first.weight * second.weight)[:, None, None]
        block = kronecker_form(first.cov, precision, scaled, second.cov)
        block += first.mean @ self._total_precision.sum(0)[cells[1:]] @ second.mean.T
        if observed:
            block += self._cov_with_mean(first, precision, second)
            block += self._cov_with_mean(second, precision.swapaxes(1, 2), first).T
        return block

    def _cov_with_mean(self, of_cov: _Level, precision: Array, of_mean: _Level) -> Array:
        residual = self._scaled_residual[:, of_cov.places] * of_cov.weight[:, None]
        return kronecker_form(of_cov.cov, precision, residual[:, :, None], of_mean.mean[:, :, None])

    def scores(self, directions: Levels) -> Array:
        """Each cluster's gradient without its weight, clusters × directions."""
        return np.concatenate([self._scores(part, directions) for part in self.sample.parts])

    def _scores(self, rows: ClusteredRows, directions: Levels) -> Array:
        width = self._width
        places = self._places
        within, between = directions
        precision = self._precision[self.sample.sizes.searchsorted(rows.weighted_sizes)]
        means, deviations = _means_and_deviations(rows)
        scaled_means = times_vector(precision, means - self._mean)
        by_cov = 0.5 * (precision - outer(scaled_means, scaled_means))

        deviations = deviations @ self._within_precision
        sizes = rows.weighted_sizes[:, None, None]
        by_within_cov = by_cov[:, :width, :width] / sizes + 0.5 * (sizes - 1) * self._within_precision
        by_within_cov -= 0.5 * product_sums(
            rows.cluster, rows.count, weighted(rows.case_weights, deviations), deviations
        )
        of_within = flat(by_within_cov) @ flat(within.cov).T - scaled_means[:, :width] @ within.mean.T
        of_between = (
            flat(by_cov[:, places[:, None], places]) @ flat(between.cov).T - scaled_means[:, places] @ between.mean.T
        )
        return np.concatenate([of_within, of_between], axis=1)
