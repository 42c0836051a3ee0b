"""Γ, the asymptotic covariance of √N times the sample moments, in the cheapest form that holds it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import cross_product, inverse, submatrix
from semsyntax.data.cases import Cases
from semsyntax.data.layout import Layout

SMALLER_METHODS = "MLM, MLMV, MLR and HK need no such matrix."


class Gamma(ABC):
    by_case: "CaseGamma | None"
    """The same Γ as a sum over cases or clusters, if it is one."""

    @abstractmethod
    def dense(self) -> Array:
        """The whole matrix."""

    def diagonal(self) -> Array:
        return self.dense().diagonal()

    def diagonal_by_case(self) -> Array:
        """The diagonal that Γ would have if the cases were independent."""
        return self.diagonal()


@dataclass(frozen=True, eq=False)
class DenseGamma(Gamma):
    matrix: Array
    by_case: "CaseGamma | None" = None

    def dense(self) -> Array:
        return self.matrix


class CaseGamma(Gamma):
    """Γ = XᵀX, where X has one row for each independent case or cluster."""

    cases: Cases

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of moments."""

    @abstractmethod
    def influence(self) -> Iterator[tuple[slice | Array, Array]]:
        """Each case's influence on the moments, a piece at a time."""

    @property
    def by_case(self) -> "CaseGamma":  # type: ignore[override]
        return self

    @lazy
    def units(self) -> int:
        return self.cases.design.unit_count

    def factor(self) -> Iterator[Array]:
        """The rows of X, a piece at a time."""
        return self.cases.design.factor(self.influence())

    def whole_factor(self) -> Array:
        """X."""
        return np.concatenate(list(self.factor()))

    def dense(self) -> Array:
        return self._dense

    @lazy
    def _dense(self) -> Array:
        require_memory(self.size, self.size, "The covariance matrix Γ of the moments", SMALLER_METHODS)
        pieces, divisor = self._pieces()
        total = cross_product(pieces)
        total /= divisor
        return total

    def diagonal(self) -> Array:
        pieces, divisor = self._pieces()
        return np.sum([np.einsum("ij,ij->j", rows, rows) for rows in pieces], axis=0) / divisor

    def diagonal_by_case(self) -> Array:
        design = self.cases.design
        if design.has_independent_cases:
            return self.diagonal()
        squares = [design.case_weights[part] ** 2 @ values**2 for part, values in self.influence()]
        return np.sum(squares, axis=0) / design.total_weight

    def _pieces(self) -> tuple[Iterator[Array], float]:
        """A multiple of X, and that multiple's square. Without weights or clusters, that saves a copy."""
        if self.cases.weights is None and self.cases.design.has_independent_cases:
            return (values for _, values in self.influence()), len(self.cases)
        return self.factor(), 1.0


@dataclass(frozen=True, eq=False)
class InfluenceGamma(CaseGamma):
    """Γ from a stored N × m array of influence values."""

    cases: Cases
    values: Array

    @property
    def size(self) -> int:
        return self.values.shape[1]

    def influence(self) -> Iterator[tuple[slice, Array]]:
        return ((part, self.values[part]) for part in chunks(*self.values.shape))


@dataclass(frozen=True, eq=False)
class _Multiple(CaseGamma):
    """A multiple of a Γ that keeps its form, a sum over cases or clusters."""

    cases: Cases
    whole: CaseGamma
    multiplier: float

    @property
    def size(self) -> int:
        return self.whole.size

    def influence(self) -> Iterator[tuple[slice | Array, Array]]:
        return ((part, values * np.sqrt(self.multiplier)) for part, values in self.whole.influence())

    def dense(self) -> Array:
        return self.multiplier * self.whole.dense()


def multiple(gamma: Gamma, factor: float) -> Gamma:
    if isinstance(gamma, CaseGamma):
        return _Multiple(gamma.cases, gamma, factor)
    return DenseGamma(factor * gamma.dense())


@dataclass(frozen=True, eq=False)
class FourthMoments(CaseGamma):
    """Browne's (1984) distribution-free Γ: the covariance of (z, vech z·zᵀ) over the centred cases z.

    With fixed covariates it is conditional on them: each case's term loses that of ẑ, the case's
    regression on the covariates.
    """

    cases: Cases
    layout: Layout
    mean: Array
    cov: Array
    """With divisor N."""
    covariates: Array
    scale: float = 1.0
    """A factor on Γ, for another divisor than N."""

    @property
    def size(self) -> int:
        return self.layout.size

    @lazy
    def _slopes(self) -> Array:
        return covariate_slopes(self.cov, self.covariates)

    @lazy
    def centre(self) -> Array:
        """The mean of the cases' terms."""
        residual_cov = self.cov - self.cov[:, self.covariates] @ self._slopes
        return self.layout.vector(np.zeros(self.layout.p), residual_cov)

    def terms(self, values: Array) -> list[tuple[float, Array]]:
        """The signed values, z and perhaps ẑ, whose moments add up to each case's term."""
        centred = values - self.mean
        if not len(self.covariates):
            return [(1.0, centred)]
        return [(1.0, centred), (-1.0, centred[:, self.covariates] @ self._slopes)]

    def influence(self) -> Iterator[tuple[slice, Array]]:
        first, second = self.layout.pairs
        for part, values in self.cases.pieces(self.size):
            total = -self.centre
            for sign, z in self.terms(values):
                total = total + sign * self.layout.join(z, z[:, first] * z[:, second])
            yield part, total * np.sqrt(self.scale)


def covariate_slopes(cov: Array, covariates: Array) -> Array:
    """The k × p coefficients of every variable's regression on the covariates."""
    return inverse(submatrix(cov, covariates, covariates)) @ cov[covariates]


def normal_gamma(layout: Layout, cov: Array, covariates: Array) -> Array:
    """Γ under normality: σᵢₖσⱼₗ + σᵢₗσⱼₖ for the covariances and Σ for the means, given the covariates."""
    require_memory(layout.size, layout.size, "The normal-theory Γ", SMALLER_METHODS)
    of_covariances = layout.pair_products(cov)
    explained = cov[:, covariates] @ covariate_slopes(cov, covariates)
    if len(covariates):
        of_covariances -= layout.pair_products(explained)
    return block_diag(cov - explained, of_covariances) if layout.means else of_covariances


def unbiased_gamma(moments: FourthMoments) -> DenseGamma:
    """Browne's (1984, eq. 3.8) unbiased Γ, for S and the plain Γ with divisor N:

    [N(N − 1)·Γ − N·(Γ_N(S) − 2·s·sᵀ/(N − 1))] / ((N − 2)(N − 3)).

    The block of the means stays S; their covariance with s is multiplied by N/(N − 2).
    """
    n = len(moments.cases)
    start = moments.layout.offset
    if n < 4:
        raise EstimationError(f"gamma='unbiased' needs at least 4 cases, and there are {n}{moments.cases.where}.")
    gamma = moments.dense().copy()
    s = moments.centre[start:]
    normal = normal_gamma(moments.layout, moments.cov, moments.covariates)[start:, start:]
    correction = normal - 2 / (n - 1) * np.outer(s, s)
    gamma[start:, start:] = n * ((n - 1) * gamma[start:, start:] - correction) / ((n - 2) * (n - 3))
    gamma[:start, start:] *= n / (n - 2)
    gamma[start:, :start] *= n / (n - 2)
    return DenseGamma(gamma)
