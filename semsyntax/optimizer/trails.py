"""Starts that are still on their way, told apart by where they are heading.

Most of them slide toward one infimum that no estimates reach. Finishing only the lowest would follow that one slide
again and again, and pass over the few that lead to an optimum.
"""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.estimators.moment_loss import Point

# Two points are on one trail if their values differ by less than this many units, and their profiles by this much.
_NEAR_VALUE = 0.004
_NEAR_PROFILE = 0.2


class Trails:
    """The points that have been followed to their ends."""

    def __init__(self) -> None:
        self._known: list[tuple[float, Array]] = []

    def add(self, point: Point) -> None:
        self._known.append((float(point.value), _profile(point)))

    def __contains__(self, point: Point) -> bool:
        own = _profile(point)
        near = (profile for value, profile in self._known if abs(value - point.value) < _NEAR_VALUE * point.loss.unit)
        return any(np.abs(profile - own).max() < _NEAR_PROFILE for profile in near)


def _profile(point: Point) -> Array:
    """The unexplained share of each variable's variance, squashed into (−1, 1). No scaling of a factor changes it."""
    states = (moments.paths for moments in point.implied)
    shares = [state.residual_cov.diagonal() / np.abs(state.cov.diagonal()) for state in states]
    return np.tanh(np.nan_to_num(np.concatenate(shares)))
