"""Draws of all groups in which a fitted model holds, ready for that model or a wider one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.comparison.alignment import group_order, variable_order
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.resampling.null import complete  # noqa: F401 (they register)
from semsyntax.resampling.null.rows import NullRows, null_rows_type
from semsyntax.resampling.refits import units_of
from semsyntax.resampling.schemes import Selection, Units
from semsyntax.resampling.streams import Purpose, generators


def check_samples(fit: Any) -> None:
    """Refuse samples from which no draws can be made."""
    for sample in fit.samples:
        null_rows_type(sample).check(sample)


def doubt_about_draws(fitted: FittedModel) -> str | None:
    """Why the draws may be unlike the data in a way that matters. Sound data raise a doubt in about 5% of samples."""
    return fitted.cached(_doubt)


def _doubt(fitted: FittedModel) -> str | None:
    level = 0.05 / len(fitted.samples)
    doubts = (null_rows_type(sample).doubt(sample, level) for sample in fitted.samples)
    return next(filter(None, doubts), None)


@dataclass(frozen=True, eq=False)
class NullDraws:
    """The bootstrap's rows or clusters, taken from data in which the model holds, perhaps with signs changed."""

    groups: Sequence[NullRows]
    units: Units
    seed: int
    flip_rates: Sequence[float] | None = None
    """For each stratum, the chance that a whitened cell changes its sign. A cluster's rows change together."""
    places: Sequence[tuple[int, Array]] | None = None
    """For each group of another model that the draws are for: its place here, and the places of its columns."""

    @classmethod
    def under(cls, fitted: FittedModel, seed: int) -> "NullDraws":
        """Bollen-Stine draws, in which no sign changes."""
        check_samples(fitted)
        pairs = zip(fitted.samples, fitted.point.implied, strict=True)
        groups = [null_rows_type(sample)(sample, implied) for sample, implied in pairs]
        return cls(groups, units_of(fitted), seed)

    def flipped(self, mean_signs: Sequence[float], full_distance: bool) -> "NullDraws":
        """Draws whose whitened cells are multiplied by random signs, with this mean in each stratum."""
        pairs = zip(self.groups, self.units.stratum, strict=True)
        groups = [group.for_signs(mean_signs[stratum], full_distance) for group, stratum in pairs]
        return replace(self, groups=groups, flip_rates=[(1 - mean) / 2 for mean in mean_signs])

    def arranged(self, own: FittedModel, other: FittedModel) -> "NullDraws":
        """The same draws, with groups and columns in the order of the `other` model."""
        places = []
        for group, sample in zip(group_order(own, other), other.samples, strict=True):
            columns = variable_order(self.groups[group].cases.names, sample.source_cases.names)
            places.append((group, columns))
        return replace(self, places=places)

    def parent(self, fitted: FittedModel) -> FittedModel:
        """The model for which the draws are arranged, fitted to the rows that they come from."""
        cases = [group.cases for group in self.groups]
        if self.places is not None:
            cases = [
                replace(cases[group], names=sample.source_cases.names, rows=cases[group].values[:, columns])
                for (group, columns), sample in zip(self.places, fitted.samples, strict=True)
            ]
        return solve(fitted.model, fitted.sample.with_cases(cases), fitted.settings, fitted.values)

    def selections(self, draws: Iterable[int]) -> Iterator[list[Selection]]:
        for generator in generators(self.seed, Purpose.RESAMPLING, draws):
            chosen = self.units.resample(generator)
            signs = self._signs(chosen, generator)
            drawn = [
                Selection(selection.rows, selection.clusters, group.draw(selection.rows, own_signs, generator))
                for group, selection, own_signs in zip(self.groups, chosen, signs, strict=True)
            ]
            yield drawn if self.places is None else [drawn[group].in_order(columns) for group, columns in self.places]

    def _signs(self, chosen: Sequence[Selection], generator: np.random.Generator) -> Sequence[Array | None]:
        if self.flip_rates is None:
            return [None] * len(chosen)
        width = max(len(group.cases.names) for group in self.groups)
        by_stratum = [
            1.0 - 2.0 * (generator.random((count, width)) < rate)
            for count, rate in zip(self.units.counts, self.flip_rates, strict=True)
        ]
        by_group = []
        for group, selection, stratum in zip(self.groups, chosen, self.units.stratum, strict=True):
            by_unit = by_stratum[stratum][:, : len(group.cases.names)]
            by_group.append(by_unit if selection.clusters is None else by_unit[selection.clusters])
        return by_group
