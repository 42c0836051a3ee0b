"""Sample moments less implied ones: raw, as correlations, or over their standard errors."""

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import inverse, pseudo_inverse
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose
from semsyntax.data.gamma import CaseGamma, DenseGamma, Gamma, covariate_slopes
from semsyntax.estimation.corrections.linearization import Linearization
from semsyntax.estimation.estimators.weights import NormalWeight
from semsyntax.estimation.fitted import FittedModel, by_kind
from semsyntax.results.diagnostics.robustness import gamma_of, is_robust, require_estimates, shared_in_scores
from semsyntax.results.matrices import frame

# The sampling variances of the residuals s − σ(θ).


def residual_variances(fitted: FittedModel) -> list[Array]:
    """By group, the diagonal of Q·Γ·Qᵀ/N with Q = I − Δ·J⁻·ΔᵀW; 0 for a moment that is fitted exactly.

    It is diag Γ − 2·diag(Δ·J⁻·ΔᵀWΓ) + diag(Δ·J⁻·ΔᵀWΓWΔ·J⁻·Δᵀ), which needs only matrices of the size of Δ
    (Maydeu-Olivares and Shi 2017).
    """
    moments = max(sample.layout.size for sample in fitted.samples)
    width = max(len(block.rows) for block in fitted.model.blocks)
    # Four matrices of the size of Δ are alive at once.
    require_memory(moments, 4 * width, "Standardizing the residuals", "Use type='cor'.")
    linearization = fitted.observed if fitted.information.kind == "observed" else fitted.expected
    if (joint := _joint_variances(fitted, linearization)) is not None:
        return joint
    bread = linearization.bread
    weights = linearization.weights
    deltas = [moments.jacobian.dense for moments in fitted.point.implied]
    diagonals = []
    products = []
    meats = []
    for index, (weight, delta) in enumerate(zip(weights, deltas, strict=True)):
        weighted = weight.times(delta.T) if delta.size else delta.T
        diagonal, product = _gamma_products(fitted, index, weighted)
        diagonals.append(diagonal)
        products.append(product)
        meats.append(product @ weighted.T)
    meat = fitted.model.sum_matrices(fitted.shares, meats)
    covariance = bread @ meat @ bread
    by_group = []
    for index, (cells, delta) in enumerate(zip(fitted.model.maps, deltas, strict=True)):
        in_group = np.ix_(cells.parameters, cells.parameters)
        by_theta = cells.columns(delta)
        gamma_w_delta = cells.columns(products[index].T)
        change = by_theta @ covariance[in_group] - 2 * gamma_w_delta @ bread[in_group]
        raw = diagonals[index] / fitted.shares[index]
        variances = raw + np.einsum("ij,ij->i", change, by_theta)
        units = fitted.samples[index].units
        floor = np.maximum(1e-9 * raw, 1e-13 * units**2)
        by_group.append(np.where(variances > floor, variances, 0.0) / fitted.ntotal)
    return by_group


def _joint_variances(fitted: FittedModel, linearization: Linearization) -> list[Array] | None:
    """By group, the diagonal of Q·Γ·Qᵀ/N with Q = I − Δ·J⁻·ΔᵀW; None unless clusters span groups."""
    shared = shared_in_scores(fitted) if is_robust(fitted) else None
    if shared is None:
        return None
    influence = linearization.cluster_scores(linearization.weights) @ linearization.bread
    by_group = []
    for index, (sample, factor) in enumerate(zip(fitted.samples, linearization.factors(), strict=True)):
        cells = fitted.model.maps[index]
        delta = cells.columns(fitted.point.implied[index].jacobian.dense)
        on_moments = factor / np.sqrt(fitted.shares[index])
        on_residuals = -influence[:, cells.parameters] @ delta.T
        on_residuals[shared.units_of_groups[index]] += on_moments
        variances = (on_residuals**2).sum(0)
        floor = np.maximum(1e-9 * (on_moments**2).sum(0), 1e-13 * sample.units**2)
        by_group.append(np.where(variances > floor, variances, 0.0) / fitted.ntotal)
    return by_group


def _assumed_gamma(fitted: FittedModel, index: int) -> Gamma | NormalWeight:
    """The Γ of a fit that is not robust: the inverse of W at the sample moments. A structured W stands for it."""
    if fitted.samples[index].allows_missing_values:
        return fitted.samples[index].normal_gamma
    weight = fitted.saturated[index].weight
    if isinstance(weight, NormalWeight):
        return weight
    size = fitted.samples[index].layout.size
    gamma, _ = pseudo_inverse(weight.dense(size))
    return DenseGamma(gamma)


def _gamma_products(fitted: FittedModel, index: int, rows: Array) -> tuple[Array, Array]:
    """diag Γ and rows·Γ."""
    gamma = gamma_of(fitted, index) if is_robust(fitted) else _assumed_gamma(fitted, index)
    if isinstance(gamma, NormalWeight):
        return _theory_products(gamma, fitted.samples[index].covariates, rows)
    if not isinstance(gamma, CaseGamma):
        return gamma.diagonal(), rows @ gamma.dense()
    diagonal = np.zeros(gamma.size)
    product = np.zeros(rows.shape)
    for piece in gamma.factor():
        diagonal += np.einsum("ij,ij->j", piece, piece)
        product += (rows @ piece.T) @ piece
    return diagonal, product


def _theory_products(weight: NormalWeight, covariates: Array, rows: Array) -> tuple[Array, Array]:
    """The same for Γ = W⁻¹, given the covariates: G → V·G·V − c·tr(G·V)·V, with c from the tilt."""
    layout = weight.layout
    i, j = weight.layout.pairs
    by_mean, by_cov = layout.split_gradient(rows)
    cov = inverse(weight.precision)
    mean_cov = inverse(weight.for_means)
    parts = [(1.0, cov, mean_cov)]
    if len(covariates):
        # What the fixed covariates explain does not vary from sample to sample.
        parts.append((-1.0, _explained(cov, covariates), _explained(mean_cov, covariates)))
    diagonal = np.zeros(layout.size)
    product = np.zeros(rows.shape)
    c = 2 * weight.tilt / (1 + 2 * weight.tilt * layout.p)
    for sign, v, for_means in parts:
        traces = np.einsum("kij,ij->k", by_cov, v)
        cov_product = v @ by_cov @ v - c * traces[:, None, None] * v
        mean_product = by_mean @ for_means if layout.means else None
        product += sign * layout.join(mean_product, cov_product[:, i, j])
        cov_diagonal = v[i, i] * v[j, j] + (1 - 2 * c) * v[i, j] ** 2
        diagonal += sign * layout.join(for_means.diagonal(), cov_diagonal)
    return diagonal, product


def _explained(cov: Array, covariates: Array) -> Array:
    """V[:, x]·V[x, x]⁻¹·V[x, :]."""
    return cov[:, covariates] @ covariate_slopes(cov, covariates)


# The tables of residuals.


TYPES = ("raw", "cor", "standardized")


@by_kind
def covariance_residuals(fitted: FittedModel, index: int, kind: object = "cor") -> pd.DataFrame:
    sample = fitted.samples[index]
    return frame(sample.layout.split(_vector(fitted, index, kind))[1], sample.names)


@by_kind
def mean_residuals(fitted: FittedModel, index: int, kind: object = "cor") -> pd.Series:
    """Those of the means, and with ordinal variables of the thresholds and of the slopes on the covariates."""
    sample = fitted.samples[index]
    layout = fitted.samples[index].layout
    if not layout.means:
        raise SpecificationError("The model says nothing of the means. Fit it with meanstructure=True.")
    names = layout.names(sample.names, sample.request.covariates)[: layout.offset]
    return pd.Series(_vector(fitted, index, kind)[: layout.offset], names, name="residual", copy=True)


def _vector(fitted: FittedModel, index: int, kind: object) -> Array:
    kind = choose("type", kind, TYPES, {"cor_bollen": "cor"})
    fitted.settings.require(Needs(), "A table of residuals")
    require_estimates(fitted, "Residuals")
    sample = fitted.samples[index]
    implied = fitted.point.implied[index]
    sample.require_moments("Residuals")
    if kind == "cor":
        layout = sample.layout
        residuals = fitted.residuals[index] / _location_units(fitted, index)
        residuals[layout.offset :] = layout.triangle(_correlations(sample.cov) - _correlations(implied.cov))
    elif kind == "raw":
        residuals = fitted.residuals[index]
    else:
        variances = fitted.cached(residual_variances)[index]
        residuals = fitted.residuals[index] / np.sqrt(np.where(variances > 0, variances, np.inf)) + 0.0
    return np.where(sample.is_observed, residuals, np.nan)


def _correlations(cov: Array) -> Array:
    """Bollen's (1989) correlation residuals standardize each matrix by its own variances."""
    sd = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), np.nan))
    return cov / np.outer(sd, sd)


def _location_units(fitted: FittedModel, index: int) -> Array:
    """The sample standard deviation behind each mean, threshold and slope; 1 for the covariances."""
    sample = fitted.samples[index]
    layout = sample.layout
    sd = np.sqrt(sample.cov.diagonal())[layout.location_owners]
    return np.concatenate([sd, np.ones(layout.size - layout.offset)])
