"""Whitened rows whose cells change their signs at random. The cells of the `given` columns never do."""

import numpy as np

from semsyntax.common.arrays import Array

# A row that alone spans some direction has no finite distance from the others.
_MAX_LEVERAGE = 0.9
# The model would be far from true in the draws that lack a row with more of the mean variance than this.
_MAX_VARIANCE_SHARE = 0.1


def at_full_distance(white: Array, shares: Array, given: Array) -> Array:
    """Each row u as u/√(1 − h), with the leverage h = |u|² times the row's share of the sample.

    A far row has inflated the covariances that whiten it, and so looks nearer than it is. This restores its distance
    from the other rows' covariances. Without it, many heavy-tailed variables give draws with too light tails.
    No row is moved past the point where it adds a tenth to the mean variance.
    """
    leverage = shares * (white**2).sum(1)
    full = 1 / (1 - np.minimum(leverage, _MAX_LEVERAGE))
    room = _MAX_VARIANCE_SHARE * (white.shape[1] - len(given)) / np.maximum(leverage, 1e-300)
    stretched = white * np.sqrt(np.minimum(full, np.maximum(room, 1.0)))[:, None]
    stretched[:, given] = white[:, given]
    return stretched


def expected_sums(white: Array, shares: Array, given: Array, mean_sign: float) -> tuple[Array, Array]:
    """Σ share·v and Σ share·vᵀv over the rows v = s ∘ u, in expectation over independent signs s."""
    mean_signs = np.full(white.shape[1], mean_sign)
    mean_signs[given] = 1.0
    sign_products = np.outer(mean_signs, mean_signs)
    np.fill_diagonal(sign_products, 1.0)
    return mean_signs * (shares @ white), sign_products * ((white.T * shares) @ white)


def with_signs(white: Array, signs: Array, given: Array) -> Array:
    flipped = white * signs
    flipped[:, given] = white[:, given]
    return flipped


def shares_of(weights: Array | None, count: int) -> Array:
    """Each row's part of the sample."""
    return np.full(count, 1 / count) if weights is None else weights / weights.sum()
