"""Δ, the derivative of one group's moments with respect to its free cells."""

from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import times_vector, transposed
from semsyntax.sample.layout import Layout


@dataclass(frozen=True, eq=False)
class DenseJacobian:
    dense: Array

    def pull_back(self, gradient: Array) -> Array:
        """Δᵀ·g."""
        if self.dense.ndim > 2:
            return times_vector(transposed(self.dense), gradient)
        return gradient @ self.dense


@dataclass(frozen=True, eq=False)
class RankTwoJacobian:
    """Δ without its p(p + 1)/2 rows. For cell a, with uₐ and vₐ columns of `basis`:

    dΣ = halfₐ·(uₐ·vₐᵀ + vₐ·uₐᵀ) and dμ = shiftₐ·uₐ.
    """

    layout: Layout
    basis: Array
    u: Array
    v: Array
    half: Array
    shift: Array

    def sandwich(self, matrix: Array) -> Array:
        """Hᵀ·matrix·H, for the basis H."""
        return transposed(self.basis) @ matrix @ self.basis

    def traces(self, matrix: Array) -> Array:
        """½·tr(matrix·dΣ) = half·uᵀ·matrix·v, for each cell."""
        inner = self.sandwich(matrix)
        return inner[..., self.u, self.v] * self.half

    def products(self, matrix: Array) -> tuple[Array, Array, Array]:
        """uₐᵀ·P·u_b, vₐᵀ·P·v_b and vₐᵀ·P·u_b for all pairs of cells, with `half` taken into v."""
        inner = self.sandwich(matrix)
        by_u = inner.take(self.u, -1)
        by_v = inner.take(self.v, -1) * self.half
        uu = by_u.take(self.u, -2)
        vv = by_v.take(self.v, -2)
        vu = by_u.take(self.v, -2)
        vv *= self.half[:, None]
        vu *= self.half[:, None]
        return uu, vv, vu

    def pull_back(self, gradient: Array) -> Array:
        """Δᵀ·g = ½·tr(R·dΣ) + rᵀ·dμ, with g split into r (means) and R (covariances)."""
        by_mean, by_cov = self.layout.split_gradient(gradient)
        total = self.traces(by_cov)
        if self.layout.means:
            by_column = times_vector(transposed(self.basis), by_mean)
            total += by_column.take(self.u, -1) * self.shift
        return total

    def covariance_rows(self, first: Array, second: Array) -> Array:
        """The rows of Δ for the given pairs of variables: dΣ[i, j] = half·(uᵢ·vⱼ + vᵢ·uⱼ)."""
        require_memory(len(first), len(self.u), "The Jacobian Δ of this model", "ML, GLS and HK do not form it.")
        u = self.basis.take(self.u, -1)
        v = self.basis.take(self.v, -1) * self.half
        rows = u.take(first, -2) * v.take(second, -2)
        rows += v.take(first, -2) * u.take(second, -2)
        return rows

    @property
    def mean_rows(self) -> Array:
        """The rows of Δ for the means: dμ = shift·u."""
        u = self.basis.take(self.u, -1)
        return u * self.shift[..., None, :]

    @lazy
    def dense(self) -> Array:
        rows = self.covariance_rows(*self.layout.pairs)
        if not self.layout.means:
            return rows
        return np.concatenate([self.mean_rows, rows], -2)


Jacobian = DenseJacobian | RankTwoJacobian
