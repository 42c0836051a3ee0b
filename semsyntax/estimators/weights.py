"""W, the weight matrix over one group's moments, in the cheapest form that holds it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import CHUNK_ELEMENTS, chunks, require_memory
from semsyntax.common.linalg import diagonal, outer, submatrix, times_vector, transposed
from semsyntax.compiler.jacobian import Jacobian, RankTwoJacobian
from semsyntax.sample.gamma import SMALLER_METHODS
from semsyntax.sample.layout import Layout


class Weight(ABC):
    takes_batches = False
    """Whether `times` and `quadratic` accept a leading batch axis."""

    @abstractmethod
    def times(self, vectors: Array) -> Array:
        """W·v, for each v along the last axis."""

    def quadratic(self, jacobian: Jacobian) -> Array:
        """ΔᵀWΔ."""
        # The columns of Δ go in front of any batch axis, which is the weight's own.
        weighted = self.times(np.moveaxis(jacobian.dense, -1, 0))
        return np.moveaxis(weighted, 0, -2) @ jacobian.dense

    def dense(self, size: int) -> Array:
        """The whole matrix, over `size` moments."""
        require_memory(size, size, "The weight matrix W", SMALLER_METHODS)
        return self.times(np.eye(size))


@dataclass(frozen=True, eq=False)
class DiagonalWeight(Weight):
    """W = diag(values)."""

    values: Array
    takes_batches = True

    def times(self, vectors: Array) -> Array:
        return vectors * self.values

    def quadratic(self, jacobian: Jacobian) -> Array:
        scaled = jacobian.dense * np.sqrt(self.values)[..., None]
        return transposed(scaled) @ scaled


@dataclass(frozen=True, eq=False)
class FullWeight(Weight):
    """Any symmetric W."""

    matrix: Array

    def times(self, vectors: Array) -> Array:
        return vectors @ self.matrix

    def dense(self, size: int) -> Array:
        return self.matrix


@dataclass(frozen=True, eq=False)
class NormalWeight(Weight):
    """The W with eᵀWe = ½·tr((P·E)²) + tilt·tr(P·E)² + dᵀ·Pₘ·d, for residual covariances E and means d.

    P is `precision`, and Pₘ is `mean_precision`, or else P. With P = V⁻¹ and no tilt, W is the inverse of the
    normal-theory Γ at V (Browne 1974). The tilt serves elliptical theory.
    """

    layout: Layout
    precision: Array
    mean_precision: Array | None = None
    tilt: float = 0.0
    takes_batches = True

    @property
    def for_means(self) -> Array:
        return self.precision if self.mean_precision is None else self.mean_precision

    def times(self, vectors: Array) -> Array:
        if vectors.ndim != 2 or self.precision.ndim > 2 or vectors.size <= CHUNK_ELEMENTS:
            return self._times(vectors)
        # Each vector unfolds into several matrices.
        found = np.empty(vectors.shape)
        for part in chunks(*vectors.shape):
            found[part] = self._times(vectors[part])
        return found

    def _times(self, vectors: Array) -> Array:
        """Pₘ·d for the means, and P·E·P + 2·tilt·tr(P·E)·P for the covariances."""
        mean, cov = self.layout.split(vectors)
        half_way = self.precision @ cov
        by_cov = half_way @ self.precision
        if self.tilt:
            trace = diagonal(half_way).sum(-1)
            by_cov += 2 * self.tilt * trace[..., None, None] * self.precision
        by_mean = times_vector(self.for_means, mean) if self.layout.means else None
        return self.layout.gradient(by_mean, by_cov)

    def quadratic(self, jacobian: Jacobian) -> Array:
        """(uₐᵀPu_b)(vₐᵀPv_b) + (uₐᵀPv_b)(vₐᵀPu_b), and the terms of the tilt and the means."""
        if not isinstance(jacobian, RankTwoJacobian):
            return super().quadratic(jacobian)
        uu, vv, vu = jacobian.products(self.precision)
        total = uu * vv
        total += vu * transposed(vu)
        if self.tilt:
            traces = diagonal(vu)
            total += 4 * self.tilt * outer(traces, traces)
        if self.layout.means:
            if self.mean_precision is not None:
                inner = jacobian.sandwich(self.mean_precision)
                uu = submatrix(inner, jacobian.u, jacobian.u)
            total += uu * outer(jacobian.shift, jacobian.shift)
        return total

    def dense(self, size: int) -> Array:
        """W[ij, kl] = P[i,k]·P[j,l] + P[i,l]·P[j,k] + 4·tilt·P[i,j]·P[k,l], halved for i = j and for k = l."""
        require_memory(size, size, "The weight matrix W", SMALLER_METHODS)
        i, j = self.layout.pairs
        start = self.layout.offset
        p = self.precision
        halves = self.layout.halves
        triangle = p[i, j]
        block = submatrix(p, i, i) * submatrix(p, j, j)
        block += submatrix(p, i, j) * submatrix(p, j, i)
        block += 4 * self.tilt * np.outer(triangle, triangle)
        matrix = np.zeros((size, size))
        matrix[:start, :start] = self.for_means[:start, :start]
        matrix[start:, start:] = block * np.outer(halves, halves)
        return matrix

    def case_products(self, rows: Array, jacobian: RankTwoJacobian) -> Array:
        """(z, vech z·zᵀ)ᵀ·W·Δ for each row z: with Y = Z·P·H, it is Y[:, u] ∘ Y[:, v] and the like."""
        # Cases run along the last axis here, which makes the gathers contiguous.
        reach = jacobian.basis.T @ self.precision @ rows.T
        by_u = reach[jacobian.u]
        products = reach[jacobian.v]
        products *= by_u
        products *= jacobian.half[:, None]
        if self.tilt:
            traces = jacobian.traces(self.precision)
            distances = self._squares(rows, rows)
            products += 2 * self.tilt * np.outer(traces, distances)
        if self.layout.means:
            if self.mean_precision is not None:
                reach = jacobian.basis.T @ self.mean_precision @ rows.T
                by_u = reach[jacobian.u]
            products += by_u * jacobian.shift[:, None]
        return products.T

    def case_gram(self, left: Array, right: Array) -> Array:
        """The inner products under W of the moments (z, vech z·zᵀ) of two sets of rows.

        For rows y and z, it is ½·(yᵀPz)² + tilt·(yᵀPy)·(zᵀPz) + yᵀ·Pₘ·z.
        """
        gram = left @ self.precision @ right.T
        gram *= gram
        gram *= 0.5
        if self.tilt:
            left_distances = self._squares(left, left)
            right_distances = self._squares(right, right)
            gram += self.tilt * np.outer(left_distances, right_distances)
        if self.layout.means:
            gram += left @ self.for_means @ right.T
        return gram

    def case_gram_diagonal(self, left: Array, right: Array) -> Array:
        """The diagonal of `case_gram`."""
        gram = 0.5 * self._squares(left, right) ** 2
        if self.tilt:
            gram += self.tilt * self._squares(left, left) * self._squares(right, right)
        if self.layout.means:
            gram += np.einsum("ij,ij->i", left @ self.for_means, right)
        return gram

    def _squares(self, left: Array, right: Array) -> Array:
        """yᵀ·P·z, for each row y of `left` and the same row z of `right`."""
        # The rows are stored by variable, so this order keeps both factors contiguous.
        return np.einsum("ji,ji->i", self.precision @ left.T, right.T)
