"""The order and the signs of rotated factors, which no criterion sees. Each is a signed permutation matrix."""

import numpy as np

from semsyntax.common.arrays import Array

ORDERS = ("index", "sumofsquares", "none")
_LARGE_SHARE = 0.8


def arranged(loadings: Array, correlations: Array, order_by: str, reflect: Array | bool, kept: int = 0) -> Array:
    """Turn each factor so that its loadings have a positive sum, and sort all but the first `kept` factors.

    By `index`, factors go by the mean place of their large loadings: those of at least 0.8 times the factor's
    largest (Asparouhov and Muthén 2009, appendix D). By `sumofsquares`, they go by the variance that they explain.
    """
    sizes = np.abs(loadings)
    keys = np.zeros(loadings.shape[1])
    if order_by == "index":
        is_large = sizes >= _LARGE_SHARE * sizes.max(axis=0)
        keys = np.arange(len(loadings)) @ is_large / is_large.sum(axis=0)
    elif order_by == "sumofsquares":
        keys = -explained(loadings, correlations)
    keys[:kept] = -np.inf
    signs = np.where(reflect & (loadings.sum(axis=0) < 0), -1.0, 1.0)
    # A tie goes by the place of the largest loading, and not by the start that happened to win.
    ties = np.arange(len(keys)) if order_by == "none" else sizes.argmax(axis=0)
    return np.diag(signs)[:, np.lexsort((ties, keys))]


def aligned(loadings: Array, reference: Array, kept: int = 0) -> Array:
    """The order and signs that bring the loadings nearest to the reference in least squares."""
    from scipy.optimize import linear_sum_assignment

    agreement = reference.T @ loadings
    order = np.arange(len(agreement))
    order[kept:] = kept + linear_sum_assignment(np.abs(agreement[kept:, kept:]), maximize=True)[1]
    signs = np.where(agreement[np.arange(len(order)), order] < 0, -1.0, 1.0)
    return np.eye(len(order))[:, order] * signs


def explained(loadings: Array, covariances: Array) -> Array:
    """diag(Φ·Λᵀ·Λ): each factor's part of the common variance. Uncorrelated factors have their sums of squares."""
    return (covariances * (loadings.T @ loadings)).sum(axis=1)
