"""Symmetric linear algebra that ignores the variables' units. Leading axes are a batch."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.linalg import lapack

from semsyntax.common.arrays import Array

# An eigenvalue of a matrix with unit diagonal counts as zero below this.
RANK_TOLERANCE = 1e-10


def transposed(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def diagonal(matrix: Array) -> Array:
    return matrix.diagonal(0, -2, -1)


def outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :]


def times_vector(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def submatrix(matrix: Array, rows: Array, columns: Array) -> Array:
    return matrix.take(rows, -2).take(columns, -1)


def unit_scale(matrix: Array) -> Array:
    """The factors d for which d·matrix·d has ±1 on its diagonal; 1 where the diagonal is zero."""
    size = np.abs(diagonal(matrix))
    return 1 / np.sqrt(np.where(size > 0, size, 1.0))


def correlation(cov: Array) -> Array:
    scale = unit_scale(cov)
    return cov * outer(scale, scale)


def row_lengths(matrix: Array) -> Array:
    """The length of each row, as a column to divide by; 1 for a row of zeros."""
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.where(lengths > 0, lengths, 1.0)


def inverse_and_logdet(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the log-determinant; both are NaN for a matrix that is not positive definite."""
    if matrix.ndim > 2:
        return _stacked_inverse_and_logdet(matrix)
    if not matrix.size:
        return matrix, np.zeros(())
    factor, failed = lapack.dpotrf(matrix, lower=1)
    if failed:
        return np.full(matrix.shape, np.nan), np.full((), np.nan)
    logdet = 2 * np.log(factor.diagonal()).sum()
    return _inverse_from_factor(factor), logdet


def _inverse_from_factor(factor: Array) -> Array:
    root, _ = lapack.dtrtri(factor, lower=1)
    return root.T @ root


def swept_inverse(matrices: Array) -> tuple[Array, Array]:
    """`inverse_and_logdet` for many small matrices whose two matrix axes come first, by Goodnight's (1979) sweeps.

    Each numpy call runs over all the matrices; LAPACK would take them one by one.
    """
    swept = matrices.copy()
    logdet = np.zeros(matrices.shape[2:])
    for k in range(len(swept)):
        pivot = np.where(swept[k, k] > 0, swept[k, k], np.nan)
        logdet += np.log(pivot)
        row = swept[k] / pivot
        swept -= swept[k, :, None] * row
        swept[k] = swept[:, k] = row
        swept[k, k] = -1 / pivot
    return -swept, logdet


def _stacked_inverse_and_logdet(stack: Array) -> tuple[Array, Array]:
    if stack.ndim == 3 and 2 * stack.shape[-1] <= min(len(stack), 40):
        inverses, logdets = swept_inverse(stack.transpose(1, 2, 0))
        return inverses.transpose(2, 0, 1).copy(), logdets
    try:
        factor = np.linalg.cholesky(stack)
        logdet = 2 * np.log(diagonal(factor)).sum(-1)
        return np.linalg.inv(stack), logdet
    except np.linalg.LinAlgError:
        # numpy raises an error for the whole stack if one member fails.
        each_inverse, each_logdet = zip(*map(inverse_and_logdet, stack), strict=True)
        return np.array(each_inverse), np.array(each_logdet)


def is_positive_definite(matrix: Array) -> bool:
    return not matrix.size or not lapack.dpotrf(matrix, lower=1, clean=0)[1]


def inverse(matrix: Array) -> Array:
    """The inverse of a positive definite matrix; NaN for any other."""
    if matrix.ndim > 2 or not matrix.size:
        return inverse_and_logdet(matrix)[0]
    factor, failed = lapack.dpotrf(matrix, lower=1)
    return np.full(matrix.shape, np.nan) if failed else _inverse_from_factor(factor)


def general_inverse(matrix: Array) -> Array:
    """The inverse of any square matrix; NaN for a singular one."""
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        if matrix.ndim > 2:
            return np.array([general_inverse(one) for one in matrix])
        return np.full(matrix.shape, np.nan)


def regular_inverse(matrix: Array) -> Array | None:
    """The inverse of one positive definite matrix, or None if it is singular to within rounding."""
    its_inverse = inverse(matrix)
    return its_inverse if is_regular(matrix, its_inverse) else None


def is_regular(matrix: Array, its_inverse: Array) -> bool:
    """Whether no variance inflation factor is so large that the matrix counts as singular."""
    inflation = its_inverse.diagonal() * matrix.diagonal()
    return bool((inflation < 0.1 / RANK_TOLERANCE).all())


def pseudo_inverse(matrix: Array, scaled: bool = False) -> tuple[Array, Array]:
    """A generalized inverse of one symmetric matrix, and a basis of its null space, in columns.

    `scaled` says that the matrix is free of units already, so that a tiny diagonal entry counts as zero.
    """
    regular = regular_inverse(matrix)
    if regular is not None and not (scaled and (regular.diagonal() > 0.1 / RANK_TOLERANCE).any()):
        return regular, np.empty((len(matrix), 0))
    if not np.isfinite(matrix).all():
        return np.full(matrix.shape, np.nan), np.empty((len(matrix), 0))
    scale = np.ones(len(matrix)) if scaled else unit_scale(matrix)
    values, vectors = np.linalg.eigh(matrix * outer(scale, scale))
    vectors = vectors * scale[:, None]
    kept = np.abs(values) > RANK_TOLERANCE
    axes = vectors[:, kept]
    return (axes / values[kept]) @ axes.T, vectors[:, ~kept]


def square_root(matrix: Array) -> Array:
    """An L with L·Lᵀ = matrix, for one positive semidefinite matrix."""
    factor, failed = lapack.dpotrf(matrix, lower=1)
    if not failed:
        return factor
    values, vectors = np.linalg.eigh(correlation(matrix))
    root_of_correlation = vectors * np.sqrt(np.maximum(values, 0))
    return root_of_correlation / unit_scale(matrix)[:, None]


def with_eigenvalues(matrix: Array, scale: Array, change: Callable[[Array], Array]) -> Array:
    """One symmetric matrix, after a `change` to the eigenvalues of scale·matrix·scale."""
    values, vectors = np.linalg.eigh(matrix * outer(scale, scale))
    vectors = vectors / scale[:, None]
    return (vectors * change(values)) @ vectors.T


def weakest_combination(cov: Array) -> Array:
    """The positions of the variables in the combinations that have no positive variance, or the least."""
    values, vectors = np.linalg.eigh(correlation(cov))
    is_weak = values <= max(values[0], 10 * RANK_TOLERANCE)
    share = np.linalg.norm(vectors[:, is_weak], axis=1)
    cutoff = 1e-4 if values[0] > -1e-8 else 0.3 * share.max()
    return np.flatnonzero(share > cutoff)


def central_differences(function: Callable[[Array], Array], at: Array, steps: Array) -> Array:
    """The derivatives (f(x + hₖ·eₖ) − f(x − hₖ·eₖ))/(2·hₖ) of an array-valued function, with k as the last axis."""
    columns = []
    for position, step in enumerate(steps):
        move = np.zeros(len(at))
        move[position] = step
        columns.append((function(at + move) - function(at - move)) / (2 * step))
    return np.stack(columns, -1) if columns else np.empty((*np.shape(function(at)), 0))


def cross_product(pieces: Iterable[Array]) -> Array:
    """XᵀX for a matrix that comes a few rows at a time."""
    products = (rows.T @ rows for rows in pieces)
    total = next(products)
    for product in products:
        total += product
    return total
