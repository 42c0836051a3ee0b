"""W = Γ⁻¹ under each distribution theory of Bentler and Dudgeon (1996)."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import inverse, regular_inverse, weakest_combination
from semsyntax.common.wording import listing
from semsyntax.estimators.weights import FullWeight, NormalWeight
from semsyntax.sample.gamma import SMALLER_METHODS
from semsyntax.sample.group import GroupSample


def normal_weight(sample: GroupSample, cov: Array) -> NormalWeight:
    """Γ_N(V)⁻¹, for which F = ½·tr(((S − Σ)·V⁻¹)²)."""
    return NormalWeight(sample.layout, inverse(cov))


def elliptical_weight(sample: GroupSample, cov: Array) -> NormalWeight:
    """The inverse of (1 + κ)·Γ_N(V) + κ·v·vᵀ, where 1 + κ is Mardia's b₂ over p(p + 2).

    F = tr(R²)/(2(1 + κ)) − δ·tr(R)² for R = (S − Σ)·V⁻¹ and δ = κ/(4(1 + κ)² + 2pκ(1 + κ)) (Bentler 1983).
    """
    p = sample.layout.p
    precision = inverse(cov)
    kappa = sample.multivariate_kurtosis / (p * (p + 2)) - 1
    if kappa <= -2 / (p + 2):
        raise EstimationError(
            f"No elliptical distribution of {p} variables has an excess kurtosis of {3 * kappa:.3g}{sample.where}: it "
            f"must be above {-6 / (p + 2):.3g}. Use estimator='HK' or 'ML'."
        )
    tilt = -kappa / (4 * (1 + kappa) + 2 * p * kappa)
    return NormalWeight(sample.layout, precision / np.sqrt(1 + kappa), precision, tilt)


def heterogeneous_weight(sample: GroupSample) -> NormalWeight:
    """Γ_N(A ∘ S)⁻¹, with aᵢⱼ = (κᵢ + κⱼ)/2 and κᵢ² = m₄/(3·m₂²) (Kano, Berkane and Bentler 1990)."""
    kappa = np.sqrt(sample.kurtosis / 3 + 1)
    cov = sample.cov * (kappa[:, None] + kappa) / 2
    precision = regular_inverse(cov)
    if precision is None:
        culprits = listing(sample.names[i] for i in weakest_combination(cov))
        raise EstimationError(
            f"The HK weight matrix is not positive definite{sample.where}: {culprits} correlate too highly for "
            "their unequal kurtoses. Use estimator='MLM'."
        )
    return NormalWeight(sample.layout, precision, inverse(sample.cov))


def distribution_free_weight(sample: GroupSample) -> FullWeight:
    """The inverse of the sample's Γ, with zeros for the moments of fixed covariates (Browne 1984)."""
    size = sample.layout.size
    moments = sample.moment_count
    units = sample.unit_count
    remedy = "Use MLM or MLR for continuous data, and WLSMV for ordinal data."
    if units <= moments:
        raise EstimationError(
            f"ADF (WLS) needs more independent cases than moments, but there are {units:,} for "
            f"{moments:,} moments{sample.where}. {remedy}"
        )
    require_memory(size, size, "The ADF weight", SMALLER_METHODS)
    modelled = np.ix_(*[np.flatnonzero(~sample.layout.among(sample.covariates))] * 2)
    found = regular_inverse(sample.gamma.dense()[modelled])
    if found is None:
        raise EstimationError(
            f"The ADF weight does not exist{sample.where}, because Γ is singular. That happens when a variable "
            f"with two values has both a mean and a variance in the model, or is a product of others. If it is "
            f"a predictor, take it as fixed, with fixed_x or conditional_x. If the model has a power of a "
            f"variable far from zero, such as a year, centre that first. {remedy}"
        )
    matrix = np.zeros((size, size))
    matrix[modelled] = found
    return FullWeight(matrix)
