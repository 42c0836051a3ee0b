"""The Mahalanobis distances of incomplete rows."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import inverse
from semsyntax.kinds.incomplete.patterns import Patterns


def observed_squared_distances(patterns: Patterns, mean: Array, cov: Array) -> Array:
    """On each row's observed values: zᵀPz − yₘᵀPₘₘ⁻¹yₘ, with P = S⁻¹, y = Pz and zₘ = 0 where missing."""
    precision = inverse(cov)
    centred = np.where(patterns.present, patterns.values - mean, 0.0)
    weighted = centred @ precision
    squares = np.einsum("ij,ij->i", weighted, centred)
    for batch in patterns.batches:
        if batch.gaps.size:
            among = inverse(precision[batch.gaps[:, :, None], batch.gaps[:, None, :]])[batch.pattern]
            lacking = weighted[batch.rows[:, None], batch.row_gaps]
            squares[batch.rows] -= np.einsum("ij,ijk,ik->i", lacking, among, lacking)
    return squares
