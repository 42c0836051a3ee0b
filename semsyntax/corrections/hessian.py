"""The observed information, freed from the way in which a model happens to be written."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import inverse, pseudo_inverse
from semsyntax.compiler.jacobian import RankTwoJacobian
from semsyntax.estimators.moment_loss import MomentPoint
from semsyntax.losses.end import Descent
from semsyntax.losses.loss import Point

# In units of a parameter's standard error in a sample of one.
_STEP = 1e-6
_STATIONARY = 1e-6


def observed_information(descent: Descent, shares: Sequence[float], scale: Array) -> Array:
    """The Hessian of the Lagrangian, ∇²f − Σ λₖ·∇²cₖ, where ∇f = Σ λₖ·∇cₖ over the active constraints c.

    Along a curved constraint f changes to second order through its gradient too, so this, and not ∇²f, is the
    curvature of the profile likelihood (Aitchison and Silvey 1958). `scale` holds the parameters' units.
    """
    point = descent.point
    hessian = point.observed_information()
    gradient = point.gradient
    if descent.active:
        tangent = np.nan_to_num(descent.tangent)
        multipliers = _multipliers(tangent * scale, gradient * scale)
        hessian = hessian - _constraint_curvature(descent, multipliers, scale)
        gradient = gradient - multipliers @ tangent
    is_moving = np.abs(gradient * scale).max(initial=0.0) > _STATIONARY
    # A far mean magnifies even the gradient that the stopping rule leaves.
    if isinstance(point, MomentPoint) and (is_moving or point.loss.model.absorbers is not None):
        hessian = hessian - _curvature_of_the_origin(point, shares, gradient)
    return hessian


def _multipliers(tangent: Array, gradient: Array) -> Array:
    lengths = np.linalg.norm(tangent, axis=1)
    lengths[lengths == 0] = 1.0
    normals = tangent / lengths[:, None]
    return np.linalg.lstsq(normals.T, gradient, rcond=1e-9)[0] / lengths


def _constraint_curvature(descent: Descent, multipliers: Array, scale: Array) -> Array:
    """Σ λₖ·∇²cₖ, by central differences of the exact first derivatives."""
    loss = descent.point.loss
    model = loss.model
    curvature = np.zeros((model.size, model.size))
    if min(descent.active) >= len(model.restrictions.constraints):
        # Only bounds are active, and they are flat.
        return curvature

    def slope(theta: Array) -> Array:
        values = model.parametrization.values(theta, loss.constants)
        jacobian = model.restrictions.at(values, model.parametrization)[1]
        return multipliers @ jacobian[list(descent.active)]

    theta = descent.point.theta
    # A parameter may have no slope at the estimates, and still curve the constraint.
    nearby = theta + _STEP * scale * np.cos(np.arange(model.size))
    involved = (slope(theta) != 0) | (slope(nearby) != 0)
    for parameter in np.flatnonzero(involved):
        step = np.zeros(model.size)
        step[parameter] = _STEP * scale[parameter]
        curvature[parameter] = (slope(theta + step) - slope(theta - step)) / (2 * step[parameter])
    # A constraint that is active at the edge of its own domain has no second derivative there.
    curvature[~np.isfinite(curvature)] = 0.0
    return (curvature + curvature.T) / 2


def _curvature_of_the_origin(point: Point, shares: Sequence[float], gradient: Array) -> Array:
    """The part of the Hessian that depends on whether factor means or intercepts set the factors' origins.

    The Hessian holds Σ gₖ·∇²σₖ for the gradient g in the moments. Where the intercepts and means are not at their
    optimum, as in the 2010 difference test, the part of g that they could absorb multiplies second derivatives
    that one way of writing the model has and another has not.
    """
    model = point.loss.model
    location = _location_parameters(point)
    slopes = []
    for cells, moments in zip(model.maps, point.implied, strict=True):
        if not location.any() or not isinstance(moments.jacobian, RankTwoJacobian):
            return np.zeros((model.size, model.size))
        slopes.append(cells.spread(moments.jacobian.mean_rows)[:, location])
    weighted = [inverse(moments.cov) @ slope for moments, slope in zip(point.implied, slopes, strict=True)]
    by_group = zip(shares, slopes, weighted, strict=True)
    information = np.sum([share * slope.T @ pull for share, slope, pull in by_group], axis=0)
    step = pseudo_inverse(information)[0] @ gradient[location]
    by_cell = []
    for moments, pull in zip(point.implied, weighted, strict=True):
        absorbed = moments.layout.gradient(pull @ step, np.zeros(moments.cov.shape))
        by_cell.append(moments.curvature(absorbed))
    return np.nan_to_num(model.sum_matrices(shares, by_cell))


def _location_parameters(point: Point) -> Array:
    """Which entries of θ move nothing but intercepts and means."""
    model = point.loss.model
    moves_more = np.array([not parameter.is_intercept for parameter in model.table.parameters])
    # Weights with no special values, so that the rows of a linear constraint do not cancel.
    weights = moves_more * (2 + np.cos(np.arange(len(moves_more))))
    return model.parametrization.pull_back(weights[None])[0] == 0
