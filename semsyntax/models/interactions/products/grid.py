"""Gauss-Hermite nodes, placed for each row where its integrand lies (Naylor and Smith 1982)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.special import roots_hermitenorm

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy

# Nodes along each dimension, by the number of dimensions.
FIRST_NODES = (1, 7, 7, 6)
MOST_NODES = (1, 896, 56, 12)
_MOST_HERMITE_NODES = 24
# A scan goes this far to either side, for a row whose doubled nodes do not reach `_USUAL_REACH`.
_SCAN_REACH = 6.0
_USUAL_REACH = 4.0
# Even nodes this many standard deviations apart integrate a normal peak to within 2e-5.
_WIDEST_SPACING = 1.3
# Rows times nodes in one piece of work, which then stays in the processor's cache.
_POINTS_AT_ONCE = 2**13


@cache
def _product_rule(count: int, dimensions: int) -> tuple[Array, Array]:
    """The nodes (dimensions × points) and the logs of their weights, for an integral without a weight function."""
    if count <= _MOST_HERMITE_NODES:
        nodes, weights = roots_hermitenorm(count)
        log_weights = np.log(weights) + nodes**2 / 2
    else:
        # A row that needs so many has two narrow peaks, as from a square. Hermite's would go mostly to the tails.
        reach = 2.2 * count ** (1 / 3)
        nodes, spacing = np.linspace(-reach, reach, count, retstep=True)
        log_weights = np.full(count, np.log(spacing))
    index = np.indices((count,) * dimensions).reshape(dimensions, count**dimensions)
    return nodes[index], log_weights[index].sum(0)


def _reach(counts: Array) -> Array:
    """The outermost node of each row's rule."""
    distinct, which = np.unique(counts, return_inverse=True)
    return np.array([_product_rule(count, 1)[0].max() for count in distinct.tolist()])[which]


@cache
def quintic_rule(dimensions: int) -> tuple[Array, Array]:
    """2·d² + 1 nodes, and weights, that give a standard normal's moments up to the fifth (McNamee and Stenger 1967)."""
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
    """Its unit is the linear model's posterior standard deviation, and its origin that posterior's mean.

    So the nodes follow the parameters, and the likelihood does not depend on how the factors are scaled.
    """

    centre: Array
    """Dimensions × rows."""
    root: Array
    """Dimensions × dimensions × rows: the Cholesky factor of the nodes' spread."""
    counts: Array
    """Each row's number of nodes along a dimension."""

    @classmethod
    def standard(cls, dimensions: int, counts: Array) -> "Grid":
        root = np.repeat(np.eye(dimensions)[..., None], len(counts), -1)
        return cls(np.zeros((dimensions, len(counts))), root, counts)

    @property
    def dimensions(self) -> int:
        return len(self.centre)

    def doubled(self, rows: Array | bool = True) -> "Grid":
        return replace(self, counts=np.where(rows, 2 * self.counts, self.counts))

    def transformed(self, shift: Array, scale: Array) -> "Grid":
        """Its nodes times `scale`, plus `shift`. Both are dimensions × rows."""
        return Grid(self.centre * scale + shift, self.root * scale[:, None], self.counts)

    def only(self, rows: Array) -> "Grid":
        """Without nodes for the other rows, which are then skipped."""
        return replace(self, counts=np.where(rows, self.counts, 0))

    def scan(self) -> "Grid":
        """Even nodes across a standard normal, as close as each row's peak demands.

        Nodes that have closed in on one peak cannot see a second. Rows whose nodes lie wide enough get none.
        """
        most = MOST_NODES[self.dimensions]
        offset = np.abs(self.centre)
        spread = np.sqrt((self.root**2).sum(1))
        covered = spread * _reach(2 * self.counts) - offset
        is_narrow = (covered < _USUAL_REACH).any(0)

        reach = np.maximum(_SCAN_REACH, offset.max(0) + _SCAN_REACH / 2)
        spacing = _WIDEST_SPACING * self.root.diagonal().min(-1)
        needed = np.nan_to_num(2 * reach / spacing)
        # Rounded up to 28 times a power of two, so that many rows share a rule.
        multiple = np.clip(needed / 28, 1, most)
        doublings = np.ceil(np.log2(multiple)).astype(int)
        counts = 28 * 2**doublings

        at_least_doubled = np.maximum(counts, 2 * self.counts)
        wide = Grid.standard(self.dimensions, np.minimum(at_least_doubled, most))
        stretch = reach / _reach(wide.counts)
        wide = wide.transformed(np.zeros(1), stretch[None])
        return wide.only(is_narrow & (counts <= most))

    def replaced(self, rows: Array, other: "Grid") -> "Grid":
        """With the nodes of `other` for these rows."""
        centre = np.where(rows, other.centre, self.centre)
        root = np.where(rows, other.root, self.root)
        counts = np.where(rows, other.counts, self.counts)
        return Grid(centre, root, counts)

    @lazy
    def _log_volume(self) -> Array:
        return np.log(self.root.diagonal()).sum(-1)

    @lazy
    def _pieces(self) -> list[Array]:
        pieces = []
        for count in np.unique(self.counts[self.counts > 0]).tolist():
            rows = np.flatnonzero(self.counts == count)
            step = max(1, _POINTS_AT_ONCE // count**self.dimensions)
            pieces += np.array_split(rows, -(-len(rows) // step))
        return pieces

    def pieces(self) -> Iterator[tuple[Array, Array, Array]]:
        """Some rows at a time, with their nodes (dimensions × points × rows) and log weights (points × rows)."""
        for rows in self._pieces:
            standard, log_weights = _product_rule(int(self.counts[rows[0]]), self.dimensions)
            nodes = standard.T @ self.root.take(rows, -1)
            nodes += self.centre.take(rows, -1)[:, None]
            yield rows, nodes, log_weights[:, None] + self._log_volume[rows]

    def moved_to(self, mean: Array, cov: Array) -> "Grid":
        """The grid for integrands with these moments, as measured on this one."""
        # Nodes that miss a narrow peak measure no spread at all, so one move shrinks them only so far.
        least = 0.01 * np.einsum("ikn,jkn->nij", self.root, self.root)
        spread = cov.transpose(2, 0, 1) + least
        root = np.sqrt(spread) if self.dimensions == 1 else np.linalg.cholesky(spread)
        return Grid(mean, root.transpose(1, 2, 0), self.counts)

    def distance(self, other: "Grid") -> float:
        """The largest change of a row's centre or spread, relative to that spread."""
        spread = self.root.diagonal().T
        shift = np.abs(other.centre - self.centre) / spread
        stretch = np.abs(np.log(other.root.diagonal().T / spread))
        return float(np.maximum(shift, stretch).max(initial=0.0))
