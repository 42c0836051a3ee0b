"""Intervals from draws, each with the p-value at whose level the interval just reaches zero."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from semsyntax.common.arrays import Array

DEFAULT_INTERVAL = "percentile"


@dataclass(frozen=True)
class Interval:
    lower: float
    upper: float
    pvalue: float
    at_extreme: bool
    """Whether a limit lies beyond the outermost draw, which stands in for it."""


def bias_correction(draws: Array, estimate: float) -> float:
    """z₀ = Φ⁻¹(the share of draws below the estimate), with ties counted half (Efron 1987)."""
    tied = np.abs(draws - estimate) <= 1e-7 * draws.std()
    below = (draws < estimate) & ~tied
    count = below.sum() + tied.sum() / 2
    # Half a draw stays on each side, so that z₀ is finite.
    share = np.clip(count, 0.5, len(draws) - 0.5) / len(draws)
    return float(ndtri(share))


def acceleration(jackknife: Array, strata: Array) -> float:
    """a = Σu³/(6·(Σu²)^(3/2)), with u = (n − 1)/n·(mean − value) in a stratum of n (Davison and Hinkley 1997)."""
    known = np.isfinite(jackknife)
    values = jackknife[known]
    strata = strata[known]
    if not len(values):
        return np.nan
    values = values - values.mean()
    sizes = np.bincount(strata)[strata]
    means = np.bincount(strata, values)[strata] / sizes
    influence = (sizes - 1) / sizes * (means - values)
    largest = np.abs(influence).max()
    if not largest:
        return 0.0
    # The units cancel, and the powers cannot overflow.
    u = influence / largest
    cubes = (u**3).sum()
    squares = (u**2).sum()
    return float(cubes / (6 * squares**1.5))


def interval_of(draws: Array, level: float, bias: float = 0.0, a: float = 0.0) -> Interval:
    """The quantiles at Φ(z₀ + (z₀ + z)/(1 − a·(z₀ + z))), for z₀ = `bias` and the acceleration `a` (Efron 1987).

    With both zero this is the percentile interval. The k-th of B sorted draws is the quantile at k/(B + 1), with
    straight lines between. The p-value inverts the same function, so it is below α just when the interval excludes 0.
    """
    # An estimate at a bound of zero may miss it by rounding.
    is_zero = np.abs(draws) < 1e-7 * draws.std()
    ordered = np.sort(np.where(is_zero, 0.0, draws))
    count = len(ordered)
    shares = np.arange(1, count + 1) / (count + 1)

    z = ndtri(np.array([1 - level, 1 + level]) / 2)
    wanted = ndtr(bias + _accelerated(bias + z, -a))
    lower, upper = np.interp(wanted, shares, ordered)
    before_first = wanted[0] < shares[0] - 1e-12
    after_last = wanted[1] > shares[-1] + 1e-12
    pvalue = _pvalue(ordered, shares, bias, a)
    return Interval(float(lower), float(upper), pvalue, bool(before_first or after_last))


def _pvalue(ordered: Array, shares: Array, bias: float, a: float) -> float:
    """Twice the tail beyond z = w/(1 + a·w) − z₀, with w = Φ⁻¹(the share of draws at zero) − z₀."""
    # Among draws of exactly zero, the lower limit leaves zero at the last, and the upper at the first.
    last = _share_at_zero(ordered, shares)
    first = 1 - _share_at_zero(-ordered[::-1], shares)
    w = ndtri(np.array([last, first])) - bias
    z_lower, z_upper = _accelerated(w, a) - bias
    tail = np.minimum(ndtr(z_lower), ndtr(-z_upper))
    return float(np.minimum(2 * tail, 1.0))


def _accelerated(z: Array, a: float) -> Array:
    """z/(1 + a·z), which stays infinite past its pole."""
    return z / np.maximum(1 + a * z, 1e-100)


def _share_at_zero(ordered: Array, shares: Array) -> float:
    above = int(ordered.searchsorted(0.0, side="right"))
    around = slice(max(above - 1, 0), above + 1)
    return float(np.interp(0.0, ordered[around], shares[around]))
