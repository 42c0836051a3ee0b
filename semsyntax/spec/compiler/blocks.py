"""The means and covariances that a block implies for continuous variables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import diagonal, general_inverse, submatrix, times_vector, transposed
from semsyntax.data.layout import Layout, layout_of
from semsyntax.spec.compiler.paths import DenseJacobian, Jacobian, PathModel, PathState, RankTwoJacobian
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable


class Implied:
    """One group's model at given parameter values: Σ(θ), μ(θ) and Δ."""

    units: Array | float = 1.0
    """The observed variables over their counterparts in `paths`."""

    def __init__(self, layout: Layout, paths: PathState) -> None:
        self.layout = layout
        self.paths = paths
        self.cov: Array = paths.cov[..., : layout.p, : layout.p]

    @property
    def steady_paths(self) -> PathState:
        """`paths`, for a coding of the variables in which rounding hides nothing."""
        return self.paths

    @lazy
    def mean(self) -> Array:
        return self.paths.mean[..., : self.layout.p]

    @lazy
    def vector(self) -> Array:
        """σ(θ), in the order of the sample's moments."""
        return self.layout.vector(self.mean if self.layout.means else None, self.cov)

    @lazy
    def jacobian(self) -> Jacobian:
        return self.paths.jacobian(self.layout)

    def curvature(self, gradient: Array) -> Array:
        """Σₖ gₖ·∂²σₖ/∂θ∂θᵀ."""
        return self.paths.curvature(self.layout, gradient)

    def derived_jacobian(self) -> Array | None:
        """The derivative of the block's derived parameters with respect to its cells, if it has any."""
        return None


class ModeratedCell(NamedTuple):
    """A parameter that is a function of columns of the data."""

    columns: list[str]
    value: Callable[[Array, Mapping[str, Array]], Array]
    """From the values of all parameters, along the first axis, and of those columns."""


class CompiledBlock(ABC):
    """What takes the parameters' values to one block's moments."""

    has_cheap_curvature = False
    takes_batches = False
    is_linear = True
    """Whether `implied` gives the variables' moments, and not just those of a linear part."""
    has_derived_errors = False
    """Whether the tables give standard errors for its derived parameters."""
    ram: Ram
    layout: Layout
    paths: PathModel
    rows: Array
    """The parameter indices of the free cells."""
    derived_indices: Array

    def restate_covariates(self, constants: Array) -> None:  # noqa: B027
        """Change the fixed covariates' sample moments into the block's metric, if it has one."""

    @abstractmethod
    def implied(self, values: Array) -> Implied:
        """It also writes the derived parameters into `values`."""

    def moments(self, values: Array) -> tuple[Array, Array]:
        """The means and covariances of all variables, with the covariates varying as they do in the sample."""
        state = PathState(self._all_paths, values)
        return state.mean, state.cov

    @lazy
    def _all_paths(self) -> PathModel:
        return PathModel(self.ram, ())

    @property
    def moderated_cells(self) -> Mapping[int, ModeratedCell]:
        """By their parameter indices."""
        return {}

    def scales(self, scales: Array) -> Array:
        """The factor by which each variable changes, if those with a separate metric change by `scales`."""
        return scales

    def hidden_faults(self, values: Array) -> list[str]:
        """A phrase for each inadmissible value that `implied` does not show."""
        return []


class ContinuousBlock(CompiledBlock):
    has_cheap_curvature = True
    takes_batches = True

    def __init__(self, ram: Ram, free: Collection[int], means: bool) -> None:
        self.ram = ram
        self.layout = layout_of(ram.p, means)
        self.paths = PathModel(ram, free)
        self.rows = self.paths.rows
        self.derived_indices = self.rows[:0]

    def implied(self, values: Array) -> Implied:
        return Implied(self.layout, PathState(self.paths, values))


# Blocks in which some variables have a given total variance, so that their residual variances follow.


def set_residual_variances(
    paths: PathModel, values: Array, variables: Array, indices: Array, total_variances: Array | float
) -> PathState:
    """Set the variables' residual variances ψ, at these indices, to give their total variances. Return the state at 0.

    Solves diag Ω = diag Ω₀ + (B ∘ B)·ψ, where B holds the total effects and Ω₀ is the implied covariance matrix
    at ψ = 0.
    """
    values[..., indices] = 0.0
    at_zero = PathState(paths, values)
    total_effects = submatrix(at_zero.total, variables, variables)
    unexplained = total_variances - diagonal(at_zero.cov).take(variables, -1)
    values[..., indices] = times_vector(general_inverse(total_effects**2), unexplained)
    return at_zero


class DeterminedBlock(CompiledBlock):
    """`determined` names the variables with a given total variance. `others` are parameters outside the RAM."""

    has_cheap_curvature = True

    def __init__(
        self,
        ram: Ram,
        free: Collection[int],
        table: ParameterTable,
        index: int,
        determined: Sequence[str],
        others: Sequence[int],
    ) -> None:
        self.ram = ram
        self.layout = layout_of(ram.p, table.switches.meanstructure)
        indices = table.block_indices[index]
        derived = {i for i in indices if table.parameters[i].status is Status.DERIVED}
        self.paths = PathModel(ram, derived.union(i for i in indices if i in free))
        in_cells = self.paths.rows.tolist()
        self.rows = np.array([i for i in (*in_cells, *others) if i in free and i not in derived], dtype=np.intp)
        self.derived_indices = np.array([i for i in in_cells if i in derived], dtype=np.intp)
        self.cell_of = {i: cell for cell, i in enumerate(in_cells)}

        self.determined = np.array([ram.variables.index(name) for name in determined], dtype=np.intp)
        variance_of = {cell.i: cell.parameter for cell in ram.covariances if cell.i == cell.j}
        self.variance_indices = np.array([variance_of[i] for i in self.determined.tolist()], dtype=np.intp)

        self.full_layout = layout_of(self.paths.size, self.layout.means)
        self.solved_cells = self.cells(self.variance_indices)
        """Those that are solved for, so that the `given_moments` come out right."""
        self.given_moments = self.full_layout.offset + self.full_layout.positions[self.determined, self.determined]
        """Positions in `full_layout`."""

    def cells(self, indices: Array) -> list[int]:
        """The positions of these parameters among the RAM cells."""
        return [self.cell_of[index] for index in indices.tolist()]

    def selector(self, indices: Array) -> Array:
        """The derivative of parameters that are not derived with respect to the free ones."""
        return (indices[:, None] == self.rows).astype(float)


class DeterminedMoments(Implied):
    """Δ comes from that of the RAM cells, by the chain rule. Leading axes are a batch."""

    def __init__(self, block: DeterminedBlock, paths: PathState) -> None:
        super().__init__(block.layout, paths)
        self.block = block

    @lazy
    def by_cell(self) -> RankTwoJacobian:
        """The derivative of the observed variables' moments in the RAM, with respect to its cells."""
        return self.paths.jacobian(self.layout)

    @property
    @abstractmethod
    def cell_jacobian(self) -> Array:
        """The derivative of the RAM cells with respect to the free parameters."""

    @lazy
    def _given_by_cell(self) -> Array:
        """The derivative of the given moments with respect to the RAM cells."""
        determined = self.block.determined
        of_all_variables = self.paths.jacobian(self.block.full_layout)
        of_variances = of_all_variables.covariance_rows(determined, determined)
        if len(self.block.solved_cells) == len(determined):
            return of_variances
        return np.concatenate([of_variances, of_all_variables.mean_rows.take(determined, -2)], -2)

    @lazy
    def _solved_by_given(self) -> Array:
        """The derivative of the solved cells with respect to the given moments."""
        return general_inverse(self._given_by_cell.take(self.block.solved_cells, -1))

    def with_solved_cells(self, jacobian: Array, of_given: Array | float) -> Array:
        """Fill in the solved cells' derivatives, from those of the given moments, by the implicit function theorem."""
        jacobian[..., self.block.solved_cells, :] = self._solved_by_given @ (of_given - self._given_by_cell @ jacobian)
        return jacobian

    def derived_jacobian(self) -> Array:
        return self.cell_jacobian.take(self.block.cells(self.block.derived_indices), -2)

    @lazy
    def jacobian(self) -> DenseJacobian:
        return DenseJacobian(self.by_cell.dense @ self.cell_jacobian)

    def curvature(self, gradient: Array) -> Array:
        """The Hessian of the Lagrangian gᵀσ(c) − mᵀ(h(c) − t), for the cells c and the given moments h(c) = t.

        The multipliers m make it stationary in the solved cells, so that their second derivatives drop out.
        """
        block = self.block
        by_cell = self.by_cell.pull_back(gradient)
        by_solved = by_cell.take(block.solved_cells, -1)
        multipliers = times_vector(transposed(self._solved_by_given), by_solved)

        by_moment = np.zeros((*gradient.shape[:-1], block.full_layout.size))
        by_moment[..., block.full_layout.among(np.arange(self.layout.p))] = gradient
        by_moment[..., block.given_moments] -= multipliers
        in_cells = self.paths.curvature(block.full_layout, by_moment)
        through_cells = transposed(self.cell_jacobian) @ in_cells @ self.cell_jacobian
        by_cell = by_cell - times_vector(transposed(self._given_by_cell), multipliers)
        return through_cells + self.explicit_curvature(by_cell, multipliers)

    def explicit_curvature(self, by_cell: Array, by_given: Array) -> Array | float:
        """The weighted second derivatives of the cells and given moments that are formulas in the free parameters."""
        return 0.0
