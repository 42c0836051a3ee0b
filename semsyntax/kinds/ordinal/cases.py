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
    first, second = np.triu_indices(len(margins), 1)
    swap = ordinal[first] & ~ordinal[second]
    first, second = np.where(swap, second, first), np.where(swap, first, second)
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
    if likelihood is pearson_terms:
        rho = maximize(derivatives, _start(a, b, w), cases, 1 - 1e-8)
    else:
        rho = maximize(derivatives, np.clip(_start(a, b, w), -0.95, 0.95), cases, BOUND)
    terms, index_scores = likelihood(a, b, rho[:, None])
    information = (w * terms.score**2).sum(axis=1)

    def influence() -> Array:
        result = terms.score * both
        for numbers, scores in zip((i, j), index_scores(), strict=True):
            products = scores * (w * terms.score)
            for number in np.unique(numbers):
                margin = margins[number]
                pairs = numbers == number
                result[pairs] -= (products[:, pairs] @ margin.design).sum(axis=0) @ margin.influence.T
        return result * reciprocal(information)[:, None]

    strays = (w * ~terms.counted).sum(axis=1)
    return PairBlock(i, j, rho, cases, strays, information, influence)


def _indices(margins: Sequence[Margin], numbers: Array) -> Array:
    return np.stack([margins[n].limits if margins[n].categories else margins[n].values for n in numbers], axis=-2)


def _start(a: Array, b: Array, w: Array) -> Array:
    """The correlation of the expected residuals, corrected to first order for what categories lose."""
    share = w * reciprocal(w.sum(axis=1, keepdims=True))
    return (share * _scaled_residuals(a, share) * _scaled_residuals(b, share)).sum(axis=1)


def _scaled_residuals(indices: Array, share: Array) -> Array:
    if indices.ndim == 2:
        return indices * reciprocal(np.sqrt((share * indices**2).sum(axis=1, keepdims=True)))
    expected = (density(indices[0]) - density(indices[1])) * reciprocal(interval(*indices))
    return expected * reciprocal((share * expected**2).sum(axis=1, keepdims=True))
