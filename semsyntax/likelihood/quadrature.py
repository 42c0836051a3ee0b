"""Quadrature rules, and their nodes placed where each unit's integrand lies (Naylor and Smith 1982).

The small matrices here have their own axes first and the units last, so that each numpy call runs over all units.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.special import roots_hermitenorm

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import swept_inverse

_MOST_HERMITE_NODES = 24


@cache
def product_rule(count: int, dimensions: int, reach: float | None = None) -> tuple[Array, Array]:
    """Nodes t (dimensions × nodes) and log weights w, with ∫ f(t) dt ≈ Σ w·f(t) for an f near the standard normal.

    A few nodes are Gauss-Hermite's. Many are evenly spaced, since Hermite's would go mostly to the tails; so are
    those that are given a `reach` to either side.
    """
    if count <= _MOST_HERMITE_NODES and reach is None:
        nodes, weights = roots_hermitenorm(count)
        log_weights = np.log(weights) + nodes**2 / 2
    else:
        reach = reach or 2.2 * count ** (1 / 3)
        nodes, spacing = np.linspace(-reach, reach, count, retstep=True)
        log_weights = np.full(count, np.log(spacing))
    index = np.indices((count,) * dimensions).reshape(dimensions, -1)
    return nodes[index], log_weights[index].sum(0)


@cache
def quintic_rule(dimensions: int) -> tuple[Array, Array]:
    """2·d² + 1 nodes, and weights, that give a standard normal's moments up to the fifth (McNamee and Stenger 1967).

    The first node is the origin.
    """
    axes = np.sqrt(3) * np.eye(dimensions)
    signs = (1, -1)
    singles = [sign * axis for axis in axes for sign in signs]
    pairs = [a * first + b * second for first, second in combinations(axes, 2) for a, b in product(signs, signs)]
    nodes = [np.zeros(dimensions), *singles, *pairs]
    centre_weight = 1 + dimensions * (dimensions - 7) / 18
    single_weights = [(4 - dimensions) / 18] * len(singles)
    pair_weights = [1 / 36] * len(pairs)
    return np.array(nodes).T, np.array([centre_weight, *single_weights, *pair_weights])


@dataclass(frozen=True, eq=False)
class Grid:
    """The map centre + root·t from a rule's nodes t to the latent variables, for each unit."""

    centre: Array
    """Dimensions × units."""
    root: Array
    """Dimensions × dimensions × units; lower triangular."""

    @classmethod
    def of_moments(cls, mean: Array, sd: Array) -> "Grid":
        return cls(mean, np.einsum("ij,j...->ij...", np.eye(len(sd)), sd))

    @property
    def log_volume(self) -> Array:
        return np.log(self.root.diagonal()).sum(-1)

    def nodes(self, standard: Array) -> Array:
        """Dimensions × nodes × units."""
        return np.einsum("ij...,jq->iq...", self.root, standard) + self.centre[:, None]

    def moved(self, shift: Array, cov: Array) -> "Grid":
        """The grid for the normal distribution that has this mean and covariance matrix in the present grid's t."""
        centre = self.centre + np.einsum("ij...,j...->i...", self.root, shift)
        return Grid(centre, np.einsum("ij...,jk...->ik...", self.root, _cholesky(cov)))


def fitted_quadratic(log_density: Array, dimensions: int) -> tuple[Array, Array]:
    """g and P of l(0) + gᵀt − ½·tᵀPt, from l at the nodes of the quintic rule.

    By Stein's lemma g = E(t·l) and P = E((I − t·tᵀ)·l). Both are exact if l is quadratic.
    """
    nodes, weights = quintic_rule(dimensions)
    changes = log_density - log_density[0]
    for_precision = np.eye(dimensions)[..., None] - nodes[:, None] * nodes
    return np.tensordot(nodes * weights, changes, 1), np.tensordot(for_precision * weights, changes, 1)


def newton_step(gradient: Array, precision: Array) -> tuple[Array, Array, Array]:
    """P⁻¹·g, P⁻¹ and log|P|; NaN where P is not positive definite."""
    cov, logdet = swept_inverse(precision)
    return np.einsum("ij...,j...->i...", cov, gradient), cov, logdet


def _cholesky(matrices: Array) -> Array:
    rest = matrices.copy()
    root = np.zeros(matrices.shape)
    for k in range(len(rest)):
        root[k:, k] = rest[k:, k] / np.sqrt(rest[k, k])
        rest -= root[:, k, None] * root[:, k]
    return root
