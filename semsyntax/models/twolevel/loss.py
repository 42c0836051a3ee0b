"""The two-level likelihood as a function of θ."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import regular_inverse, unit_scale, with_eigenvalues
from semsyntax.likelihood.loss import Loss, Point
from semsyntax.models.twolevel.block_samples import start_samples
from semsyntax.models.twolevel.by_size import SizeLikelihood
from semsyntax.models.twolevel.centring import CentredModel
from semsyntax.models.twolevel.integrated import WoodburyLikelihood
from semsyntax.models.twolevel.levels import WITHIN, pairs, slopes_of
from semsyntax.models.twolevel.moments import Between, Levels, Structure, StructureState, Within
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.parameter import Key, Status

if TYPE_CHECKING:
    from semsyntax.models.twolevel.sample import TwoLevelSample

Likelihood = SizeLikelihood | WoodburyLikelihood
Moment = tuple[int, Key]
"""A level, and a mean or covariance there."""
# What the optimizer's tolerance may leave of a curvature that is zero.
_FLAT = 1e-6
# The factors by which negative variances at level 2 may shrink a cluster's: the optimizer stops at the first, and the
# domain ends at the second.
_UNBOUNDED = 200.0
_SINGULAR = 500.0


class TwoLevelLoss(Loss):
    """f = −Σ wⱼ·log Lⱼ/N, over the clusters j of all groups, for N cases. The covariates' share is a constant in it."""

    def __init__(self, model: Model, groups: Sequence["TwoLevelSample"]) -> None:
        self.groups = list(groups)
        self.sums = []
        self.structures = []
        samples = []
        for group, (within, between) in zip(groups, pairs(model.table.blocks), strict=True):
            slopes = slopes_of(within)
            self.sums.append(group.sums(slopes, model.origins[within.group] if isinstance(model, CentredModel) else ()))
            self.structures.append(Structure(model, within.group, self.sums[-1].clustered.variables))
            samples += start_samples(group, within, between, slopes)
        super().__init__(model, samples)
        self.ntotal = self.count = sum(group.n for group in groups)
        self.has_slopes = any(sums.clustered.variables.slopes for sums in self.sums)
        self.steps_as_if_complete = not self.has_slopes and all(group.has_few_missing for group in groups)
        """Whether the information of complete cases, which costs far less, is near enough to guide the steps."""
        self.has_cheap_hessian = not self.steps_as_if_complete

    def at(self, theta: Array) -> "TwoLevelPoint":
        return TwoLevelPoint(self, theta)

    def for_model(self, model: Model) -> "TwoLevelLoss":
        return type(self)(model, self.groups)

    @property
    def unit(self) -> float:
        """Level 2 has the information of the clusters, not of the cases."""
        return sum(group.clustered.count for group in self.groups) / self.ntotal

    @property
    def operations(self) -> float:
        return 5e7 + sum(sums.operations * self.model.size for sums in self.sums)

    @lazy
    def given_moments(self) -> list[set[Moment]]:
        """For each group, the moments that are fixed at the covariates' sample values."""
        given: list[set[Moment]] = [set() for _ in self.groups]
        for parameter in self.model.table.parameters:
            if parameter.status is Status.COVARIATE:
                group, is_between = divmod(parameter.block, 2)
                given[group].add((WITHIN + is_between, parameter.key))
        return given

    @lazy
    def unrestricted_size(self) -> int | None:
        """With random slopes, the covariances vary with the covariates, and no model is unrestricted."""
        if self.has_slopes:
            return None
        return sum(group.variables.moment_count for group in self.groups) - sum(map(len, self.given_moments))

    @property
    def unrestricted_log_likelihood(self) -> float:
        if self.has_slopes:
            return math.nan
        return sum(group.unrestricted.log_likelihood - group.covariate_log_likelihood for group in self.groups)

    @lazy
    def unrestricted_trace(self) -> float:
        return sum(
            group.unrestricted.trace(given) for group, given in zip(self.groups, self.given_moments, strict=True)
        )


class TwoLevelPoint(Point):
    loss: TwoLevelLoss

    def __init__(self, loss: TwoLevelLoss, theta: Array) -> None:
        super().__init__(loss, theta)
        self.states = [structure.at(self.implied) for structure in loss.structures]
        self.likelihoods = [sums.at(state.moments) for sums, state in zip(loss.sums, self.states, strict=True)]
        self.value = sum(likelihood.value for likelihood in self.likelihoods) / loss.ntotal
        self._cancellation = max(likelihood.cancellation for likelihood in self.likelihoods)
        if self._cancellation > _SINGULAR:
            self.value = math.nan

    @property
    def log_likelihood(self) -> float:
        """Given the fixed covariates."""
        of_covariates = sum(group.covariate_log_likelihood for group in self.loss.groups)
        return -float(self.value) * self.loss.ntotal - of_covariates

    @lazy
    def gradient(self) -> Array:
        total = np.zeros(len(self.theta))
        if not np.isfinite(self.value):
            return total + np.nan
        for state, likelihood in zip(self.states, self.likelihoods, strict=True):
            total += state.structure.spread(state.cell_gradient(likelihood.gradient))
        return total / self.loss.ntotal

    def summed(self, by_cell: Callable[[StructureState, Likelihood], Array]) -> Array:
        """A matrix over θ, from one over each group's cells."""
        total = np.zeros((len(self.theta),) * 2)
        if not np.isfinite(self.value):
            return total + np.nan
        for state, likelihood in zip(self.states, self.likelihoods, strict=True):
            total += state.structure.spread_square(by_cell(state, likelihood))
        return total / self.loss.ntotal

    @lazy
    def _expected_information(self) -> Array:
        return self.summed(lambda state, likelihood: likelihood.information(state.directions, observed=False))

    def expected_information(self) -> Array:
        """With random slopes it is a stand-in, which misses that a fixed path from x can do the work of a slope of x.

        A direction in which the likelihood is flat has neither scores nor curvature, so these then give the rank.
        """
        expected = self._expected_information
        if not self.loss.has_slopes or regular_inverse(expected) is None:
            return expected
        return (absolute_curvature(self._hessian, expected) + self._score_covariance) / 2

    def scoring_matrix(self) -> Array:
        if self.loss.steps_as_if_complete:
            information = self.summed(self._as_if_complete)
            if np.isfinite(information).all():
                return information
        return self._expected_information

    def _as_if_complete(self, state: StructureState, likelihood: Likelihood) -> Array:
        """The information of complete cases, with that of level 1 lowered by the share of the pairs that is missing."""
        group = self.loss.groups[self.states.index(state)]
        within, between = state.directions
        lowered = within._replace(cov=within.cov * math.sqrt(group.rough.shares_observed.mean()))
        return group.filled_sums.at(state.moments).information(Levels(lowered, between), observed=False)

    @lazy
    def _hessian(self) -> Array:
        return self.summed(_hessian)

    def hessian(self) -> Array:
        return self._hessian

    @lazy
    def _score_covariance(self) -> Array:
        return self.summed(_score_products)

    def score_covariance(self) -> Array:
        return self._score_covariance

    @property
    def is_unbounded(self) -> bool:
        """Negative variances between clusters can cancel those within, and make a cluster's density infinite."""
        return self._cancellation > _UNBOUNDED

    def intercept_equations(self) -> tuple[Array, Array]:
        matrix = self.summed(_intercept_information)
        return matrix, np.where(matrix.diagonal() > 0, self.gradient, 0.0)


def absolute_curvature(hessian: Array, information: Array) -> Array:
    """The Hessian with the absolute values of its eigenvalues, in the units that `information` gives."""
    return with_eigenvalues(hessian, unit_scale(information), lambda values: np.abs(values) * (np.abs(values) > _FLAT))


def _hessian(state: StructureState, likelihood: Likelihood) -> Array:
    return likelihood.information(state.directions, observed=True) + state.curvature(likelihood.gradient)


def _score_products(state: StructureState, likelihood: Likelihood) -> Array:
    return likelihood.sample.clustered.score_variance(likelihood.scores(state.directions))


def _intercept_information(state: StructureState, likelihood: Likelihood) -> Array:
    """The expected information in the intercepts' cells, with zeros in all others."""
    lower, upper = (np.r_[level.steady_paths.model.m] for level in (state.within, state.between))
    within, between = state.directions
    chosen = Levels(Within(*(field[lower] for field in within)), Between(*(field[upper] for field in between)))
    cells = np.r_[lower, len(within.mean) + upper]
    information = np.zeros((sum(state.directions.counts),) * 2)
    information[np.ix_(cells, cells)] = likelihood.information(chosen, observed=False)
    return information
