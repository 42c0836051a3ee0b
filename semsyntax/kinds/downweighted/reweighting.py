"""Iteratively reweighted means and covariances (Yuan, Chan and Bentler, 2000, equation 2.4)."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.common.limits import chunks
from semsyntax.common.wording import listing
from semsyntax.kinds.downweighted.schemes import Scheme, StudentT
from semsyntax.sample.normality import whitening_matrix

MAX_ITERATIONS = 5_000
# The largest change in a step, in the metric of the estimate itself and so free of units.
_TOLERANCE = 1e-10
# A variance has collapsed when it falls below this share of its starting value.
_COLLAPSED = 1e-10

_TIES = (
    "This happens when most cases share one value, as with a rare dummy or a floor effect. "
    "Leave such variables out, or downweight less: a smaller alpha or a larger df."
)


def standardize(rows: Array) -> tuple[Array, Array, Array]:
    """The rows in robust standard units, with each column's median and scale.

    The scale is the median of the absolute deviations that are not zero, so ties do not undo it.
    """
    standard = np.array(rows, dtype=float, order="F")
    centre, scale = np.empty((2, rows.shape[1]))
    for j, column in enumerate(standard.T):
        centre[j] = np.median(column)
        column -= centre[j]
        apart = np.abs(column[column != 0])
        scale[j] = 1.4826 * np.median(apart) if apart.size else 1.0
        column /= scale[j]
    return standard, centre, scale


def starting_moments(rows: Array, names: Sequence[object]) -> tuple[Array, Array]:
    """Moments of standardized rows with the far ones pulled in, or a `DataError` if they are singular.

    One wild row can make the plain sample covariance matrix singular in floating point.
    """
    n, p = rows.shape
    reach = np.maximum(rows.max(axis=1), -rows.min(axis=1))
    pull = 1 / np.maximum(reach / np.sqrt(chdtri(p, 0.05)), 1)
    mean = pull @ rows / pull.sum()
    cov = _scatter(rows, mean, pull) / n
    whitening_matrix(cov, names)
    return mean, cov


def reweight(
    rows: Array, scheme: Scheme, start: tuple[Array, Array], names: Sequence[object]
) -> tuple[Array, Array, Array]:
    """The mean, covariance matrix and squared distances that solve equation 2.2, for standardized rows."""
    n, p = rows.shape
    mean, cov = start
    for _ in range(MAX_ITERATIONS):
        whitening = _whitening(cov, start[1], scheme, names)
        squared = _squared_distances(rows, mean, whitening)
        location, scatter = scheme._weights(squared, p)
        if not location.any() or np.count_nonzero(scatter) <= p:
            raise EstimationError(
                f"The robust estimate broke down: {scheme} gives a weight of zero to nearly every case. "
                f"A typical distance in {p} variables is about {p**0.5:.1f}; let the weights reach further."
            )
        # The t weights sum to N at the solution, and dividing by their sum gets there much sooner.
        divisor = scatter.sum() if isinstance(scheme, StudentT) else n
        new_mean = location @ rows / location.sum()
        new_cov = _scatter(rows, mean, np.sqrt(scatter)) / divisor
        change = max(
            np.abs((new_mean - mean) @ whitening).max(),
            np.abs(whitening.T @ (new_cov - cov) @ whitening).max(),
        )
        # Nearly dependent columns magnify rounding error, and no step can be smaller than that.
        noise = 1e-15 * float(np.diag(cov) @ np.sum(whitening**2, axis=1))
        if change < _TOLERANCE + min(noise, 1e-5):
            return mean, cov, squared
        mean = new_mean
        cov = new_cov
    shrunk = np.flatnonzero(np.diag(cov) < 0.01 * np.diag(start[1]))
    cause = (
        f"The variance of {listing(names[int(j)] for j in shrunk)} keeps shrinking. {_TIES}"
        if shrunk.size
        else "Downweight less (a smaller alpha or a larger df), or use smoother weight functions."
    )
    raise EstimationError(
        f"The robust estimate with {scheme} did not converge in {MAX_ITERATIONS:,} iterations. {cause}"
    )


def _whitening(cov: Array, start: Array, scheme: Scheme, names: Sequence[object]) -> Array:
    """The whitening matrix of an iterate, or the reason why the iteration has left the usable range."""
    prefix = f"The robust estimate with {scheme} broke down:"
    shares = np.diag(cov) / np.diag(start)
    if shares.max() > 1e100:
        raise EstimationError(
            f"{prefix} its variances grow without limit. Use weights that fall faster with the distance."
        )
    if shares.min() < _COLLAPSED:
        collapsed = listing(names[int(j)] for j in np.flatnonzero(shares < 100 * _COLLAPSED))
        raise EstimationError(f"{prefix} the variance of {collapsed} shrinks to zero. {_TIES}")
    try:
        return whitening_matrix(cov, names)
    except DataError:
        direction = np.abs(np.linalg.eigh(_correlations(cov))[1][:, 0])
        involved = listing(names[int(j)] for j in np.flatnonzero(direction > 1e-3))
        raise EstimationError(
            f"{prefix} its covariance matrix becomes singular in {involved}. Either nearly all cases obey "
            "an exact linear relation among these, as with a total score, or too many cases are wild, as "
            "with a missing-value code. Leave out one of the variables, or mend those values."
        ) from None


def _correlations(cov: Array) -> Array:
    spread = np.sqrt(np.diag(cov))
    return cov / np.outer(spread, spread)


def _squared_distances(rows: Array, mean: Array, whitening: Array) -> Array:
    blocks = ((rows[part] - mean) @ whitening for part in chunks(*rows.shape))
    return np.concatenate([np.einsum("ij,ij->i", block, block) for block in blocks])


def _scatter(rows: Array, mean: Array, factors: Array) -> Array:
    """Σ factorᵢ²·(xᵢ − mean)(xᵢ − mean)ᵀ."""
    blocks = ((rows[part] - mean) * factors[part, None] for part in chunks(*rows.shape))
    return np.asarray(sum(block.T @ block for block in blocks))
