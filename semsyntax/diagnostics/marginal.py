"""The moments of all of a group's variables, with the covariates varying as they do in the sample."""

from semsyntax.compiler.paths import PathModel, PathState
from semsyntax.engine.solution import Solution


def marginal_state(solution: Solution, index: int) -> PathState:
    """Its cells are the group's free and derived paths, covariances and intercepts."""
    block = solution.model.blocks[index]
    return PathState(PathModel(block.ram, {*block.rows.tolist(), *block.derived_rows.tolist()}), solution.values)
