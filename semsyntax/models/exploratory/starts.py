"""Start values for the unrotated factors, and the items that anchor them, from a quick factor analysis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from semsyntax.common.arrays import Array
from semsyntax.common.graphs import reachable
from semsyntax.common.linalg import correlation
from semsyntax.models.exploratory.identification import LinkedSets
from semsyntax.spec.blocks import Roles
from semsyntax.spec.parameter import Parameter, Status

LEAST_UNIQUENESS = 1e-4
_LEAST_ROOT = 1e-3
_MAX_ITERATIONS = 60
_TOLERANCE = 1e-8
_HALVINGS = 8
_LONGEST_STEP = 2.0
# A factor that explains nothing starts small, and not at the saddle point of zero.
_LEAST_EXCESS = 1e-2
_CLEAR_RATIO = 1.5
_SMALL_UNIQUENESS = 0.05
_FURTHER_STARTS = 10
_OPERATIONS = 30_000_000


class Extraction(NamedTuple):
    loadings: Array
    """Of uncorrelated factors, in the items' units."""
    residual_variances: Array


class _Profile:
    """F = Σ (γₖ − log γₖ − 1) over the roots of Ψ^-½·R·Ψ^-½ that the factors leave (Jöreskog 1967)."""

    def __init__(self, correlations: Array, logs: Array, factors: int) -> None:
        self.logs = logs
        scales = np.exp(-logs / 2)
        roots, vectors = np.linalg.eigh(correlations * np.outer(scales, scales))
        self.roots = roots[::-1]
        self.vectors = vectors[:, ::-1]
        self.taken = min(factors, int((roots > 1).sum()))
        left = self.roots[self.taken :]
        self.value = (left - np.log(left) - 1).sum()
        self.gradient = self.vectors[:, self.taken :] ** 2 @ (1 - left)

    def curvature(self) -> Array:
        """The Hessian in log Ψ (Jennrich and Robinson 1969) if it is positive definite, and else its expectation."""
        roots = self.roots[self.taken :]
        vectors = self.vectors[:, self.taken :]
        projector = vectors @ vectors.T
        hessian = (vectors * roots) @ vectors.T * projector
        for root, vector in zip(self.roots[: self.taken], self.vectors.T, strict=False):
            differences = np.minimum(roots - root, -_TOLERANCE)
            weights = (roots - 1) * (roots + root) / differences
            hessian += (vectors * weights) @ vectors.T * np.outer(vector, vector)
        is_definite = np.linalg.eigvalsh(hessian)[0] > 0
        return hessian if is_definite else projector * projector


def extract(cov: Array, factors: int) -> Extraction:
    """The ML solution with no uniqueness below `LEAST_UNIQUENESS`, by Newton's method in the log uniquenesses."""
    correlations = _definite(correlation(cov))
    # ψᵢ = (1 − m/2p)/R⁻¹[i, i], for m factors and p items.
    shrinkage = 1 - factors / (2 * len(cov))
    start = shrinkage / np.linalg.inv(correlations).diagonal()
    logs = np.log(np.maximum(start, LEAST_UNIQUENESS))
    profile = _minimize(correlations, logs, factors)
    if _may_be_local(profile, factors):
        generator = np.random.default_rng(0)
        count = min(_FURTHER_STARTS, _OPERATIONS // len(cov) ** 3)
        for guess in start * generator.uniform(0.2, 1.2, (count, len(cov))):
            logs = np.log(np.clip(guess, LEAST_UNIQUENESS, 1))
            other = _minimize(correlations, logs, factors)
            if other.value < profile.value - _TOLERANCE:
                profile = other
    # Λ = Ψ^½·V·(Γ − I)^½, for the largest roots Γ and their vectors V.
    residual_variances = np.exp(profile.logs) * cov.diagonal()
    lengths = np.sqrt(np.maximum(profile.roots[:factors] - 1, _LEAST_EXCESS))
    loadings = np.sqrt(residual_variances)[:, None] * profile.vectors[:, :factors] * lengths
    return Extraction(loadings, residual_variances)


def anchored(loadings: Array, deviations: Array) -> tuple[list[int], Array]:
    """One item for each factor, and the loadings rotated so that no item loads on a factor after the one it anchors.

    The items are those whose standardized loadings are furthest from dependent (pivoted QR). The first m items of a
    questionnaire often measure one factor, and zeros among those would barely identify the rest.
    """
    standardized = loadings / deviations[:, None]
    matrix, triangle, order = linalg.qr(standardized.T, pivoting=True, mode="economic")
    signs = np.where(triangle.diagonal() < 0, -1, 1)
    return order[: loadings.shape[1]].tolist(), loadings @ matrix * signs


def _may_be_local(profile: _Profile, factors: int) -> bool:
    """Whether other local minima are likely: the last factor hardly stands out, or an item has a factor to itself."""
    if factors >= len(profile.roots):
        return False
    last, next_one = profile.roots[factors - 1 : factors + 1]
    return bool(last < _CLEAR_RATIO * next_one or profile.logs.min() < np.log(_SMALL_UNIQUENESS))


def _definite(correlations: Array) -> Array:
    """Polychoric and pairwise correlations need not be positive definite."""
    roots, vectors = np.linalg.eigh(correlations)
    if roots[0] > 1e-8:
        return correlations
    return correlation((vectors * np.maximum(roots, _LEAST_ROOT)) @ vectors.T)


def _minimize(correlations: Array, logs: Array, factors: int) -> _Profile:
    floor = np.log(LEAST_UNIQUENESS)
    profile = _Profile(correlations, logs, factors)
    for _ in range(_MAX_ITERATIONS):
        is_free = (profile.logs > floor) | (profile.gradient < 0)
        gradient = profile.gradient[is_free]
        if np.abs(gradient).max(initial=0) < _TOLERANCE:
            break
        curvature = profile.curvature()[np.ix_(is_free, is_free)] + 1e-10 * np.eye(len(gradient))
        step = np.zeros(len(logs))
        step[is_free] = -np.linalg.solve(curvature, gradient)
        for halving in range(_HALVINGS):
            shortened = np.clip(step / 4**halving, -_LONGEST_STEP, _LONGEST_STEP)
            trial = _Profile(correlations, np.clip(profile.logs + shortened, floor, 0), factors)
            if trial.value < profile.value:
                profile = trial
                break
        else:
            break
    return profile


# From that analysis to the parameters.


def write_starts(parameters: list[Parameter], family: LinkedSets, cov: Array) -> list[int]:
    """Start the family at a factor analysis of its reference set's items, and return the anchors' positions."""
    reference = family.reference
    loadings, residual_variances = extract(cov, family.settings.size)
    anchors, loadings = anchored(loadings, np.sqrt(cov.diagonal()))

    variances = {p.lhs: index for index, p in enumerate(parameters) if p.is_variance and p.block == reference.block}
    unobserved = {p.lhs for p in parameters if p.is_threshold or p.is_loading}
    for position, item in enumerate(reference.items):
        index = variances[item]
        p = parameters[index]
        residual = float(residual_variances[position])
        if p.free and p.start is None:
            parameters[index] = p._replace(start=residual)
        elif p.status is Status.FIXED and p.value > 0 and item in unobserved:
            # An unobserved variable takes its metric from its residual variance.
            least = 0.05 * cov[position, position]
            loadings[position] *= np.sqrt(p.value / max(residual, least))

    starts = dict(zip(reference.loadings.ravel().tolist(), loadings.ravel().tolist(), strict=True))
    by_label = {parameters[index].label: start for index, start in starts.items() if parameters[index].label}
    by_key = {parameters[index].key: start for index, start in starts.items()}
    for member in family.members:
        for index in member.indices:
            p = parameters[index]
            start = by_label.get(p.label, by_key.get(p.key)) if p.is_loading else None
            parameters[index] = p._replace(start=_usual_start(p) if start is None else start)
    return anchors


def _usual_start(p: Parameter) -> float:
    """Uncorrelated factors of unit variance. A higher-order loading of zero would be a saddle point."""
    if p.is_variance:
        return 1.0
    return 0.3 if p.is_loading else 0.0


def item_covariances(items: Sequence[str], roles: Roles, names: Sequence[str], cov: Array) -> Array:
    """A factor among the items is stood in for by the mean of its observed indicators."""
    positions = {name: position for position, name in enumerate(names[: len(cov)])}
    loadings = [(factor, name) for factor, indicators in roles.indicators.items() for name in indicators]
    weights = np.zeros((len(items), len(cov)))
    for row, item in zip(weights, items, strict=True):
        below = [item] if item in positions else reachable([item], loadings)
        observed = [positions[name] for name in below if name in positions]
        row[observed] = 1 / max(len(observed), 1)
    among_items = weights @ cov @ weights.T
    # An item with no observed indicator gets a variance of 1.
    is_unmeasured = among_items.diagonal() <= 0
    return among_items + np.diag(is_unmeasured)
