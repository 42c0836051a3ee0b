"""Between rows and their whitened form, in which the cells are uncorrelated. Leading axes are a batch."""

import math

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import diagonal, outer, submatrix, transposed


def others(given: Array, count: int) -> Array:
    """The positions below `count` that are not among those `given`."""
    return np.setdiff1d(np.arange(count), given)


def residual_sd(cov: Array, given: Array) -> Array:
    """The standard deviation of each `given` variable, and of each other's residual from its regression on them."""
    slopes = np.linalg.solve(submatrix(cov, given, given), cov[given])
    variances = diagonal(cov - cov[:, given] @ slopes).copy()
    variances[given] = diagonal(cov)[given]
    return np.sqrt(np.abs(variances))


def colouring(cov: Array, given: Array, sd: Array, where: str) -> Array:
    """The L with LᵀL = `cov`, such that u·L has that covariance matrix if the cells of the row u are white.

    The `given` variables depend only on their own cells of u; the other cells are the whitened residuals. Each of
    the two blocks has the symmetric root, taken in units of `sd`, so that neither order nor units matter.
    """
    rest = others(given, len(sd))
    root = np.zeros(cov.shape)
    given_root = _symmetric_root(submatrix(cov, given, given), sd[given], where)
    explained = np.linalg.solve(transposed(given_root), submatrix(cov, given, rest))
    residual_cov = submatrix(cov, rest, rest) - transposed(explained) @ explained
    root[..., given[:, None], given] = given_root
    root[..., given[:, None], rest] = explained
    root[..., rest[:, None], rest] = _symmetric_root(residual_cov, sd[rest], where)
    return root


def _symmetric_root(cov: Array, sd: Array, where: str) -> Array:
    values, vectors = np.linalg.eigh(cov / outer(sd, sd))
    if not (values > 0).all():
        raise EstimationError(
            f"The implied covariance matrix{where} is not positive definite, so no data can be made to fit it. "
            "Mend the model where fit.problems points, or, for continuous data, use estimator='ML'."
        )
    return (vectors * np.sqrt(values)[..., None, :]) @ transposed(vectors) * sd


def kurtosis_error(white: Array, units: int) -> float:
    """The relative standard error of the mean of k = Σᵢ≠ⱼ uᵢ²uⱼ² over whitened rows u, from `units` independent ones.

    The rows were whitened by their own covariances, so with r = Σ uᵢ² a row's influence is k/k̄ − 2r/r̄.
    """
    squares = white**2
    radii = squares.sum(1)
    products = radii**2 - (squares**2).sum(1)
    if not products.any():
        return 0.0
    influence = products / products.mean() - 2 * radii / radii.mean()
    return float(influence.std()) / math.sqrt(units)
