"""The sampling variances of the residuals s − σ(θ)."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import inverse, pseudo_inverse
from semsyntax.diagnostics.robustness import gamma_of, is_robust
from semsyntax.diagnostics.score_tests.shared_clusters import joint_residual_variances
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.weights import NormalWeight
from semsyntax.sample.gamma import CaseGamma, DenseGamma, Gamma, covariate_slopes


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
    if (joint := joint_residual_variances(fitted, linearization)) is not None:
        return joint
    bread = linearization.bread
    weights = linearization.weights
    deltas = [moments.jacobian.dense for moments in fitted.point.implied]
    diagonals = []
    reaches = []
    meats = []
    for index, (weight, delta) in enumerate(zip(weights, deltas, strict=True)):
        weighted = weight.times(delta.T) if delta.size else delta.T
        diagonal, reach = _gamma_products(fitted, index, weighted)
        diagonals.append(diagonal)
        reaches.append(reach)
        meats.append(reach @ weighted.T)
    covariance = bread @ fitted.model.sum_matrices(fitted.shares, meats) @ bread
    found = []
    for index, (cells, delta) in enumerate(zip(fitted.model.maps, deltas, strict=True)):
        own = np.ix_(cells.parameters, cells.parameters)
        by_theta = cells.columns(delta)
        change = by_theta @ covariance[own] - 2 * cells.columns(reaches[index].T) @ bread[own]
        raw = diagonals[index] / fitted.shares[index]
        variances = raw + np.einsum("ij,ij->i", change, by_theta)
        floor = np.maximum(1e-9 * raw, 1e-13 * fitted.samples[index].units ** 2)
        found.append(np.where(variances > floor, variances, 0.0) / fitted.ntotal)
    return found


@by_kind
def assumed_gamma(fitted: FittedModel, index: int) -> Gamma | NormalWeight:
    """The Γ of a fit that is not robust: the inverse of W at the sample moments. A structured W stands for it."""
    weight = fitted.saturated[index].weight
    if isinstance(weight, NormalWeight):
        return weight
    return DenseGamma(pseudo_inverse(weight.dense(fitted.samples[index].layout.size))[0])


def _gamma_products(fitted: FittedModel, index: int, rows: Array) -> tuple[Array, Array]:
    """diag Γ and rows·Γ."""
    gamma = gamma_of(fitted, index) if is_robust(fitted) else assumed_gamma(fitted, index)
    if isinstance(gamma, NormalWeight):
        return _theory_products(gamma, fitted.samples[index].covariates, rows)
    if not isinstance(gamma, CaseGamma):
        return gamma.diagonal(), rows @ gamma.dense()
    diagonal = np.zeros(gamma.size)
    reach = np.zeros(rows.shape)
    for piece in gamma.factor():
        diagonal += np.einsum("ij,ij->j", piece, piece)
        reach += (rows @ piece.T) @ piece
    return diagonal, reach


def _theory_products(weight: NormalWeight, covariates: Array, rows: Array) -> tuple[Array, Array]:
    """The same for Γ = W⁻¹, given the covariates: G → V·G·V − c·tr(G·V)·V, with c from the tilt."""
    layout = weight.layout
    i, j = weight.layout.pairs
    by_mean, by_cov = layout.split_gradient(rows)
    whole = inverse(weight.precision), inverse(weight.for_means)
    parts = [(1.0, *whole)]
    if len(covariates):
        fitted = [v[:, covariates] @ covariate_slopes(v, covariates) for v in whole]
        parts.append((-1.0, fitted[0], fitted[1]))
    diagonal = np.zeros(layout.size)
    reach = np.zeros(rows.shape)
    tilt = 2 * weight.tilt / (1 + 2 * weight.tilt * layout.p)
    for sign, v, for_means in parts:
        cov = v @ by_cov @ v - tilt * np.einsum("kij,ij->k", by_cov, v)[:, None, None] * v
        triangle = cov[:, i, j]
        reach += sign * layout.join(by_mean @ for_means if layout.means else None, triangle)
        diagonal += sign * layout.join(for_means.diagonal(), v[i, i] * v[j, j] + (1 - tilt) * v[i, j] ** 2)
    return diagonal, reach
