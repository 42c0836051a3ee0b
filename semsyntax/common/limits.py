"""Sizes past which work raises an error before it starts. docs/limits.md states them."""

from collections.abc import Callable

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError

MAX_VARIABLES = 2_000
MAX_PARAMETERS = 10_000
MAX_GROUPS = 1_000
MAX_DRAWS = 1_000_000
MAX_MATRIX_BYTES = 2**30
# Multiplications in one step: some minutes on one core.
MAX_OPERATIONS = 10**13
# Work over cases goes in pieces of about this many numbers, so that memory does not grow with N.
CHUNK_ELEMENTS = 2**21


def require_memory(rows: int, columns: int, what: str, remedy: str) -> None:
    """Raise an error for a `rows` × `columns` matrix of floats that would be larger than the limit."""
    size = 8 * rows * columns
    if size > MAX_MATRIX_BYTES:
        raise EstimationError(
            f"{what} needs a {rows:,} × {columns:,} matrix ({size / 2**30:,.1f} GB), "
            f"past the limit of {MAX_MATRIX_BYTES / 2**30:.0f} GB for one matrix. {remedy}"
        )


def chunks(count: int, width: int) -> list[slice]:
    """Slices that cover `count` rows of `width` numbers each, a bounded amount at a time."""
    step = max(1, CHUNK_ELEMENTS // max(width, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def in_chunks(function: Callable[[Array], Array], matrix: Array, width: int = 0) -> Array:
    """`function(matrix)`, for one that maps each row to a new row and makes `width` numbers of each on the way."""
    parts = chunks(len(matrix), max(width, matrix.shape[1]))
    if len(parts) == 1:
        return function(matrix)
    result = np.empty(matrix.shape)
    for part in parts:
        result[part] = function(matrix[part])
    return result
