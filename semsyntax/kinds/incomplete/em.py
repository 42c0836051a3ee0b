"""The saturated model of incomplete rows, by the EM algorithm (Dempster, Laird and Rubin 1977)."""

from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import correlation
from semsyntax.kinds.incomplete.likelihood import IncompleteNormal
from semsyntax.kinds.incomplete.patterns import Patterns

_TOLERANCE = 1e-8
_MAX_CYCLES = 1_000
# Below this eigenvalue of the correlation matrix, the likelihood is taken to rise without bound.
_SINGULAR = 1e-7


class Saturated(NamedTuple):
    mean: Array
    cov: Array
    converged: bool


def saturated_moments(patterns: Patterns) -> Saturated:
    """The ML mean and covariance matrix. Each pair of steps is extrapolated (Varadhan and Roland 2008).

    With the steps θ₀ → θ₁ → θ₂, r = θ₁ − θ₀ and v = θ₂ − 2θ₁ + θ₀, the leap is to θ₀ + 2α·r + α²·v, α = ‖r‖/‖v‖.
    """
    centre, variance = patterns.univariate_moments()
    sd = np.sqrt(variance)
    z = (patterns.values - centre) / sd
    standard = Patterns(z, patterns.present, patterns.weights, patterns.batches)

    # A state holds the mean in its first row and the covariance matrix below.
    def step(state: Array) -> tuple[Array, float]:
        normal = IncompleteNormal(standard, state[0], state[1:])
        if np.isnan(normal.logdet):
            return state, np.inf
        shift = normal.first_moment
        mean = state[0] + shift
        cov = normal.second_moment - np.outer(shift, shift)
        return np.vstack([mean, cov]), normal.deviance

    state = np.vstack([np.zeros(len(sd)), np.eye(len(sd))])
    converged = False
    for _ in range(_MAX_CYCLES):
        once, _ = step(state)
        twice, deviance = step(once)
        least_eigenvalue = np.linalg.eigvalsh(correlation(twice[1:]))[0]
        if not least_eigenvalue > _SINGULAR:
            break
        converged = bool(np.abs(twice - once).max() < _TOLERANCE)
        if converged:
            state = twice
            break
        r = once - state
        v = twice - 2 * once + state
        ratio = np.linalg.norm(r) / (np.linalg.norm(v) + 1e-300)
        alpha = max(float(ratio), 1.0)
        leap, leap_deviance = step(state + 2 * alpha * r + alpha**2 * v)
        state = leap if leap_deviance <= deviance + 1e-12 else twice
    mean = centre + sd * state[0]
    cov = (state[1:] + state[1:].T) / 2
    return Saturated(mean, cov * np.outer(sd, sd), converged)
