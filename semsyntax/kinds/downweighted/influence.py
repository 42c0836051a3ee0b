"""Each case's influence on the robust moments (Yuan, Chan and Bentler, 2000, section 3)."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import chunks, require_memory
from semsyntax.kinds.downweighted.schemes import Scheme


def influence_values(rows: Array, mean: Array, cov: Array, scheme: Scheme) -> Array:
    """Row i is −H⁻¹·G(xᵢ), so that the mean of the rows' outer products is V = H⁻¹·B·H⁻ᵀ.

    G(x) = (vech[u₂·(x − μ)(x − μ)ᵀ − Σ], u₁·(x − μ)) is the estimating function, H the mean of its
    derivative with respect to (vech Σ, μ), and B the mean of G·Gᵀ. vech follows `np.triu_indices`.
    """
    n, p = rows.shape
    require_memory(
        n,
        p * (p + 3) // 2,
        "The estimating-equation sandwich",
        "Use se='robust_sem' and test='satorra_bentler', which treat the case weights as fixed.",
    )
    # The estimator is affine equivariant, so work where μ = 0 and Σ = I, and H is well conditioned.
    root = np.linalg.cholesky(cov)
    return _unwhiten(_whitened_influence(np.linalg.solve(root, (rows - mean).T).T, scheme), root)


def _whitened_influence(z: Array, scheme: Scheme) -> Array:
    """−H is H₀, its value for fixed weights, plus an outer product for each case whose weight moves."""
    n, p = z.shape
    first, second = np.triu_indices(p)
    squared = np.einsum("ij,ij->i", z, z)
    u1, u2 = scheme._weights(squared, p)
    slope1, slope2 = scheme._slopes(squared, p)
    drift = u2 @ z / n

    def solved(cases: Array, location: Array, scatter: Array) -> Array:
        """H₀⁻¹·(scatter·vech zzᵀ, location·z) for each case; H₀ is block triangular."""
        out = np.empty((len(cases), first.size + p))
        for part in chunks(*out.shape):
            block = cases[part]
            shift = out[part, first.size :] = block * (location[part, None] / u1.mean())
            out[part, : first.size] = (
                block[:, first] * block[:, second] * scatter[part, None]
                - shift[:, first] * drift[second]
                - shift[:, second] * drift[first]
            )
        return out

    values = solved(z, u1, u2)
    values[:, np.flatnonzero(first == second)] -= 1
    moves = (slope1 != 0) | (slope2 != 0)
    moving = z[moves]
    # How much each d² falls as (vech Σ, μ) rise.
    falls = np.hstack([moving[:, first] * moving[:, second] * np.where(first == second, 1, 2), 2 * moving])
    _divide(values, falls, solved(moving, slope1[moves] / n, slope2[moves] / n))
    return values


def _divide(values: Array, left: Array, right: Array) -> None:
    """Multiply `values` in place by (I + leftᵀ·right)⁻¹, by Woodbury's identity where that is smaller."""
    count, width = left.shape
    try:
        if count < width:
            right = np.linalg.solve(np.eye(count) + right @ left.T, right)
            for part in chunks(*values.shape):
                values[part] -= values[part] @ left.T @ right
        else:
            inverse = np.linalg.inv(np.eye(width) + left.T @ right)
            for part in chunks(*values.shape):
                values[part] = values[part] @ inverse
    except np.linalg.LinAlgError:
        raise EstimationError(
            "The estimating-equation sandwich does not exist, because these weights do not determine "
            "the mean and covariance matrix uniquely. Downweight less, or use se='robust_sem'."
        ) from None


def _unwhiten(values: Array, root: Array) -> Array:
    """Turn each row (vech D, m) in place into (vech L·D·Lᵀ, L·m)."""
    p = len(root)
    first, second = np.triu_indices(p)
    place = np.empty((p, p), dtype=np.intp)
    place[first, second] = place[second, first] = np.arange(first.size)
    for part in chunks(len(values), p * p):
        values[part, : first.size] = (root @ values[part].take(place, axis=1) @ root.T)[:, first, second]
    values[:, first.size :] = values[:, first.size :] @ root.T
    return values
