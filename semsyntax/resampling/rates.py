"""What many p-values say about a test."""

import math

import numpy as np

from semsyntax.common.arrays import Array


def rejection_columns(pvalues: Array, alpha: float) -> dict[str, float]:
    """The share r of B p-values below α, its standard error √(r(1 − r)/B), and Kolmogorov's distance from uniform."""
    count = len(pvalues)
    if not count:
        return dict.fromkeys(("rejection_rate", "rejection_se", "ks_distance"), math.nan)
    rate, gaps = float((pvalues < alpha).mean()), np.sort(pvalues) - np.arange(count) / count
    return {
        "rejection_rate": rate,
        "rejection_se": math.sqrt(rate * (1 - rate) / count),
        "ks_distance": float(max(gaps.max(), 1 / count - gaps.min())),
    }


def verdict(rate: float, count: int, alpha: float) -> str:
    """Sound within Bradley's (1978) band, α/2 to 3α/2; faulty beyond it by two standard errors; else undecided.

    Nothing is called sound from so few draws that an exact test would often miss the band.
    """
    low, high = alpha / 2, 3 * alpha / 2

    def margin(share: float) -> float:
        return 2 * math.sqrt(share * (1 - share) / count) if count else math.inf

    if rate > high + margin(high):
        return "rejects too often"
    if rate < low - margin(low):
        return "rejects too rarely"
    return "sound" if low <= rate <= high and margin(alpha) <= alpha / 2 else "undecided"
