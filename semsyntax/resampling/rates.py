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
    """'sound' unless the rate lies outside Bradley's (1978) band, α/2 to 3α/2, by more than two standard errors."""
    if not count:
        return "unknown"
    low, high = alpha / 2, 3 * alpha / 2
    if rate > high + 2 * math.sqrt(high * (1 - high) / count):
        return "rejects too often"
    return "rejects too rarely" if rate < low - 2 * math.sqrt(low * (1 - low) / count) else "sound"
