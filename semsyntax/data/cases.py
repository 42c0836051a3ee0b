"""One group's cases."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.data.design import GroupDesign


@dataclass(frozen=True, eq=False)
class ColumnViews:
    """Cases of a large table, read a piece at a time from its columns, so that it is never copied whole."""

    columns: tuple[Array, ...]
    positions: Array
    # pandas copies on write only while one of its own objects refers to the memory.
    owner: Any = None

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, part: Any) -> Array:
        positions = self.positions[part]
        return np.array([values.take(positions) for values in self.columns], dtype=float).T


@dataclass(frozen=True, eq=False)
class Cases:
    """The cases that a group uses, with NaN for missing values and 0, 1, … for ordinal categories."""

    label: Hashable
    names: tuple[str, ...]
    rows: Array | ColumnViews
    positions: Array
    """Where each case stands in the user's table."""
    weights: Array | None = None
    clusters: Array | None = None
    """Each case's cluster, as a whole number."""
    categories: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    cluster_labels: pd.Index | None = None
    """The user's label of each cluster number."""
    side: dict[str, Array] = field(default_factory=dict)
    """The cases' values in columns that the model reads but does not explain."""

    def __len__(self) -> int:
        return len(self.rows)

    @lazy
    def values(self) -> Array:
        """All cases in one N × p array."""
        return self.rows[:]

    @lazy
    def design(self) -> GroupDesign:
        return GroupDesign(len(self), self.weights, self.clusters)

    @property
    def total(self) -> float:
        """The sample size: the number of cases, or the sum of their weights."""
        return self.design.total_weight

    @property
    def where(self) -> str:
        return in_group(self.label)

    def pieces(self, width: int = 0) -> Iterator[tuple[slice, Array]]:
        """The cases, a piece at a time, for work that makes `width` numbers of each."""
        for part in chunks(len(self), max(width, len(self.names))):
            yield part, self.rows[part]

    def take(self, chosen: Array) -> "Cases":
        """The given cases, which may repeat."""
        return replace(
            self,
            rows=self.rows[chosen],
            positions=self.positions[chosen],
            weights=None if self.weights is None else self.weights[chosen],
            clusters=None if self.clusters is None else self.clusters[chosen],
            side={name: column[chosen] for name, column in self.side.items()},
        )


def in_group(label: Hashable) -> str:
    """The words that place a message in a group; none if there is only one."""
    return "" if label is None else f" in group '{label}'"
