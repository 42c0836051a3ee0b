"""The second stage: polychoric and polyserial correlations (Olsson 1979; Olsson, Drasgow and Dorans 1982)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import transposed
from semsyntax.common.patterns import distinct_rows
from semsyntax.models.ordinal.margins import Margin, threshold_influence
from semsyntax.models.ordinal.normal import FAR, bivariate_cdf, bivariate_density, density, edge, interval

# What the second stage gives for a block of pairs.


# As in lavaan, a pair of responses counts as at least this likely. One that is less likely is an outlier.
LEAST_PROBABILITY = 2.0**-26


@dataclass(frozen=True)
class PairBlock:
    """The correlations of the variables numbered `first` with those numbered `second`."""

    first: Array
    second: Array
    rho: Array
    # The weighted numbers of cases with both variables, and of the outliers among them.
    cases: Array
    outliers: Array
    # A₂₂, the weighted sum of the squared scores.
    information: Array
    # Builds the pairs × N array A₂₂⁻¹·(score − A₂₁·A₁₁⁻¹·first-stage scores).
    influence: Callable[[], Array]


class Terms(NamedTuple):
    """The probability of a case or a cell, and the first two derivatives of its logarithm in ρ."""

    # The divisor of every score: for an outlier, the floor or ∞.
    probability: Array
    score: Array
    curvature: Array
    # False for an outlier, whose likelihood is held at the least probability whatever ρ is.
    counted: Array

    @classmethod
    def of(cls, probability: Array, first: Array, second: Array, floor: float | None = None) -> "Terms":
        """From the probability and its two derivatives. An outlier has scores only if `floor` is given."""
        counted = probability > LEAST_PROBABILITY
        held = np.where(counted, probability, np.inf) if floor is None else np.maximum(probability, floor)
        score = first / held
        return cls(held, score, second / held - score**2, counted)

    def derivatives(self, weights: Array) -> tuple[Array, Array]:
        """The slope and the curvature of each pair's log-likelihood."""
        weights = weights * self.counted
        axes = tuple(range(1, weights.ndim))
        return (weights * self.score).sum(axis=axes), (weights * self.curvature).sum(axis=axes)


def reciprocal(values: Array) -> Array:
    """1/values, and 0 where there is nothing to divide by."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 1e-100)


# The maximum of many likelihoods at once, each a function of one correlation.


BOUND = 0.999
# A step covers at most this share of the way to ±1: out there the floor on probabilities makes false maxima.
_LONGEST_STEP = 0.25
_MOST_STEPS = 100
# The gain in log-likelihood per case at which a last Newton step leaves an error of about 1e-10.
_GAIN = 1e-11


def maximize(
    derivatives: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    cases: Array,
    bound: float = BOUND,
) -> Array:
    """The correlations in [−bound, bound] at which the log-likelihoods are greatest.

    `derivatives(rho, which)` gives the first and second derivatives for the pairs numbered `which`.
    The sign of the first keeps a bracket, which is halved wherever a Newton step would leave it.
    A pair without `cases` gets 0.
    """
    rho = np.where(cases > 0, np.clip(start, -bound, bound), 0.0)
    low = np.full_like(rho, -1.0)
    high = np.full_like(rho, 1.0)
    which = np.flatnonzero(cases > 0)
    for _ in range(_MOST_STEPS):
        if not which.size:
            break
        current = rho[which]
        slope, curvature = derivatives(current, which)
        # A likelihood that is flat to the last digit means that a step went past the maximum.
        rising = np.where((slope == 0) & (curvature == 0), current < 0, slope > 0)
        low[which] = below = np.where(rising, current, low[which])
        high[which] = above = np.where(rising, high[which], current)
        concave = curvature < -1e-100
        step = -slope / np.where(concave, curvature, -1.0)
        newton = concave & (current + step >= below) & (current + step <= above)
        target = np.where(newton, current + step, (below + above) / 2)
        limit = np.minimum(np.abs(current) + _LONGEST_STEP * (1 - np.abs(current)), bound)
        rho[which] = np.clip(target, -limit, limit)
        done = (newton & (slope * step < _GAIN * cases[which])) | (np.abs(rho[which] - current) < 1e-12)
        which = which[~done]
    return rho


# The bivariate normal likelihood of each case, for the three types of pair.
#
# Arrays are pairs × N, with a leading axis of 2 for the limits of an ordinal variable. Each function
# returns the cases' terms (with probability 1 for two continuous variables), and a function for the
# derivatives of their log-likelihoods in the two indices of each variable.


# In lavaan's Γ an outlier still counts in a polyserial pair, down to this probability.
_LEAST_CONDITIONAL = 2.0**-52
_SIGNS = np.array([-1.0, 1.0])[:, None, None]
IndexScores = Callable[[], tuple[Array, Array]]


def polychoric_terms(a: Array, b: Array, rho: Array) -> tuple[Terms, IndexScores]:
    """P(a₀ < X < a₁, b₀ < Y < b₁) (Muthén, 1984)."""
    h = a[:, None]
    k = b[None]
    probability = _rectangle(bivariate_cdf(h, k, rho))
    first, second = map(_rectangle, bivariate_density(h, k, rho))
    terms = Terms.of(probability, first, second)

    def index_scores() -> tuple[Array, Array]:
        scale = _SIGNS / terms.probability
        by_a = scale * edge(a, b[0], b[1], rho)
        by_b = scale * edge(b, a[0], a[1], rho)
        return by_a, by_b

    return terms, index_scores


def _rectangle(corners: Array) -> Array:
    """What a distribution function, or its derivative, at the four corners gives for the rectangle."""
    return corners[1, 1] - corners[0, 1] - corners[1, 0] + corners[0, 0]


def polyserial_terms(z: Array, b: Array, rho: Array) -> tuple[Terms, IndexScores]:
    """φ(z)/σ·P(b₀ < Y < b₁ | z) (Olsson, Drasgow and Dorans, 1982).

    P = Φ(t₁) − Φ(t₀), with t = (b − ρz)/√(1 − ρ²). In ρ, Φ(t) has the derivatives φ(t)·t′ and φ(t)·(t″ − t·t′²).
    """
    rest = 1 - rho * rho
    root = np.sqrt(rest)
    t = (b - rho * z) / root
    t_slope = (rho * b - z) / (rest * root)
    t_curvature = b / (rest * root) + 3 * rho * t_slope / rest
    height = _SIGNS * density(t)
    probability = interval(*t)
    first = (height * t_slope).sum(axis=0)
    second = (height * (t_curvature - t * t_slope * t_slope)).sum(axis=0)
    terms = Terms.of(probability, first, second, _LEAST_CONDITIONAL)

    def index_scores() -> tuple[Array, Array]:
        by_limits = height / (root * terms.probability)
        by_mean = z + rho * by_limits.sum(axis=0)
        return _normal_scores(z, by_mean), by_limits

    return terms, index_scores


def pearson_terms(z: Array, v: Array, rho: Array) -> tuple[Terms, IndexScores]:
    """φ₂(z, v; ρ)/(σ₁·σ₂). With (a, b) = R⁻¹·(z, v), the score of ρ is ρ/(1 − ρ²) + a·b."""
    rest = 1 - rho * rho
    a = (z - rho * v) / rest
    b = (v - rho * z) / rest
    score = rho / rest + a * b
    curvature = (1 + rho * rho) / rest**2 + (4 * rho * a * b - v * b - z * a) / rest
    counted = np.ones(z.shape, dtype=bool)
    terms = Terms(np.ones_like(z), score, curvature, counted)
    return terms, lambda: (_normal_scores(z, a), _normal_scores(v, b))


def _normal_scores(z: Array, mean_score: Array) -> Array:
    """The scores of a continuous variable's mean (in SDs) and of its log SD."""
    return np.stack([mean_score, z * mean_score - 1])


# Correlations from the cases themselves, for pairs with a continuous variable or with covariates.


Likelihood = Callable[[Array, Array, Array], tuple[Terms, IndexScores]]


def case_blocks(margins: Sequence[Margin], weights: Array, *, polychoric: bool) -> Iterator[PairBlock]:
    """Every Pearson and polyserial pair, and the polychoric ones if they are asked for."""
    ordinal = np.array([margin.categories > 0 for margin in margins])
    earlier, later = np.triu_indices(len(margins), 1)
    # A continuous variable comes first in a mixed pair.
    swap = ordinal[earlier] & ~ordinal[later]
    first = np.where(swap, later, earlier)
    second = np.where(swap, earlier, later)
    # The number of ordinal variables in a pair picks its likelihood.
    ordinal_counts = ordinal[first].astype(int) + ordinal[second]
    likelihoods = [pearson_terms, polyserial_terms, polychoric_terms]
    for count, likelihood in enumerate(likelihoods if polychoric else likelihoods[:2]):
        pairs = np.flatnonzero(ordinal_counts == count)
        for part in chunks(len(pairs), 64 * len(weights)):
            yield _block_of_cases(margins, first[pairs[part]], second[pairs[part]], likelihood, weights)


def _block_of_cases(margins: Sequence[Margin], i: Array, j: Array, likelihood: Likelihood, weights: Array) -> PairBlock:
    both = np.stack([margins[m].observed & margins[n].observed for m, n in zip(i, j, strict=True)])
    w = both * weights
    a = _indices(margins, i)
    b = _indices(margins, j)

    def derivatives(rho: Array, which: Array) -> tuple[Array, Array]:
        terms, _ = likelihood(a[..., which, :], b[..., which, :], rho[:, None])
        return terms.derivatives(w[which])

    cases = w.sum(axis=1)
    start = _start_from_cases(a, b, w)
    if likelihood is pearson_terms:
        rho = maximize(derivatives, start, cases, 1 - 1e-8)
    else:
        rho = maximize(derivatives, start.clip(-0.95, 0.95), cases)
    terms, index_scores = likelihood(a, b, rho[:, None])
    information = (w * terms.score**2).sum(axis=1)

    def influence() -> Array:
        """A₂₂⁻¹·(score − A₂₁·the margins' influence) (Muthén, 1984)."""
        result = terms.score * both
        for numbers, scores in zip((i, j), index_scores(), strict=True):
            products = scores * (w * terms.score)
            for number in np.unique(numbers):
                margin = margins[number]
                pairs = numbers == number
                a21 = (products[:, pairs] @ margin.design).sum(axis=0)
                result[pairs] -= a21 @ margin.influence.T
        return result * reciprocal(information)[:, None]

    outliers = (w * ~terms.counted).sum(axis=1)
    return PairBlock(i, j, rho, cases, outliers, information, influence)


def _indices(margins: Sequence[Margin], numbers: Array) -> Array:
    """The cases' limits for an ordinal variable, and their standardized residuals for a continuous one."""
    chosen = (margins[number] for number in numbers)
    return np.stack([margin.limits if margin.categories else margin.values for margin in chosen], axis=-2)


def _start_from_cases(a: Array, b: Array, w: Array) -> Array:
    """The correlation of the expected residuals, corrected to first order for what categories lose."""
    share = w * reciprocal(w.sum(axis=1, keepdims=True))
    products = share * _scaled_residuals(a, share) * _scaled_residuals(b, share)
    return products.sum(axis=1)


def _scaled_residuals(indices: Array, share: Array) -> Array:
    """z/sd(z) for a continuous variable. For an ordinal one e/var(e), with e = E(z | lower < z < upper)."""

    def mean_square(z: Array) -> Array:
        return (share * z**2).sum(axis=1, keepdims=True)

    if indices.ndim == 2:
        sd = np.sqrt(mean_square(indices))
        return indices * reciprocal(sd)
    lower, upper = indices
    probability = interval(lower, upper)
    expected = (density(lower) - density(upper)) * reciprocal(probability)
    return expected * reciprocal(mean_square(expected))


# Polychoric correlations from two-way tables (Olsson, 1979), for ordinal variables without covariates.


# Arrays are pairs × rows × columns, so these axes hold one table. h and k are the limits of its rows and columns.
_TABLE = (1, 2)


def table_blocks(margins: Sequence[Margin], weights: Array) -> Iterator[PairBlock]:
    """Every pair of ordinal variables, in blocks of tables of one shape."""
    numbers = np.flatnonzero([margin.categories for margin in margins])
    if len(numbers) < 2:
        return
    items = _Items([margins[number] for number in numbers.tolist()], numbers, weights)
    first, second = np.triu_indices(len(numbers), 1)
    shapes, shape_of_pair = distinct_rows(np.column_stack([items.sizes[first], items.sizes[second]]))
    for number, shape in enumerate(shapes):
        pairs = np.flatnonzero(shape_of_pair == number)
        for part in chunks(len(pairs), 2 * len(weights) + 16 * shape.prod()):
            yield _block_of_tables(items, first[pairs[part]], second[pairs[part]])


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
        for cases in chunks(len(weights), total):
            chosen = self.codes[item, cases] == category[:, None]
            indicators = chosen * np.sqrt(weights[cases])
            counts += indicators @ indicators.T
        return counts


def _block_of_tables(items: _Items, i: Array, j: Array) -> PairBlock:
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
        # The last row and column are for missing responses.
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

    outliers = (counts * ~counted).sum(axis=_TABLE)
    cases = counts.sum(axis=_TABLE)
    return PairBlock(items.numbers[i], items.numbers[j], rho, cases, outliers, information, influence)


def _threshold_information(weighted_scores: Array, h: Array, k: Array, rho: Array) -> tuple[Array, Array]:
    """A₂₁ = Σ (n·score/π)·∂π/∂τ, for the thresholds τ of the rows and of the columns.

    A threshold is the upper limit of one category and the lower limit of the next, so what one gains the other loses.
    """
    row_edges = edge(h[:, 1:-1], lower=k[:, :, :-1], upper=k[:, :, 1:], rho=rho)
    column_edges = edge(k[:, :, 1:-1], lower=h[:, :-1], upper=h[:, 1:], rho=rho)
    row_steps = np.diff(weighted_scores, axis=1)
    column_steps = np.diff(weighted_scores, axis=2)
    by_row = -(row_steps * row_edges).sum(axis=2)
    by_column = -(column_steps * column_edges).sum(axis=1)
    return by_row, by_column


def _correlations(counts: Array, h: Array, k: Array) -> Array:
    """The ρ that maximizes Σ n·log π(ρ) in each table, with the thresholds held."""
    perfect = np.zeros(len(counts))
    if counts.shape[1:] == (2, 2):
        counts, perfect = _continuity_correction(counts)

    def derivatives(rho: Array, which: Array) -> tuple[Array, Array]:
        terms = _cells(h[which], k[which], rho[:, None, None])
        return terms.derivatives(counts[which])

    is_open = perfect == 0
    cases = counts.sum(axis=_TABLE)
    rho = maximize(derivatives, _start_from_tables(counts, h, k), cases * is_open)
    return np.where(is_open, rho, perfect)


def _continuity_correction(counts: Array) -> tuple[Array, Array]:
    """Move half a case into a lone empty cell, keeping the margins; an empty diagonal means ρ = ±1."""
    signs = np.array([[1.0, -1.0], [-1.0, 1.0]])
    empty = counts == 0
    empty_cells = empty.sum(axis=_TABLE)
    side = (empty * signs).sum(axis=_TABLE)
    lone_side = np.where(empty_cells == 1, side, 0)
    direction = lone_side[:, None, None] * signs
    # Sampling weights can leave a cell with less than half a case to give.
    donors = np.where(direction < 0, counts, np.inf)
    smallest = donors.min(axis=_TABLE, keepdims=True)
    moved = np.where(smallest > 0.5, 0.5, smallest / 2)
    perfect = np.where(empty_cells == 2, -side / 2, 0)
    return counts + direction * moved, perfect


def _start_from_tables(counts: Array, h: Array, k: Array) -> Array:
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
    # The first order overshoots when the correlation is strong or the categories are skewed.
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
