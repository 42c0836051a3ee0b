"""A quasi-Newton search on many samples at once, from estimates that are near every one of their minima.

The parent's Hessian is nearly each sample's own, so BFGS updates of it need only gradients, which are far cheaper.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import times_vector, transposed
from semsyntax.estimators.moment_loss import MomentLoss
from semsyntax.losses.loss import Point

_MAX_ROUNDS = 100
# On the decrement gᵀH⁻¹g, which does not depend on the units of θ.
_TOLERANCE = 1e-14
_SHORTEST_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Minima:
    theta: Array
    value: Array
    """f at each minimum; NaN where none was found."""


def descend_together(objective_of: Callable[[Array], MomentLoss], count: int, start: Array, bread: Array) -> Minima:
    """`objective_of` takes the samples' numbers. `bread` is the inverse Hessian at `start`."""
    loss = objective_of(np.arange(count))
    starts = np.tile(start, (count, 1))
    search = _Search(loss.at(starts), bread)
    found = Minima(search.theta.copy(), np.full(count, np.nan))
    for _ in range(_MAX_ROUNDS):
        search.advance(loss)
        done = search.decrement < _TOLERANCE
        finished = search.samples[done]
        found.theta[finished] = search.theta[done] - search.step[done]
        found.value[finished] = search.value[done]
        going = np.isfinite(search.decrement) & ~done & (search.length > _SHORTEST_STEP)
        if not going.any():
            break
        if not going.all():
            search.keep(going)
            loss = objective_of(search.samples)
    return found


class _Search:
    """Each unfinished sample's best point so far, and the step to try from there. Every array has a row a sample."""

    def __init__(self, point: Point, bread: Array) -> None:
        self.samples = np.arange(len(point.theta))
        self.theta = point.theta
        self.value = np.asarray(point.value)
        self.gradient = point.gradient
        self.inverse = np.tile(bread, (len(self.theta), 1, 1))
        self.step = self.gradient @ bread
        self.length = np.ones(len(self.theta))

    @property
    def decrement(self) -> Array:
        return _dot(self.step, self.gradient)

    def keep(self, chosen: Array) -> None:
        vars(self).update({name: array[chosen] for name, array in vars(self).items()})

    def advance(self, loss: MomentLoss) -> None:
        """Try each step. It is taken if f falls by a small part of the gain foretold, and shortened if not."""
        move = -self.length[:, None] * self.step
        point = loss.at(self.theta + move)
        least_gain = 1e-4 * self.length * self.decrement
        # Rounding in f hides the gain of a very short step, which is then taken on trust.
        rounding = 1e-12 * (1 + np.abs(self.value))
        better = point.value <= self.value - least_gain + rounding
        gradient = np.where(better[:, None], point.gradient, self.gradient)
        self._update(move, gradient)
        self.theta = np.where(better[:, None], point.theta, self.theta)
        self.value = np.where(better, point.value, self.value)
        self.length = np.where(better, 1.0, 0.4 * self.length)

    def _update(self, s: Array, gradient: Array) -> None:
        """The BFGS update of the inverse Hessian K, for a move s that changed the gradient by y.

        K += s·wᵀ + w·sᵀ, w = ρ·(½(1 + ρ·yᵀKy)·s − Ky), ρ = 1/sᵀy; skipped where the curvature is not positive.
        """
        y = gradient - self.gradient
        k_gradient = times_vector(self.inverse, gradient)
        k_y = k_gradient - self.step
        curvature = _dot(s, y)
        is_positive = curvature > 1e-3 * self.length**2 * self.decrement
        rho = 1 / np.where(is_positive, curvature, np.inf)
        along_s = (1 + rho * _dot(y, k_y)) / 2
        w = rho[:, None] * (along_s[:, None] * s - k_y)
        self.inverse += transposed(np.stack([s, w], 1)) @ np.stack([w, s], 1)

        # The new K times the gradient, without another matrix product.
        w_gradient = _dot(w, gradient)[:, None]
        s_gradient = _dot(s, gradient)[:, None]
        self.step = k_gradient + s * w_gradient + w * s_gradient
        self.gradient = gradient


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)
