"""All groups' moments, with the account of which rows went into them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.sample.cases import Cases
from semsyntax.sample.group import GroupSample, MomentRequest, complete_sample
from semsyntax.sample.standardizing import Standardization


@dataclass(frozen=True)
class MomentBuilder:
    """A way from a group's rows to its moments and their Γ."""

    build: Callable[[Cases, MomentRequest], GroupSample] = complete_sample
    keeps_incomplete: bool = False
    keeps_incomplete_covariates: bool = False
    categorical: frozenset[str] = frozenset()
    """The columns that are read as ordered categories."""
    models_clusters: bool = False
    """Whether `build` itself judges the number of clusters."""
    to_keep_rows: str = "missing='ml' (FIML)"
    """The option that a warning offers when incomplete rows are dropped."""
    to_keep_covariates: str = "missing='ml_x' or fixed_x=False"
    side_columns: Mapping[str, frozenset[str] | None] = field(default_factory=dict)
    """Those for `Cases.side`. A row must have each, unless it lacks all the variables that are given with it."""

    def needs_side(self, name: str, is_missing: Callable[[str], Array]) -> Array:
        """Which rows need a side column, from where each variable is missing."""
        variables = self.side_columns[name]
        return ~np.all([is_missing(variable) for variable in variables], 0) if variables else np.array(True)


@dataclass(frozen=True, eq=False)
class Sample:
    groups: tuple[GroupSample, ...]
    source: MomentBuilder = MomentBuilder()
    index: pd.Index | None = None
    """The index of the user's frame; None for summary statistics."""
    dropped: dict[str, int] = field(default_factory=dict)
    """How many rows were left out, by reason."""
    notes: tuple[str, ...] = ()
    group_column: Hashable = None
    standardizations: tuple[Standardization, ...] = ()
    """Under `std_ov`, each group's."""

    @property
    def n(self) -> float:
        return sum(group.n for group in self.groups)

    @property
    def labels(self) -> list[Hashable]:
        return [group.label for group in self.groups]

    @property
    def has_rows(self) -> bool:
        return self.groups[0].cases is not None

    def with_cases(self, cases: Sequence[Cases]) -> "Sample":
        """The moments of other rows, one set a group, made in the same way."""
        pairs = zip(cases, self.groups, strict=True)
        return replace(self, groups=tuple(self.source.build(rows, group.request) for rows, group in pairs))
