"""The moments of both levels as the closed-form likelihood takes them, and their derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import outer, submatrix, transposed
from semsyntax.models.twolevel.centring import CentredModel, computed_blocks
from semsyntax.models.twolevel.levels import Variables
from semsyntax.spec.compiler.blocks import Implied
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import RankTwoJacobian


class Within(NamedTuple):
    """A case is y = mean + slope_effects·(s ∘ x) + u + e, for its cluster's slopes s and between parts u."""

    mean: Array
    cov: Array
    slope_effects: Array
    """For each slope, in columns, the total effects of its outcome on the observed variables."""

    @property
    def side_by_side(self) -> Array:
        """[Σ, Λ], where Λ holds the slopes' effects and then the mean."""
        return np.concatenate([self.cov, self.slope_effects, self.mean[..., None]], -1)


class Between(NamedTuple):
    """The moments of a cluster's slopes, between parts and level-2 variables."""

    mean: Array
    cov: Array

    @property
    def side_by_side(self) -> Array:
        """[Σ, μ]."""
        return np.concatenate([self.cov, self.mean[..., None]], -1)


class Levels(NamedTuple):
    """The moments of both levels, or a gradient in them, or directions in which they move.

    As a gradient, df is the sum of the elementwise products with the moments' differentials. As directions, each
    level's arrays have a leading axis with one entry a parameter, and results list the within ones first.
    """

    within: Within
    between: Between

    @property
    def both(self) -> tuple[Within | Between, Within | Between]:
        """For work that needs only the `mean` and `cov` of each."""
        return self.within, self.between

    @property
    def counts(self) -> tuple[int, int]:
        """The number of directions at each level."""
        return len(self.within.mean), len(self.between.mean)


def joined(first: Array, across: Array, second: Array) -> Array:
    """The symmetric matrix with these blocks. Leading axes are a batch."""
    top = np.concatenate([first, across], -1)
    bottom = np.concatenate([transposed(across), second], -1)
    return np.concatenate([top, bottom], -2)


def flat(stack: Array) -> Array:
    """One row for each matrix of a stack, which may be empty."""
    return stack.reshape(len(stack), stack.shape[1] * stack.shape[2])


def kronecker_form(first: Array, left: Array, right: Array, second: Array) -> Array:
    """Σₙ tr(firstₐᵀ·leftₙ·second_b·rightₙᵀ) for all pairs a, b.

    The sum over n is taken first, as one matrix product, so the directions' cost does not grow with the stack.
    With the directions [Σₐ, μₐ], left = P and right = [[A, b], [bᵀ, c]], each term has the form of a normal
    density's information: tr(Σₐ·P·Σ_b·A) + bᵀΣₐ·P·μ_b + μₐᵀP·Σ_b·b + c·μₐᵀP·μ_b.
    Rows and columns of `right` beyond the directions' columns are ignored.
    """
    # Columns that no direction moves cost nothing. For the intercepts alone, those are all but one.
    columns = np.flatnonzero(first.any((0, 1)))
    other_columns = np.flatnonzero(second.any((0, 1)))
    right = flat(submatrix(right, columns, other_columns))
    second = flat(second.take(other_columns, 2))
    _, height, other_height = left.shape
    total = np.zeros((len(first), len(second)))
    if not right.size:
        return total
    for part in chunks(height, other_height * right.shape[1]):
        tensor = flat(left[:, part]).T @ right
        tensor = tensor.reshape(-1, other_height, len(columns), len(other_columns)).swapaxes(1, 2)
        total += flat(first[:, part].take(columns, 2)) @ tensor.reshape(-1, second.shape[1]) @ second.T
    return total


def along(directions: Within | Between, by_mean: Array, by_cov: Array) -> Array:
    """The derivatives of several functions in the directions, from their gradients in the mean and the covariances."""
    return by_mean @ directions.mean.T + flat(by_cov) @ flat(directions.cov).T


def symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + transposed(matrix))


class Structure:
    """Where the variables of the likelihood stand in a group's two blocks. Its cells are those of both, in turn."""

    def __init__(self, model: Model, group: int, variables: Variables) -> None:
        self.blocks = slice(2 * group, 2 * group + 2)
        within, between = computed_blocks(model)[self.blocks]
        self.model = model
        self.maps = model.maps[self.blocks]
        self.selections = (
            _selection(variables.by_case, within.ram.variables[: within.ram.p]),
            _selection(variables.between, between.ram.variables[: between.ram.p]),
        )
        self.outcomes = np.array([within.ram.variables.index(slope.outcome) for slope in variables.slopes], np.intp)
        self.within_cells = len(within.rows)

    def spread(self, by_cell: Array) -> Array:
        """Derivatives with respect to the cells → with respect to θ, along the last axis."""
        within, between = self.maps
        return within.spread(by_cell[..., : self.within_cells]) + between.spread(by_cell[..., self.within_cells :])

    def spread_square(self, by_cell: Array) -> Array:
        return self.spread(self.spread(by_cell).T)

    def at(self, implied: Sequence[Implied]) -> "StructureState":
        within, between = implied[self.blocks]
        if isinstance(self.model, CentredModel):
            between = self.model.centred(self.blocks.start + 1, between)
        return StructureState(self, within, between)


def _selection(wanted: Sequence[str], names: Sequence[str]) -> Array:
    """The matrix of zeros and ones that takes a vector over `names` to one over `wanted`."""
    return np.eye(len(names))[[names.index(name) for name in wanted]]


class StructureState:
    """With B = (I − A)⁻¹ at level 1, a slope's effects are the column of B that belongs to its outcome."""

    def __init__(self, structure: Structure, within: Implied, between: Implied) -> None:
        self.structure = structure
        self.within = within
        self.between = between
        of_cases, of_clusters = structure.selections
        slope_effects = self._total[:, structure.outcomes] if len(structure.outcomes) else np.empty((len(of_cases), 0))
        self.moments = Levels(
            Within(of_cases @ within.mean, of_cases @ within.cov @ of_cases.T, slope_effects),
            Between(of_clusters @ between.mean, of_clusters @ between.cov @ of_clusters.T),
        )

    @lazy
    def _total(self) -> Array:
        """The observed variables' rows of B."""
        return self.structure.selections[0] @ self.within.steady_paths.total[: self.within.layout.p]

    @lazy
    def _effect_directions(self) -> Array:
        """For A[i, j], dB = B[:, i]·B[j, :]."""
        paths = self.within.steady_paths
        outcomes = self.structure.outcomes
        directions = np.zeros((self.structure.within_cells, *self.moments.within.slope_effects.shape))
        if len(outcomes):
            cells = paths.model.a
            onward = paths.total[paths.model.j[cells]][:, outcomes]
            directions[cells] = outer(self._total.T[paths.model.i[cells]], onward)
        return directions

    @lazy
    def directions(self) -> Levels:
        of_cases, of_clusters = self.structure.selections
        within = Within(*_directions(self.within, of_cases), self._effect_directions)
        return Levels(within, Between(*_directions(self.between, of_clusters)))

    def _by_moment(self, gradient: Levels) -> list[Array]:
        """The gradient in each block's vector of moments."""
        levels = zip((self.within, self.between), self.structure.selections, gradient.both, strict=True)
        return [
            implied.layout.gradient(level.mean @ select, 2 * select.T @ level.cov @ select)
            for implied, select, level in levels
        ]

    def cell_gradient(self, gradient: Levels) -> Array:
        """The chain rule, from a gradient in the moments to that in the cells."""
        by_within, by_between = self._by_moment(gradient)
        within = self.within.jacobian.pull_back(by_within)
        if len(self.structure.outcomes):
            within = within + np.tensordot(self._effect_directions, gradient.within.slope_effects, 2)
        return np.concatenate([within, self.between.jacobian.pull_back(by_between)])

    def curvature(self, gradient: Levels) -> Array:
        """What the second derivatives of the moments add to the Hessian, in the cells."""
        by_within, by_between = self._by_moment(gradient)
        within = self.within.curvature(by_within)
        if len(self.structure.outcomes):
            cells = self.within.steady_paths.model.a
            within[cells, cells] += self._effect_curvature(gradient.within.slope_effects)
        between = self.between.curvature(by_between)
        return joined(within, np.zeros((len(within), len(between))), between)

    def _effect_curvature(self, by_effects: Array) -> Array:
        """For A[i, j] and A[k, l], d²B = B[:, i]·B[j, k]·B[l, :] and its mirror."""
        paths = self.within.steady_paths
        targets = paths.model.i[paths.model.a]
        from_sources = paths.total[paths.model.j[paths.model.a]]
        by_targets = self._total[:, targets].T @ by_effects
        one_way = from_sources[:, targets] * (by_targets @ from_sources[:, self.structure.outcomes].T)
        return one_way + one_way.T


def _directions(implied: Implied, selection: Array) -> tuple[Array, Array]:
    """dμ and dΣ for each cell."""
    jacobian = implied.jacobian
    assert isinstance(jacobian, RankTwoJacobian)
    basis = (selection @ jacobian.basis).T
    first = basis[jacobian.u]
    one_way = outer(first, basis[jacobian.v] * jacobian.half[:, None])
    return first * jacobian.shift[:, None], one_way + transposed(one_way)
