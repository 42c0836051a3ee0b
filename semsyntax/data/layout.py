"""The order of a group's moments in a vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import submatrix


@dataclass(frozen=True)
class Layout:
    """Means (if the model has them), then the upper triangle of the covariance matrix, row by row."""

    p: int
    means: bool

    @property
    def offset(self) -> int:
        """Where the covariances start."""
        return self.p if self.means else 0

    @property
    def size(self) -> int:
        return self.offset + self.p * (self.p + 1) // 2

    @lazy
    def pairs(self) -> tuple[Array, Array]:
        """The row and the column of each covariance."""
        rows, columns = np.triu_indices(self.p)
        return rows, columns

    @lazy
    def halves(self) -> Array:
        """½ for a variance and 1 for a covariance, which stands twice in the matrix."""
        return np.where(np.equal(*self.pairs), 0.5, 1.0)

    @lazy
    def _flat(self) -> Array:
        rows, columns = self.pairs
        return rows * self.p + columns

    @lazy
    def positions(self) -> Array:
        """For each cell of the p × p matrix, its place in the triangle."""
        rows, columns = self.pairs
        places = np.empty((self.p, self.p), dtype=np.intp)
        places[rows, columns] = places[columns, rows] = np.arange(len(rows))
        return places

    def triangle(self, matrix: Array) -> Array:
        return matrix.reshape(*matrix.shape[:-2], self.p**2).take(self._flat, -1)

    def join(self, mean: Array | None, triangle: Array) -> Array:
        return np.concatenate([mean, triangle], -1) if self.means and mean is not None else triangle

    def vector(self, mean: Array | None, cov: Array) -> Array:
        return self.join(mean, self.triangle(cov))

    def split(self, vector: Array) -> tuple[Array, Array]:
        """The means (empty if there are none) and the covariance matrix that a moment vector holds."""
        return vector[..., : self.offset], vector[..., self.offset :].take(self.positions, -1)

    def split_for_indices(self, residuals: Array) -> tuple[Array, Array]:
        """The residuals that an index such as the SRMR averages: those of the means, and the distinct covariances."""
        return residuals[: self.offset], residuals[self.offset :]

    def gradient(self, by_mean: Array | None, by_cov: Array) -> Array:
        """The gradient in the moments of a function with df = by_meanᵀ·dμ + ½·tr(by_cov·dΣ)."""
        return self.join(by_mean, self.triangle(by_cov) * self.halves)

    def split_gradient(self, gradient: Array) -> tuple[Array, Array]:
        """The inverse of `gradient`."""
        by_cov = (gradient[..., self.offset :] / self.halves).take(self.positions, -1)
        return gradient[..., : self.offset], by_cov

    def pair_products(self, matrix: Array) -> Array:
        """M[i, k]·M[j, l] + M[i, l]·M[j, k], for each two covariances (i, j) and (k, l)."""
        i, j = self.pairs
        products = submatrix(matrix, i, i) * submatrix(matrix, j, j)
        products += submatrix(matrix, i, j) * submatrix(matrix, j, i)
        return products

    def names(self, variables: Sequence[str], covariates: Sequence[str]) -> list[str]:
        """Each moment's name, such as `x1~1` or `x1~~x2`."""
        covariances = [f"{variables[i]}~~{variables[j]}" for i, j in zip(*self.pairs, strict=True)]
        return self._location_names(variables, covariates) + covariances

    def _location_names(self, variables: Sequence[str], covariates: Sequence[str]) -> list[str]:
        return [f"{name}~1" for name in variables[: self.offset]]

    @property
    def location_owners(self) -> Array:
        """The variable of each moment before the covariances."""
        return np.arange(self.offset)

    def reordered(self, variables: Array, covariates: Array) -> Array:
        """Where the moments before the covariances stand now, if variables and covariates are put in that order."""
        return variables[: self.offset]

    def among(self, variables: Array) -> Array:
        """Which moments involve only the given variables."""
        chosen = np.zeros(self.p, dtype=bool)
        chosen[variables] = True
        rows, columns = self.pairs
        return self.join(chosen, chosen[rows] & chosen[columns])


@lru_cache(maxsize=16)
def layout_of(p: int, means: bool) -> Layout:
    """A shared layout, so that groups and refits build its index arrays once."""
    return Layout(p, means)
