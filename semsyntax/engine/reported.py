"""The rows that users see, as a map from θ."""

from collections.abc import Callable, Collection, Hashable, Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.compiler.continuous import Implied
from semsyntax.compiler.model import Model
from semsyntax.corrections.optimum import Optimum
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.table import ParameterTable


class Reported:
    """As it stands here, what is reported is what was optimized. A subclass maps it to something else, as by rotation.

    Tables, `:=`, standardization, intervals, draws, effects, scores and diagrams all read from here. The rows are
    those of the optimized table, in their order, though a row may be free here that was fixed there.
    """

    is_optimized = True

    def __init__(self, optimum: Optimum) -> None:
        self.optimum = optimum

    @property
    def model(self) -> Model:
        """Its table says which rows count as free, and its blocks where they stand."""
        return self.optimum.model

    @property
    def table(self) -> ParameterTable:
        return self.model.table

    @property
    def values(self) -> Array:
        """The value of every row."""
        return self.optimum.point.values

    @property
    def implied(self) -> Sequence[Implied]:
        """Each block's moments, those of its factors included."""
        return self.optimum.point.implied if self.is_optimized else self.model.implied(self.values.copy())

    def jacobian(self, rows: Array) -> Array:
        """The derivative of the given rows' values with respect to θ."""
        return self.optimum.row_jacobian(rows)

    def pull_back(self, by_row: Array) -> Array:
        """Derivatives with respect to all rows → with respect to θ; one function a row."""
        used = np.flatnonzero(by_row.any(0))
        return by_row[:, used] @ self.jacobian(used)

    @property
    def npar(self) -> int:
        """The number of free parameters, as the information criteria count it."""
        return self.optimum.npar

    def covariance(self, of_theta: Array) -> Array:
        """The covariance matrix of θ from which the reported standard errors come."""
        return of_theta

    def of_draws(self, values: Array) -> Array:
        """The optimized rows of other samples, one a row → their reported rows, aligned to these estimates."""
        return values

    def align_with(self, reference: "Reported") -> None:
        """Make any arbitrary choice, such as an order, as another fit of the model has. Call it before all else."""

    def align_with_loadings(self, loading: Callable[[Hashable, str, str], float]) -> None:
        """The same for a population, which gives its loading of a group, a factor and an item."""

    def mixed_with(self, block: int, name: str) -> tuple[str, ...]:
        """The variables that the map mixes this one with, itself included; none if it leaves the variable alone."""
        return ()

    def changes(self, parameter: Parameter) -> bool:
        """Whether the parameter means something else here than in the optimized model. It need not be in the table."""
        return bool(self.mixed_with(parameter.block, parameter.lhs) or self.mixed_with(parameter.block, parameter.rhs))

    def cross_loadings(self) -> Collection[int]:
        """The rows of the loadings whose items belong to the scale of another factor."""
        return ()

    def small_loadings(self, cutoff: float) -> Collection[int]:
        """The rows of the loadings that a picture leaves out."""
        return ()

    def problems(self) -> list[str]:
        """Warnings about the map."""
        return []
