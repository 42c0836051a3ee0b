"""What a path diagram shows, and which groups get a panel of a plot."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from semsyntax.common.arguments import check_flag
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose, listing, suggestion
from semsyntax.plots.text import printable
from semsyntax.results.standardized import TYPES
from semsyntax.spec.table import ParameterTable


@dataclass(frozen=True, kw_only=True)
class DiagramOptions:
    standardized: bool | str
    estimates: bool
    variances: bool
    intercepts: bool
    stars: bool
    digits: int
    names: Mapping[str, str]
    direction: str
    group: Hashable
    cutoff: float = 0.3

    def __post_init__(self) -> None:
        for switch in ("estimates", "variances", "intercepts", "stars"):
            check_flag(switch, getattr(self, switch))
        if isinstance(self.digits, bool) or not isinstance(self.digits, Integral) or not 0 <= self.digits <= 8:
            raise SpecificationError(f"digits must be a whole number from 0 to 8, not {self.digits!r}.")
        if not isinstance(self.names, Mapping):
            raise SpecificationError("names must be a dict such as {'dem60': 'Democracy 1960'}.")

    @property
    def standardization(self) -> str | None:
        if isinstance(self.standardized, bool | np.bool_):
            return "std_all" if self.standardized else None
        return choose("standardized", self.standardized, TYPES)

    @property
    def downward(self) -> bool:
        return choose("direction", self.direction, ("right", "down")) == "down"


MAX_PANELS = 12


def chosen_groups(labels: Sequence[Hashable], group: Hashable) -> list[int]:
    """The positions of the groups that get a panel."""
    if group is None:
        if len(labels) > MAX_PANELS:
            raise SpecificationError(
                f"The fit has {len(labels)} groups, past the limit of {MAX_PANELS} for one plot. "
                f"Draw one at a time, as with group={labels[0]!r}."
            )
        return list(range(len(labels)))
    if list(labels) == [None]:
        raise SpecificationError(f"This fit has no groups, so leave out group={group!r}.")
    if not isinstance(group, Hashable) or group not in labels:
        raise SpecificationError(
            f"There is no group {group!r}.{suggestion(group, labels)} The groups are {listing(map(repr, labels))}."
        )
    return [labels.index(group)]


def chosen_blocks(table: ParameterTable, group: Hashable) -> list[int]:
    """The blocks that get a panel: every level of the chosen groups."""
    labels = list({block.group: block.label for block in table.blocks}.values())
    groups = chosen_groups(labels, group)
    return [index for index, block in enumerate(table.blocks) if block.group in groups]


def panel_title(table: ParameterTable, index: int) -> str:
    """Empty for a model of one block."""
    block = table.blocks[index]
    parts = [printable(block.label)] if table.group_count > 1 else []
    if block.level is not None:
        parts.append(f"Level {block.level}")
    return ", ".join(parts)
