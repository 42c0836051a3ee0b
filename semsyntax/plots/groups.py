"""Which groups get a panel."""

from collections.abc import Hashable, Sequence

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.plots.text import printable
from semsyntax.spec.table import ParameterTable

MAX_PANELS = 12


def chosen_groups(labels: Sequence[Hashable], group: Hashable) -> list[int]:
    """The positions of the groups that get a panel."""
    if group is None:
        if len(labels) > MAX_PANELS:
            raise SpecificationError(
                f"The fit has {len(labels)} groups, past the limit of {MAX_PANELS} for one picture. "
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
