"""Rotations that minimize no criterion: promax's second step, and the echelon form."""

import numpy as np

from semsyntax.common.arrays import Array


def promax(varimax: Array, power: float) -> Array:
    """U, the regression of sign(λ)·|λ|^power on the varimax loadings, scaled for unit factor variances.

    Hendrickson and White (1964).
    """
    coefficients = np.linalg.lstsq(varimax, _sharpened(varimax, power), rcond=None)[0]
    return coefficients * np.linalg.norm(np.linalg.inv(coefficients), axis=1)


def promax_slopes(varimax: Array, power: float) -> Array:
    """∂U[r, s]/∂Λ[i, j]."""
    aims = _sharpened(varimax, power)
    inverse = np.linalg.inv(varimax.T @ varimax)
    hat = inverse @ varimax.T
    coefficients = hat @ aims
    aim_slopes = power * np.abs(varimax) ** (power - 1)
    slopes = (
        np.einsum("rj,is->rsij", inverse, aims - varimax @ coefficients)
        + np.einsum("ri,ij,sj->rsij", hat, aim_slopes, np.eye(len(inverse)))
        - np.einsum("ri,js->rsij", hat, coefficients)
    )
    undone = np.linalg.inv(coefficients)
    covariances = undone @ undone.T
    deviations = np.sqrt(covariances.diagonal())
    deviation_slopes = -np.einsum("sa,abij,bs->sij", undone, slopes, covariances) / deviations[:, None, None]
    return slopes * deviations[:, None, None] + coefficients[..., None, None] * deviation_slopes


def echelon(loadings: Array) -> Array:
    """The orthogonal M for which the first m rows of A·M are lower triangular, with a positive diagonal."""
    matrix, triangle = np.linalg.qr(loadings[: loadings.shape[1]].T)
    return matrix * np.where(triangle.diagonal() < 0, -1, 1)


def echelon_slopes(loadings: Array) -> Array:
    """∂M[r, s]/∂A[i, j]. dM = M·E with E skew, and L⁻¹·dA·M + E stays lower triangular, for the triangle L."""
    variables, factors = loadings.shape
    matrix = echelon(loadings)
    undone = np.linalg.pinv(loadings[:factors] @ matrix)
    above = np.triu(np.ones((factors, factors)), 1)
    upper = -np.einsum("ab,ai,jb->abij", above, undone, matrix)
    slopes = np.zeros((factors, factors, variables, factors))
    slopes[:, :, :factors] = np.einsum("ra,asij->rsij", matrix, upper - upper.swapaxes(0, 1))
    return slopes


def _sharpened(loadings: Array, power: float) -> Array:
    return loadings * np.abs(loadings) ** (power - 1)
