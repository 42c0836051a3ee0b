"""A quadratic form in the moments, as a sum over pairs of independent cases or clusters.

With Γ = XᵀX and one row xᵢ of X for each such unit, K = X·U·Xᵀ has the eigenvalues of UΓ. Its diagonal holds what each
unit adds to the statistic alone, and the rest of it what two add together.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.corrections.linearization import Linearization
from semsyntax.corrections.products import CaseProducts, case_products


class PairSums(NamedTuple):
    trace: float
    """Σ Kᵢᵢ = tr(UΓ)."""
    between: float
    """Σ Kᵢⱼ² over i ≠ j. If Γ has no rows, tr((UΓ)²), which that sum approaches as N grows."""


def model_sums(linearization: Linearization) -> PairSums:
    """For the U of the test of one model: Kᵢᵢ = xᵢᵀWxᵢ − gᵢᵀ·bread·gᵢ, with the scores gᵢ = ΔᵀWxᵢ."""
    groups = _by_case(linearization)
    if groups is None:
        return PairSums(linearization.trace, linearization.trace_of_square)
    bread = linearization.bread
    explained = [np.einsum("ij,ij->i", scores @ bread, scores) for scores in _scores(linearization, groups)]
    own = _whole_terms(linearization, groups) - np.concatenate(explained)
    return PairSums(linearization.trace, linearization.trace_of_square - float(own @ own))


def restriction_sums(linearization: Linearization, directions: Array, information: Array, values: Array) -> PairSums:
    """For U = WΔ·B·A⁻¹·BᵀΔᵀW, with the `directions` B, their `information` A, and the eigenvalues of UΓ."""
    between = float(values @ values)
    groups = _by_case(linearization)
    if groups is not None:
        for scores in _scores(linearization, groups):
            along = scores @ directions
            own = np.einsum("ij,ji->i", along, np.linalg.solve(information, along.T))
            between -= float(own @ own)
    return PairSums(float(values.sum()), between)


def pair_operations(linearization: Linearization) -> int:
    """Roughly the multiplications that `model_sums` takes."""
    gammas = [gamma.by_case for gamma in linearization.gammas]
    shapes = [(gamma.units, gamma.size) for gamma in gammas if gamma is not None]
    if linearization.shared is not None:
        shapes = [(linearization.shared.count, sum(size for _, size in shapes))]
    return sum(units * size * min(units, size) for units, size in shapes)


def _by_case(linearization: Linearization) -> list[CaseProducts] | None:
    groups = []
    triples = zip(linearization.weights, linearization.gammas, linearization.point.implied, strict=True)
    for weight, gamma, moments in triples:
        if gamma.by_case is None:
            return None
        groups.append(case_products(weight, gamma.by_case, moments.jacobian))
    return groups


def _scores(linearization: Linearization, groups: list[CaseProducts]) -> Iterator[Array]:
    """X·W·Δ over θ, some units at a time."""
    if linearization.shared is not None:
        yield linearization.cluster_scores(linearization.weights)
        return
    maps = linearization.point.loss.model.maps
    for cells, share, group in zip(maps, linearization.shares, groups, strict=True):
        for piece in group.score_pieces():
            yield np.sqrt(share) * cells.spread(piece)


def _whole_terms(linearization: Linearization, groups: list[CaseProducts]) -> Array:
    """xᵢᵀWxᵢ, for the units in the order of `_scores`."""
    by_group = [group.gram_diagonal() for group in groups]
    shared = linearization.shared
    if shared is None:
        return np.concatenate(by_group)
    return np.bincount(np.concatenate(shared.places), np.concatenate(by_group), shared.count)
