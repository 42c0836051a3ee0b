"""A fitted model, as standard errors and test statistics see it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import central_differences, inverse, pseudo_inverse, row_lengths, unit_scale
from semsyntax.data.design import SurveyDesign
from semsyntax.data.gamma import Gamma, multiple
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.linearization import Linearization, restricted_inverse, score_variance
from semsyntax.estimation.corrections.products import products_of
from semsyntax.estimation.estimators.base import Estimator
from semsyntax.estimation.estimators.discrepancy import Evaluation, LikelihoodEvaluation, MomentPoint
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.likelihood.loss import OptimizerResult, Point
from semsyntax.spec.compiler.paths import RankTwoJacobian

# The observed information, freed from the way in which a model happens to be written.


# In units of a parameter's standard error in a sample of one.
_STEP = 1e-6
_STATIONARY = 1e-6


def observed_information(descent: OptimizerResult, shares: Sequence[float], scale: Array) -> Array:
    """The Hessian of the Lagrangian, ∇²f − Σ λₖ·∇²cₖ, where ∇f = Σ λₖ·∇cₖ over the active constraints c.

    Along a curved constraint f changes to second order through its gradient too, so this, and not ∇²f, is the
    curvature of the profile likelihood (Aitchison and Silvey 1958). `scale` holds the parameters' units.
    """
    point = descent.point
    hessian = point.observed_information()
    gradient = point.gradient
    if descent.active:
        tangent = np.nan_to_num(descent.tangent)
        normals = tangent * scale
        lengths = row_lengths(normals)
        multipliers = np.linalg.lstsq((normals / lengths).T, gradient * scale, rcond=1e-9)[0] / lengths.ravel()
        hessian = hessian - _constraint_curvature(descent, multipliers, scale)
        gradient = gradient - multipliers @ tangent
    is_moving = np.abs(gradient * scale).max(initial=0.0) > _STATIONARY
    # A mean far from zero magnifies even the gradient that the stopping rule leaves.
    if isinstance(point, MomentPoint) and (is_moving or point.loss.model.profiled_intercepts is not None):
        hessian = hessian - _curvature_of_the_origin(point, shares, gradient)
    return hessian


def _constraint_curvature(descent: OptimizerResult, multipliers: Array, scale: Array) -> Array:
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
    axes = np.eye(model.size)[:, involved]
    steps = _STEP * scale[involved]
    curvature[:, involved] = central_differences(lambda move: slope(theta + axes @ move), np.zeros(len(steps)), steps)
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
    information = np.sum([share * slope.T @ product for share, slope, product in by_group], axis=0)
    step = pseudo_inverse(information)[0] @ gradient[location]
    by_cell = []
    for moments, product in zip(point.implied, weighted, strict=True):
        absorbed = moments.layout.gradient(product @ step, np.zeros(moments.cov.shape))
        by_cell.append(moments.curvature(absorbed))
    return np.nan_to_num(model.sum_matrices(shares, by_cell))


def _location_parameters(point: Point) -> Array:
    """Which entries of θ move nothing but intercepts and means."""
    model = point.loss.model
    moves_more = np.array([not parameter.is_intercept for parameter in model.table.parameters])
    # Weights with no special values, so that the parameters of a linear constraint do not cancel.
    weights = moves_more * (2 + np.cos(np.arange(len(moves_more))))
    return model.parametrization.pull_back(weights[None])[0] == 0


@dataclass(frozen=True)
class Information:
    """Which estimate of the information each result uses."""

    kind: str = "expected"
    """For standard errors: expected, observed or first_order."""
    observed_weight: bool = False
    """Whether W in the tests is the observed information of the moments, not the expected."""
    hessian_in_tests: bool = False
    """Whether the Yuan-Bentler test in Mplus's form uses the full Hessian, not ΔᵀWΔ."""
    at_sample: bool = False
    """Whether W is taken at the sample moments, not the implied ones."""
    if_complete: "Information | None" = None
    """Under FIML, what the same options would choose for complete data. Difference tests follow it."""
    estimated_weights: bool = False
    """Whether the cases were transformed by weights that depend on all of them, so that their scores mislead."""
    as_mplus: bool = False
    """Whether the sandwich and the scaled tests take Mplus's forms."""


class Optimum:
    """The argument of every standard-error and test plugin."""

    def __init__(self, descent: OptimizerResult, estimator: Estimator, information: Information) -> None:
        self.descent = descent
        self.estimator = estimator
        self.information = information
        self.point = descent.point
        self.model = self.point.loss.model
        self.samples: list[GroupSample] = self.point.loss.samples
        self.ntotal = self.point.loss.ntotal
        """N."""
        self.n = self.point.loss.count
        """The multiplier of F: N, or N less the number of groups."""
        self.shares = [sample.n / self.ntotal for sample in self.samples]

    @property
    def minimum(self) -> OptimizerResult:
        """Another name for `descent`, which plugins may use."""
        return self.descent

    @lazy
    def design(self) -> SurveyDesign:
        """The groups' sampling weights and clusters."""
        return SurveyDesign.of(self.samples)

    @property
    def has_moments(self) -> bool:
        """Whether the loss is a discrepancy of sample moments. If so, it has a Δ, a W and a Γ."""
        return isinstance(self.point, MomentPoint)

    @property
    def moments(self) -> MomentPoint:
        """`point`, for a method that needs the moments."""
        if not isinstance(self.point, MomentPoint):
            raise EstimationError("This method needs a model that is fitted to means and covariances.")
        return self.point

    @property
    def has_chi_square(self) -> bool:
        """Whether there is an unrestricted model to test against."""
        return self.point.loss.unrestricted_size is not None

    @lazy
    def npar(self) -> int:
        """The number of free parameters, less the independent equality constraints."""
        equalities = self._tangent[: self.model.restrictions.equalities]
        if not len(equalities):
            return self.model.size
        rows = np.nan_to_num(equalities * self.parameter_scale)
        return self.model.size - int(np.linalg.matrix_rank(rows / row_lengths(rows), tol=1e-7))

    @lazy
    def df(self) -> int:
        """0 for a model that has no chi-square."""
        unrestricted = self.point.loss.unrestricted_size
        return 0 if unrestricted is None else unrestricted - self.npar

    @lazy
    def statistic(self) -> float:
        """T = Σ n_g·F_g, or the likelihood ratio; NaN if there is none, or the estimator did not converge."""
        if not self.descent.converged or math.isnan(self.point.statistic):
            return math.nan
        if self.descent.statistic is not None:
            return self.descent.statistic
        return max(self.point.statistic, 0.0)

    @lazy
    def log_likelihood(self) -> float:
        """NaN if the loss is no likelihood, or the estimator did not converge."""
        return self.point.log_likelihood if self.descent.converged else math.nan

    def parameter_jacobian(self, indices: Array) -> Array:
        """The derivative of the given parameters' values with respect to θ."""
        jacobian = self.model.parametrization.jacobian(indices)
        for place, index in enumerate(indices.tolist() if self._derived_jacobians else ()):
            if index in self._derived_jacobians:
                jacobian[place] = self._derived_jacobians[index]
        return jacobian

    def pull_back(self, by_parameter: Array) -> Array:
        """Derivatives with respect to all parameters → with respect to θ; one function a row."""
        used = np.flatnonzero(by_parameter.any(0))
        return by_parameter[:, used] @ self.parameter_jacobian(used)

    @lazy
    def _derived_jacobians(self) -> Mapping[int, Array]:
        jacobians: dict[int, Array] = {}
        for block, cells, moments in zip(self.model.blocks, self.model.maps, self.point.implied, strict=True):
            if (jacobian := moments.derived_jacobian()) is not None:
                jacobians.update(zip(block.derived_indices.tolist(), cells.spread(jacobian), strict=True))
        return jacobians

    @lazy
    def residuals(self) -> list[Array]:
        """s − σ(θ), by group."""
        return [s.vector - moments.vector for s, moments in zip(self.samples, self.point.implied, strict=True)]

    @lazy
    def _tangent(self) -> Array:
        return self.descent.tangent

    @property
    def saturated(self) -> list[Evaluation]:
        """The discrepancies at the sample moments."""
        return self.moments.loss.saturated

    @property
    def _evaluations(self) -> list[Evaluation]:
        """Those that W is taken from."""
        return self.saturated if self.information.at_sample else self.moments.evaluations

    def _sample_gammas(self) -> list[Gamma]:
        return [sample.gamma for sample in self.samples]

    @lazy
    def expected(self) -> Linearization:
        """With the expected information of the moments as W."""
        weights = [evaluation.weight for evaluation in self._evaluations]
        return Linearization(self.moments, self.shares, weights, self._sample_gammas, self._tangent)

    @lazy
    def observed(self) -> Linearization:
        """With their observed information as W."""
        return self.linearize([evaluation.curvature for evaluation in self._evaluations])

    @lazy
    def linearization(self) -> Linearization:
        """The (Δ, W, Γ) of the tests: the estimator's W and the sample's distribution-free Γ."""
        if not self.information.as_mplus:
            return self.observed if self.information.observed_weight else self.expected
        # Mplus takes W at the sample moments under ML, and multiplies Γ by (N − 1)/N under least squares.
        if self.estimator.maximizes_likelihood:
            return self.linearize([evaluation.weight for evaluation in self.saturated])
        gammas = [multiple(sample.gamma, (sample.n - 1) / sample.n) for sample in self.samples]
        return self.linearize(self.expected.weights, lambda: gammas)

    def linearize(
        self,
        weights: Sequence[Weight],
        gammas: Callable[[], Sequence[Gamma]] | None = None,
        shares: Sequence[float] | None = None,
    ) -> Linearization:
        """Δ with any W and Γ, and any shares of the groups."""
        shares = self.shares if shares is None else shares
        return Linearization(self.moments, shares, weights, gammas or self._sample_gammas, self.fixed_directions)

    @lazy
    def _approximate(self) -> Linearization:
        """With the cheapest W that gives ΔᵀWΔ its rank."""
        evaluations = self.moments.evaluations
        if all(evaluation.search_weight is evaluation.weight for evaluation in evaluations):
            return self.expected
        weights = [evaluation.search_weight for evaluation in evaluations]
        return Linearization(self.moments, self.shares, weights, self._sample_gammas, self._tangent)

    @lazy
    def parameter_scale(self) -> Array:
        """Roughly the standard error of each entry of θ in a sample of one, were it the only one."""
        return unit_scale(self._approximate.information if self.has_moments else self._expected_information)

    @lazy
    def _expected_information(self) -> Array:
        return self.point.expected_information()

    @lazy
    def null_space(self) -> Array:
        """The directions, in columns, in which θ can move without changing the fit."""
        if self.has_moments:
            return self._approximate.inverse_and_null[1]
        return restricted_inverse(self._expected_information, self._tangent, self.model.bordered)[1]

    @lazy
    def inverse_expected(self) -> Array:
        """The inverse of the expected information, or of the loss's stand-in for it."""
        return self.expected.bread if self.has_moments else self.invert(self._expected_information)[0]

    @lazy
    def fixed_directions(self) -> Array:
        """The rows C of the restrictions C·dθ = 0: the active constraints, and one for each null direction."""
        if not self.null_space.size:
            return self._tangent
        return np.concatenate([self._tangent, self.null_space.T / self.parameter_scale**2])

    def undetermined(self, jacobian: Array) -> Array:
        """Which functions of θ, one a row of their Jacobian, the data leave open."""
        if not self.null_space.size:
            return np.zeros(len(jacobian), dtype=bool)
        # A large weight on a determined entry, as an uncentred predictor gives, must not hide the others.
        is_open = np.linalg.norm(self.null_space, axis=1) > 1e-4 * self.parameter_scale
        slopes = jacobian[:, is_open]
        length = np.linalg.norm(slopes * self.parameter_scale[is_open], axis=1)
        whole_length = np.linalg.norm(jacobian * self.parameter_scale, axis=1)
        moved = np.linalg.norm(slopes @ self.null_space[is_open], axis=1)
        return moved > np.maximum(1e-4 * length, 1e-10 * whole_length)

    def invert(self, matrix: Array) -> tuple[Array, Array]:
        """The inverse of an information matrix, under the constraints; and the null space that is left."""
        return restricted_inverse(matrix, self.fixed_directions, self.model.bordered)

    @lazy
    def hessian(self) -> Array:
        """The observed information, with the curvature of the constraints."""
        return observed_information(self.descent, self.shares, self.parameter_scale)

    @lazy
    def inverse_hessian(self) -> Array:
        if self.information.at_sample:
            return self.observed.bread
        return self.invert(self.hessian)[0]

    @lazy
    def score_covariance(self) -> Array:
        """The variance of the likelihood's gradient."""
        return self.expected.meat if self.information.estimated_weights else self.first_order_information

    @lazy
    def first_order_information(self) -> Array:
        """The mean cross-product of the cases' scores, or the clusters'."""
        if not self.has_moments:
            return self.point.score_covariance()
        by_group = []
        for sample, evaluation, moments in zip(self.samples, self.moments.evaluations, self.point.implied, strict=True):
            assert isinstance(evaluation, LikelihoodEvaluation)
            by_group.append(sample.raw().design.factor(evaluation.scores(moments.jacobian)))
        return score_variance(self.design, self.model, self.shares, by_group)

    @lazy
    def model_trace(self) -> float:
        """tr(A⁻¹B), for the information A of the model and the covariance B of its scores."""
        if self.information.hessian_in_tests:
            bread = self.inverse_hessian
        else:
            bread = self.linearization.bread if self.has_moments else self.inverse_expected
        return float(np.vdot(bread, self.score_covariance))

    @lazy
    def unrestricted_trace(self) -> float:
        """The same for the unrestricted model."""
        if not self.has_moments:
            return self.point.loss.unrestricted_trace
        total = 0.0
        for discrepancy, saturated, moments in zip(
            self.moments.loss.discrepancies, self.saturated, self.point.implied, strict=True
        ):
            trace = discrepancy.score_trace
            if trace is None:
                trace = products_of(saturated.curvature, discrepancy.sample.gamma, moments.jacobian).trace
            total += trace
        return total

    def with_fixed_case_weights(self, linearization: Linearization) -> Linearization:
        """The same Δ and W, with the Γ that takes downweighted cases for ordinary data."""
        if not self.information.estimated_weights:
            return linearization
        return self.linearize(linearization.weights, lambda: [sample.fixed_weights_gamma for sample in self.samples])
