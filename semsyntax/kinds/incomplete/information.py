"""The information of incomplete rows about their moments, as a weight W."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.compiler.jacobian import Jacobian, RankTwoJacobian
from semsyntax.estimators.likelihood import Curvature
from semsyntax.estimators.weights import Weight
from semsyntax.kinds.incomplete.likelihood import IncompleteNormal
from semsyntax.kinds.incomplete.missing_information import MissingInformation, on_both_sides

MOST_DENSE_VARIABLES = 100
"""With more, the matrix over the moments is formed only for a method that needs it whole."""
# From this many moments a cell, the sums over the cells' own pairs are the faster way to ΔᵀWΔ.
_MOMENTS_A_CELL = 8


class Information(Weight):
    """The observed information is that of the completed rows, less both terms of the missing information.

    The expected one is the mean of ½·tr((Pₖ·dΣ)²) + dμᵀ·Pₖ·dμ over the patterns' padded inverses Pₖ. With their mean
    P − R, that is ½·tr(P·dΣ·(P − 2R)·dΣ) + dμᵀ·(P − R)·dμ, plus the patterns' term.
    """

    def __init__(self, normal: IncompleteNormal, observed: bool) -> None:
        self.normal = normal
        self.observed = observed
        self.layout = normal.layout
        self.is_large = self.layout.p > MOST_DENSE_VARIABLES

    @lazy
    def matrix(self) -> Array:
        return self.normal.information(self.observed)

    def dense(self, size: int) -> Array:
        return self.matrix

    def times(self, vectors: Array) -> Array:
        if not self.is_large:
            return vectors @ self.matrix
        rows = vectors.reshape(-1, self.layout.size)
        found = np.empty(rows.shape)
        for part in chunks(len(rows), self.layout.p**2):
            found[part] = self._completed.times(rows[part]) - self._lost_times(rows[part])
        return found.reshape(vectors.shape)

    def quadratic(self, jacobian: Jacobian) -> Array:
        if not isinstance(jacobian, RankTwoJacobian) or np.isnan(self.normal.logdet):
            return super().quadratic(jacobian)
        if not self.is_large and self.layout.size < _MOMENTS_A_CELL * len(jacobian.u):
            return super().quadratic(jacobian)
        completed = self._completed.quadratic(jacobian)
        by_patterns = self._missing.patterns_quadratic(jacobian)
        if self.observed:
            return completed - by_patterns - self._missing.rows_quadratic(jacobian)
        return completed + by_patterns - jacobian.mean_rows.T @ self._lost_precision @ jacobian.mean_rows

    @lazy
    def _missing(self) -> MissingInformation:
        return MissingInformation(self.normal)

    @lazy
    def _lost_precision(self) -> Array:
        """R."""
        return self.normal.precision @ self.normal.mean_conditional @ self.normal.precision

    @lazy
    def _completed(self) -> Curvature:
        precision = self.normal.precision
        if not self.observed:
            return Curvature(self.layout, precision, precision - 2 * self._lost_precision, np.zeros(self.layout.p))
        scatter = precision @ self.normal.second_moment @ precision
        return Curvature(self.layout, precision, 2 * scatter - precision, precision @ self.normal.first_moment)

    def _lost_times(self, vectors: Array) -> Array:
        precision = self.normal.precision
        mean, cov = self.layout.split(vectors)
        natural = on_both_sides(precision, np.ascontiguousarray(np.moveaxis(cov, 0, -1)))
        by_patterns = self._missing.patterns_times(natural)
        if self.observed:
            pulled, by_rows = self._missing.rows_times(precision @ mean.T, natural)
            by_mean = pulled.T @ precision
            by_cov = by_patterns + by_rows
        else:
            by_mean = mean @ self._lost_precision
            by_cov = -by_patterns
        return self.layout.gradient(by_mean, np.moveaxis(on_both_sides(precision, by_cov), -1, 0))
