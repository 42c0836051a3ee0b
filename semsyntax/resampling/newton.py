"""Newton's method on many samples at once, from estimates that are near every one of their minima."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import diagonal
from semsyntax.estimators.objective import Objective, Point

_MAX_ROUNDS = 30
# Thresholds on the decrement gᵀH⁻¹g. Below the first, the last Hessian is as good as a new one.
_SAME_HESSIAN = 1e-5
_TOLERANCE = 1e-13
_SHORTEST_STEP = 0.02


@dataclass(frozen=True, eq=False)
class Minima:
    theta: Array
    value: Array
    """f at each minimum; NaN where none was found."""


def descend_together(objective_of: Callable[[Array], Objective], count: int, start: Array, bread: Array) -> Minima:
    """`objective_of` takes the samples' numbers. `bread` is the inverse information at `start`, for the first step.

    A sample is done only where its own Hessian is positive definite and the decrement is negligible.
    """
    point = objective_of(np.arange(count)).at(np.tile(start, (count, 1)))
    search = _Search(point, bread)
    found = Minima(np.tile(start, (count, 1)), np.full(count, np.nan))
    active = np.flatnonzero(np.isfinite(search.decrement))
    for _ in range(_MAX_ROUNDS):
        if not len(active):
            break
        search.advance(objective_of(active), active)
        done = active[search.exact[active] & (search.decrement[active] < _TOLERANCE)]
        found.theta[done] = search.theta[done] - search.step[done]
        found.value[done] = search.value[done] - search.decrement[done] / 2
        hopeful = np.isfinite(search.decrement[active]) & (search.length[active] > _SHORTEST_STEP)
        active = active[hopeful & np.isnan(found.value[active])]
    return found


class _Search:
    """Each sample's best point so far, and the step to try from there."""

    def __init__(self, point: Point, bread: Array) -> None:
        self.theta, self.value = point.theta.copy(), np.array(point.value)
        self.step = point.gradient @ bread
        self.decrement = (self.step * point.gradient).sum(-1)
        self.length = np.ones(len(self.theta))
        self.exact = np.zeros(len(self.theta), dtype=bool)
        """Whether the step comes from the Hessian."""
        self.factors: dict[int, Array] = {}

    def advance(self, objective: Objective, active: Array) -> None:
        length, decrement, value = self.length[active], self.decrement[active], self.value[active]
        point = objective.at(self.theta[active] - length[:, None] * self.step[active])
        # Rounding in f hides the gain of a very short step, which is then taken on trust.
        better = point.value <= value - 0.05 * length * decrement + 1e-12 * (1 + np.abs(value))
        self.length[active] = np.where(better, 1.0, length / 2)
        moved, gradient = active[better], point.gradient
        self.theta[moved], self.value[moved] = point.theta[better], point.value[better]
        near = better & self.exact[active] & (decrement < _SAME_HESSIAN)
        for place in np.flatnonzero(near).tolist():
            self.step[active[place]] = lapack.dpotrs(self.factors[active[place]], gradient[place], lower=1)[0]
        if len(far := np.flatnonzero(better & ~near)):
            indefinite = far[~self._solve(point.hessian(objective.shares)[far], gradient[far], active[far])]
            self.exact[active[far]] = True
            self.exact[active[indefinite]] = False
            if len(indefinite):
                self._solve(point.scoring_matrix()[indefinite], gradient[indefinite], active[indefinite])
        self.decrement[moved] = (self.step[moved] * gradient[better]).sum(-1)

    def _solve(self, matrices: Array, gradients: Array, samples: Array) -> Array:
        """Store each step, and tell which matrices are clearly positive definite; the others' steps are NaN."""
        factors, steps, failures = zip(
            *(lapack.dposv(matrix.T, gradient, 1) for matrix, gradient in zip(matrices, gradients, strict=True)),
            strict=True,
        )
        self.factors.update(zip(samples.tolist(), factors, strict=True))
        pivots = np.array([factor.diagonal() for factor in factors]) ** 2
        definite = (np.array(failures) == 0) & (pivots > 1e-8 * diagonal(matrices)).all(-1)
        self.step[samples] = np.where(definite[:, None], steps, np.nan)
        return definite
