"""The maximum of many likelihoods at once, each a function of one correlation."""

from collections.abc import Callable

import numpy as np

from semsyntax.common.arrays import Array

BOUND = 0.999
# A step covers at most this share of the way to ±1: out there the floor on probabilities makes false maxima.
_REACH = 0.25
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
        now = rho[which]
        slope, curvature = derivatives(now, which)
        # A likelihood that has gone flat to the last digit was overshot on the way out.
        rising = np.where((slope == 0) & (curvature == 0), now < 0, slope > 0)
        low[which] = below = np.where(rising, now, low[which])
        high[which] = above = np.where(rising, high[which], now)
        concave = curvature < -1e-100
        step = -slope / np.where(concave, curvature, -1.0)
        newton = concave & (now + step >= below) & (now + step <= above)
        target = np.where(newton, now + step, (below + above) / 2)
        reach = np.minimum(np.abs(now) + _REACH * (1 - np.abs(now)), bound)
        rho[which] = np.clip(target, -reach, reach)
        done = (newton & (slope * step < _GAIN * cases[which])) | (np.abs(rho[which] - now) < 1e-12)
        which = which[~done]
    return rho
