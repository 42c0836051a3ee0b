"""Which cases go into each draw: the bootstrap's and the jackknife's."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.data.cases import Cases
from semsyntax.data.design import SurveyDesign
from semsyntax.inference.resampling.runner import Purpose, generators

# Past this many units, the jackknife leaves them out in sets. That adds an error of about 0.001 to the acceleration.
_JACKKNIFE_FITS = 400


class Selection(NamedTuple):
    """One group's cases in one draw. A cluster that is drawn twice counts as two."""

    indices: Array
    clusters: Array | None = None
    values: Array | None = None
    """What the cases hold in this draw, if that is not what they hold in the data."""

    def in_order(self, columns: Array) -> "Selection":
        return self if self.values is None else self._replace(values=self.values[:, columns])


class Scheme(Protocol):
    def selections(self, draws: Iterable[int]) -> Iterator[list[Selection]]:
        """For each of these draws, every group's cases."""


class _Members:
    """A group's cases, sorted by their cluster."""

    def __init__(self, clusters: Array, count: int) -> None:
        self.order = np.argsort(clusters, kind="stable")
        self.sizes = np.bincount(clusters, minlength=count)
        self.ends = np.cumsum(self.sizes)

    def select(self, units: Array) -> Selection:
        sizes = self.sizes[units]
        offsets = np.repeat(self.ends[units] - np.cumsum(sizes), sizes)
        return Selection(self.order[offsets + np.arange(len(offsets))], np.repeat(np.arange(len(units)), sizes))


class Units:
    """The independent units, cases or clusters, in strata. A stratum is a group, or all groups that share clusters."""

    def __init__(self, cases: Sequence[Cases]) -> None:
        self.stratum, self.counts, unit_of_case = SurveyDesign.of(cases).sampling_units()
        pairs = zip(unit_of_case, self.stratum, strict=False)
        self.members = [_Members(units, self.counts[stratum]) for units, stratum in pairs]

    def select(self, units: Sequence[Array]) -> list[Selection]:
        """From each stratum's chosen units to each group's cases."""
        if not self.members:
            return list(map(Selection, units))
        return [members.select(units[s]) for members, s in zip(self.members, self.stratum, strict=True)]

    def resample(self, generator: np.random.Generator) -> list[Selection]:
        """As many units as each stratum has, with replacement."""
        return self.select([generator.integers(count, size=count) for count in self.counts])


@dataclass(frozen=True, eq=False)
class Bootstrap:
    units: Units
    seed: int

    def selections(self, draws: Iterable[int]) -> Iterator[list[Selection]]:
        return map(self.units.resample, generators(self.seed, Purpose.RESAMPLING, draws))


class Jackknife:
    """All units but one, or but one set of a fixed partition."""

    def __init__(self, units: Units) -> None:
        self.units = units
        share = min(1.0, _JACKKNIFE_FITS / sum(units.counts))
        sets = [min(count, max(20, round(count * share))) for count in units.counts]
        # Shuffled, so that the order of the cases does not shape the sets.
        shuffle = np.random.default_rng(0).permutation
        self._set_of = [shuffle(count) % size for count, size in zip(units.counts, sets, strict=True)]
        self.strata = np.repeat(np.arange(len(sets)), sets)
        """The stratum that each draw takes its units from."""

    def selections(self, draws: Iterable[int]) -> Iterator[list[Selection]]:
        for draw in draws:
            stratum = self.strata[draw]
            kept = [np.arange(count) for count in self.units.counts]
            kept[stratum] = np.flatnonzero(self._set_of[stratum] != draw - self.strata.searchsorted(stratum))
            yield self.units.select(kept)


def selected_cases(cases: Sequence[Cases], selections: Sequence[Selection]) -> list[Cases]:
    """The cases of one draw. Sampling weights are scaled to a mean of 1 again, as in the fit itself."""
    drawn = []
    for group, (indices, clusters, values) in zip(cases, selections, strict=True):
        taken = group.take(indices)
        drawn.append(replace(taken, rows=taken.rows if values is None else values, clusters=clusters))
    mean = sum(group.total for group in drawn) / sum(map(len, drawn))
    return [group if group.weights is None else replace(group, weights=group.weights / mean) for group in drawn]
