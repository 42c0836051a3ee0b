"""Sample moments less implied ones: raw, as correlations, or over their standard errors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import inverse, pseudo_inverse
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose
from semsyntax.data.design import SurveyDesign
from semsyntax.data.gamma import CaseGamma, DenseGamma, Gamma, covariate_slopes
from semsyntax.estimation.corrections.linearization import Linearization
from semsyntax.estimation.estimators.weights import NormalWeight
from semsyntax.estimation.fitted import FittedModel, by_model_type
from semsyntax.results.diagnostics.robustness import gamma_of, is_robust, require_estimates, shared_in_scores
from semsyntax.results.matrices import frame
from semsyntax.results.tables import standard_deviations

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
    shared = shared_in_scores(fitted) if is_robust(fitted) else None
    by_group = (
        _separate_variances(fitted, linearization)
        if shared is None
        else _joint_variances(fitted, linearization, shared)
    )
    variances = []
    for sample, (of_moments, of_residuals) in zip(fitted.samples, by_group, strict=True):
        rounding = np.maximum(1e-9 * of_moments, 1e-13 * sample.units**2)
        variances.append(np.where(of_residuals > rounding, of_residuals, 0.0) / fitted.ntotal)
    return variances


def _separate_variances(fitted: FittedModel, linearization: Linearization) -> Iterator[tuple[Array, Array]]:
    """For each of independent groups, N times the variances of the sample moments and of the residuals."""
    bread = linearization.bread
    by_group = []
    meats = []
    for index, weight in enumerate(linearization.weights):
        delta = fitted.point.implied[index].jacobian.dense
        weighted = weight.times(delta.T) if delta.size else delta.T
        diagonal, product = _gamma_products(fitted, index, weighted)
        by_group.append((delta, diagonal / fitted.shares[index], product))
        meats.append(product @ weighted.T)
    covariance = bread @ fitted.model.sum_matrices(fitted.shares, meats) @ bread
    for cells, (delta, of_moments, product) in zip(fitted.model.maps, by_group, strict=True):
        in_group = np.ix_(cells.parameters, cells.parameters)
        by_theta = cells.columns(delta)
        change = by_theta @ covariance[in_group] - 2 * cells.columns(product.T) @ bread[in_group]
        yield of_moments, of_moments + np.einsum("ij,ij->i", change, by_theta)


def _joint_variances(
    fitted: FittedModel, linearization: Linearization, design: SurveyDesign
) -> Iterator[tuple[Array, Array]]:
    """The same where clusters span groups, from each cluster's influence on the moments and on the estimates."""
    influence = linearization.cluster_scores(linearization.weights) @ linearization.bread
    for index, factor in enumerate(linearization.factors()):
        cells = fitted.model.maps[index]
        delta = cells.columns(fitted.point.implied[index].jacobian.dense)
        on_moments = factor / np.sqrt(fitted.shares[index])
        on_residuals = -influence[:, cells.parameters] @ delta.T
        on_residuals[design.units_of_groups[index]] += on_moments
        yield (on_moments**2).sum(0), (on_residuals**2).sum(0)


def _assumed_gamma(fitted: FittedModel, index: int) -> Gamma | NormalWeight:
    """The Γ of a fit that is not robust: the inverse of W at the sample moments. A structured W stands for it."""
    sample = fitted.samples[index]
    if sample.allows_missing_values:
        return sample.normal_gamma
    weight = fitted.saturated[index].weight
    if isinstance(weight, NormalWeight):
        return weight
    gamma, _ = pseudo_inverse(weight.dense(sample.layout.size))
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
    i, j = layout.pairs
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


@by_model_type
def covariance_residuals(fitted: FittedModel, index: int, kind: object = "cor") -> pd.DataFrame:
    sample = fitted.samples[index]
    return frame(sample.layout.split(_vector(fitted, index, kind))[1], sample.names)


@by_model_type
def mean_residuals(fitted: FittedModel, index: int, kind: object = "cor") -> pd.Series:
    """Those of the means, and with ordinal variables of the thresholds and of the slopes on the covariates."""
    sample = fitted.samples[index]
    layout = sample.layout
    if not layout.means:
        raise SpecificationError("The model says nothing of the means. Fit it with meanstructure=True.")
    names = layout.names(sample.names, sample.request.covariates)[: layout.offset]
    return pd.Series(_vector(fitted, index, kind)[: layout.offset], names, name="residual", copy=True)


def _vector(fitted: FittedModel, index: int, kind: object) -> Array:
    kind = choose("type", kind, TYPES, {"cor_bollen": "cor"})
    fitted.settings.require(Needs(), "A table of residuals")
    require_estimates(fitted, "Residuals")
    sample = fitted.samples[index]
    sample.require_moments("Residuals")
    residuals = fitted.residuals[index]
    if kind == "cor":
        layout = sample.layout
        # A mean, threshold or slope is divided by the sample standard deviation of its variable.
        sd = np.sqrt(sample.cov.diagonal())[layout.location_owners]
        differences = _correlations(sample.cov) - _correlations(fitted.point.implied[index].cov)
        residuals = np.concatenate([residuals[: layout.offset] / sd, layout.triangle(differences)])
    elif kind == "standardized":
        variances = fitted.cached(residual_variances)[index]
        residuals = residuals / np.sqrt(np.where(variances > 0, variances, np.inf)) + 0.0
    return np.where(sample.is_observed, residuals, np.nan)


def _correlations(cov: Array) -> Array:
    """Bollen's (1989) correlation residuals standardize each matrix by its own variances."""
    sd = standard_deviations(cov.diagonal())
    return cov / np.outer(sd, sd)
