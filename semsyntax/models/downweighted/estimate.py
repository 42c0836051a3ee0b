"""The M-estimate of a mean and a covariance matrix, and each case's influence on it (Yuan, Chan and Bentler 2000)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from scipy.special import chdtri

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError, warn
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import correlation, cross_product
from semsyntax.common.wording import listing
from semsyntax.data.layout import layout_of
from semsyntax.data.normality import kurtosis_z, mardia_kurtosis, require_complete_cases, whitening_matrix
from semsyntax.models.downweighted.schemes import Huber, Scheme, StudentT

# Iteratively reweighted means and covariances (Yuan, Chan and Bentler, 2000, equation 2.4).


MAX_ITERATIONS = 5_000
# The largest change in a step, in the metric of the estimate itself and so free of units.
_TOLERANCE = 1e-10
# A variance has collapsed when it falls below this share of its starting value.
_COLLAPSED = 1e-10

_TIES = (
    "This happens when most cases share one value, as with a rare dummy or a floor effect. "
    "Leave such variables out, or downweight less: a smaller alpha or a larger df."
)


def standardize(cases: Array) -> tuple[Array, Array, Array]:
    """The cases in robust standard units, with each column's median and scale.

    The scale is the median of the absolute deviations that are not zero, so ties do not undo it.
    """
    standard = np.array(cases, dtype=float, order="F")
    centre, scale = np.empty((2, cases.shape[1]))
    for j, column in enumerate(standard.T):
        centre[j] = np.median(column)
        column -= centre[j]
        apart = np.abs(column[column != 0])
        scale[j] = 1.4826 * np.median(apart) if apart.size else 1.0
        column /= scale[j]
    return standard, centre, scale


def starting_moments(cases: Array, names: Sequence[object]) -> tuple[Array, Array]:
    """Moments of standardized cases with the outliers shrunk, or a `DataError` if they are singular.

    One extreme outlier can make the plain sample covariance matrix singular in floating point.
    """
    n, p = cases.shape
    largest = np.maximum(cases.max(axis=1), -cases.min(axis=1))
    shrinkage = 1 / np.maximum(largest / np.sqrt(chdtri(p, 0.05)), 1)
    mean = shrinkage @ cases / shrinkage.sum()
    cov = _scatter(cases, mean, shrinkage) / n
    whitening_matrix(cov, names)
    return mean, cov


def reweight(
    cases: Array, scheme: Scheme, start: tuple[Array, Array], names: Sequence[object]
) -> tuple[Array, Array, Array]:
    """The mean, covariance matrix and squared distances that solve equation 2.2, for standardized cases."""
    n, p = cases.shape
    mean, cov = start
    for _ in range(MAX_ITERATIONS):
        whitening = _whitening(cov, start[1], scheme, names)
        squared = _squared_distances(cases, mean, whitening)
        location, scatter = scheme._weights(squared, p)
        if not location.any() or np.count_nonzero(scatter) <= p:
            raise EstimationError(
                f"The robust estimate broke down: {scheme} gives a weight of zero to nearly every case. "
                f"A typical distance in {p} variables is about {p**0.5:.1f}; let the weights reach further."
            )
        # The t weights sum to N at the solution, and dividing by their sum gets there much sooner.
        divisor = scatter.sum() if isinstance(scheme, StudentT) else n
        new_mean = location @ cases / location.sum()
        new_cov = _scatter(cases, mean, np.sqrt(scatter)) / divisor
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
    shrunk = listing(compress(names, np.diag(cov) < 0.01 * np.diag(start[1])))
    cause = (
        f"The variance of {shrunk} keeps shrinking. {_TIES}"
        if shrunk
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
        collapsed = listing(compress(names, shares < 100 * _COLLAPSED))
        raise EstimationError(f"{prefix} the variance of {collapsed} shrinks to zero. {_TIES}")
    try:
        return whitening_matrix(cov, names)
    except DataError:
        direction = np.abs(np.linalg.eigh(correlation(cov))[1][:, 0])
        involved = listing(compress(names, direction > 1e-3))
        raise EstimationError(
            f"{prefix} its covariance matrix becomes singular in {involved}. Either nearly all cases obey "
            "an exact linear relation among these, as with a total score, or too many cases are wild, as "
            "with a missing-value code. Leave out one of the variables, or correct those values."
        ) from None


def _squared_distances(cases: Array, mean: Array, whitening: Array) -> Array:
    blocks = ((cases[part] - mean) @ whitening for part in chunks(*cases.shape))
    return np.concatenate([np.einsum("ij,ij->i", block, block) for block in blocks])


def _scatter(cases: Array, mean: Array, factors: Array) -> Array:
    """Σ factorᵢ²·(xᵢ − mean)(xᵢ − mean)ᵀ."""
    return cross_product((cases[part] - mean) * factors[part, None] for part in chunks(*cases.shape))


# Each case's influence on the robust moments (Yuan, Chan and Bentler, 2000, section 3).


def _whitened_influence(z: Array, scheme: Scheme) -> Array:
    """−H is H₀, its value for fixed weights, plus an outer product for each case whose weight moves."""
    n, p = z.shape
    layout = layout_of(p, False)
    first, second = layout.pairs
    squared = np.einsum("ij,ij->i", z, z)
    u1, u2 = scheme._weights(squared, p)
    slope1, slope2 = scheme._slopes(squared, p)
    weighted_mean = u2 @ z / n

    def solved(cases: Array, location: Array, scatter: Array) -> Array:
        """H₀⁻¹·(scatter·vech zzᵀ, location·z) for each case; H₀ is block triangular."""
        out = np.empty((len(cases), layout.size + p))
        for part in chunks(*out.shape):
            block = cases[part]
            shift = out[part, layout.size :] = block * (location[part, None] / u1.mean())
            out[part, : layout.size] = (
                block[:, first] * block[:, second] * scatter[part, None]
                - shift[:, first] * weighted_mean[second]
                - shift[:, second] * weighted_mean[first]
            )
        return out

    values = solved(z, u1, u2)
    values[:, layout.positions.diagonal()] -= 1
    moves = (slope1 != 0) | (slope2 != 0)
    moving = z[moves]
    # How much each d² falls as (vech Σ, μ) rise.
    distance_slopes = 2 * np.hstack([moving[:, first] * moving[:, second] * layout.halves, moving])
    _divide(values, distance_slopes, solved(moving, slope1[moves] / n, slope2[moves] / n))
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


# The M-estimate of one sample's mean and covariance matrix, and the choice of Huber's alpha.


_ALPHAS = [step / 20 for step in range(1, 20)]
_SIGNIFICANT = 1.959964


@dataclass(frozen=True, eq=False)
class MEstimate:
    """The solution of Yuan, Chan and Bentler's (2000) equation 2.2.

    `cov` has divisor N. `weights` are u₁, and `distances` are not squared. `transformed` is
    √u₂·(x − mean) (equation 2.5), shifted to have the column means `mean`. Its covariance matrix
    with divisor N is `cov` if √u₂ is proportional to u₁, as for Huber's weights; otherwise it lacks
    the outer product of the shift. `path` holds each alpha tried by `Huber("auto")`, with Mardia's z.
    """

    scheme: Scheme
    mean: Array
    cov: Array
    distances: Array = field(repr=False)
    weights: Array = field(repr=False)
    transformed: Array = field(repr=False)
    cases: Array = field(repr=False)
    path: tuple[tuple[float, float], ...] = ()

    def influence(self) -> Array:
        """Each case's influence −H⁻¹·G(x) on (vech Σ, μ). The mean of their outer products is V = H⁻¹·B·H⁻ᵀ.

        G(x) = (vech[u₂·(x − μ)(x − μ)ᵀ − Σ], u₁·(x − μ)) is the estimating function, H the mean of its
        derivative with respect to (vech Σ, μ), and B the mean of G·Gᵀ. vech follows `np.triu_indices`.
        """
        n, p = self.cases.shape
        layout = layout_of(p, False)
        remedy = "Use se='robust_sem' and test='satorra_bentler', which treat the case weights as fixed."
        require_memory(n, layout.size + p, "The estimating-equation sandwich", remedy)
        # The estimator is affine equivariant, so work where μ = 0 and Σ = I, and H is well conditioned.
        root = np.linalg.cholesky(self.cov)
        whitened = np.linalg.solve(root, (self.cases - self.mean).T).T
        values = _whitened_influence(whitened, self.scheme)
        # Each case's (vech D, m) becomes (vech L·D·Lᵀ, L·m), in place.
        by_cov, by_mean = np.split(values, [layout.size], axis=1)
        for part in chunks(n, root.size):
            by_cov[part] = layout.triangle(root @ layout.split(by_cov[part])[1] @ root.T)
        by_mean[:] = by_mean @ root.T
        return values


def m_estimate(cases: Array, scheme: Scheme, names: Sequence[object] | None = None) -> MEstimate:
    """The M-estimate from N × p complete cases. `names` are the columns' names in messages."""
    n, p = cases.shape
    labels = [f"column {j + 1}" for j in range(p)] if names is None else names
    require_complete_cases(n, p, "A robust estimate")
    standard, centre, scale = standardize(cases)
    start = starting_moments(standard, labels)

    def solve(chosen: Scheme) -> MEstimate:
        mean, cov, squared = reweight(standard, chosen, start, labels)
        location, scatter = chosen._weights(squared, p)
        transformed = standard - mean
        transformed *= np.sqrt(scatter)[:, None]
        transformed += mean - transformed.mean(axis=0)
        transformed *= scale
        transformed += centre
        mean = centre + scale * mean
        cov = cov * np.outer(scale, scale)
        return MEstimate(chosen, mean, cov, np.sqrt(squared), location, transformed, cases)

    return _raise_alpha(solve) if scheme == Huber("auto") else solve(scheme)


def _raise_alpha(solve: Callable[[Scheme], MEstimate]) -> MEstimate:
    """The paper's procedure (section 4): raise alpha until Mardia's kurtosis is not significant at 5%."""
    path: list[tuple[float, float]] = []

    def attempt(alpha: float) -> tuple[MEstimate, float]:
        estimate = solve(Huber(alpha))
        path.append((alpha, kurtosis_z(mardia_kurtosis(estimate.transformed), *estimate.cases.shape)))
        return replace(estimate, path=tuple(path)), path[-1][1]

    low = high = _ALPHAS[0]
    estimate, z = attempt(high)
    for alpha in _ALPHAS[1:]:
        if z < _SIGNIFICANT:
            break
        try:
            estimate, z = attempt(alpha)
        except EstimationError as error:
            raise EstimationError(
                f"Mardia's kurtosis is still significant at alpha = {high:g} (z = {z:.2f}), and alpha "
                f"cannot be raised further. {error}"
            ) from None
        low = high
        high = alpha
    # In a large sample one step can carry the tails from too heavy to too light.
    overshot = z <= -_SIGNIFICANT
    while overshot and abs(z) >= _SIGNIFICANT and high - low > 1e-6:
        middle = (low + high) / 2
        estimate, z = attempt(middle)
        low, high = (middle, high) if z > 0 else (low, middle)
    if z >= _SIGNIFICANT:
        warn(
            f"Mardia's kurtosis is still significant (z = {z:.2f}) with {estimate.scheme}. "
            "Rely on the sandwich standard errors and the rescaled test, not on normal theory."
        )
    return estimate
