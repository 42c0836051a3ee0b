"""The means and covariances that a block implies for continuous variables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.compiler.jacobian import Jacobian
from semsyntax.compiler.paths import PathModel, PathState
from semsyntax.sample.layout import Layout, layout_of
from semsyntax.spec.ram import Ram


class Implied:
    """One group's model at given parameter values: Σ(θ), μ(θ) and Δ."""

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

    @property
    def units(self) -> Array | float:
        """The observed variables over their counterparts in `paths`."""
        return 1.0

    def derived_jacobian(self) -> Array | None:
        """The derivative of the block's derived rows with respect to its cells, if it has any."""
        return None


class ModeratedCell(NamedTuple):
    """A parameter that is a function of columns of the data."""

    columns: list[str]
    value: Callable[[Array, Mapping[str, Array]], Array]
    """From the values of all rows, along the first axis, and of those columns."""


class CompiledBlock(ABC):
    """What takes the values of a table's rows to one block's moments."""

    has_cheap_curvature = False
    takes_batches = False
    is_linear = True
    """Whether `implied` gives the variables' moments, and not just those of a linear part."""
    has_derived_errors = False
    """Whether the tables give standard errors for its derived rows."""
    ram: Ram
    layout: Layout
    paths: PathModel
    rows: Array
    """The table rows of the free cells."""
    derived_rows: Array

    def restate_covariates(self, constants: Array) -> None:  # noqa: B027
        """Change the fixed covariates' sample moments into the block's own metric, if it has one."""

    @abstractmethod
    def implied(self, values: Array) -> Implied:
        """It also writes the derived rows into `values`."""

    def moments(self, values: Array) -> tuple[Array, Array]:
        """The means and covariances of all variables, with the covariates varying as they do in the sample."""
        state = PathState(self._all_paths, values)
        return state.mean, state.cov

    @lazy
    def _all_paths(self) -> PathModel:
        return PathModel(self.ram, ())

    @property
    def moderated_cells(self) -> Mapping[int, ModeratedCell]:
        """By their rows in the table."""
        return {}

    def scales(self, scales: Array) -> Array:
        """The factor by which each variable changes, if those that have a unit of their own change by `scales`."""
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
        self.derived_rows = self.rows[:0]

    def implied(self, values: Array) -> Implied:
        return Implied(self.layout, PathState(self.paths, values))
