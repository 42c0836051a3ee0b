"""Which variables a group has at which level, and their order in the matrices."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy


class Slope(NamedTuple):
    """`outcome ~ rv("name")*covariate`."""

    name: str
    outcome: str
    covariate: str


@dataclass(frozen=True)
class Variables:
    """The within level holds `by_row`. The between level holds the slopes, then `split`, then `by_cluster`."""

    split: tuple[str, ...]
    """The observed variables that have a latent part at each level."""
    within_only: tuple[str, ...] = ()
    by_cluster: tuple[str, ...] = ()
    """The observed variables that have one value a cluster."""
    slopes: tuple[Slope, ...] = ()

    @property
    def by_row(self) -> tuple[str, ...]:
        return self.split + self.within_only

    @property
    def observed(self) -> tuple[str, ...]:
        return self.by_row + self.by_cluster

    @property
    def between(self) -> tuple[str, ...]:
        """A slope that stands on several paths comes once for each."""
        return tuple(slope.name for slope in self.slopes) + self.split + self.by_cluster

    @property
    def moment_count(self) -> int:
        """The means of the observed variables, and their covariances at each level."""
        within = len(self.by_row)
        between = len(self.split) + len(self.by_cluster)
        return len(self.observed) + math.comb(within + 1, 2) + math.comb(between + 1, 2)

    @lazy
    def between_places(self) -> Array:
        """Where the observed variables of the between level stand in `observed`."""
        return np.r_[: len(self.split), len(self.by_row) : len(self.observed)].astype(np.intp)
