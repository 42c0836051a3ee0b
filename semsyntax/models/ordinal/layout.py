"""The order of the moments when some variables are ordinal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.data.layout import Layout


@dataclass(frozen=True)
class OrdinalLayout(Layout):
    """Each variable's thresholds or mean; the slopes on `k` covariates, row by row; the variances of the
    continuous variables; then the covariances above the diagonal, row by row."""

    categories: tuple[int, ...] = ()
    """0 for a continuous variable."""
    k: int = 0

    @lazy
    def ordinal(self) -> Array:
        return np.flatnonzero(self.categories)

    @lazy
    def continuous(self) -> Array:
        return np.flatnonzero(np.equal(self.categories, 0))

    @lazy
    def owner(self) -> Array:
        """The variable of each threshold or mean."""
        return np.repeat(np.arange(self.p), [max(count - 1, 1) for count in self.categories])

    @lazy
    def is_threshold(self) -> Array:
        return np.array(self.categories)[self.owner] > 0

    @property
    def offset(self) -> int:
        return len(self.owner) + self.p * self.k

    @property
    def size(self) -> int:
        return self.offset + len(self.pairs[0])

    @lazy
    def pairs(self) -> tuple[Array, Array]:
        first, second = np.triu_indices(self.p, 1)
        return np.concatenate([self.continuous, first]), np.concatenate([self.continuous, second])

    def stack(self, location: Array, slopes: Array, cov: Array) -> Array:
        flat_slopes = slopes.reshape(*location.shape[:-1], self.p * self.k)
        return np.concatenate([location, flat_slopes, self.triangle(cov)], -1)

    @lazy
    def incidence(self) -> Array:
        """Moments × variables: 1 where an ordinal variable's scale factor multiplies the moment."""
        is_scaled = np.diag(np.greater(self.categories, 0)).astype(float)
        first, second = self.pairs
        return np.concatenate([is_scaled[self.location_owners], is_scaled[first] + is_scaled[second]])

    def split(self, vector: Array) -> tuple[Array, Array]:
        """The part before the covariances, and the covariance matrix, with 0 for an ordinal variance."""
        first, second = self.pairs
        cov = np.zeros((*vector.shape[:-1], self.p, self.p))
        cov[..., first, second] = cov[..., second, first] = vector[..., self.offset :]
        return vector[..., : self.offset], cov

    def split_for_indices(self, residuals: Array) -> tuple[Array, Array]:
        """Thresholds and slopes, and the covariances with 0 for every variance.

        As in lavaan, a continuous variable's mean and variance do not count beside ordinal ones.
        """
        locations, cov = self.split(residuals)
        np.fill_diagonal(cov, 0.0)
        return np.delete(locations, np.flatnonzero(~self.is_threshold)), cov[np.triu_indices(self.p)]

    def _location_names(self, variables: Sequence[str], covariates: Sequence[str]) -> list[str]:
        locations = []
        for name, count in zip(variables, self.categories, strict=True):
            locations += [f"{name}|t{number}" for number in range(1, count)] or [f"{name}~1"]
        slopes = [f"{name}~{covariate}" for name in variables for covariate in covariates]
        return locations + slopes

    @property
    def location_owners(self) -> Array:
        return np.concatenate([self.owner, np.repeat(np.arange(self.p), self.k)])

    def reordered(self, variables: Array, covariates: Array) -> Array:
        locations = np.concatenate([np.flatnonzero(self.owner == variable) for variable in variables])
        slopes = np.arange(len(self.owner), self.offset).reshape(self.p, self.k)
        return np.concatenate([locations, slopes[np.ix_(variables, covariates)].ravel()])

    def among(self, variables: Array) -> Array:
        chosen = np.zeros(self.p, dtype=bool)
        chosen[variables] = True
        return self.stack(chosen[self.owner], np.zeros((self.p, self.k), dtype=bool), np.outer(chosen, chosen))
