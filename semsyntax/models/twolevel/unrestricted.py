"""The two-level model with free means and covariances, against which a model is tested.

Σ_B is written as L·Lᵀ, through factors with a triangle of loadings, so that it stays positive semidefinite. Without
that the likelihood has no maximum: Σ_B + Σ_W/n can become singular for the largest cluster alone.
"""

import math
from collections.abc import Callable, Collection
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh, lapack

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import inverse, is_positive_definite, outer, pseudo_inverse, with_eigenvalues
from semsyntax.estimation.optimizer.newton import descend
from semsyntax.likelihood.loss import OptimizerResult, Point
from semsyntax.models.twolevel.block_samples import level_names
from semsyntax.models.twolevel.checks import uncovered_pair
from semsyntax.models.twolevel.levels import BETWEEN, WITHIN, Variables
from semsyntax.models.twolevel.loss import Likelihood, Moment, TwoLevelLoss, TwoLevelPoint
from semsyntax.models.twolevel.moments import Between, Levels, StructureState, Within
from semsyntax.spec.blocks import Block, Roles
from semsyntax.spec.compiler.model import compile_model
from semsyntax.spec.formulas import formulas_of
from semsyntax.spec.parameter import Parameter, Status, Switches, key_of
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT, LOADING

if TYPE_CHECKING:
    from semsyntax.models.twolevel.sample import TwoLevelSample

# No column of L starts at zero, where it would stay. This is a share of the variance of the cluster means.
_LEAST_START = 1e-4
_ATTEMPTS = 3
_ITERATIONS_BEFORE_REORDERING = 5
_NEARLY_SINGULAR = 0.01
# As a share of the expected information.
_LEAST_CURVATURE = 0.05


class Unrestricted:
    """One group's ML estimates of μ, Σ_W and Σ_B, the last among the positive semidefinite matrices."""

    def __init__(self, group: "TwoLevelSample") -> None:
        self.group = group
        self.moments = group.start
        # Another attempt takes its order of pivots from where the last one stopped.
        for attempt in range(_ATTEMPTS):
            solution = self._minimize(None if attempt else self._nears_singularity)
            assert isinstance(solution.point, RootPoint)
            self.point = solution.point
            self.moments = solution.point.states[0].moments
            self.converged = solution.converged
            if self.converged:
                break

    def _nears_singularity(self, point: Point, iteration: int) -> bool:
        """The rough moments do not show which pivots will vanish, and in the wrong order the optimizer is slow."""
        if iteration < _ITERATIONS_BEFORE_REORDERING:
            return False
        units = self.group.rough.units_of_means
        return bool(np.linalg.eigvalsh(point.implied[1].cov / np.outer(units, units))[0] < _NEARLY_SINGULAR)

    def _minimize(self, stops: Callable[[Point, int], bool] | None) -> OptimizerResult:
        group = self.group
        within, of_within = saturated_level(group, self.moments, 0)
        between, of_between = saturated_level(group, self.moments, 1)
        parameters = (*of_within, *of_between)
        table = ParameterTable(parameters, (within, between), formulas_of((), parameters), Switches(meanstructure=True))
        loss = RootLoss(compile_model(table), [group])
        values = np.array([parameter.value for parameter in parameters])
        with np.errstate(all="ignore"):
            return descend(loss.at(loss.model.parametrization.nearest(values)), should_stop=stops)

    @property
    def is_estimated(self) -> bool:
        return self.converged and uncovered_pair(self.group.rough) is None

    @property
    def log_likelihood(self) -> float:
        """Of all variables, the covariates included."""
        return -self.point.likelihoods[0].value if self.is_estimated else math.nan

    def directions(self, given: Collection[Moment]) -> Levels:
        """One for each moment that is not given."""
        mean, cov = _unit_directions(self.group.variables, WITHIN, given)
        within = Within(mean, cov, np.empty((*mean.shape, 0)))
        return Levels(within, Between(*_unit_directions(self.group.variables, BETWEEN, given)))

    def missingness_information(self, directions: Levels) -> Array:
        """What the expected information lacks where the observed values decide which others are missing."""
        likelihood = self.point.likelihoods[0]
        return likelihood.information(directions, observed=True) - likelihood.information(directions, observed=False)

    def trace(self, given: Collection[Moment] = ()) -> float:
        """tr(A⁻¹·B) over the moments that are not given, for their information A and the clusters' scores' B."""
        if not self.is_estimated:
            return math.nan
        directions = self.directions(given)
        likelihood = self.point.likelihoods[0]
        hessian = likelihood.information(directions, observed=True)
        score_variance = self.group.clustered.score_variance(likelihood.scores(directions))
        if is_positive_definite(hessian):
            return float(np.vdot(inverse(hessian), score_variance))
        # Where Σ_B is singular it may be indefinite. A direction without curvature counts 1, as under normality.
        curvatures, axes = eigh(hessian, likelihood.information(directions, observed=False))
        shares = (axes * (score_variance @ axes)).sum(0) / curvatures
        return float(np.where(curvatures > _LEAST_CURVATURE, shares, 1.0).sum())

    @property
    def root_trace(self) -> float:
        """The trace over all parameters, with Σ_B written as L·Lᵀ. It differs only where Σ_B is singular."""
        return float(np.vdot(pseudo_inverse(self.point.hessian())[0], self.point.score_covariance()))


def _unit_directions(variables: Variables, level: int, given: Collection[Moment]) -> tuple[Array, Array]:
    """dμ and dΣ for each mean and each covariance of a level that is not given."""
    names = level_names(variables, level)
    size = len(names)
    means = [names.index(name) for name in _with_means(variables, level) if (level, (name, INTERCEPT, "")) not in given]
    pairs = combinations_with_replacement(range(size), 2)
    cells = [(i, j) for i, j in pairs if (level, key_of(names[i], COVARIANCE, names[j])) not in given]
    mean = np.zeros((len(means) + len(cells), size))
    cov = np.zeros((len(mean), size, size))
    mean[range(len(means)), means] = 1.0
    for direction, (i, j) in enumerate(cells, len(means)):
        cov[direction, i, j] = cov[direction, j, i] = 1.0
    return mean, cov


def _with_means(variables: Variables, level: int) -> tuple[str, ...]:
    """A variable at both levels has its mean at level 2."""
    return variables.within_only if level == WITHIN else variables.between


def saturated_level(group: "TwoLevelSample", start: Levels, index: int) -> tuple[Block, list[Parameter]]:
    """The block at `index` of a table, with all its moments free, and with each parameter's start as its `value`."""
    variables = group.variables
    level = WITHIN + index % 2
    names = level_names(variables, level)
    moments = start[level - 1]
    parameters = []
    indicators = {}
    if level == WITHIN:
        for i, j in combinations_with_replacement(range(len(names)), 2):
            parameters.append(Parameter(index, names[i], COVARIANCE, names[j], value=moments.cov[i, j]))
    else:
        units = group.rough.units_of_means
        standard = moments.cov / outer(units, units) + _LEAST_START * np.eye(len(names))
        # With the largest pivots first, only the last columns of L vanish where Σ_B is singular.
        root, pivots, _, _ = lapack.dpstrf(standard, lower=1)
        order = pivots - 1
        for column in range(len(names)):
            factor = f".root{column + 1}."
            indicators[factor] = tuple(names[i] for i in order[column:])
            for row, i in enumerate(order[column:], column):
                parameters.append(Parameter(index, factor, LOADING, names[i], value=root[row, column] * units[i]))
            parameters.append(Parameter(index, factor, COVARIANCE, factor, Status.FIXED, 1.0))
    for name in _with_means(variables, level):
        parameters.append(Parameter(index, name, INTERCEPT, "", value=moments.mean[names.index(name)]))
    roles = Roles(names, tuple(indicators), indicators, (), (), frozenset(), ())
    return Block(group.label, (), roles, index // 2, level), parameters


class RootLoss(TwoLevelLoss):
    """For a model whose between level is saturated."""

    def at(self, theta: Array) -> "RootPoint":
        return RootPoint(self, theta)

    @lazy
    def unrestricted_trace(self) -> float:
        """With Σ_B written as it is in this model, so that its part cancels in the test's scaling factor."""
        changes = (group.unrestricted.root_trace - group.unrestricted.trace() for group in self.groups)
        return sum(changes) + super().unrestricted_trace


class RootPoint(TwoLevelPoint):
    def expected_information(self) -> Array:
        return super().expected_information() + self.summed(_boundary_curvature)

    def scoring_matrix(self) -> Array:
        """A column of L that vanishes has no information. The curvature that holds it at zero takes its place."""
        return super().scoring_matrix() + self.summed(_boundary_curvature)


def _boundary_curvature(state: StructureState, likelihood: Likelihood) -> Array:
    """The second derivatives of L·Lᵀ, times the positive semidefinite part of the gradient in Σ_B."""
    within, between = likelihood.gradient
    cases = likelihood.sample.clustered
    units = np.sqrt(state.moments.between.cov.diagonal())
    split = len(cases.variables.split)
    units[:split] += np.sqrt(state.moments.within.cov.diagonal()[:split] / cases.sizes.mean())
    positive_part = with_eigenvalues(between.cov, units, lambda values: np.maximum(values, 0.0))
    unmoved = Within(*map(np.zeros_like, within))
    return state.curvature(Levels(unmoved, Between(0 * between.mean, positive_part)))
