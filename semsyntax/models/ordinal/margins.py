"""The first stage: each variable alone, regressed on the covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.wording import listing
from semsyntax.models.ordinal.normal import FAR, density, interval

# The covariates are whitened, so that rounding does not depend on their units and origins.


@dataclass(frozen=True)
class Covariates:
    """`white` = (x − `mean`) @ `basis` has mean 0 and the identity as covariance matrix."""

    names: Sequence[str]
    white: Array
    mean: Array
    basis: Array
    sd: Array

    def involved(self, direction: Array) -> list[str]:
        """The covariates that matter to a combination of the columns of `white`."""
        return _largest(self.names, self.sd * (self.basis @ direction))


def centre(values: Array, weights: Array) -> tuple[Array, Array]:
    """Deviations from the weighted mean, and that mean. They are exactly 0 for a constant."""
    origin = values[np.argmax(weights)]
    shifted = values - origin
    shift = weights @ shifted / weights.sum()
    return shifted - shift, origin + shift


def whiten(values: Array, names: Sequence[str], weights: Array, outcome: str) -> Covariates:
    """The covariates of the regression of `outcome`, over the cases with a positive weight."""
    if not values.shape[1]:
        return Covariates(names, values, np.zeros(0), np.zeros((0, 0)), np.zeros(0))
    share = weights / weights.sum()
    centred, mean = centre(values, weights)
    sd = np.sqrt(share @ centred**2)
    where = f"among the {np.count_nonzero(weights):,} cases in which {outcome} is observed"
    if not sd.all():
        raise DataError(
            f"There is no variation in {listing(np.asarray(names)[sd == 0])} {where}, "
            "so there is no slope to estimate. Leave out what is constant."
        )
    standard = centred / sd
    eigenvalues, directions = np.linalg.eigh((standard.T * share) @ standard)
    if eigenvalues[0] < 1e-11:
        raise DataError(
            f"The covariates {listing(_largest(names, directions[:, 0]))} are linearly dependent {where}. "
            "Leave one of them out."
        )
    basis = directions / np.sqrt(eigenvalues) / sd[:, None]
    return Covariates(names, centred @ basis, mean, basis, sd)


def _largest(names: Sequence[str], loadings: Array) -> list[str]:
    size = np.abs(loadings)
    return [names[index] for index in np.flatnonzero(size >= 0.01 * size.max()).tolist()]


# Ordered probit regression by Newton's method.


_MOST_STEPS = 100
_MOST_HALVINGS = 30
_TINY = 1e-300


def fit_probit(
    design: Array, offset: Array, thresholds: Array, weights: Array, name: str, x: Covariates
) -> tuple[Array, Array, Array]:
    """Maximize Σ w·log(Φ(upper) − Φ(lower)), where (lower, upper) = `design` @ θ + `offset`.

    Returns θ, the case scores and the observed information. The log-likelihood is concave (Pratt, 1981),
    so the steps only fail to converge when it has no maximum: when the covariates separate the categories.
    """
    theta = np.concatenate([thresholds, np.zeros(len(x.mean))])
    cuts = len(thresholds)
    converged = False
    step = np.ones_like(theta)
    for _ in range(_MOST_STEPS):
        limits = design @ theta + offset
        probability = np.maximum(interval(*limits), _TINY)
        slopes = density(limits) / probability * [[-1], [1]]
        scores = design[0] * slopes[0, :, None] + design[1] * slopes[1, :, None]
        information = (scores.T * weights) @ scores
        for limit_design, curvature in zip(design, slopes * limits * weights, strict=True):
            information += (limit_design.T * curvature) @ limit_design
        eigenvalues, directions = np.linalg.eigh(information)
        if eigenvalues[0] < 1e-7:
            break
        if converged:
            return theta, scores, information
        step = directions @ (weights @ scores @ directions / eigenvalues)
        converged = np.abs(step).max() < 1e-6
        floor = weights @ np.log(probability) - 1e-10 * weights.sum()
        for _ in range(_MOST_HALVINGS):
            if (np.diff((theta + step)[:cuts]) > 0).all():
                trial = interval(*(design @ (theta + step) + offset))
                if weights @ np.log(np.maximum(trial, _TINY)) >= floor:
                    break
            step /= 2
        theta = theta + step
    raise DataError(
        f"The categories of {name} are perfectly separated by {listing(x.involved(step[cuts:]))}, so its "
        "probit regression has no finite estimates. Merge rare categories, or leave out the covariate."
    )


# One variable's estimates, and each case's influence on them.


@dataclass(frozen=True)
class Margin:
    """One fitted variable, with n working parameters.

    A case's likelihood depends on them through two indices: the lower and upper limits of its latent
    residual if the variable is ordinal, and its mean (in SDs) and log SD if it is continuous.
    """

    categories: int
    observed: Array
    # Ordinal: the category, or `categories` where missing. Continuous: the residual in SDs, or 0.
    values: Array
    # 2 × N; for an ordinal variable only.
    limits: Array
    # 2 × N × n: the derivatives of the two indices in the working parameters.
    design: Array
    # N × n: A₁₁⁻¹ times each case's scores.
    influence: Array
    # Thresholds or intercept, then slopes, then the variance of a continuous variable.
    estimates: Array
    # n × n: the derivatives of `estimates` in the working parameters.
    jacobian: Array

    @property
    def sd(self) -> float:
        """The residual standard deviation, which is 1 for a latent response."""
        return 1.0 if self.categories else float(np.sqrt(self.estimates[-1]))


def ordinal_margin(values: Array, categories: int, name: str, x: Covariates, weights: Array) -> Margin:
    """The ordered probit model P(y ≤ c | x) = Φ(τ_c − βᵀx). `weights` are 0 where `values` are missing."""
    observed = ~np.isnan(values)
    codes = np.where(observed, values, categories).astype(np.intp)
    counts = np.bincount(codes, weights, categories + 1)[:categories]
    if not counts.all():
        raise DataError(
            f"No case is in category {listing(np.flatnonzero(counts == 0) + 1)} of the {categories} of "
            f"{name}, so its thresholds cannot be estimated. Merge an empty category with its neighbour."
        )
    cuts = categories - 1
    slopes = len(x.mean)
    cumulative = counts.cumsum()[:-1] / counts.sum()
    estimates = ndtri(cumulative)
    design, offset = _category_limits(categories)
    design = design.take(codes, axis=1)
    offset = offset.take(codes, axis=1)
    jacobian = np.eye(cuts + slopes)
    if slopes:
        is_finite = offset == 0
        by_slope = -x.white * is_finite[:, :, None]
        design = np.concatenate([design, by_slope], axis=2)
        estimates, scores, hessian = fit_probit(design, offset, estimates, weights, name, x)
        influence = _influence(scores, hessian, weights)
        jacobian[:cuts, cuts:] = x.mean @ x.basis
        jacobian[cuts:, cuts:] = x.basis
    else:
        influence = threshold_influence(estimates, counts).take(codes, axis=0)
    limits = design @ estimates + offset
    return Margin(categories, observed, codes, limits, design, influence, jacobian @ estimates, jacobian)


def _category_limits(categories: int) -> tuple[Array, Array]:
    """Each category's lower and upper limits as `design` @ τ + `offset`; a missing response lies in (−∞, ∞)."""
    design = np.zeros((2, categories + 1, categories - 1))
    offset = np.zeros((2, categories + 1))
    design[0, 1:-1] = design[1, :-2] = np.eye(categories - 1)
    offset[0, 0] = offset[0, -1] = -FAR
    offset[1, -2:] = FAR
    return design, offset


def threshold_influence(thresholds: Array, counts: Array) -> Array:
    """([y ≤ c] − Φ(τ_c))/(n·φ(τ_c)), with a row for each category y and a row of zeros for a missing one."""
    total = counts.sum()
    below = np.arange(len(counts) + 1)[:, None] <= np.arange(len(thresholds))
    cumulative = counts.cumsum()[:-1] / total
    influence = (below - cumulative) / (total * density(thresholds))
    influence[-1] = 0
    return influence


def continuous_margin(values: Array, name: str, x: Covariates, weights: Array) -> Margin:
    """The linear model y = α + βᵀx + e by least squares, with the ML variance of e."""
    observed = ~np.isnan(values)
    total = weights.sum()
    slopes = len(x.mean)
    # Any observed value will do for a missing one, which has no weight.
    filled = np.where(observed, values, values[np.argmax(weights)])
    centred, mean = centre(filled, weights)
    coefficients = (weights * centred) @ x.white / total
    residuals = (centred - x.white @ coefficients) * observed
    variance = weights @ residuals**2 / total
    total_variance = weights @ centred**2 / total
    if total_variance == 0:
        raise DataError(f"{name} is constant, so it has no correlations. Leave it out.")
    if variance < 1e-12 * total_variance:
        raise DataError(
            f"{name} is an exact linear function of {listing(x.involved(coefficients))}. "
            "Leave one of these variables out."
        )
    sd = np.sqrt(variance)
    z = residuals / sd

    # The working parameters are the mean and the whitened slopes, both in SDs, and then log SD.
    size = slopes + 2
    design = np.zeros((2, len(z), size))
    design[0, :, 0] = 1
    design[0, :, 1:-1] = x.white
    design[1, :, -1] = 1
    log_sd_score = (z * z - 1) * observed
    scores = design[0] * z[:, None] + design[1] * log_sd_score[:, None]
    information = total * np.eye(size)
    information[-1, -1] *= 2
    influence = _influence(scores, information, weights)

    jacobian = np.zeros((size, size))
    jacobian[0, 0] = sd
    jacobian[0, 1:-1] = -sd * x.mean @ x.basis
    jacobian[1:-1, 1:-1] = sd * x.basis
    jacobian[-1, -1] = 2 * variance
    beta = x.basis @ coefficients
    intercept = mean - x.mean @ beta
    estimates = np.concatenate([[intercept], beta, [variance]])
    return Margin(0, observed, z, np.empty((2, 0)), design, influence, estimates, jacobian)


def _influence(scores: Array, information: Array, weights: Array) -> Array:
    """Scores times the inverse of their cross-products, or of `information` where those are singular.

    They are singular for a continuous variable with two values, and for a dummy that marks one case.
    """
    products = (scores.T * weights) @ scores
    eigenvalues = np.linalg.eigvalsh(products)
    is_regular = eigenvalues[0] > 1e-10 * eigenvalues[-1]
    return scores @ np.linalg.inv(products if is_regular else information)
