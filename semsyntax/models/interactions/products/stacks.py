"""Algebra on very many tiny matrices. Their own axes come first and the rows last, so each call runs over the rows."""

import numpy as np

from semsyntax.common.arrays import Array


def by_row(by_pattern: Array, pattern: Array) -> Array:
    """From patterns × … to … × rows. A single pattern is left to broadcast."""
    rows_last = by_pattern.transpose(*range(1, by_pattern.ndim), 0)
    return rows_last if len(by_pattern) == 1 else rows_last.take(pattern, -1)


def of_rows(array: Array, rows: Array | slice) -> Array:
    """Some rows of what `by_row` gave."""
    return array if array.shape[-1] == 1 else array[..., rows]


def times(matrices: Array, vectors: Array) -> Array:
    """Each row's matrix (a × b × rows) times its vectors (b × … × rows)."""
    if matrices.shape[-1] > 1:
        return np.einsum("ijn,j...n->i...n", matrices, vectors)
    columns = vectors.reshape(len(vectors), np.prod(vectors.shape[1:]))
    return (matrices[..., 0] @ columns).reshape(len(matrices), *vectors.shape[1:])


def swept(matrices: Array) -> tuple[Array, Array]:
    """The inverses and log-determinants of positive definite matrices, by Goodnight's (1979) sweeps."""
    if len(matrices) == 1:
        return 1 / matrices, np.log(matrices[0, 0])
    work = matrices.copy()
    logdet = np.zeros(matrices.shape[2:])
    for k in range(len(work)):
        pivot = work[k, k].copy()
        logdet += np.log(pivot)
        row = work[k] / pivot
        work -= work[k, :, None] * row
        work[k] = work[:, k] = row
        work[k, k] = -1 / pivot
    return -work, logdet


def cholesky(matrices: Array) -> Array:
    """The lower triangular roots of positive definite matrices; NaN for others."""
    work = matrices.copy()
    root = np.zeros(matrices.shape)
    for k in range(len(work)):
        root[k:, k] = work[k:, k] / np.sqrt(work[k, k])
        work -= root[:, k, None] * root[:, k]
    return root
