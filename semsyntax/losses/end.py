"""Where a minimization ended."""

from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.losses.loss import Point


@dataclass(frozen=True, eq=False)
class Descent:
    """The last point of a descent, and how it got there."""

    point: Point
    converged: bool
    iterations: int
    active: tuple[int, ...] = ()
    """The restrictions that hold with equality."""
    statistic: float | None = None
    """The test statistic, if it is not the point's own."""

    @property
    def tangent(self) -> Array:
        """The Jacobian of the active restrictions."""
        model = self.point.loss.model
        if not self.active:
            return np.empty((0, model.size))
        _, jacobian = model.restrictions.at(self.point.values, model.parametrization)
        return jacobian[list(self.active)]
