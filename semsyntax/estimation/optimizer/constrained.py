"""Minimization under nonlinear constraints, inequalities and bounds, by scipy's SLSQP."""

import numpy as np
from scipy.linalg import solve_triangular

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import unit_scale
from semsyntax.estimation.optimizer.newton import with_profiled_intercepts
from semsyntax.likelihood.loss import OptimizerResult, Point
from semsyntax.spec.compiler.bordered import Bordered

_ROUNDS = 8
# Distances are in standard errors of a sample of one.
_ON_BOUNDARY = 1e-6


def is_feasible(point: Point, tolerance: float = 0.0) -> bool:
    """Whether there are only inequalities, and they hold. `tolerance` is in standard errors of a sample of one."""
    model = point.loss.model
    slack, jacobian = model.restrictions.at(point.values, model.parametrization)
    if tolerance:
        slack = slack + tolerance * np.linalg.norm(jacobian * unit_scale(point.scoring_matrix()), axis=1)
    return not model.restrictions.equalities and bool((slack >= 0).all())


def minimize_constrained(point: Point) -> OptimizerResult:
    """SLSQP starts with a unit Hessian, so it is run, and rerun, in coordinates in which that is true."""
    iterations = 0
    violation = np.inf
    for _ in range(_ROUNDS):
        problem = _Whitened(point)
        if not problem.usable:
            break
        x, steps = problem.run()
        iterations += steps
        x, active = problem.project(x)
        if not np.isfinite(problem.point(x).value):
            break
        point = problem.point(x)
        if problem.is_optimal(x, active):
            return OptimizerResult(point, True, iterations, tuple(active.tolist()))
        # Constraints that cannot all hold stay as far from holding as they were.
        last = violation
        violation = float(np.abs(problem.slack(x)[0][active]).max(initial=0.0))
        if violation > max(1e-3, last / 2):
            break
    return OptimizerResult(point, False, iterations, tuple(range(point.loss.model.restrictions.equalities)))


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
        intercepts = self.model.profiled_intercepts
        self.profiled = None if intercepts is None else intercepts[~jacobian[:, intercepts].any(0)]
        """The intercepts that go with an uncentred predictor. They curve too sharply for SLSQP, and are profiled."""
        lengths = np.linalg.norm(jacobian @ self.axes, axis=1)
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        # SLSQP fails on equalities that repeat each other.
        self.kept = _independent((jacobian @ self.axes / self.lengths[:, None])[: self.equalities])
        self._last = (np.zeros(self.model.size), origin)

    def point(self, x: Array) -> Point:
        if not np.array_equal(x, self._last[0]):
            point = self.origin.loss.at(self.origin.theta + self.axes @ x)
            self._last = (x.copy(), point if self.profiled is None else with_profiled_intercepts(point, self.profiled))
        return self._last[1]

    def value(self, x: Array) -> float:
        value = float(self.point(x).value / self.unit)
        return value if np.isfinite(value) else 1e6

    def gradient(self, x: Array) -> Array:
        return np.nan_to_num(self.point(x).gradient @ self.axes / self.unit)

    def slack(self, x: Array) -> tuple[Array, Array]:
        slack, jacobian = self.model.restrictions.at(self.point(x).values, self.model.parametrization)
        by_x = jacobian @ self.axes / self.lengths[:, None]
        return np.nan_to_num(slack / self.lengths, nan=-1e6), np.nan_to_num(by_x)

    def run(self) -> tuple[Array, int]:
        from scipy.optimize import minimize

        chosen = {"eq": self.kept, "ineq": np.arange(self.equalities, len(self.lengths))}
        constraints = [
            {
                "type": name,
                "fun": lambda x, k: self.slack(x)[0][k],
                "jac": lambda x, k: self.slack(x)[1][k],
                "args": [k],
            }
            for name, k in chosen.items()
            if len(k)
        ]
        with np.errstate(all="ignore"):
            result = minimize(
                self.value,
                np.zeros(self.model.size),
                jac=self.gradient,
                method="SLSQP",
                constraints=constraints,
                options={"ftol": 1e-15, "maxiter": 40},
            )
        return result.x, int(result.nit)

    def project(self, x: Array) -> tuple[Array, Array]:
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
    axes = bordered.steady_axes(information)
    floor = 1e-6
    if axes is None:
        axes = np.diag(unit_scale(information))
        floor = 1.0
    transformed = axes.T @ information @ axes
    ridge = 1e-4 * np.maximum(transformed.diagonal(), floor)
    factor = np.linalg.cholesky(transformed + np.diag(ridge))
    return solve_triangular(factor, axes.T, lower=True).T


def _independent(rows: Array) -> Array:
    """The rows of a matrix that do not follow from earlier ones."""
    ranks = [np.linalg.matrix_rank(rows[: k + 1], tol=1e-8) for k in range(len(rows))]
    return np.flatnonzero(np.diff(ranks, prepend=0))
