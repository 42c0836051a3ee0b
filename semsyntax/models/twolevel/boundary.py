"""The maximum of the likelihood over the positive semidefinite covariance matrices of the random effects.

Without that restriction there may be none: an impossible matrix can make the density of a large cluster infinite. The
restricted maximum, with a variance of 0 or a correlation of ±1, is the limit of the minima of f − μ·log|S| as μ → 0,
for the residual covariance matrix S of level 2. S is linear in θ, so any fixed values and equalities can be kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import inverse_and_logdet, is_positive_definite, submatrix, unit_scale
from semsyntax.common.wording import listing
from semsyntax.estimation.optimizer.constrained import is_feasible
from semsyntax.estimation.optimizer.descent import usable_point
from semsyntax.estimation.optimizer.newton import descend
from semsyntax.estimation.optimizer.solutions import Solution, inadmissible_parts
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.likelihood.loss import OptimizerResult, Point
from semsyntax.models.twolevel.centring import computed_blocks
from semsyntax.models.twolevel.levels import BETWEEN
from semsyntax.models.twolevel.loss import TwoLevelLoss, TwoLevelPoint
from semsyntax.models.twolevel.moments import flat
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.recoded import RecodedModel
from semsyntax.spec.parameter import Status

# The values of μ, in units of the log-likelihood.
_BARRIER_WEIGHTS = 10.0 ** -np.arange(8)
# An eigenvalue on its way to 0 falls in proportion to μ, and the others stay as they are.
_VANISHING = 0.5
# By how much a restriction that the boundary implies, such as a variance's bound of 0, may fail through rounding.
_ROUNDING = 1e-8
# The last step stops just short of the boundary, so that rounding cannot leave a variance below 0.
_NEARLY_ALL = 1 - 1e-6
_MOST_ITERATIONS = 100
# With fewer effective clusters than this, a second maximum is looked for.
_FEW_CLUSTERS = 10
# In the starts of that search, the standard deviations of all effects but the first are multiplied by these.
_SLOPE_FACTORS = (1.0, -1.0, 0.1, -0.1)


class _Effects(NamedTuple):
    """Variables of level 2 that covariances link."""

    block: int
    places: Array
    directions: Array
    """∂S/∂θ among them, with the entries of θ on the first axis."""

    def cov(self, point: Point) -> Array:
        return submatrix(point.implied[self.block].steady_paths.residual_cov, self.places, self.places)


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundarySolution(OptimizerResult):
    """A solution at which S is singular. The standard errors are those among the matrices of the same rank."""

    normals: Array = field(repr=False)
    """The derivatives of Nᵀ·S·N, for the null space N of S."""
    faults: tuple[str, ...]
    """What is singular, unless the user asked for the restriction."""

    @property
    def tangent(self) -> Array:
        return self.normals


def within_boundary(solution: OptimizerResult) -> OptimizerResult:
    """The restricted maximum, if `solution` failed, is lower, or has an inadmissible level 2 against the bounds."""
    loss = solution.point.loss
    assert isinstance(loss, TwoLevelLoss)
    table = loss.model.table
    variances = [p for p in table.parameters if p.is_variance and p.free and table.blocks[p.block].level == BETWEEN]
    is_asked_for = all(p.lower is not None and p.lower >= 0 for p in variances)
    is_admissible = not any("level 2" in part for part in inadmissible_parts(solution.point))
    is_usable = solution.converged and (is_admissible or not is_asked_for)
    best: OptimizerResult | None = solution
    if not is_usable:
        best = _barrier_limit(usable_point(loss, start_values(loss.model, loss.samples)), _BARRIER_WEIGHTS)
    if best is None:
        return solution
    if min(group.raw().design.effective_cluster_count for group in loss.groups) < _FEW_CLUSTERS:
        for other in _from_perfect_correlations(best.point):
            if other is not None and Solution(other).is_lower(Solution(best)):
                best = other
    return replace(best, faults=()) if is_asked_for and isinstance(best, BoundarySolution) else best


def _from_perfect_correlations(point: Point) -> Iterator[OptimizerResult | None]:
    """The effects of a few large clusters may lie on a line, which gives a second maximum on the boundary."""
    effects = _linked_effects(point.loss.model)
    if all(len(each.places) == 1 for each in effects):
        return
    for factor in _SLOPE_FACTORS:
        theta = point.theta
        for each in effects:
            cov = each.cov(point)
            signed_sd = np.sqrt(np.abs(cov.diagonal())) * np.r_[1.0, np.full(len(cov) - 1, factor)]
            wanted = 0.99 * np.outer(signed_sd, signed_sd) + 0.01 * np.diag(signed_sd**2)
            theta = theta + np.linalg.lstsq(flat(each.directions).T, (wanted - cov).ravel(), rcond=None)[0]
        # A heavy barrier would push the start away from the boundary.
        yield _barrier_limit(point.loss.at(theta), _BARRIER_WEIGHTS[2:])


def boundary_problems(solution: OptimizerResult) -> list[str]:
    if not isinstance(solution, BoundarySolution) or not solution.faults:
        return []
    return [
        f"The solution lies on the boundary: {listing(solution.faults)}. It is the maximum of the likelihood among the "
        "possible covariance matrices, since none higher was found beyond them. Pass bounds='pos_var' to ask for this "
        "solution, or make level 2 simpler."
    ]


def _barrier_limit(start: Point | None, weights: Array) -> OptimizerResult | None:
    """None if a minimum is not found, or the limit breaks a restriction of the model."""
    if not isinstance(start, TwoLevelPoint) or not np.isfinite(start.value):
        return None
    loss = start.loss
    effects = [each for each in _linked_effects(loss.model) if is_positive_definite(each.cov(start))]
    points: list[Point] = [start]
    iterations = 0
    for weight in weights:
        minimum = descend(_BarrierLoss(loss, effects, weight / loss.ntotal).at(points[-1].theta), should_stop=_is_slow)
        if not minimum.converged:
            return None
        points.append(minimum.point)
        iterations += minimum.iterations
    limit = _on_boundary(loss, effects, points[-2], points[-1], iterations)
    return limit if is_feasible(limit.point, _ROUNDING) else None


def _is_slow(point: Point, iteration: int) -> bool:
    return iteration > _MOST_ITERATIONS or point.is_unbounded


def _linked_effects(model: Model) -> list[_Effects]:
    """The diagonal blocks of S that hold a free parameter."""
    parametrization = model.inner if isinstance(model, RecodedModel) else model.parametrization
    never_zero = [index for index, p in enumerate(model.table.parameters) if p.value or p.status is Status.COVARIATE]
    linked = []
    for index in range(1, len(model.blocks), 2):
        ram = computed_blocks(model)[index].ram
        indices, first, second = np.array(ram.covariances).T
        directions = np.zeros((model.size, len(ram.variables), len(ram.variables)))
        directions[:, first, second] = directions[:, second, first] = parametrization.jacobian(indices).T
        is_linked = np.count_nonzero(directions, axis=0) > 0
        is_linked[first, second] |= np.isin(indices, never_zero)
        count, labels = connected_components(is_linked, directed=False)
        for label in range(count):
            places = np.flatnonzero(labels == label)
            among = submatrix(directions, places, places)
            if among.any():
                linked.append(_Effects(index, places, among))
    return linked


def _on_boundary(
    loss: TwoLevelLoss, effects: list[_Effects], before: Point, last: Point, iterations: int
) -> OptimizerResult:
    """The limit of the last two minima.

    On the matrices of one rank, Nᵀ·dS·N = Nᵀ·dS·S⁻·dS·N to second order. So the gradient G = μ·S⁻¹ of f adds
    2·tr(G·dS·S⁻·dS) to the Hessian there.
    """
    assert isinstance(last.loss, _BarrierLoss)
    size = loss.model.size
    normals = []
    excess = []
    faults = []
    curvature = np.zeros((size, size))
    for each in effects:
        # In these axes S is diagonal, with the ratios on its diagonal.
        ratios, axes = eigh(each.cov(last), each.cov(before))
        is_null = ratios < _VANISHING
        if not is_null.any():
            continue
        directions = axes.T @ each.directions @ axes
        among_null = np.triu(np.outer(is_null, is_null))
        normals.append(directions[:, among_null].T)
        excess.append(np.diag(ratios)[among_null])
        scaled = directions / np.sqrt(np.outer(ratios, ratios))
        across = scaled[:, is_null][:, :, ~is_null].reshape(size, -1)
        curvature += 2 * last.loss.weight * across @ across.T
        faults.append(_fault(loss.model, each, is_null.all()))
    point = loss.at(last.theta)
    if not normals:
        return OptimizerResult(point, True, iterations)
    tangent = np.concatenate(normals)
    scale = unit_scale(point.scoring_matrix())
    lengths = np.maximum(np.linalg.norm(tangent * scale, axis=1), np.finfo(float).tiny)
    tangent /= lengths[:, None]
    step = scale * np.linalg.lstsq(tangent * scale, np.concatenate(excess) / lengths, rcond=1e-10)[0]
    point = _BoundaryPoint(loss, last.theta - _NEARLY_ALL * step, curvature)
    return BoundarySolution(point, True, iterations, normals=tangent, faults=tuple(faults))


def _fault(model: Model, effects: _Effects, is_zero: bool | np.bool_) -> str:
    variables = model.blocks[effects.block].ram.variables
    names = listing(variables[place] for place in effects.places)
    where = model.table.blocks[effects.block].where
    if is_zero:
        return f"the variance of {names} is 0{where}"
    if len(effects.places) == 2:
        return f"{names} correlate perfectly{where}"
    return f"the covariance matrix of {names} is singular{where}"


class _BoundaryPoint(TwoLevelPoint):
    def __init__(self, loss: TwoLevelLoss, theta: Array, curvature: Array) -> None:
        super().__init__(loss, theta)
        self._curvature = curvature

    def observed_information(self) -> Array:
        return self.hessian() + self._curvature


class _BarrierLoss(TwoLevelLoss):
    """f − μ·Σ log|S|."""

    def __init__(self, loss: TwoLevelLoss, effects: list[_Effects], weight: float) -> None:
        super().__init__(loss.model, loss.groups)
        self.effects = effects
        self.weight = weight

    def at(self, theta: Array) -> "_BarrierPoint":
        return _BarrierPoint(self, theta)


class _BarrierPoint(TwoLevelPoint):
    loss: _BarrierLoss

    def __init__(self, loss: _BarrierLoss, theta: Array) -> None:
        super().__init__(loss, theta)
        self._products = []
        """S⁻¹·∂S/∂θ."""
        for each in loss.effects:
            precision, logdet = inverse_and_logdet(each.cov(self))
            self.value -= loss.weight * float(logdet)
            self._products.append(precision @ each.directions)

    @lazy
    def gradient(self) -> Array:
        traces = sum(np.einsum("aii->a", product) for product in self._products)
        return super().gradient - self.loss.weight * traces

    @lazy
    def _barrier_hessian(self) -> Array | float:
        return self.loss.weight * sum(np.einsum("aij,bji->ab", product, product) for product in self._products)

    def scoring_matrix(self) -> Array:
        return super().scoring_matrix() + self._barrier_hessian

    def hessian(self) -> Array:
        return super().hessian() + self._barrier_hessian
