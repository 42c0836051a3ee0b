"""The linear system of one optimizer step."""

import numpy as np
from scipy.linalg import lapack

from semsyntax.common.arrays import Array
from semsyntax.compiler.model import Model

# A ridge this small moves no step of an identified model, and picks the shortest step of any other.
_RIDGE = 1e-11
_ARROW_FROM = 150


class StepSolver:
    """Solves (H + damping·diag H)·step = g, or gives None if that matrix is not positive definite.

    Parameters that belong to one group are eliminated group by group, so that the time grows in proportion
    to the number of groups.
    """

    def __init__(self, model: Model) -> None:
        self.own: list[Array] = []
        self.shared = np.empty(0, dtype=np.intp)
        if len(model.maps) > 2 and model.size >= _ARROW_FROM:
            uses = np.bincount(np.concatenate([cells.parameters for cells in model.maps]), minlength=model.size)
            self.shared = np.flatnonzero(uses != 1)
            own = [cells.parameters[uses[cells.parameters] == 1] for cells in model.maps]
            self.own = [parameters for parameters in own if len(parameters)]

    def solve(self, matrix: Array, gradient: Array, damping: float) -> Array | None:
        diagonal = matrix.diagonal()
        # A parameter with no information at all has no gradient either, and stays where it is.
        ridge = (damping + _RIDGE) * np.abs(diagonal) + (diagonal == 0)
        if not self.own:
            return _solve(matrix, ridge, gradient)
        shared, step = self.shared, np.empty(len(gradient))
        reduced = np.column_stack([matrix[np.ix_(shared, shared)], gradient[shared]])
        parts = []
        for own in self.own:
            border = np.column_stack([matrix[np.ix_(own, shared)], gradient[own]])
            if (part := _solve(matrix[np.ix_(own, own)], ridge[own], border)) is None:
                return None
            reduced -= border[:, :-1].T @ part
            parts.append(part)
        if len(shared):
            if (found := _solve(reduced[:, :-1], ridge[shared], reduced[:, -1])) is None:
                return None
            step[shared] = found
        for own, part in zip(self.own, parts, strict=True):
            step[own] = part[:, -1] - part[:, :-1] @ step[shared]
        return step


def _solve(matrix: Array, ridge: Array, right: Array) -> Array | None:
    damped = matrix.copy()
    damped.flat[:: len(damped) + 1] += ridge
    _, solution, failed = lapack.dposv(damped.T, right, lower=1, overwrite_a=1)
    return None if failed else solution
