"""The m² equations that hold at a rotation's optimum, and what follows from them (Jennrich 1973).

With Λ = A·M, Φ = (Mᵀ·M)⁻¹ and N = Λᵀ·∂f/∂Λ, they are

    oblique:     N·Φ⁻¹ is diagonal, and Φ has a unit diagonal;
    orthogonal:  N is symmetric, and Φ = I.

Call them C = 0, and write a change of M as dM = M·E. Newton's step is E = −C_E⁻¹·C, and by the implicit function
theorem a change of A brings E = −C_E⁻¹·C_A·dA.
"""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.kinds.exploratory.rotation.criteria import Criterion

_NEWTON_STEPS = 6
# The error after a Newton step is about the square of the step.
_LAST_STEP = 1e-7
_LONGEST_STEP = 0.05
_WORST_CONDITION = 1e9


class Conditions:
    """C and its derivatives at one M. Arrays are indexed first by the row and the column of C."""

    def __init__(self, criterion: Criterion, loadings: Array, matrix: Array, orthogonal: bool) -> None:
        self.matrix = matrix
        identity = np.eye(len(matrix))
        rotated = loadings @ matrix
        precision = matrix.T @ matrix
        correlations = np.linalg.inv(precision)
        products, product_slopes = _products(criterion, rotated)
        correlation_slopes = -_symmetric_slopes(correlations)
        if orthogonal:
            self.residuals = products - products.T + correlations - identity
            self.by_rotated = product_slopes - product_slopes.swapaxes(0, 1)
            direct = correlation_slopes
        else:
            off_diagonal = 1 - identity
            self.residuals = off_diagonal * (products @ precision) + identity * (correlations - 1)
            self.by_rotated = off_diagonal[..., None, None] * np.einsum("rtij,ts->rsij", product_slopes, precision)
            precision_slopes = _symmetric_slopes(precision).swapaxes(2, 3)
            through_precision = np.einsum("rt,tsab->rsab", products, precision_slopes)
            direct = np.where(identity[..., None, None], correlation_slopes, through_precision)
        self.by_turn = (direct + rotated.T @ self.by_rotated).reshape(identity.size, identity.size)
        """C_E."""

    @property
    def is_isolated(self) -> bool:
        """Whether no other rotation nearby is as good."""
        if not np.isfinite(self.by_turn).all():
            return False
        singular_values = np.linalg.svd(self.by_turn, compute_uv=False)
        return bool(singular_values[-1] * _WORST_CONDITION > singular_values[0])

    def newton_turn(self) -> Array:
        return -np.linalg.solve(self.by_turn, self.residuals.ravel()).reshape(self.matrix.shape)

    def slopes(self) -> Array:
        """∂M[r, s]/∂A[i, j]; NaN if the optimum is not isolated."""
        by_loadings = self.by_rotated @ self.matrix.T
        if not self.is_isolated:
            return np.full(by_loadings.shape, np.nan)
        turns = -np.linalg.solve(self.by_turn, by_loadings.reshape(len(self.by_turn), -1))
        return (self.matrix @ turns.reshape(len(self.matrix), -1)).reshape(by_loadings.shape)


def polished(criterion: Criterion, loadings: Array, matrix: Array, orthogonal: bool) -> tuple[Array, bool]:
    """The optimum next to `matrix`, to rounding, and True; or `matrix` and False, if Newton's steps do not find one."""
    current = matrix
    for _ in range(_NEWTON_STEPS):
        try:
            turn = Conditions(criterion, loadings, current, orthogonal).newton_turn()
        except np.linalg.LinAlgError:
            break
        size = np.abs(turn).max()
        if not size < _LONGEST_STEP:
            break
        current = current + current @ turn
        if size < _LAST_STEP:
            return current, True
    return matrix, False


def _products(criterion: Criterion, rotated: Array) -> tuple[Array, Array]:
    """N, and ∂N[r, s]/∂Λ[i, j]. The Hessian is symmetric, so m² of its products with a direction are enough."""
    variables, factors = rotated.shape
    identity = np.eye(factors)
    gradient = criterion.complexity(rotated[None])[1][0]
    directions = np.einsum("ir,sj->rsij", rotated, identity)
    curvature = criterion.curvature(rotated, directions.reshape(-1, variables, factors))
    slopes = curvature.reshape(directions.shape) + np.einsum("rj,is->rsij", identity, gradient)
    return rotated.T @ gradient, slopes


def _symmetric_slopes(symmetric: Array) -> Array:
    """∂(E·X + X·Eᵀ)[r, s]/∂E[a, b] for a symmetric X."""
    half = np.einsum("ra,bs->rsab", np.eye(len(symmetric)), symmetric)
    return half + half.swapaxes(0, 1)
