"""Whether a model can absorb a change of the variables' units."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.data.gamma import covariate_slopes
from semsyntax.estimation.corrections.optimum import Optimum


def absorbs_factors(optimum: Optimum, factors: Array) -> bool:
    """Whether each group's Σ(θ), grown in proportion to its factor, is again a Σ(θ′), to first order."""
    directions = []
    for factor, sample, moments in zip(factors, optimum.samples, optimum.point.implied, strict=True):
        cov = moments.cov
        x = sample.covariates
        residual_cov = cov - cov[:, x] @ covariate_slopes(cov, x)
        directions.append(sample.layout.vector(np.zeros(len(cov)), factor * residual_cov))
    return _within_model(optimum, directions)


def absorbs_any_scales(optimum: Optimum) -> bool:
    """Whether D·Σ(θ)·D is again a Σ(θ′), to first order, for a diagonal D with no special values."""
    directions = []
    for sample, moments in zip(optimum.samples, optimum.point.implied, strict=True):
        change = np.cos(np.arange(sample.layout.p) + 1.0)
        change[sample.covariates] = 0.0
        directions.append(sample.layout.vector(change * moments.mean, moments.cov * (change[:, None] + change)))
    return _within_model(optimum, directions)


def _within_model(optimum: Optimum, directions: list[Array]) -> bool:
    whole = sum(d @ weight.times(d) for d, weight in zip(directions, optimum.expected.weights, strict=True))
    return bool(optimum.expected.residual_form(directions) <= 1e-9 * whole)
