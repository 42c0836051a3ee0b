"""Start values for growth curves with free time scores (Meredith and Tisak 1990).

With y = level + score·slope + error, the waves' deviations from their own average have the moments
(var slope + mean slope²)·d·dᵀ plus error, where d holds the centred scores. So d is their leading eigenvector.
"""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.optimizer.start_chance import Chance
from semsyntax.sample.group import GroupSample
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable

# A curve's shape is plain to see when its eigenvalue is this many times the next.
_CLEAR_LEAD = 2.0

Loadings = dict[int, int]
"""A factor's indicators, each with the row of its loading."""


def write_time_scores(
    table: ParameterTable, ram: Ram, sample: GroupSample, values: Array, chance: Chance | None
) -> None:
    """Replace the guesses in `values` for each pair of a level factor and a slope with free scores."""
    for curve, level, slope in _curves(table, ram, sample):
        curve.write(values, level, slope, chance)


def has_vague_time_scores(table: ParameterTable, ram: Ram, sample: GroupSample) -> bool:
    """Whether a curve with free scores stands out so little from the errors that another shape may fit as well."""
    return any(curve.is_vague for curve, _, _ in _curves(table, ram, sample))


def _curves(table: ParameterTable, ram: Ram, sample: GroupSample) -> Iterator[tuple["_Curve", int, int]]:
    """Each curve with free scores, with its level and its slope."""
    loadings: dict[int, Loadings] = {}
    for row, i, j in ram.paths:
        if table.parameters[row].is_loading and i < ram.p:
            loadings.setdefault(j, {})[i] = row
    levels = [factor for factor, own in loadings.items() if _is_level(table, own)]
    for level in levels:
        for slope, own in loadings.items():
            has_free_scores = any(table.parameters[row].free for row in own.values())
            if has_free_scores and own.keys() <= loadings[level].keys() and len(own) + 1 >= len(loadings[level]):
                yield _Curve(table, ram, sample, list(loadings[level]), own), level, slope


def _is_level(table: ParameterTable, own: Loadings) -> bool:
    parameters = (table.parameters[row] for row in own.values())
    return len(own) > 2 and all(not p.free and p.value == 1 for p in parameters)


class _Curve:
    def __init__(self, table: ParameterTable, ram: Ram, sample: GroupSample, waves: list[int], own: Loadings) -> None:
        self.table = table
        self.ram = ram
        self.waves = waves
        self.own = own
        self.cov = sample.cov[np.ix_(waves, waves)]
        intercepts = [table.parameters[row] for row, i, _ in ram.intercepts if i in waves]
        means_tell = bool(intercepts) and all(not p.free or p.label for p in intercepts)
        self.mean = sample.mean[waves] * means_tell

    def _moments(self) -> Array:
        centring = np.eye(len(self.waves)) - 1 / len(self.waves)
        deviations = centring @ self.mean
        return centring @ self.cov @ centring + np.outer(deviations, deviations)

    def _shape(self) -> Array:
        return np.linalg.eigh(self._moments())[1][:, -1]

    @property
    def is_vague(self) -> bool:
        sizes = np.linalg.eigvalsh(self._moments())
        return bool(sizes[-1] < _CLEAR_LEAD * sizes[-2])

    def _anchored(self, shape: Array) -> Array | None:
        """The shape, moved and stretched to meet the fixed scores; None if they do not set its unit."""
        fixed = np.zeros(len(self.waves))
        for place, wave in enumerate(self.waves):
            if wave in self.own:
                p = self.table.parameters[self.own[wave]]
                fixed[place] = np.nan if p.free else p.value
        known = ~np.isnan(fixed)
        if len(set(fixed[known].tolist())) < 2:
            return None
        gaps = fixed[known] - fixed[known].mean()
        rise = gaps @ shape[known] / np.linalg.norm(gaps)
        stretch = np.linalg.norm(gaps) / np.copysign(max(abs(rise), 0.02), rise)
        scores = fixed[known].mean() + stretch * (shape - shape[known].mean())
        return np.where(known, fixed, scores)

    def write(self, values: Array, level: int, slope: int, chance: Chance | None) -> None:
        shape = self._shape()
        scores = self._anchored(shape if chance is None else chance.shape(shape))
        if scores is None:
            return
        design = np.column_stack([np.ones(len(scores)), scores])
        projection = np.linalg.pinv(design)
        among = 0.8 * projection @ self.cov @ projection.T
        left = self.cov.diagonal() - ((design @ among) * design).sum(1)
        residual = np.maximum(left, 0.1 * self.cov.diagonal())
        factors = {level: 0, slope: 1}
        for wave, row in self.own.items():
            values[row] = scores[self.waves.index(wave)]
        for row, i, j in self.ram.paths:
            # The usual guess had other factors in mind.
            if self.table.parameters[row].is_regression and (i in factors or j in factors):
                values[row] = 0.0
        for row, i, j in self.ram.covariances:
            if i in factors and j in factors:
                values[row] = among[factors[i], factors[j]]
            elif i in factors or j in factors:
                values[row] = 0.0
            elif i == j and i in self.waves:
                values[row] = residual[self.waves.index(i)]
