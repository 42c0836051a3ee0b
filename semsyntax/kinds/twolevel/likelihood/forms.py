"""Sums over stacks of matrices, of which every information matrix here is made."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import inverse_and_logdet, outer


def flat(stack: Array) -> Array:
    """One row for each matrix of a stack, which may be empty."""
    return stack.reshape(len(stack), stack.shape[1] * stack.shape[2])


def kronecker_form(first: Array, left: Array, right: Array, second: Array) -> Array:
    """Σₙ tr(firstₐᵀ·leftₙ·second_b·rightₙᵀ) for all pairs a, b.

    The sum over n is taken first, as one matrix product, so the directions' cost does not grow with the stack.
    """
    _, height, other_height = left.shape
    _, width, other_width = right.shape
    found = np.zeros((len(first), len(second)))
    if not (first.any() and second.any()):
        return found
    for part in chunks(height, other_height * width * other_width):
        tensor = flat(left[:, part]).T @ flat(right)
        tensor = tensor.reshape(-1, other_height, width, other_width).swapaxes(1, 2)
        found += flat(first[:, part]) @ tensor.reshape(-1, other_height * other_width) @ flat(second).T
    return found


def symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.swapaxes(-1, -2))


def joined(within: Array, across: Array, between: Array) -> Array:
    """The symmetric matrix over the directions of both levels."""
    return np.concatenate([np.concatenate([within, across], 1), np.concatenate([across.T, between], 1)])


def padded_inverses(cov: Array, present: Array) -> tuple[Array, Array]:
    """For each pattern, the inverse of its variables' covariance matrix with zeros for the rest, and log|cov|."""
    both = outer(present, present)
    padded = np.where(both, cov, np.eye(len(cov)))
    if len(present) == 1:
        inverse, logdet = inverse_and_logdet(padded[0])
        return inverse * both, logdet[None]
    inverses, logdets = inverse_and_logdet(padded)
    return inverses * both, logdets
