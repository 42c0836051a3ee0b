"""What many p-values say about a test."""

import math

import numpy as np
from scipy import special

from semsyntax.common.arrays import Array

_MISJUDGED = 0.2


def rejection_columns(pvalues: Array, alpha: float) -> dict[str, float]:
    """The share r of B p-values below α, its standard error √(r(1 − r)/B), and Kolmogorov's distance from uniform."""
    count = len(pvalues)
    if not count:
        return dict.fromkeys(("rejection_rate", "rejection_se", "ks_distance"), math.nan)
    rate = float((pvalues < alpha).mean())
    distances = np.sort(pvalues) - np.arange(count) / count
    return {
        "rejection_rate": rate,
        "rejection_se": math.sqrt(rate * (1 - rate) / count),
        "ks_distance": float(max(distances.max(), 1 / count - distances.min())),
    }


def sampling_errors(pvalues: Array, alpha: float, df: int, scale_error: float) -> tuple[float, float]:
    """How far the rate of a χ²(df) test falls and rises if its statistics are too large or small by `scale_error`."""
    if not len(pvalues) or not scale_error:
        return 0.0, 0.0
    critical = special.chdtri(df, alpha)
    stricter, laxer = special.chdtrc(df, critical * np.exp([scale_error, -scale_error]))
    rate = (pvalues < alpha).mean()
    return float(rate - (pvalues < stricter).mean()), float((pvalues < laxer).mean() - rate)


def verdict(rate: float, count: int, alpha: float, *, below: float = 0.0, above: float = 0.0) -> str:
    """Whether a calibrated rate shows a test to be within Bradley's (1978) band, α/2 to 3α/2, or outside it.

    `below` and `above` are the rate's standard errors, downward and upward, that come from the sample and that no
    number of draws removes. With the simulation error they make up its whole error. A test is sound if it is one
    such error inside the band. It is faulty if it is two outside, and a fifth of the band's limit more, which is
    about how far the draws misjudge a rate there.

    Nothing is called sound from so few draws that an exact test would often miss the band.
    """
    if not count:
        return "undecided"
    low = alpha / 2
    high = 3 * alpha / 2

    def error(share: float, sampling_error: float) -> float:
        return math.sqrt(share * (1 - share) / count + sampling_error**2)

    if rate > (1 + _MISJUDGED) * high + 2 * error(high, below):
        return "rejects too often"
    if rate < (1 - _MISJUDGED) * low - 2 * error(low, above):
        return "rejects too rarely"
    enough_draws = 2 * error(alpha, 0.0) <= alpha / 2
    inside = low + error(low, below) <= rate <= high - error(high, above)
    return "sound" if enough_draws and inside else "undecided"
