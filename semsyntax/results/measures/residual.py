"""Fit measures that summarize the residuals."""

import math

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import correlation
from semsyntax.compiler.continuous import Implied
from semsyntax.compiler.latent_response import LatentResponse
from semsyntax.engine.solution import Solution
from semsyntax.sample.group import GroupSample
from semsyntax.sample.layout import layout_of


def _root_mean_squares(mean: Array, cov: Array, count: int) -> tuple[float, float]:
    """With and without the means; `count` is the number of covariance residuals."""
    squares = float((cov**2).sum() + (cov.diagonal() ** 2).sum()) / 2
    return math.sqrt((squares + mean @ mean) / max(count + len(mean), 1)), math.sqrt(squares / max(count, 1))


def _mean_residuals(sample: GroupSample, moments: Implied) -> tuple[Array, Array]:
    """The variables that have a mean in the model, and its implied values."""
    if isinstance(moments, LatentResponse):
        return np.empty(0, dtype=np.intp), np.empty(0)
    return np.arange(sample.layout.offset), moments.mean[: sample.layout.offset]


def _one_group(sample: GroupSample, moments: Implied, kind: str) -> tuple[float, float]:
    which, implied_mean = _mean_residuals(sample, moments)
    count, sd = layout_of(sample.layout.p, False).size, np.sqrt(sample.cov.diagonal())
    mean, cov = sample.mean[which] - implied_mean, sample.cov - moments.cov
    if kind == "rmr":
        return _root_mean_squares(mean, cov, count)
    if kind == "srmr":
        return _root_mean_squares(mean / sd[which], cov / np.outer(sd, sd), count)
    mean = (sample.mean / sd)[which] - implied_mean / np.sqrt(np.abs(moments.cov.diagonal()))[which]
    return _root_mean_squares(mean, correlation(sample.cov) - correlation(moments.cov), count - len(sd))


def root_mean_square(solution: Solution, kind: str) -> tuple[float, float]:
    """The root mean square of the distinct residuals, with and without the means, averaged over the groups.

    For `rmr` they are raw (Jöreskog and Sörbom 1981); for `srmr` divided by the sample standard deviations
    (Bentler 1995); for `crmr` they are differences of correlations (Bollen 1989).
    """
    groups = zip(solution.samples, solution.point.implied, strict=True)
    with_means, without = np.array(solution.shares) @ [_one_group(*group, kind) for group in groups]
    return with_means, without


def goodness_of_fit(solution: Solution) -> tuple[float, float, float]:
    """GFI = 1 − eᵀWe/sᵀWs (Tanaka and Huba 1985); with m moments, AGFI = 1 − (1 − GFI)·m/d and PGFI = GFI·d/m."""
    gfi = 0.0
    groups = zip(
        solution.shares, solution.samples, solution.residuals, solution.expected.weights, strict=True
    )
    for share, sample, residual, weight in groups:
        gfi += share * float(
            1 - residual @ weight.times(residual) / (sample.vector @ weight.times(sample.vector))
        )
    ratio = solution.df / sum(sample.layout.size for sample in solution.samples)
    return gfi, 1 - (1 - gfi) / ratio if ratio else 1.0, gfi * ratio
