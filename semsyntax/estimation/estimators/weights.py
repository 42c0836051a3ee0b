"""W, the weight matrix over one group's moments: its forms, and its value under each distribution theory."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import in_chunks, require_memory
from semsyntax.common.linalg import (
    diagonal,
    inverse,
    outer,
    regular_inverse,
    submatrix,
    times_vector,
    transposed,
    weakest_combination,
)
from semsyntax.common.wording import listing
from semsyntax.data.gamma import SMALLER_METHODS
from semsyntax.data.layout import Layout
from semsyntax.data.sample import GroupSample
from semsyntax.spec.compiler.paths import Jacobian, RankTwoJacobian


class Weight(ABC):
    takes_batches = False
    """Whether `times` and `quadratic` accept a leading batch axis."""

    @abstractmethod
    def times(self, vectors: Array) -> Array:
        """W·v, for each v along the last axis."""

    def quadratic(self, jacobian: Jacobian) -> Array:
        """ΔᵀWΔ."""
        # The columns of Δ go in front of any batch axis, which belongs to the weight.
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
        if vectors.ndim != 2 or self.precision.ndim > 2:
            return self._times(vectors)
        # Each vector unfolds into several matrices.
        return in_chunks(self._times, vectors)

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
        halves = self.layout.halves
        triangle = self.layout.triangle(self.precision)
        block = self.layout.pair_products(self.precision)
        block += 4 * self.tilt * np.outer(triangle, triangle)
        block *= np.outer(halves, halves)
        return block_diag(self.for_means, block) if self.layout.means else block

    def case_products(self, cases: Array, jacobian: RankTwoJacobian) -> Array:
        """(z, vech z·zᵀ)ᵀ·W·Δ for each case z: with Y = Z·P·H, it is Y[:, u] ∘ Y[:, v] and the like."""
        # Cases run along the last axis here, which makes the gathers contiguous.
        projected = jacobian.basis.T @ self.precision @ cases.T
        by_u = projected[jacobian.u]
        products = projected[jacobian.v]
        products *= by_u
        products *= jacobian.half[:, None]
        if self.tilt:
            traces = jacobian.traces(self.precision)
            distances = self._squares(cases, cases)
            products += 2 * self.tilt * np.outer(traces, distances)
        if self.layout.means:
            if self.mean_precision is not None:
                projected = jacobian.basis.T @ self.mean_precision @ cases.T
                by_u = projected[jacobian.u]
            products += by_u * jacobian.shift[:, None]
        return products.T

    def case_gram(self, left: Array, right: Array) -> Array:
        """The inner products under W of the moments (z, vech z·zᵀ) of two sets of cases.

        For cases y and z, it is ½·(yᵀPz)² + tilt·(yᵀPy)·(zᵀPz) + yᵀ·Pₘ·z.
        """
        gram = left @ self.precision @ right.T
        gram *= gram
        gram *= 0.5
        if self.tilt:
            gram += self.tilt * np.outer(self._squares(left, left), self._squares(right, right))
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
        """yᵀ·P·z, for each case y of `left` and the same case z of `right`."""
        # The cases are stored by variable, so this order keeps both factors contiguous.
        return np.einsum("ji,ji->i", self.precision @ left.T, right.T)


# W = Γ⁻¹ under each distribution theory of Bentler and Dudgeon (1996).


def normal_weight(sample: GroupSample, cov: Array) -> NormalWeight:
    """Γ_N(V)⁻¹, for which F = ½·tr(((S − Σ)·V⁻¹)²)."""
    return NormalWeight(sample.layout, inverse(cov))


def elliptical_weight(sample: GroupSample, cov: Array) -> NormalWeight:
    """The inverse of (1 + κ)·Γ_N(V) + κ·v·vᵀ, where 1 + κ is Mardia's b₂ over p(p + 2).

    F = tr(R²)/(2(1 + κ)) − δ·tr(R)² for R = (S − Σ)·V⁻¹ and δ = κ/(4(1 + κ)² + 2pκ(1 + κ)) (Bentler 1983).
    """
    p = sample.layout.p
    precision = inverse(cov)
    kappa = sample.multivariate_kurtosis / (p * (p + 2)) - 1
    if kappa <= -2 / (p + 2):
        raise EstimationError(
            f"No elliptical distribution of {p} variables has an excess kurtosis of {3 * kappa:.3g}{sample.where}: it "
            f"must be above {-6 / (p + 2):.3g}. Use estimator='HK' or 'ML'."
        )
    tilt = -kappa / (4 * (1 + kappa) + 2 * p * kappa)
    return NormalWeight(sample.layout, precision / np.sqrt(1 + kappa), precision, tilt)


def heterogeneous_weight(sample: GroupSample) -> NormalWeight:
    """Γ_N(A ∘ S)⁻¹, with aᵢⱼ = (κᵢ + κⱼ)/2 and κᵢ² = m₄/(3·m₂²) (Kano, Berkane and Bentler 1990)."""
    kappa = np.sqrt(sample.kurtosis / 3 + 1)
    cov = sample.cov * (kappa[:, None] + kappa) / 2
    precision = regular_inverse(cov)
    if precision is None:
        involved = listing(sample.names[i] for i in weakest_combination(cov))
        raise EstimationError(
            f"The HK weight matrix is not positive definite{sample.where}: {involved} correlate too highly for "
            "their unequal kurtoses. Use estimator='MLM'."
        )
    return NormalWeight(sample.layout, precision, inverse(sample.cov))


def distribution_free_weight(sample: GroupSample) -> FullWeight:
    """The inverse of the sample's Γ, with zeros for the moments of fixed covariates (Browne 1984)."""
    size = sample.layout.size
    moments = sample.moment_count
    units = sample.unit_count
    remedy = "Use MLM or MLR for continuous data, and WLSMV for ordinal data."
    if units <= moments:
        raise EstimationError(
            f"ADF (WLS) needs more independent cases than moments, but there are {units:,} for "
            f"{moments:,} moments{sample.where}. {remedy}"
        )
    require_memory(size, size, "The ADF weight", SMALLER_METHODS)
    modelled = np.ix_(sample.is_modelled, sample.is_modelled)
    gamma_inverse = regular_inverse(sample.gamma.dense()[modelled])
    if gamma_inverse is None:
        raise EstimationError(
            f"The ADF weight does not exist{sample.where}, because Γ is singular. That happens when a variable "
            f"with two values has both a mean and a variance in the model, or is a product of others. If it is "
            f"a predictor, take it as fixed, with fixed_x or conditional_x. If the model has a power of a "
            f"variable far from zero, such as a year, centre that first. {remedy}"
        )
    matrix = np.zeros((size, size))
    matrix[modelled] = gamma_inverse
    return FullWeight(matrix)
