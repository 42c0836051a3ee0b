"""Minimization under nonlinear constraints, inequalities and bounds, by scipy's SLSQP."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import unit_scale
from semsyntax.estimation.optimizer.newton import at_their_best
from semsyntax.likelihood.loss import Descent, Point
from semsyntax.spec.compiler.bordered import Bordered

_ROUNDS = 8
# Distances are in standard errors of a sample of one.
_ON_BOUNDARY = 1e-6


def is_feasible(point: Point) -> bool:
    """Whether there are only inequalities, and they hold."""
    model = point.loss.model
    slack, _ = model.restrictions.at(point.values, model.parametrization)
    return not model.restrictions.equalities and bool((slack >= 0).all())


def descend_constrained(point: Point) -> Descent:
    """SLSQP starts with a unit Hessian, so it is run, and rerun, in coordinates in which that is true."""
    iterations = 0
    violation = np.inf
    for _ in range(_ROUNDS):
        frame = _Whitened(point)
        if not frame.usable:
            break
        x, steps = frame.run()
        iterations += steps
        x, active = frame.settle(x)
        if not np.isfinite(frame.point(x).value):
            break
        point = frame.point(x)
        if frame.is_optimal(x, active):
            return Descent(point, True, iterations, tuple(active.tolist()))
        # Constraints that cannot all hold stay as far from holding as they were.
        last = violation
        violation = float(np.abs(frame.slack(x)[0][active]).max(initial=0.0))
        if violation > max(1e-3, last / 2):
            break
    return Descent(point, False, iterations, tuple(range(point.loss.model.restrictions.equalities)))


class _Whitened:
    """The problem in x, where θ = θ₀ + axes·x, with each constraint scaled to a unit gradient."""

    def __init__(self, origin: Point) -> None:
        self.origin = origin
        self.model = origin.loss.model
        self.unit = origin.loss.unit
        self.equalities = self.model.restrictions.equalities
        information = origin.scoring_matrix() / self.unit
        slack, jacobian = self.model.restrictions.at(origin.values, self.model.parametrization)
        self.usable = all(np.isfinite(part).all() for part in (information, slack, jacobian))
        if not self.usable:
            return
        self.axes = _whitening(information, self.model.bordered)
        absorbers = self.model.absorbers
        self.followers = None if absorbers is None else absorbers[~jacobian[:, absorbers].any(0)]
        """Intercepts that take up a far mean. They bend too sharply for SLSQP, so they are kept at their best."""
        lengths = np.linalg.norm(jacobian @ self.axes, axis=1)
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        # SLSQP fails on equalities that repeat each other.
        self.kept = _independent((jacobian @ self.axes / self.lengths[:, None])[: self.equalities])
        self._last = (np.zeros(self.model.size), origin)

    def point(self, x: Array) -> Point:
        if not np.array_equal(x, self._last[0]):
            point = self.origin.loss.at(self.origin.theta + self.axes @ x)
            self._last = (x.copy(), point if self.followers is None else at_their_best(point, self.followers))
        return self._last[1]

    def value(self, x: Array) -> float:
        value = float(self.point(x).value / self.unit)
        return value if np.isfinite(value) else 1e6

    def gradient(self, x: Array) -> Array:
        return np.nan_to_num(self.point(x).gradient @ self.axes / self.unit)

    def slack(self, x: Array) -> tuple[Array, Array]:
        slack, jacobian = self.model.restrictions.at(self.point(x).values, self.model.parametrization)
        return np.nan_to_num(slack / self.lengths, nan=-1e6), np.nan_to_num(
            jacobian @ self.axes / self.lengths[:, None]
        )

    def run(self) -> tuple[Array, int]:
        from scipy.optimize import minimize

        def constraint(kind: str, rows: Array) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda x: self.slack(x)[0][rows],
                "jac": lambda x: self.slack(x)[1][rows],
            }

        kinds = (("eq", self.kept), ("ineq", np.arange(self.equalities, len(self.lengths))))
        with np.errstate(all="ignore"):
            result = minimize(
                self.value,
                np.zeros(self.model.size),
                jac=self.gradient,
                method="SLSQP",
                constraints=[constraint(kind, rows) for kind, rows in kinds if len(rows)],
                options={"ftol": 1e-15, "maxiter": 40},
            )
        return result.x, int(result.nit)

    def settle(self, x: Array) -> tuple[Array, Array]:
        """Find the restrictions that bind, and make them hold exactly."""
        slack, jacobian = self.slack(x)
        active = np.flatnonzero((np.arange(len(slack)) < self.equalities) | (slack < _ON_BOUNDARY))
        if len(active) and np.abs(slack[active]).max() < 1e-3:
            x = x - np.linalg.lstsq(jacobian[active], slack[active], rcond=1e-10)[0]
        return x, active

    def is_optimal(self, x: Array, active: Array) -> bool:
        """The Karush-Kuhn-Tucker conditions."""
        from scipy.optimize import nnls

        slack, jacobian = self.slack(x)
        if not len(active):
            return bool(np.linalg.norm(self.gradient(x)) < 1e-5)
        # An equality's multiplier may have either sign.
        normals = np.concatenate([jacobian[active], -jacobian[: self.equalities]])
        _, remainder = nnls(normals.T, self.gradient(x), maxiter=100 * len(normals))
        return bool(np.abs(slack[active]).max() < 1e-8 and remainder < 1e-5)


def _whitening(information: Array, bordered: Bordered) -> Array:
    """Axes, in columns, along which the information is about the identity."""
    identity = np.eye(len(information))
    axes = bordered.steady_axes(information)
    if axes is None:
        scale = unit_scale(information)
        factor = np.linalg.cholesky(information * np.outer(scale, scale) + 1e-4 * identity)
        return scale[:, None] * solve_triangular(factor, identity, lower=True).T
    steady = axes.T @ information @ axes
    ridge = 1e-4 * np.maximum(steady.diagonal(), 1e-6)
    return axes @ solve_triangular(np.linalg.cholesky(steady + np.diag(ridge)), identity, lower=True).T


def _independent(rows: Array) -> Array:
    kept: list[int] = []
    for row in range(len(rows)):
        if np.linalg.matrix_rank(rows[[*kept, row]], tol=1e-8) > len(kept):
            kept.append(row)
    return np.array(kept, dtype=np.intp)
