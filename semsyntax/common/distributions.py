"""Tail probabilities from scipy.special, which loads much faster than scipy.stats."""

import math
import sys

import numpy as np
from scipy import special

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError

# A p-value that would underflow to 0 is given as this upper bound, the smallest normal float.
SMALLEST_PVALUE = sys.float_info.min


def chi2_sf(stat: float, df: float) -> float:
    """P(χ²(df) > stat); NaN where there is no test."""
    if not df > 0 or math.isnan(stat):
        return math.nan
    return max(float(special.chdtrc(df, max(stat, 0.0))), SMALLEST_PVALUE)


def two_sided_pvalue(z: Array) -> Array:
    return np.maximum(2 * special.ndtr(-np.abs(z)), SMALLEST_PVALUE)


def check_level(level: float) -> float:
    if not isinstance(level, int | float) or not 0 < level < 1:
        raise SpecificationError(f"level must lie between 0 and 1, such as 0.95; it is {level!r}.")
    return level


def critical_z(level: float) -> float:
    """The half-width, in standard errors, of a two-sided normal interval."""
    return float(special.ndtri(0.5 + check_level(level) / 2))


def noncentral_chi2_sf(stat: float, df: float, noncentrality: float) -> float:
    """P(χ²(df, λ) > stat), as the Poisson(λ/2) mixture of central tails, which keeps small values exact."""
    half = noncentrality / 2
    if half <= 0:
        return chi2_sf(stat, df)
    reach = 12 * math.sqrt(half) + 60
    # The terms vary smoothly over √λ, so a wide sum needs only every few of them.
    stride = max(1, int(math.sqrt(half) / 8))
    counts = np.arange(max(0, int(half - reach)), half + reach, stride, dtype=float)
    log_mass = counts * math.log(half) - special.gammaln(counts + 1)
    mass = np.exp(log_mass - log_mass.max())
    tails = special.chdtrc(df + 2 * counts, max(stat, 0.0))
    return max(float(mass @ tails / mass.sum()), SMALLEST_PVALUE)


def noncentrality_at(stat: float, df: float, cdf: float) -> float:
    """The λ at which P(χ²(df, λ) ≤ stat) = cdf, or 0 if even λ = 0 gives less."""
    if special.chdtr(df, stat) <= cdf:
        return 0.0
    if stat > 1e7:
        # Past the range of scipy's search, the distribution is normal with variance 2·df + 4λ.
        z = float(special.ndtri(cdf))
        return stat - df + 2 * z * z - z * math.sqrt(4 * z * z + 4 * stat - 2 * df)
    return float(special.chndtrinc(stat, df, cdf))
