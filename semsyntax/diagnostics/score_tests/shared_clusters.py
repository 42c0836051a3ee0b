"""What clusters that span groups add to variances that were summed group by group."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.compiler.jacobian import Jacobian
from semsyntax.corrections.linearization import Linearization
from semsyntax.corrections.shared_clusters import cluster_totals
from semsyntax.diagnostics.robustness import is_robust, score_rows, shared_in_scores
from semsyntax.engine.fitted import FittedModel


def covariance_with_other_groups(fitted: FittedModel, index: int, jacobian: Jacobian, count: int) -> Array | float:
    """The covariance of one group's scores for the last `count` columns of Δ with the other groups' scores for θ."""
    shared = shared_in_scores(fitted)
    if shared is None:
        return 0.0
    by_group = [score_rows(fitted, g, moments.jacobian) for g, moments in enumerate(fitted.point.implied)]
    shares = list(fitted.shares)
    shares[index] = 0.0
    others = shared.scores(fitted.model, shares, by_group)[shared.places[index]]
    own = np.concatenate(list(score_rows(fitted, index, jacobian)))[:, -count:]
    return np.sqrt(fitted.shares[index]) * own.T @ others


def joint_residual_variances(fitted: FittedModel, linearization: Linearization) -> list[Array] | None:
    """By group, the diagonal of Q·Γ·Qᵀ/N with Q = I − Δ·J⁻·ΔᵀW; None unless clusters span groups."""
    shared = shared_in_scores(fitted) if is_robust(fitted) else None
    if shared is None:
        return None
    influence = linearization.cluster_scores(linearization.weights) @ linearization.bread
    found = []
    for index, sample in enumerate(fitted.samples):
        cells = fitted.model.maps[index]
        delta = cells.columns(fitted.point.implied[index].jacobian.dense)
        on_moments = cluster_totals(sample.gamma) / np.sqrt(fitted.shares[index])
        on_residuals = -influence[:, cells.parameters] @ delta.T
        on_residuals[shared.places[index]] += on_moments
        variances = (on_residuals**2).sum(0)
        floor = np.maximum(1e-9 * (on_moments**2).sum(0), 1e-13 * sample.units**2)
        found.append(np.where(variances > floor, variances, 0.0) / fitted.ntotal)
    return found
