"""What the second stage gives for a block of pairs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array

# As in lavaan, a pair of answers counts as at least this likely. One that is less likely is a stray.
LEAST_PROBABILITY = 2.0**-26


@dataclass(frozen=True)
class PairBlock:
    """The correlations of the variables numbered `first` with those numbered `second`."""

    first: Array
    second: Array
    rho: Array
    # The weighted numbers of cases with both variables, and of the strays among them.
    cases: Array
    strays: Array
    # A₂₂, the weighted sum of the squared scores.
    information: Array
    # Builds the pairs × N array A₂₂⁻¹·(score − A₂₁·A₁₁⁻¹·first-stage scores).
    influence: Callable[[], Array]


class Terms(NamedTuple):
    """The probability of a case or a cell, and the first two derivatives of its logarithm in ρ."""

    # The divisor of every score: for a stray, the floor or ∞.
    probability: Array
    score: Array
    bend: Array
    # False for a stray, whose likelihood is held at the least probability whatever ρ is.
    counted: Array

    @classmethod
    def of(cls, probability: Array, first: Array, second: Array, floor: float | None = None) -> "Terms":
        """From the probability and its two derivatives. A stray has scores only if `floor` is given."""
        counted = probability > LEAST_PROBABILITY
        held = np.where(counted, probability, np.inf) if floor is None else np.maximum(probability, floor)
        score = first / held
        return cls(held, score, second / held - score**2, counted)

    def derivatives(self, weights: Array) -> tuple[Array, Array]:
        """The slope and the curvature of each pair's log-likelihood."""
        weights, axes = weights * self.counted, tuple(range(1, weights.ndim))
        return (weights * self.score).sum(axis=axes), (weights * self.bend).sum(axis=axes)


def reciprocal(values: Array) -> Array:
    """1/values, and 0 where there is nothing to divide by."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 1e-100)
