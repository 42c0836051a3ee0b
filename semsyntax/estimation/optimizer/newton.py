"""The optimizer of every estimator: Fisher scoring with step control, finished by Newton steps."""

from collections.abc import Callable

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import inverse, pseudo_inverse, submatrix
from semsyntax.common.progress import count_iterations
from semsyntax.likelihood.loss import Loss, OptimizerResult, Point
from semsyntax.spec.compiler.bordered import Bordered
from semsyntax.spec.compiler.paths import RankTwoJacobian

MAX_ITERATIONS = 300
# Thresholds on the decrement gᵀH⁻¹g, which does not depend on the units of θ.
NEWTON_RANGE = 0.05
NEWTON_TOLERANCE = 1e-9
SCORING_TOLERANCE = 1e-13
_SAME_HESSIAN = 1e-5
_MAX_DAMPING = 1e8
# A step that promises less than this, and gains nothing, is lost in the rounding of f.
_ROUNDING = 1e-9


def descend(
    point: Point,
    repair: Callable[[Point], Point] | None = None,
    should_stop: Callable[[Point, int], bool] | None = None,
) -> OptimizerResult:
    """Minimize from `point`.

    `repair` may improve a trial point that was rejected. `should_stop` sees each point with its iteration's
    number, and may end the run.
    """
    loss = point.loss
    if not loss.model.size:
        return OptimizerResult(point, True, 0)
    unit = loss.unit
    steps = _Steps(loss)
    damping = 0.0
    decrement = np.inf
    for iteration in range(MAX_ITERATIONS):
        count_iterations()
        if should_stop is not None and should_stop(point, iteration):
            return OptimizerResult(point, False, iteration)
        step, tolerance = steps.next(point, iteration, decrement / unit, damping)
        decrement = np.nan if step is None else float(point.gradient @ step)
        if step is None or not np.isfinite(decrement):
            return OptimizerResult(point, False, iteration)
        if decrement < 1e-5 * SCORING_TOLERANCE * unit and not damping:
            return OptimizerResult(point, True, iteration)

        trial, length = _line_search(point, step, decrement, repair)
        if trial is None and decrement < _ROUNDING * unit and not damping:
            return OptimizerResult(loss.at(point.theta - step), True, iteration + 1)
        if trial is None:
            damping = max(100 * damping, 1e-4)
            if damping > _MAX_DAMPING:
                return OptimizerResult(point, False, iteration)
            continue
        is_short = decrement < tolerance * unit
        if is_short and not damping:
            return OptimizerResult(trial, True, iteration + 1)
        if length == 1:
            damping = damping / 10 if damping > 1e-7 and not is_short else 0.0
        point = trial
    return OptimizerResult(point, False, MAX_ITERATIONS)


class _Steps:
    """Scoring steps at first, and near the minimum Newton steps, or secant steps where the Hessian is expensive."""

    def __init__(self, loss: Loss) -> None:
        self.loss = loss
        self.solver = loss.model.bordered
        self.hessian: Array | None = None
        self.secant: Array | None = None
        self.last: Point | None = None

    def next(self, point: Point, iteration: int, decrement: float, damping: float) -> tuple[Array | None, float]:
        """H⁻¹·g, and the decrement below which it is the last step. `decrement` is that of the step before."""
        is_near = decrement < NEWTON_RANGE or iteration >= 10
        if is_near and (self.loss.has_cheap_hessian or iteration >= 40):
            # After a very short step the Hessian has hardly changed.
            is_fresh = self.hessian is None or decrement > _SAME_HESSIAN or iteration >= 10
            if self.hessian is None or is_fresh:
                self.hessian = point.hessian()
            step = self.solver.solve(self.hessian, point.gradient, damping)
            if step is not None:
                return step, NEWTON_TOLERANCE * (1 if is_fresh else 0.01)
        elif is_near and self.loss.has_rough_scoring and not damping:
            step = self._secant_step(point)
            if step is not None:
                return step, SCORING_TOLERANCE
        self.hessian = self.secant = None
        return self.solver.solve(point.scoring_matrix(), point.gradient, damping), SCORING_TOLERANCE

    def _secant_step(self, point: Point) -> Array | None:
        """BFGS updates of the scoring matrix: H += y·yᵀ/sᵀy − Hs·(Hs)ᵀ/sᵀHs (Nocedal and Wright 2006, eq. 6.19)."""
        if self.secant is None or self.last is None:
            self.secant = point.scoring_matrix()
        else:
            move = point.theta - self.last.theta
            change = point.gradient - self.last.gradient
            expected = self.secant @ move
            if move @ change > 1e-3 * (move @ expected) > 0:
                gained = np.outer(change, change) / (move @ change)
                self.secant = self.secant + gained - np.outer(expected, expected) / (move @ expected)
        self.last = point
        # The updates link the parameters of different groups, so no group can be eliminated by itself.
        return Bordered([], len(point.theta)).solve(self.secant, point.gradient)


def _line_search(
    point: Point, step: Array, decrement: float, repair: Callable[[Point], Point] | None
) -> tuple[Point | None, float]:
    """The first of a few step lengths that meets Armijo's condition, with its point."""
    # Rounding in f hides the gain of a very short step, which is then taken on trust.
    slack = 1e-12 * (point.loss.unit + abs(point.value))
    for length in (1.0, 0.5, 0.25, 0.1, 0.03):
        wanted = point.value - 0.05 * length * decrement + slack
        trial = point.loss.at(point.theta - length * step)
        if repair is not None and trial.value > wanted:
            trial = repair(trial)
        if trial.value <= wanted:
            return trial, length
    return None, 0.0


def with_best_intercepts(point: Point) -> Point:
    """The point with the intercepts that best reproduce the means, given all other parameters.

    μ is linear in the intercepts, so one step of generalized least squares finds them. Where means are large beside
    the standard deviations, they trade off against slopes along a narrow curved valley. This step returns to its floor.
    """
    equations = point.intercept_equations() or _by_sample_means(point)
    if equations is None:
        return point
    matrix, gradient = equations
    step = point.loss.model.bordered.solve(matrix, gradient)
    if step is None or not np.isfinite(step).all() or gradient @ step < 1e-20:
        return point
    moved = point.loss.at(point.theta - step)
    return point if moved.value > point.value else moved


def _by_sample_means(point: Point) -> tuple[Array, Array] | None:
    """ΔᵀS⁻¹Δ and ΔᵀS⁻¹(μ − x̄), for the derivatives Δ of the means with respect to the intercepts."""
    loss = point.loss
    model = loss.model
    matrices = []
    vectors = []
    for block, sample, moments in zip(model.blocks, loss.samples, point.implied, strict=True):
        jacobian = moments.jacobian if block.is_linear else None
        if not isinstance(jacobian, RankTwoJacobian):
            return None
        delta = jacobian.mean_rows
        delta[:, : block.paths.m.start] = 0.0
        weighted = delta.T @ inverse(sample.cov)
        matrices.append(weighted @ delta)
        vectors.append(weighted @ (moments.mean - sample.mean))
    return model.sum_matrices(loss.shares, matrices), model.sum_vectors(loss.shares, vectors)


def with_profiled_intercepts(point: Point, intercepts: Array) -> Point:
    """The minimum of f over these entries of θ. It is quadratic in them, so a scoring step all but finds it."""
    if not np.isfinite(point.value):
        return point
    among, _ = pseudo_inverse(submatrix(point.scoring_matrix(), intercepts, intercepts))
    # The second step takes up the rounding of the first, which may have been very long.
    for _ in range(2):
        theta = point.theta.copy()
        theta[intercepts] -= among @ point.gradient[intercepts]
        point = point.loss.at(theta)
    return point
