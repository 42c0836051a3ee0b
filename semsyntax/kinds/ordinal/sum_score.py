"""The variance of a sum of continuous and ordinal items."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import submatrix
from semsyntax.kinds.ordinal.normal import bivariate_cdf, density


def sum_variance(cov: Array, cuts: Sequence[Sequence[float]]) -> float:
    """`cov` is that of the responses; an item with `cuts` counts those that its standard normal one exceeds.

    Two ordinal items have covariance ΣΣ Φ₂(τ, τ′; ρ) − Φ(τ)·Φ(τ′) (Green and Yang 2009), and one has
    covariance σ·Σφ(τ) with a continuous item whose covariance with its response is σ.
    """
    continuous = np.flatnonzero([not own for own in cuts])
    total = submatrix(cov, continuous, continuous).sum()
    if len(continuous) == len(cuts):
        return total
    owner = np.repeat(np.arange(len(cuts)), [len(own) for own in cuts])
    tau = np.concatenate(list(cuts))
    rho = submatrix(cov, owner, owner)
    h, k = np.meshgrid(tau, tau)
    joint = np.where(rho > 1 - 1e-12, ndtr(np.minimum(h, k)), bivariate_cdf(h, k, rho.clip(-1 + 1e-12, 1 - 1e-12)))
    total += joint.sum() - ndtr(tau).sum() ** 2 + 2 * density(tau) @ submatrix(cov, owner, continuous).sum(1)
    return total if np.abs(rho).max() < 1 + 1e-8 else np.float64(np.nan)
