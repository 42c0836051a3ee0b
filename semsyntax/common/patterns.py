"""Patterns of missing values, and the normal density of cases that have them."""

import math

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import inverse_and_logdet, outer

LOG_TWO_PI = math.log(2 * math.pi)


def precision_and_log_scale(cov: Array, present: Array) -> tuple[Array, Array]:
    """Σ⁻¹ of the present variables, with zeros for the others, and their log|2πΣ|. Leading axes are a batch.

    Both are NaN where that Σ is not positive definite.
    """
    both = outer(present, present)
    padded = np.where(both, cov, np.eye(present.shape[-1]))
    if len(padded) == 1:
        inverse, logdet = inverse_and_logdet(padded[0])
    else:
        inverse, logdet = inverse_and_logdet(padded)
    return inverse * both, logdet + LOG_TWO_PI * present.sum(-1)


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """The distinct rows of a matrix, and which of them each row is."""
    if (table == table[0]).all():
        return table[:1], np.zeros(len(table), dtype=np.intp)
    distinct, which = np.unique(table, axis=0, return_inverse=True)
    return distinct, which.ravel()
