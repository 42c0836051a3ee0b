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
    t_bend = b / (rest * root) + 3 * rho * t_slope / rest
    height = _SIGNS * density(t)
    probability = interval(*t)
    first = (height * t_slope).sum(axis=0)
    second = (height * (t_bend - t * t_slope * t_slope)).sum(axis=0)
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
    bend = (1 + rho * rho) / rest**2 + (4 * rho * a * b - v * b - z * a) / rest
    counted = np.ones(z.shape, dtype=bool)
    terms = Terms(np.ones_like(z), score, bend, counted)
    return terms, lambda: (_normal_scores(z, a), _normal_scores(v, b))


def _normal_scores(z: Array, mean_score: Array) -> Array:
    """The scores of a continuous variable's mean (in SDs) and of its log SD."""
    return np.stack([mean_score, z * mean_score - 1])
