"""Tail probabilities, also of weighted sums of chi-squares. scipy.special loads much faster than scipy.stats."""

import math
import sys

import numpy as np
from scipy import special

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.limits import chunks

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
    half_width = 12 * math.sqrt(half) + 60
    # The terms vary smoothly over √λ, so a wide sum needs only every few of them.
    stride = max(1, int(math.sqrt(half) / 8))
    counts = np.arange(max(0, int(half - half_width)), half + half_width, stride, dtype=float)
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


# Tail probabilities of a weighted sum of independent chi-squares with one degree of freedom each.


# A negative weight smaller than this, relative to the largest weight, is rounding error.
_ROUNDING = 1e-6

# The contour is the hyperbola sin(β + it) − sin β, in units of the saddle's width. The integrand
# decays for any lean β between 0 and π/4, so at π/8 the trapezoid rule errs by about exp(−π²/4h).
_LEAN = math.pi / 8
_STEP = 0.125
_ANGLES = _LEAN + 1j * _STEP * (np.arange(60) + 0.5)
_CONTOUR = np.sin(_ANGLES) - math.sin(_LEAN)
_ELEMENTS = np.cos(_ANGLES) * _STEP / math.pi


def mixture_sf(stat: float, weights: Array) -> float:
    """P(Σ wᵢ·χ²₁ > stat), with a small relative error however far into the tail.

    With K(s) = −½ Σ log(1 − 2wᵢs), this is the integral of exp(K(s) − s·stat)/(2πi·s) along a
    contour that crosses the real axis between 0 and the first branch point. Left of 0, the same
    integral is minus the other tail. Through the saddlepoint of the smaller tail nothing cancels.

    NaN if an input is NaN or no weight is positive, for there is then nothing to test against.
    """
    weights = _usable(weights)
    if math.isnan(stat) or not weights.size:
        return math.nan
    largest = float(weights.max())
    # On this scale the first branch point is at 1.
    ratios = weights[weights > 0] / largest
    point = float(stat) / largest / 2
    mean = float(ratios.sum()) / 2
    if point < 1e-34:  # the largest term alone exceeds it, to double precision
        return 1.0
    if point / 2 - mean > 750:  # Chernoff's bound at s = ½ underflows
        return 0.0
    if point > mean:
        return _tail(ratios, point, *_saddle(ratios, point, 0.0, 1.0))
    return 1 - _tail(ratios, point, *_saddle(ratios, point, -(ratios.size / 2 + 2) / point, -1 / point))


def gabler_wolff_sf(stat: float, weights: Array) -> float:
    """The Gabler-Wolff approximation to `mixture_sf`, as Bentler (1994) describes it.

    With aᵢ = wᵢ/Σw, t = stat/Σw, g the geometric mean of the d values aᵢ and Q the regularized
    upper incomplete gamma function, it is max(Σ aᵢ·Q(1/2aᵢ, t/2aᵢ), Q(d/2, t/2g)). The formula is
    reconstructed from that description: its first term has the mixture's first three moments.
    """
    weights = _usable(weights)
    if math.isnan(stat) or not weights.size:
        return math.nan
    if stat <= 0:
        return 1.0
    total = float(weights.sum())
    shares = weights / total
    point = min(float(stat) / total, 1e100)
    kept = shares[shares > 1e-100]
    three_moments = kept @ special.gammaincc(0.5 / kept, 0.5 * point / kept)
    geometric = 0.0
    if kept.size == shares.size:  # a zero share makes g zero, and the second term with it
        geometric = special.gammaincc(kept.size / 2, 0.5 * point / math.exp(np.log(kept).mean()))
    return min(float(max(three_moments, geometric)), 1.0)


def _usable(weights: Array) -> Array:
    """The weights with rounding error below zero removed; none if they define no distribution."""
    weights = np.asarray(weights, dtype=float).ravel()
    largest = weights.max(initial=0.0)
    smallest = weights.min(initial=0.0)
    if not 0 < largest < math.inf:
        return weights[:0]
    if smallest < -_ROUNDING * largest:
        raise EstimationError(
            f"The chi-square mixture has a negative weight ({smallest:.3g}; the largest is {largest:.3g}), "
            "so the estimated covariance matrix of the moments, or the weight matrix, is not positive "
            "semidefinite. Use gamma='n' with the expected information, or the satorra_bentler test."
        )
    return np.maximum(weights, 0.0)


def _saddle(ratios: Array, point: float, low: float, high: float) -> tuple[float, float]:
    """The minimum of K(s) − s·point − log|s| between `low` and `high`, and 1/√curvature there."""
    following = (low + high) / 2
    for _ in range(200):
        place = following
        rates = ratios / (1 - ratios * place)
        slope = float(rates.sum()) / 2 - point - 1 / place
        width = (float(rates @ rates) / 2 + place**-2) ** -0.5
        # The integral is the same through any point; being near the saddle only keeps it well scaled.
        if abs(slope) * width < 0.05:
            break
        low, high = (low, place) if slope > 0 else (place, high)
        newton = place - slope * width**2
        following = newton if low < newton < high else (low + high) / 2
    return place, width


def _tail(ratios: Array, point: float, saddle: float, width: float) -> float:
    """The upper tail if the saddle is positive, else the lower, from the upper half of the contour."""
    offsets = width * _CONTOUR
    rates = ratios / (1 - ratios * saddle)
    exponent = -point * offsets
    for part in chunks(rates.size, 4 * offsets.size):
        # Real arithmetic, because numpy's complex logarithm is several times slower.
        real = 1 - offsets.real[:, None] * rates[part]
        imaginary = offsets.imag[:, None] * rates[part]
        exponent -= 0.25 * np.log(real * real + imaginary * imaginary).sum(axis=1)
        exponent += 0.5j * np.arctan2(imaginary, real).sum(axis=1)
    with np.errstate(under="ignore"):
        integral = float((np.exp(exponent) / (1 + offsets / saddle) @ _ELEMENTS).real)
    height = -0.5 * float(np.log1p(-ratios * saddle).sum()) - saddle * point
    return math.exp(height) * integral * width / abs(saddle)
