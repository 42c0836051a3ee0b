"""Linear algebra on matrices over θ, which link two groups only through the parameters that they share."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import inverse, is_regular, pseudo_inverse, regular_inverse

# A ridge this small moves no step of an identified model, and picks the shortest step of any other.
_RIDGE = 1e-11
_WORTH_IT_FROM = 150
# What the intercepts leave of a parameter's information is magnified this much at most, or rounding would count.
_MOST_MAGNIFIED = 1e4


class Bordered:
    """Such a matrix is block diagonal with a border. Working block by block keeps many groups cheap."""

    def __init__(self, by_group: Sequence[Array], size: int, profiled_intercepts: Array | None = None) -> None:
        """`by_group` holds the entries of θ that each group depends on; `profiled_intercepts` is for `steady_axes`."""
        self.profiled_intercepts = profiled_intercepts
        self.specific: list[Array] = []
        """For each group, the entries of θ on which it alone depends."""
        self.shared = np.empty(0, dtype=np.intp)
        if len(by_group) > 2 and size >= _WORTH_IT_FROM:
            uses = np.bincount(np.concatenate(by_group), minlength=size)
            self.shared = np.flatnonzero(uses != 1)
            specific = [parameters[uses[parameters] == 1] for parameters in by_group]
            self.specific = [parameters for parameters in specific if len(parameters)]

    def steady_axes(self, matrix: Array) -> Array | None:
        """Directions of θ, in columns, in which `matrix` has a size near one; None if no mean is far from zero.

        Such a mean ties a slope so closely to the intercepts that the model would seem unidentified. Along these axes
        the intercepts follow each other parameter, so its size is that of the Schur complement.
        """
        if self.profiled_intercepts is None:
            return None
        axes = np.eye(len(matrix))
        others = np.setdiff1d(np.arange(len(matrix)), self.profiled_intercepts)
        among, _ = pseudo_inverse(_block(matrix, self.profiled_intercepts, self.profiled_intercepts))
        axes[np.ix_(self.profiled_intercepts, others)] = -among @ _block(matrix, self.profiled_intercepts, others)
        left = np.abs(((matrix @ axes) * axes).sum(0))
        sizes = np.maximum(left, np.abs(matrix.diagonal()) / _MOST_MAGNIFIED)
        return axes / np.sqrt(np.where(sizes > 0, sizes, 1.0))

    def solve(self, matrix: Array, right: Array, damping: float = 0.0) -> Array | None:
        """(matrix + damping·diag matrix)⁻¹·right, or None if that is not positive definite.

        The parameters of a single group are eliminated, which leaves the Schur complement for the shared ones.
        """
        if (axes := self.steady_axes(matrix)) is not None:
            steady = axes.T @ matrix @ axes
            result = _solve(steady, damping * np.abs(steady.diagonal()) + _RIDGE, right @ axes)
            return None if result is None else axes @ result
        diagonal = matrix.diagonal()
        # A parameter with no information at all has no gradient either, and stays where it is.
        ridge = (damping + _RIDGE) * np.abs(diagonal) + (diagonal == 0)
        if not self.specific:
            return _solve(matrix, ridge, right)
        shared = self.shared
        step = np.empty(len(right))
        # The right-hand side is carried as a last column.
        reduced = np.column_stack([_block(matrix, shared, shared), right[shared]])
        parts = []
        for group in self.specific:
            border = np.column_stack([_block(matrix, group, shared), right[group]])
            part = _solve(_block(matrix, group, group), ridge[group], border)
            if part is None:
                return None
            reduced -= border[:, :-1].T @ part
            parts.append(part)
        if len(shared):
            result = _solve(reduced[:, :-1], ridge[shared], reduced[:, -1])
            if result is None:
                return None
            step[shared] = result
        for group, part in zip(self.specific, parts, strict=True):
            step[group] = part[:, -1] - part[:, :-1] @ step[shared]
        return step

    def regular_inverse(self, matrix: Array) -> Array | None:
        """D + U·C·Uᵀ, with D the inverses of the blocks and C that of their Schur complement; None if singular."""
        if not self.specific:
            return regular_inverse(matrix)
        blocks = [inverse(_block(matrix, group, group)) for group in self.specific]
        border = matrix[:, self.shared]
        factor = np.zeros(border.shape)
        factor[self.shared] = np.eye(len(self.shared))
        for group, block in zip(self.specific, blocks, strict=True):
            factor[group] = -block @ border[group]
        complement = border.T @ factor
        result = factor @ inverse(complement) @ factor.T
        for group, block in zip(self.specific, blocks, strict=True):
            result[group[:, None], group] += block
        return result if is_regular(matrix, result) else None

    def sandwich(self, bread: Array, meat: Array) -> Array:
        """bread·meat·bread, where `bread` is the regular inverse of such a matrix."""
        if not self.specific:
            return bread @ meat @ bread
        border = bread[:, self.shared]
        factor = border @ inverse(border[self.shared])
        if not np.isfinite(factor).all():
            return bread @ meat @ bread
        # Each pass multiplies by the bread, as D + U·C·Uᵀ, and transposes.
        for _ in range(2):
            product = factor @ (border.T @ meat)
            for group in self.specific:
                block = _block(bread, group, group) - factor[group] @ border[group].T
                product[group] += block @ meat[group]
            meat = product.T
        return meat


def _block(matrix: Array, rows: Array, columns: Array) -> Array:
    """Unlike `submatrix`, this copies no whole rows, which are long with many groups."""
    return matrix[rows[:, None], columns]


def _solve(matrix: Array, ridge: Array, right: Array) -> Array | None:
    damped = matrix.copy()
    damped.flat[:: len(damped) + 1] += ridge
    _, solution, failed = lapack.dposv(damped.T, right, lower=1, overwrite_a=1)
    return None if failed else solution
