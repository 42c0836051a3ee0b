"""Ordered probit regression by Newton's method."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.wording import listing
from semsyntax.kinds.ordinal.covariates import Covariates
from semsyntax.kinds.ordinal.normal import density, interval

_MOST_STEPS = 100
_MOST_HALVINGS = 30
_TINY = 1e-300


def fit_probit(
    design: Array, outer: Array, thresholds: Array, weights: Array, name: str, x: Covariates
) -> tuple[Array, Array, Array]:
    """Maximize Σ w·log(Φ(upper) − Φ(lower)), where (lower, upper) = `design` @ θ + `outer`.

    Returns θ, the case scores and the observed information. The log-likelihood is concave (Pratt, 1981),
    so the steps only fail to settle when it has no maximum: when the covariates separate the categories.
    """
    theta = np.concatenate([thresholds, np.zeros(len(x.mean))])
    cuts = len(thresholds)
    settled = False
    step = np.ones_like(theta)
    for _ in range(_MOST_STEPS):
        limits = design @ theta + outer
        probability = np.maximum(interval(*limits), _TINY)
        slopes = density(limits) / probability * [[-1], [1]]
        scores = design[0] * slopes[0, :, None] + design[1] * slopes[1, :, None]
        information = (scores.T * weights) @ scores
        for rows, bend in zip(design, slopes * limits * weights, strict=True):
            information += (rows.T * bend) @ rows
        sizes, directions = np.linalg.eigh(information)
        if sizes[0] < 1e-7:
            break
        if settled:
            return theta, scores, information
        step = directions @ (weights @ scores @ directions / sizes)
        settled = np.abs(step).max() < 1e-6
        least = weights @ np.log(probability) - 1e-10 * weights.sum()
        for _ in range(_MOST_HALVINGS):
            if (np.diff((theta + step)[:cuts]) > 0).all():
                trial = interval(*(design @ (theta + step) + outer))
                if weights @ np.log(np.maximum(trial, _TINY)) >= least:
                    break
            step /= 2
        theta = theta + step
    raise DataError(
        f"The categories of {name} are perfectly separated by {listing(x.involved(step[cuts:]))}, so its "
        "probit regression has no finite estimates. Merge rare categories, or leave out the covariate."
    )
