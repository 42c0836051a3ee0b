"""Which groups get a panel."""

from collections.abc import Hashable, Sequence

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing, suggestion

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
