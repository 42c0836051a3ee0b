"""Measures of a loading matrix's complexity, which a rotation minimizes.

Each takes a stack of matrices Λ, variables by factors, and returns the values f(Λ) and the gradients ∂f/∂Λ.
The formulas are those of Browne (2001) and of Bernaards and Jennrich (2005); L² is the matrix of squared loadings.
All hold for complex Λ too, which gives their second derivatives to rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array

Complexity = Callable[[Array], tuple[Array, Array]]

_COMPLEX_STEP = 1e-30
_REAL_STEP = 1e-6
# Keeps log(λ²) finite where a loading is exactly zero.
_TINY = 1e-300


@dataclass(frozen=True)
class Criterion:
    complexity: Complexity
    takes_complex: bool = True

    def curvature(self, loadings: Array, directions: Array) -> Array:
        """The change of the gradient along each direction."""
        if self.takes_complex:
            _, gradients = self.complexity(loadings + 1j * _COMPLEX_STEP * directions)
            return gradients.imag / _COMPLEX_STEP
        _, ahead = self.complexity(loadings + _REAL_STEP * directions)
        _, behind = self.complexity(loadings - _REAL_STEP * directions)
        return (ahead - behind) / (2 * _REAL_STEP)


def geomin(loadings: Array, epsilon: float) -> tuple[Array, Array]:
    """f = Σᵢ (Πⱼ (λᵢⱼ² + ε))^(1/m), for m factors (Yates 1987)."""
    factors = loadings.shape[-1]
    shifted = loadings * loadings + epsilon
    row_means = np.exp(_row_sums(np.log(shifted)) / factors)
    gradient = loadings / shifted * (row_means * (2 / factors))
    return _total(row_means), gradient


def oblimin(loadings: Array, gamma: float) -> tuple[Array, Array]:
    """f = ¼·Σⱼ Σₖ≠ⱼ (Σᵢ λᵢⱼ²·λᵢₖ² − γ/p·Σᵢ λᵢⱼ²·Σᵢ λᵢₖ²), for p variables. γ = 0 is quartimin (Carroll 1957)."""
    squares = loadings * loadings
    others = _row_sums(squares) - squares
    if gamma:
        others = others - gamma * others.mean(axis=-2, keepdims=True)
    return _total(squares * others) / 4, loadings * others


def crawford_ferguson(loadings: Array, kappa: float) -> tuple[Array, Array]:
    """f = ¼·Σᵢⱼ λᵢⱼ²·((1 − κ)·Σₖ≠ⱼ λᵢₖ² + κ·Σₖ≠ᵢ λₖⱼ²) (Crawford and Ferguson 1970)."""
    squares = loadings * loadings
    others = (1 - kappa) * _row_sums(squares) + kappa * _column_sums(squares) - squares
    return _total(squares * others) / 4, loadings * others


def orthomax(loadings: Array, gamma: float) -> tuple[Array, Array]:
    """f = −¼·Σⱼ (Σᵢ λᵢⱼ⁴ − γ/p·(Σᵢ λᵢⱼ²)²). γ = 0 is quartimax, and γ = 1 varimax (Kaiser 1958)."""
    squares = loadings * loadings
    centred = squares - gamma * squares.mean(axis=-2, keepdims=True)
    return -_total(squares * centred) / 4, -loadings * centred


def target(loadings: Array, aims: Array) -> tuple[Array, Array]:
    """f = Σ (λᵢⱼ − aᵢⱼ)², over the cells whose aim is not NaN (Browne 1972)."""
    misses = (loadings - np.nan_to_num(aims)) * ~np.isnan(aims)
    return _total(misses * misses), 2 * misses


def bifactor(loadings: Array, inner: Complexity) -> tuple[Array, Array]:
    """Another criterion, of all factors but the first (Jennrich and Bentler 2011, 2012)."""
    value, inner_gradient = inner(loadings[..., 1:])
    gradient = np.zeros_like(loadings)
    gradient[..., 1:] = inner_gradient
    return value, gradient


def entropy(loadings: Array) -> tuple[Array, Array]:
    """f = −½·Σ λᵢⱼ²·log λᵢⱼ² (Jennrich 2004)."""
    squares = loadings * loadings
    logs = np.log(squares + _TINY)
    return -_total(squares * logs) / 2, -loadings * (logs + 1)


def infomax(loadings: Array) -> tuple[Array, Array]:
    """f = log m − the mutual information of rows and columns, with L² as a two-way table (McKeon 1968)."""
    squares = loadings * loadings
    size = _total(squares)[..., None, None]
    shares = squares / size
    independent = _row_sums(shares) * _column_sums(shares)
    logs = np.log(shares / independent + _TINY)
    information = _total(shares * logs)
    gradient = -2 * loadings * (logs - information[..., None, None]) / size
    return np.log(loadings.shape[-1]) - information, gradient


def mccammon(loadings: Array) -> tuple[Array, Array]:
    """f = log(Σⱼ entropy of column j of L²) − log(entropy of the columns' sums) (McCammon 1966)."""
    squares = loadings * loadings
    within, within_slopes = _entropies(squares, axis=-2)
    between, between_slopes = _entropies(_column_sums(squares), axis=-1)
    within = _row_sums(within)
    gradient = 2 * loadings * (within_slopes / within - between_slopes / between)
    return _total(np.log(within / between)), gradient


def bentler(loadings: Array) -> tuple[Array, Array]:
    """f = −¼·log(|K|/|diag K|), with K = L²ᵀ·L² (Bentler 1977)."""
    squares = loadings * loadings
    products = squares.swapaxes(-1, -2) @ squares
    diagonal = _column_sums(squares * squares)
    log_diagonal = _total(np.log(diagonal))
    logdet = np.log(np.linalg.det(products))
    by_square = squares / diagonal - squares @ np.linalg.inv(products)
    return (log_diagonal - logdet) / 4, loadings * by_square


def simplimax(loadings: Array) -> tuple[Array, Array]:
    """f = the sum of the p smallest λᵢⱼ², for p variables (Kiers 1994)."""
    sizes = np.abs(loadings.real)
    last = loadings.shape[-2] - 1
    flat = sizes.reshape(*sizes.shape[:-2], -1)
    limits = np.partition(flat, last, axis=-1)[..., last, None, None]
    smallest = loadings * (sizes <= limits)
    return _total(smallest * smallest), 2 * smallest


def tandem(loadings: Array, second: bool) -> tuple[Array, Array]:
    """f = −Σ (L²·L²ᵀ) ∘ R ∘ R with R = Λ·Λᵀ; Comrey's (1967) second criterion adds Σ L²·L²ᵀ."""
    squares = loadings * loadings
    common = loadings @ loadings.swapaxes(-1, -2)
    overlap = squares @ squares.swapaxes(-1, -2)
    weights = float(second) - common * common
    through_overlap = 4 * loadings * (weights @ squares)
    through_common = 4 * (overlap * common) @ loadings
    return _total(overlap * weights), through_overlap - through_common


def _entropies(masses: Array, axis: int) -> tuple[Array, Array]:
    """The entropy of the masses' shares along an axis, and its derivative in each mass."""
    size = masses.sum(axis=axis, keepdims=True)
    logs = np.log(masses / size + _TINY)
    value = -(masses * logs).sum(axis=axis, keepdims=True) / size
    return value, -(logs + value) / size


def _total(matrices: Array) -> Array:
    return matrices.sum(axis=(-2, -1))


def _row_sums(matrices: Array) -> Array:
    # numpy sums over a short last axis several times slower than it multiplies.
    return matrices @ np.ones((matrices.shape[-1], 1))


def _column_sums(matrices: Array) -> Array:
    return np.ones((1, matrices.shape[-2])) @ matrices
