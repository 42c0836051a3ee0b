"""The bivariate normal likelihood of each case, for the three kinds of pair.

Arrays are pairs × N, with a leading axis of 2 for the limits of an ordinal variable. Each function
returns the cases' terms (with probability 1 for two continuous variables), and a function for the
derivatives of their log-likelihoods in the two indices of each variable.
"""

from collections.abc import Callable

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.kinds.ordinal.block import Terms
from semsyntax.kinds.ordinal.normal import bivariate_cdf, bivariate_density, density, edge, interval

# In lavaan's Γ a stray still counts in a polyserial pair, down to this probability.
_LEAST_CONDITIONAL = 2.0**-52
_SIGNS = np.array([-1.0, 1.0])[:, None, None]
IndexScores = Callable[[], tuple[Array, Array]]


def polychoric_terms(a: Array, b: Array, rho: Array) -> tuple[Terms, IndexScores]:
    """P(a₀ < X < a₁, b₀ < Y < b₁) (Muthén, 1984)."""
    h = a[:, None]
    k = b[None]
    probability, first, second = (
        z[1, 1] - z[0, 1] - z[1, 0] + z[0, 0] for z in (bivariate_cdf(h, k, rho), *bivariate_density(h, k, rho))
    )
    terms = Terms.of(probability, first, second)

    def index_scores() -> tuple[Array, Array]:
        scale = _SIGNS / terms.probability
        return scale * edge(a, b[0], b[1], rho), scale * edge(b, a[0], a[1], rho)

    return terms, index_scores


def polyserial_terms(z: Array, b: Array, rho: Array) -> tuple[Terms, IndexScores]:
    """φ(z)/σ·P(b₀ < Y < b₁ | z) (Olsson, Drasgow and Dorans, 1982)."""
    rest = 1 - rho * rho
    root = np.sqrt(rest)
    t = (b - rho * z) / root
    t1 = (rho * b - z) / (rest * root)
    t2 = b / (rest * root) + 3 * rho * t1 / rest
    height = _SIGNS * density(t)
    terms = Terms.of(
        interval(*t), (height * t1).sum(axis=0), (height * (t2 - t * t1 * t1)).sum(axis=0), _LEAST_CONDITIONAL
    )

    def index_scores() -> tuple[Array, Array]:
        limits = height / (root * terms.probability)
        return _normal_scores(z, z + rho * limits.sum(axis=0)), limits

    return terms, index_scores


def pearson_terms(z: Array, v: Array, rho: Array) -> tuple[Terms, IndexScores]:
    """φ₂(z, v; ρ)/(σ₁·σ₂)."""
    rest = 1 - rho * rho
    a = (z - rho * v) / rest
    b = (v - rho * z) / rest
    score = rho / rest + a * b
    bend = (1 + rho * rho) / rest**2 + (4 * rho * a * b - v * b - z * a) / rest
    terms = Terms(np.ones_like(z), score, bend, np.ones(z.shape, dtype=bool))
    return terms, lambda: (_normal_scores(z, a), _normal_scores(v, b))


def _normal_scores(z: Array, mean_score: Array) -> Array:
    return np.stack([mean_score, z * mean_score - 1])
