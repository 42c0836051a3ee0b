"""The moments of all of a group's variables, with the covariates varying as they do in the sample."""

from semsyntax.common.arrays import Array
from semsyntax.compiler.paths import PathModel, PathState
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.results.matrices import require_linear


def marginal_state(fitted: FittedModel, index: int) -> PathState:
    """Its cells are the group's free and derived paths, covariances and intercepts."""
    reported = fitted.reported
    block = reported.model.blocks[index]
    varying = {*block.rows.tolist(), *block.derived_rows.tolist()}
    return PathState(PathModel(block.ram, varying), reported.values)


@by_kind
def marginal_moments(fitted: FittedModel, index: int) -> tuple[Array, Array]:
    """Their means and covariances, which a nonlinear model has too."""
    require_linear(fitted, "A variable's implied variance")
    state = marginal_state(fitted, index)
    return state.mean, state.cov
