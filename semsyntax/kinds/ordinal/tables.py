"""Polychoric correlations from two-way tables (Olsson, 1979), for ordinal variables without covariates."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks, require_memory
from semsyntax.kinds.ordinal.block import PairBlock, Terms, reciprocal
from semsyntax.kinds.ordinal.margin import Margin, threshold_influence
from semsyntax.kinds.ordinal.normal import FAR, bivariate_cdf, bivariate_density, density, edge
from semsyntax.kinds.ordinal.search import BOUND, maximize


def table_blocks(margins: Sequence[Margin], weights: Array) -> Iterator[PairBlock]:
    """Every pair of ordinal variables, in blocks of tables of one shape."""
    numbers = np.flatnonzero([margin.categories for margin in margins])
    if len(numbers) < 2:
        return
    items = _Items([margins[number] for number in numbers.tolist()], numbers, weights)
    first, second = np.triu_indices(len(numbers), 1)
    shapes = items.sizes[first] * (items.sizes.max() + 1) + items.sizes[second]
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
        total = int(self.sizes.sum())
        require_memory(total, total, "Cross-tabulating the ordinal variables", "Use fewer variables.")
        item = np.repeat(np.arange(len(self.sizes)), self.sizes)
        category = np.arange(total) - self.starts[item]
        counts = np.zeros((total, total))
        for rows in chunks(len(weights), total):
            indicators = (self.codes[item, rows] == category[:, None]) * np.sqrt(weights[rows])
            counts += indicators @ indicators.T
        return counts


def _block(items: _Items, i: Array, j: Array) -> PairBlock:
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
    information = (counts * score**2).sum(axis=(1, 2))

    def influence() -> Array:
        # A threshold is the upper limit of one category and the lower limit of the next.
        pull = counts * score / probability
        by_row = -(np.diff(pull, axis=1) * edge(h[:, 1:-1], k[:, :, :-1], k[:, :, 1:], r)).sum(axis=2)
        by_column = -(np.diff(pull, axis=2) * edge(k[:, :, 1:-1], h[:, :-1], h[:, 1:], r)).sum(axis=1)
        # The last row and column are for missing answers.
        table = np.zeros((len(i), height + 1, width + 1))
        table[:, :-1, :-1] = score
        table -= items.influence[i, : height + 1, : height - 1] @ by_row[:, :, None]
        table -= (items.influence[j, : width + 1, : width - 1] @ by_column[:, :, None]).transpose(0, 2, 1)
        table *= reciprocal(information)[:, None, None]
        cell = (items.codes * (width + 1))[i]
        cell += items.codes[j]
        cell += np.arange(len(i))[:, None] * table[0].size
        return table.take(cell)

    strays = (counts * ~counted).sum(axis=(1, 2))
    cases = counts.sum(axis=(1, 2))
    return PairBlock(items.numbers[i], items.numbers[j], rho, cases, strays, information, influence)


def _correlations(counts: Array, h: Array, k: Array) -> Array:
    """The ρ that maximizes Σ n·log π(ρ) in each table, with the thresholds held."""
    perfect = np.zeros(len(counts))
    if counts.shape[1:] == (2, 2):
        counts, perfect = _mend_fourfold(counts)

    def derivatives(rho: Array, which: Array) -> tuple[Array, Array]:
        return _cells(h[which], k[which], rho[:, None, None]).derivatives(counts[which])

    rho = maximize(derivatives, _start(counts, h, k), counts.sum(axis=(1, 2)) * (perfect == 0))
    return np.where(perfect == 0, rho, perfect)


def _mend_fourfold(counts: Array) -> tuple[Array, Array]:
    """Move half a case into a lone empty cell, keeping the margins; an empty diagonal means ρ = ±1."""
    signs = np.array([[1.0, -1.0], [-1.0, 1.0]])
    empty = counts == 0
    number = empty.sum(axis=(1, 2))
    side = (empty * signs).sum(axis=(1, 2))
    direction = np.where(number == 1, side, 0)[:, None, None] * signs
    # Sampling weights can leave a cell with less than half a case to give.
    smallest = np.where(direction < 0, counts, np.inf).min(axis=(1, 2), keepdims=True)
    mended = counts + direction * np.where(smallest > 0.5, 0.5, smallest / 2)
    return mended, np.where(number == 2, -side / 2, 0)


def _start(counts: Array, h: Array, k: Array) -> Array:
    """ρ from the covariance of the category numbers, which is ρ·Σφ(h)·Σφ(k) to first order."""
    share = counts * reciprocal(counts.sum(axis=(1, 2), keepdims=True))
    a, b = np.indices(counts.shape[1:])
    a, b = (z - (share * z).sum(axis=(1, 2), keepdims=True) for z in (a, b))
    ab, aa, bb = ((share * z).sum(axis=(1, 2)) for z in (a * b, a * a, b * b))
    linear = ab / (density(h).sum(axis=(1, 2)) * density(k).sum(axis=(1, 2)))
    # The first order overshoots when the correlation is strong or the categories are lopsided.
    pearson = ab * reciprocal(np.sqrt(aa * bb))
    limit = np.minimum(0.2 + 0.8 * np.abs(pearson), 0.95)
    return np.clip(linear, -limit, limit)


def _cells(h: Array, k: Array, rho: Array) -> Terms:
    """Each cell's probability, and the first two derivatives of its logarithm in ρ."""
    corners = np.zeros((3, len(rho), h.shape[1], k.shape[2]))
    corners[0, :, :, -1], corners[0, :, -1] = ndtr(h[:, :, 0]), ndtr(k[:, 0])
    corners[0, :, 1:-1, 1:-1] = bivariate_cdf(h[:, 1:-1], k[:, :, 1:-1], rho)
    corners[1:, :, 1:-1, 1:-1] = bivariate_density(h[:, 1:-1], k[:, :, 1:-1], rho)
    return Terms.of(*np.diff(np.diff(corners, axis=2), axis=3))
