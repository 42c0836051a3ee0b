"""Blocks in which a level's means and covariances are all free.

Σ_B is written as L·Lᵀ, through factors with a triangle of loadings, so that it stays positive semidefinite. Without
that the likelihood has no maximum: Σ_B + Σ_W/n can become singular for the largest cluster alone.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import lapack

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import outer
from semsyntax.models.twolevel.levels import BETWEEN, WITHIN, Variables
from semsyntax.models.twolevel.loss import Likelihood, TwoLevelLoss, TwoLevelPoint
from semsyntax.models.twolevel.moments import Between, StructureState, Within
from semsyntax.spec.blocks import Block, Roles
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT, LOADING

# No column of L starts at zero, where it would stay. This is a share of the variance of the cluster means.
_LEAST_START = 1e-4


@dataclass(frozen=True)
class Saturated:
    """A block and its rows, with each row's start as its `value`."""

    block: Block
    parameters: list[Parameter]


def saturated_within(variables: Variables, start: Within, like: Block, index: int) -> Saturated:
    names = variables.by_row
    parameters = []
    for i, j in combinations_with_replacement(range(len(names)), 2):
        parameters.append(Parameter(index, names[i], COVARIANCE, names[j], value=start.cov[i, j]))
    for i in range(len(variables.split), len(names)):
        parameters.append(Parameter(index, names[i], INTERCEPT, "", value=start.mean[i]))
    roles = Roles(names, (), {}, (), (), frozenset(), ())
    return Saturated(Block(like.label, (), roles, like.group, WITHIN), parameters)


def saturated_between(variables: Variables, start: Between, units: Array, like: Block, index: int) -> Saturated:
    """`units` are the standard deviations of the cluster means."""
    names = variables.split + variables.by_cluster
    standard = start.cov / outer(units, units) + _LEAST_START * np.eye(len(names))
    # With the largest pivots first, only the last columns of L vanish where Σ_B is singular.
    root, pivots, _, _ = lapack.dpstrf(standard, lower=1)
    order = pivots - 1
    parameters = []
    indicators = {}
    for column in range(len(names)):
        factor = f".root{column + 1}."
        indicators[factor] = tuple(names[i] for i in order[column:])
        for row, i in enumerate(order[column:], column):
            parameters.append(Parameter(index, factor, LOADING, names[i], value=root[row, column] * units[i]))
        parameters.append(Parameter(index, factor, COVARIANCE, factor, Status.FIXED, 1.0))
    for name, mean in zip(names, start.mean, strict=True):
        parameters.append(Parameter(index, name, INTERCEPT, "", value=mean))
    roles = Roles(names, tuple(indicators), indicators, (), (), frozenset(), ())
    return Saturated(Block(like.label, (), roles, like.group, BETWEEN), parameters)


class RootLoss(TwoLevelLoss):
    """For a model whose between level is saturated."""

    def at(self, theta: Array) -> "RootPoint":
        return RootPoint(self, theta)

    @lazy
    def unrestricted_trace(self) -> float:
        """With Σ_B written as it is in this model, so that its part cancels in the test's scaling factor."""
        of_covariates = self.trace_beside([set() for _ in self.model.blocks]) - self.trace_beside(self.given_moments)
        return sum(group.unrestricted.root_trace for group in self.groups) - of_covariates


class RootPoint(TwoLevelPoint):
    def expected_information(self) -> Array:
        return super().expected_information() + self.summed(_boundary_curvature)

    def scoring_matrix(self) -> Array:
        """A column of L that vanishes has no information. The curvature that holds it at zero takes its place."""
        return super().scoring_matrix() + self.summed(_boundary_curvature)


def _boundary_curvature(state: StructureState, likelihood: Likelihood) -> Array:
    within, between = likelihood.gradient
    units = np.sqrt(state.moments.between.cov.diagonal())
    split = len(likelihood.sample.rows.variables.split)
    units[:split] += np.sqrt(state.moments.within.cov.diagonal()[:split] / likelihood.sample.rows.sizes.mean())
    values, vectors = np.linalg.eigh(between.cov * outer(units, units))
    vectors = vectors / units[:, None]
    pressing = (vectors * np.maximum(values, 0.0)) @ vectors.T
    none = Within(*(np.zeros(field.shape) for field in within))
    return state.curvature(likelihood.gradient._replace(within=none, between=Between(0 * between.mean, pressing)))
