"""The M-estimate of one sample's mean and covariance matrix, and the choice of Huber's alpha."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, warn
from semsyntax.kinds.downweighted.influence import influence_values
from semsyntax.kinds.downweighted.reweighting import reweight, standardize, starting_moments
from semsyntax.kinds.downweighted.schemes import Huber, Scheme
from semsyntax.sample.normality import kurtosis_z, mardia_kurtosis, require_rows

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
    rows: Array = field(repr=False)
    path: tuple[tuple[float, float], ...] = ()

    def influence(self) -> Array:
        """N × (p* + p) values Z for (`cov[np.triu_indices(p)]`, `mean`), with ZᵀZ/N the sandwich V."""
        return influence_values(self.rows, self.mean, self.cov, self.scheme)


def m_estimate(rows: Array, scheme: Scheme, names: Sequence[object] | None = None) -> MEstimate:
    """The M-estimate from N × p complete rows. `names` are the columns' names in messages."""
    n, p = rows.shape
    labels = [f"column {j + 1}" for j in range(p)] if names is None else names
    require_rows(n, p, "A robust estimate")
    standard, centre, scale = standardize(rows)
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
        return MEstimate(chosen, mean, cov, np.sqrt(squared), location, transformed, rows)

    return _raise_alpha(solve) if scheme == Huber("auto") else solve(scheme)


def _raise_alpha(solve: Callable[[Scheme], MEstimate]) -> MEstimate:
    """The paper's procedure (section 4): raise alpha until Mardia's kurtosis is not significant at 5%."""
    path: list[tuple[float, float]] = []

    def attempt(alpha: float) -> tuple[MEstimate, float]:
        estimate = solve(Huber(alpha))
        path.append((alpha, kurtosis_z(mardia_kurtosis(estimate.transformed), *estimate.rows.shape)))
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
