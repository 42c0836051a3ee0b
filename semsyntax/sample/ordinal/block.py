"""What the second stage gives for a block of pairs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array

# As in lavaan, a pair of answers counts as at least this likely, so one stray case cannot rule a correlation.
LEAST_PROBABILITY = 2.0**-26


@dataclass(frozen=True)
class PairBlock:
    """The correlations of the variables numbered `first` with those numbered `second`."""

    first: Array
    second: Array
    rho: Array
    # The weighted numbers of cases with both variables, and of those with less than the least probability.
    cases: Array
    strays: Array
    # A₂₂, the weighted sum of the squared scores.
    information: Array
    # Builds the pairs × N array A₂₂⁻¹·(score − A₂₁·A₁₁⁻¹·first-stage scores).
    influence: Callable[[], Array]


def reciprocal(values: Array) -> Array:
    """1/values, and 0 where there is nothing to divide by."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 1e-100)
