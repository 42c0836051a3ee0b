"""Polychoric correlations from two-way tables (Olsson, 1979), for ordinal variables without covariates."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import transposed
from semsyntax.kinds.ordinal.block import PairBlock, Terms, reciprocal
from semsyntax.kinds.ordinal.margin import Margin, threshold_influence
from semsyntax.kinds.ordinal.normal import FAR, bivariate_cdf, bivariate_density, density, edge
from semsyntax.kinds.ordinal.search import BOUND, maximize

# Arrays are pairs × rows × columns, so these axes hold one table. h and k are the limits of its rows and columns.
_TABLE = (1, 2)


def table_blocks(margins: Sequence[Margin], weights: Array) -> Iterator[PairBlock]:
    """Every pair of ordinal variables, in blocks of tables of one shape."""
    numbers = np.flatnonzero([margin.categories for margin in margins])
    if len(numbers) < 2:
        return
    items = _Items([margins[number] for number in numbers.tolist()], numbers, weights)
    first, second = np.triu_indices(len(numbers), 1)
    heights = items.sizes[first]
    widths = items.sizes[second]
    # One number for each shape of table.
    shapes = heights * (items.sizes.max() + 1) + widths
    for shape in np.unique(shapes):
        i = first[shapes == shape]
        j = second[shapes == shape]
        cells = items.sizes[i[0]] * items.sizes[j[0]]
        for part in chunks(len(i), 2 * len(weights) + 16 * cells):
            yield _block(items, i[part], j[part])


class _Items:
    """The ordinal variables side by side, padded to the largest number of categories."""

    def __init__(self, margins: Sequence[Margin], numbers: Array, weights: Array) -> None:
        self.numbers = numbers
        self.sizes = np.array([margin.categories for margin in margins])
        self.starts = self.sizes.cumsum() - self.sizes
        self.codes = np.stack([margin.values for margin in margins])
        self.counts = self._cross_tabulate(weights)
        most = self.sizes.max()
        self.edges = np.full((len(margins), most + 1), FAR)
        self.edges[:, 0] = -FAR
        self.influence = np.zeros((len(margins), most + 1, most - 1))
        for item, (margin, start, size) in enumerate(zip(margins, self.starts, self.sizes, strict=True)):
            self.edges[item, 1:size] = margin.estimates
            counts = self.counts.diagonal()[start : start + size]
            self.influence[item, : size + 1, : size - 1] = threshold_influence(margin.estimates, counts)

    def _cross_tabulate(self, weights: Array) -> Array:
        """The weighted count of every category with every other: Dᵀ·diag(weights)·D, for the indicators D."""
        total = int(self.sizes.sum())
        require_memory(total, total, "Cross-tabulating the ordinal variables", "Use fewer variables.")
        item = np.repeat(np.arange(len(self.sizes)), self.sizes)
        category = np.arange(total) - self.starts[item]
        counts = np.zeros((total, total))
        for rows in chunks(len(weights), total):
            chosen = self.codes[item, rows] == category[:, None]
            indicators = chosen * np.sqrt(weights[rows])
            counts += indicators @ indicators.T
        return counts


def _block(items: _Items, i: Array, j: Array) -> PairBlock:
    """The correlations of the items i with the items j. A cell's score is ∂log π/∂ρ, and A₂₂ = Σ n·score²."""
    height = items.sizes[i[0]]
    width = items.sizes[j[0]]
    rows = items.starts[i, None] + np.arange(height)
    columns = items.starts[j, None] + np.arange(width)
    counts = items.counts[rows[:, :, None], columns[:, None, :]]
    h = items.edges[i, : height + 1, None]
    k = items.edges[j, None, : width + 1]
    rho = _correlations(counts, h, k)

    r = np.clip(rho, -BOUND, BOUND)[:, None, None]
    probability, score, _, counted = _cells(h, k, r)
    information = (counts * score**2).sum(axis=_TABLE)

    def influence() -> Array:
        """A₂₂⁻¹·(score − A₂₁·the thresholds' influence) for each cell, looked up for each case."""
        by_row, by_column = _threshold_information(counts * score / probability, h, k, r)
        row_influence = items.influence[i, : height + 1, : height - 1]
        column_influence = items.influence[j, : width + 1, : width - 1]
        # The last row and column are for missing answers.
        table = np.zeros((len(i), height + 1, width + 1))
        table[:, :-1, :-1] = score
        table -= row_influence @ by_row[:, :, None]
        table -= transposed(column_influence @ by_column[:, :, None])
        table *= reciprocal(information)[:, None, None]

        # Each case's place in the flattened tables.
        cell = (items.codes * (width + 1))[i]
        cell += items.codes[j]
        cell += np.arange(len(i))[:, None] * table[0].size
        return table.take(cell)

    strays = (counts * ~counted).sum(axis=_TABLE)
    cases = counts.sum(axis=_TABLE)
    return PairBlock(items.numbers[i], items.numbers[j], rho, cases, strays, information, influence)


def _threshold_information(pull: Array, h: Array, k: Array, rho: Array) -> tuple[Array, Array]:
    """A₂₁ = Σ pull·∂π/∂τ, with pull = n·score/π, for the thresholds τ of the rows and of the columns.

    A threshold is the upper limit of one category and the lower limit of the next, so what one gains the other loses.
    """
    row_edges = edge(h[:, 1:-1], lower=k[:, :, :-1], upper=k[:, :, 1:], rho=rho)
    column_edges = edge(k[:, :, 1:-1], lower=h[:, :-1], upper=h[:, 1:], rho=rho)
    row_steps = np.diff(pull, axis=1)
    column_steps = np.diff(pull, axis=2)
    by_row = -(row_steps * row_edges).sum(axis=2)
    by_column = -(column_steps * column_edges).sum(axis=1)
    return by_row, by_column


def _correlations(counts: Array, h: Array, k: Array) -> Array:
    """The ρ that maximizes Σ n·log π(ρ) in each table, with the thresholds held."""
    perfect = np.zeros(len(counts))
    if counts.shape[1:] == (2, 2):
        counts, perfect = _mend_fourfold(counts)

    def derivatives(rho: Array, which: Array) -> tuple[Array, Array]:
        terms = _cells(h[which], k[which], rho[:, None, None])
        return terms.derivatives(counts[which])

    is_open = perfect == 0
    cases = counts.sum(axis=_TABLE)
    rho = maximize(derivatives, _start(counts, h, k), cases * is_open)
    return np.where(is_open, rho, perfect)


def _mend_fourfold(counts: Array) -> tuple[Array, Array]:
    """Move half a case into a lone empty cell, keeping the margins; an empty diagonal means ρ = ±1."""
    signs = np.array([[1.0, -1.0], [-1.0, 1.0]])
    empty = counts == 0
    empty_cells = empty.sum(axis=_TABLE)
    side = (empty * signs).sum(axis=_TABLE)
    lone_side = np.where(empty_cells == 1, side, 0)
    direction = lone_side[:, None, None] * signs
    # Sampling weights can leave a cell with less than half a case to give.
    givers = np.where(direction < 0, counts, np.inf)
    smallest = givers.min(axis=_TABLE, keepdims=True)
    moved = np.where(smallest > 0.5, 0.5, smallest / 2)
    perfect = np.where(empty_cells == 2, -side / 2, 0)
    return counts + direction * moved, perfect


def _start(counts: Array, h: Array, k: Array) -> Array:
    """ρ from the covariance of the category numbers, which is ρ·Σφ(h)·Σφ(k) to first order."""
    share = counts * reciprocal(counts.sum(axis=_TABLE, keepdims=True))

    def mean(z: Array) -> Array:
        return (share * z).sum(axis=_TABLE)

    _, height, width = counts.shape
    row = np.arange(height)[:, None]
    column = np.arange(width)
    a = row - mean(row)[:, None, None]
    b = column - mean(column)[:, None, None]
    covariance = mean(a * b)
    slope = density(h).sum(axis=_TABLE) * density(k).sum(axis=_TABLE)
    linear = covariance / slope
    # The first order overshoots when the correlation is strong or the categories are lopsided.
    variances = mean(a * a) * mean(b * b)
    pearson = covariance * reciprocal(np.sqrt(variances))
    limit = np.minimum(0.2 + 0.8 * np.abs(pearson), 0.95)
    return np.clip(linear, -limit, limit)


def _cells(h: Array, k: Array, rho: Array) -> Terms:
    """Each cell's probability π, and the first two derivatives of its logarithm in ρ.

    π[a, b] = Φ₂(hₐ₊₁, k_b₊₁) − Φ₂(hₐ, k_b₊₁) − Φ₂(hₐ₊₁, k_b) + Φ₂(hₐ, k_b) (Olsson, 1979).
    """
    inner_h = h[:, 1:-1]
    inner_k = k[:, :, 1:-1]
    # Φ₂ and its two derivatives at each corner. Where a limit is infinite, Φ₂ is 0 or a margin, whatever ρ is.
    corners = np.zeros((3, len(rho), h.shape[1], k.shape[2]))
    cdf = corners[0]
    cdf[:, :, -1] = ndtr(h[:, :, 0])
    cdf[:, -1] = ndtr(k[:, 0])
    cdf[:, 1:-1, 1:-1] = bivariate_cdf(inner_h, inner_k, rho)
    corners[1:, :, 1:-1, 1:-1] = bivariate_density(inner_h, inner_k, rho)
    strips = np.diff(corners, axis=2)
    probability, first, second = np.diff(strips, axis=3)
    return Terms.of(probability, first, second)
