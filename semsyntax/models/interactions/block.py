"""A block whose variables' moments do not follow from its paths and covariances alone."""

from abc import abstractmethod

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import submatrix, transposed
from semsyntax.data.sample import GroupSample
from semsyntax.spec.compiler.blocks import CompiledBlock
from semsyntax.spec.compiler.paths import PathState


class NonlinearBlock(CompiledBlock):
    """`implied` gives only its linear part, whose residual covariances show whether a solution is admissible."""

    is_linear = False
    sample: GroupSample
    """The rows over whose covariates the moments are averaged."""

    @property
    def product_parts(self) -> dict[int, tuple[int, ...]]:
        """For each latent product's place among the variables, the sorted places of its parts."""
        return {}

    def wave_times(self) -> list[list[str]]:
        """Each set of columns that hold the times of one growth factor's waves."""
        return []

    def some_cases(self) -> Array:
        """The positions of cases that between them show how the parameters vary."""
        return np.zeros(1, dtype=np.intp)

    def casewise_values(self, values: Array, cases: Array) -> tuple[Array, Array]:
        """Cases × the table's values; and the derivatives, cases × `derived_rows` × `rows`."""
        return np.tile(values, (len(cases), 1)), np.empty((len(cases), 0, len(self.rows)))

    @abstractmethod
    def standardized_slopes(self, values: Array, mean: Array, sd: Array) -> Array:
        """Each path's coefficient when all variables are centred at `mean` and divided by `sd`."""

    @abstractmethod
    def averaged_moments(self, values: Array) -> tuple[Array, Array]:
        """The means and covariances of all variables, with the covariates as they are in `sample`."""

    def moments(self, values: Array) -> tuple[Array, Array]:
        """The same, but with the fixed covariates' covariances of `values`, which differ in a bootstrap draw."""
        mean, cov = self.averaged_moments(values)
        given = self.sample.covariates
        if not len(given):
            return mean, cov
        state = PathState(self.paths, values)
        effects = state.total.take(given, -1)
        excess = submatrix(state.cov, given, given) - submatrix(cov, given, given)
        mean = mean + effects @ (state.mean[given] - mean[given])
        return mean, cov + effects @ excess @ transposed(effects)
