"""Fit measures that summarize the residuals."""

import math

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import correlation
from semsyntax.compiler.continuous import Implied
from semsyntax.engine.solution import Solution
from semsyntax.sample.group import GroupSample
from semsyntax.sample.ordinal.layout import OrdinalLayout


def _root_mean_squares(mean: Array, cov: Array, count: int) -> tuple[float, float]:
    """With and without the means; `count` is the number of covariance residuals."""
    squares = float((cov**2).sum() + (cov.diagonal() ** 2).sum()) / 2
    return math.sqrt((squares + mean @ mean) / max(count + len(mean), 1)), math.sqrt(squares / max(count, 1))


def _one_group(sample: GroupSample, moments: Implied, kind: str) -> tuple[float, float]:
    layout, sd = sample.layout, np.sqrt(sample.cov.diagonal())
    # The means; with ordinal variables, the thresholds too.
    first = slice(len(layout.owner) if isinstance(layout, OrdinalLayout) else layout.offset)
    mean, cov = sample.vector[first] - moments.vector[first], sample.cov - moments.cov
    if isinstance(layout, OrdinalLayout):
        # As in lavaan, the variances of any continuous variables do not count there.
        np.fill_diagonal(cov, 0.0)
    count = layout.p * (layout.p + 1) // 2
    if kind == "rmr":
        return _root_mean_squares(mean, cov, count)
    mean = mean / sample.units[first]
    if kind == "srmr":
        return _root_mean_squares(mean, cov / np.outer(sd, sd), count)
    return _root_mean_squares(mean, correlation(sample.cov) - correlation(moments.cov), count - layout.p)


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
    groups = zip(solution.shares, solution.samples, solution.residuals, solution.expected.weights, strict=True)
    for share, sample, residual, weight in groups:
        moments = sample.vector * ~sample.layout.among(sample.covariates)
        gfi += share * float(1 - residual @ weight.times(residual) / (moments @ weight.times(moments)))
    ratio = solution.df / sum(sample.layout.size for sample in solution.samples)
    return gfi, 1 - (1 - gfi) / ratio if ratio else 1.0, gfi * ratio
