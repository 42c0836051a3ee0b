"""Weights on the rows of the loadings A. They do not change when A is turned orthogonally."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array


class Weighted(NamedTuple):
    loadings: Array
    pull_back: Callable[[Array], Array]
    """From derivatives in the weighted loadings, on the last two axes, to those in A."""


def unweighted(loadings: Array) -> Weighted:
    return Weighted(loadings, lambda slopes: slopes)


def kaiser(loadings: Array) -> Weighted:
    """Each row is scaled to unit length (Kaiser 1958). A row of zeros stays."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    unit = loadings / lengths

    def pull_back(slopes: Array) -> Array:
        along_rows = (slopes * unit).sum(axis=-1, keepdims=True)
        return (slopes - along_rows * unit) / lengths

    return Weighted(unit, pull_back)


def cureton_mulaik(loadings: Array) -> Weighted:
    """Kaiser's rows times w = cos²(π/2·(a₀ − a)/(a₀ − b)) + 0.001 (Cureton and Mulaik 1975; Browne 2001).

    a is the row's angle to the first principal axis, and cos a₀ = 1/√m; b is π/2 if a > a₀, and else 0.
    """
    unit, from_unit = kaiser(loadings)
    roots, axes = np.linalg.eigh(unit.T @ unit)
    first = axes[:, -1]
    others = axes[:, :-1]
    cosines = np.clip(unit @ first, -1 + 1e-15, 1 - 1e-15)
    angles = np.arccos(np.abs(cosines))
    simple_angle = np.arccos(unit.shape[1] ** -0.5)
    rates = np.pi / 2 / (simple_angle - np.where(angles > simple_angle, np.pi / 2, 0))
    phases = rates * (simple_angle - angles)
    weights = np.cos(phases)[:, None] ** 2 + 0.001

    def pull_back(slopes: Array) -> Array:
        weight_slopes = -np.sin(2 * phases) * rates * np.sign(cosines) / np.sin(angles)
        by_cosine = (slopes * unit).sum(axis=-1) * weight_slopes
        resolvent = others / (roots[-1] - roots[:-1]) @ others.T
        by_axis = by_cosine @ unit @ resolvent
        along_first = (by_cosine + by_axis @ unit.T)[..., None] * first
        return from_unit(slopes * weights + along_first + cosines[:, None] * by_axis[..., None, :])

    return Weighted(unit * weights, pull_back)


ROW_WEIGHTS = {"none": unweighted, "kaiser": kaiser, "cureton_mulaik": cureton_mulaik}
