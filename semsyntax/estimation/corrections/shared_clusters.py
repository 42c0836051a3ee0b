"""Clusters with members in several groups, which make those groups' moments covary."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.limits import require_memory
from semsyntax.data.design import cross_product
from semsyntax.data.gamma import CaseGamma, Gamma
from semsyntax.data.sample import GroupSample
from semsyntax.spec.compiler.model import Model

FEWER_MOMENTS = "estimator='MLR' and 'MLM' need no such matrix."


@dataclass(frozen=True, eq=False)
class SharedClusters:
    """With X_g the totals of group g by cluster, and zeros where it has no member, Γ_gh = X_gᵀ·X_h/√(f_g·f_h).

    This is the variance of a domain's estimates in a clustered sample (Binder 1983). Each X_g keeps the factor
    √(J/(J − 1)) of its own J clusters, so that a group's own Γ does not depend on the other groups.
    """

    count: int
    places: tuple[Array, ...]
    """For each group, where its clusters stand among all."""

    def scores(self, model: Model, shares: Sequence[float], by_group: Iterable[Iterable[Array]]) -> Array:
        """Each group's scores by cluster and cell → the clusters' scores by θ, whose cross-product is the meat."""
        require_memory(self.count, model.size, "Summing within clusters", "Use fewer groups or parameters.")
        total = np.zeros((self.count, model.size))
        for cells, share, places, pieces in zip(model.maps, shares, self.places, by_group, strict=True):
            own = cells.columns(np.concatenate(list(pieces)))
            total[np.ix_(places, cells.parameters)] += np.sqrt(share) * own
        return total

    def factor(self, gammas: Sequence[Gamma]) -> Array:
        """The groups' X side by side, or a square matrix with the same cross-product if that is smaller."""
        totals = [cluster_totals(gamma) for gamma in gammas]
        size = sum(own.shape[1] for own in totals)
        require_memory(self.count, size, "This test, with clusters that span groups,", FEWER_MOMENTS)
        joint = np.zeros((self.count, size))
        start = 0
        for places, own in zip(self.places, totals, strict=True):
            joint[places, start : start + own.shape[1]] = own
            start += own.shape[1]
        return joint if self.count <= size else np.asarray(np.linalg.qr(joint, mode="r"))


def shared_clusters(samples: Sequence[GroupSample]) -> SharedClusters | None:
    """None if the groups are independent of each other."""
    own = [labels for sample in samples if len(labels := sample.design.cluster_numbers)] if len(samples) > 1 else []
    if len(own) < 2:
        return None
    known = np.unique(np.concatenate(own))
    if len(known) == sum(map(len, own)):
        return None
    return SharedClusters(len(known), tuple(known.searchsorted(labels) for labels in own))


def cluster_totals(gamma: Gamma) -> Array:
    """One group's X."""
    assert isinstance(gamma, CaseGamma)
    return np.concatenate(list(gamma.factor()))


def score_variance(
    model: Model, shares: Sequence[float], by_group: Iterable[Iterable[Array]], shared: SharedClusters | None
) -> Array:
    """The variance of the total score, from each group's scores by independent unit and cell, in pieces."""
    if shared is None:
        return model.sum_matrices(shares, map(cross_product, by_group))
    scores = shared.scores(model, shares, by_group)
    return scores.T @ scores
