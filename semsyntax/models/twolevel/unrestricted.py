"""The two-level model with free means and covariances, against which a model is tested."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import inverse, is_positive_definite, pseudo_inverse
from semsyntax.estimation.optimizer.newton import descend
from semsyntax.likelihood.loss import Descent, Point
from semsyntax.models.twolevel.checks import uncovered_pair
from semsyntax.models.twolevel.moments import Between, Levels, Within
from semsyntax.models.twolevel.saturated import RootLoss, RootPoint, saturated_between, saturated_within
from semsyntax.spec.blocks import Block, roles_of
from semsyntax.spec.compiler.model import compile_model
from semsyntax.spec.formulas import formulas_of
from semsyntax.spec.parameter import Key, Switches, key_of
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT

if TYPE_CHECKING:
    from semsyntax.models.twolevel.sample import TwoLevelSample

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
            end = self._descend(None if attempt else self._nears_singularity)
            assert isinstance(end.point, RootPoint)
            self.point = end.point
            self.moments = end.point.states[0].moments
            if end.converged:
                break
        self.converged = end.converged

    def _nears_singularity(self, point: Point, iteration: int) -> bool:
        """The rough moments do not show which pivots will vanish, and in the wrong order the descent is slow."""
        if iteration < _ITERATIONS_BEFORE_REORDERING:
            return False
        units = self.group.rough.units_of_means
        return bool(np.linalg.eigvalsh(point.implied[1].cov / np.outer(units, units))[0] < _NEARLY_SINGULAR)

    def _descend(self, stops: Callable[[Point, int], bool] | None) -> Descent:
        group = self.group
        like = Block(group.label, (), roles_of(()))
        within = saturated_within(group.variables, self.moments.within, like, 0)
        between = saturated_between(group.variables, self.moments.between, group.rough.units_of_means, like, 1)
        parameters = (*within.parameters, *between.parameters)
        formulas = formulas_of((), parameters)
        table = ParameterTable(parameters, (within.block, between.block), formulas, Switches(meanstructure=True))
        loss = RootLoss(compile_model(table), [group])
        values = np.array([parameter.value for parameter in parameters])
        with np.errstate(all="ignore"):
            return descend(loss.at(loss.model.parametrization.nearest(values)), is_hopeless=stops)

    @property
    def is_estimated(self) -> bool:
        return self.converged and uncovered_pair(self.group.rough) is None

    @property
    def log_likelihood(self) -> float:
        """Of all variables, the covariates included."""
        return -self.point.likelihoods[0].value if self.is_estimated else math.nan

    def directions(self, given_within: Collection[Key], given_between: Collection[Key]) -> Levels:
        """One for each moment that is not given."""
        variables = self.group.variables
        no_means = {key_of(name, INTERCEPT, "") for name in variables.split}
        mean, cov = _unit_directions(variables.by_row, {*given_within, *no_means})
        within = Within(mean, cov, np.empty((*mean.shape, 0)))
        return Levels(within, Between(*_unit_directions(variables.between, given_between)))

    def missingness_information(self, directions: Levels) -> Array:
        """What the expected information lacks where the observed values decide which others are missing."""
        likelihood = self.point.likelihoods[0]
        return likelihood.information(directions, observed=True) - likelihood.information(directions, observed=False)

    def trace(self, given_within: Collection[Key], given_between: Collection[Key]) -> float:
        """tr(A⁻¹·B) over the moments that are not given, for their information A and the clusters' scores' B."""
        if not self.is_estimated:
            return math.nan
        directions = self.directions(given_within, given_between)
        likelihood = self.point.likelihoods[0]
        hessian = likelihood.information(directions, observed=True)
        score_variance = self.group.rows.score_variance(likelihood.scores(directions))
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


def _unit_directions(names: Sequence[str], given: Collection[Key]) -> tuple[Array, Array]:
    """dμ and dΣ for each mean and each covariance that is not given."""
    size = len(names)
    means = [i for i, name in enumerate(names) if key_of(name, INTERCEPT, "") not in given]
    cells = [(i, j) for i in range(size) for j in range(i + 1) if key_of(names[i], COVARIANCE, names[j]) not in given]
    mean = np.zeros((len(means) + len(cells), size))
    cov = np.zeros((len(mean), size, size))
    mean[np.arange(len(means)), means] = 1.0
    for direction, (i, j) in enumerate(cells, len(means)):
        cov[direction, i, j] = cov[direction, j, i] = 1.0
    return mean, cov
