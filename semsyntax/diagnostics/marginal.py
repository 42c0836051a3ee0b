"""The moments of all of a group's variables, with the covariates varying as they do in the sample."""

from semsyntax.compiler.paths import PathModel, PathState
from semsyntax.engine.fitted import FittedModel


def marginal_state(fitted: FittedModel, index: int) -> PathState:
    """Its cells are the group's free and derived paths, covariances and intercepts."""
    reported = fitted.reported
    block = reported.model.blocks[index]
    varying = {*block.rows.tolist(), *block.derived_rows.tolist()}
    return PathState(PathModel(block.ram, varying), reported.values)
