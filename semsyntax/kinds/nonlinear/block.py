"""A block whose variables' moments do not follow from its paths and covariances alone."""

from abc import abstractmethod

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import submatrix, transposed
from semsyntax.compiler.continuous import CompiledBlock
from semsyntax.compiler.paths import PathState
from semsyntax.sample.group import GroupSample


class NonlinearBlock(CompiledBlock):
    """`implied` gives only its linear part, whose residual covariances show whether a solution is admissible."""

    is_linear = False
    sample: GroupSample
    """The rows over whose covariates the moments are averaged."""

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
