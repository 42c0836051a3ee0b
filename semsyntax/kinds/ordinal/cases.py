"""Correlations from the cases themselves, for pairs with a continuous variable or with covariates."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks
from semsyntax.kinds.ordinal.block import PairBlock, Terms, reciprocal
from semsyntax.kinds.ordinal.likelihoods import (
    IndexScores,
    pearson_terms,
    polychoric_terms,
    polyserial_terms,
)
from semsyntax.kinds.ordinal.margin import Margin
from semsyntax.kinds.ordinal.normal import density, interval
from semsyntax.kinds.ordinal.search import BOUND, maximize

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
    kinds = ordinal[first].astype(int) + ordinal[second]
    likelihoods = [pearson_terms, polyserial_terms, polychoric_terms]
    for kind, likelihood in enumerate(likelihoods if polychoric else likelihoods[:2]):
        i = first[kinds == kind]
        j = second[kinds == kind]
        for part in chunks(len(i), 64 * len(weights)):
            yield _block(margins, i[part], j[part], likelihood, weights)


def _block(margins: Sequence[Margin], i: Array, j: Array, likelihood: Likelihood, weights: Array) -> PairBlock:
    both = np.stack([margins[m].observed & margins[n].observed for m, n in zip(i, j, strict=True)])
    w = both * weights
    a = _indices(margins, i)
    b = _indices(margins, j)

    def derivatives(rho: Array, which: Array) -> tuple[Array, Array]:
        terms, _ = likelihood(a[..., which, :], b[..., which, :], rho[:, None])
        return terms.derivatives(w[which])

    cases = w.sum(axis=1)
    start = _start(a, b, w)
    if likelihood is pearson_terms:
        rho = maximize(derivatives, start, cases, 1 - 1e-8)
    else:
        rho = maximize(derivatives, np.clip(start, -0.95, 0.95), cases, BOUND)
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

    strays = (w * ~terms.counted).sum(axis=1)
    return PairBlock(i, j, rho, cases, strays, information, influence)


def _indices(margins: Sequence[Margin], numbers: Array) -> Array:
    """The cases' limits for an ordinal variable, and their standardized residuals for a continuous one."""
    chosen = (margins[number] for number in numbers)
    return np.stack([margin.limits if margin.categories else margin.values for margin in chosen], axis=-2)


def _start(a: Array, b: Array, w: Array) -> Array:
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
