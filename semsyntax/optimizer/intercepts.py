"""The intercepts that best reproduce the sample means, given all other parameters."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import inverse, pseudo_inverse, submatrix
from semsyntax.compiler.jacobian import RankTwoJacobian
from semsyntax.losses.loss import Point


def with_best_intercepts(point: Point) -> Point:
    """μ is linear in the intercepts, so one step of generalized least squares finds them.

    Where means are large beside the standard deviations, they trade off against slopes along a narrow
    curved valley. This step returns to its floor.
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
    loss = point.loss
    model = point.loss.model
    matrices = []
    vectors = []
    for block, sample, moments in zip(model.blocks, loss.samples, point.implied, strict=True):
        jacobian = moments.jacobian if block.is_linear else None
        if not isinstance(jacobian, RankTwoJacobian):
            return None
        rows = jacobian.mean_rows
        rows[:, : block.paths.m.start] = 0.0
        weighted = rows.T @ inverse(sample.cov)
        matrices.append(weighted @ rows)
        vectors.append(weighted @ (moments.mean - sample.mean))
    return model.sum_matrices(loss.shares, matrices), model.sum_vectors(loss.shares, vectors)


def at_their_best(point: Point, intercepts: Array) -> Point:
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
