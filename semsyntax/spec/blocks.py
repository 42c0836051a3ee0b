"""A model as a list of blocks, one a group."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.spec.roles import Roles, roles_of
from semsyntax.syntax.statements import Relation, Statement


@dataclass(frozen=True)
class Block:
    label: Hashable
    relations: tuple[Relation, ...]
    roles: Roles


def blocks_of(statements: Sequence[Statement], labels: Sequence[Hashable]) -> tuple[Block, ...]:
    """Give each group its relations. Those above the first `group:` line hold in every group."""
    relations = tuple(s for s in statements if isinstance(s, Relation))
    if not relations:
        raise SpecificationError("The model has no formula with =~, ~ or ~~, so there is nothing to fit.")
    headings = list(dict.fromkeys(r.block for r in relations if r.block is not None))
    if not headings:
        roles = roles_of(relations)
        return tuple(Block(label, relations, roles) for label in labels)
    blocks = []
    for label, heading in zip(labels, _match(headings, labels), strict=True):
        own = tuple(r for r in relations if r.block in (None, heading))
        blocks.append(Block(label, own, roles_of(own)))
    return tuple(blocks)


def _match(headings: list[str], labels: Sequence[Hashable]) -> list[str]:
    """Each group's heading: its label, or else its number, or else the heading in its place."""
    if len(headings) != len(labels):
        groups = "no group= was given" if labels[0] is None else f"the data have {len(labels)}: {listing(labels)}"
        raise SpecificationError(f"The model has {len(headings)} group: blocks, but {groups}.")
    names = [f"{label:g}" if isinstance(label, float) else str(label) for label in labels]
    for candidates in (names, [str(number + 1) for number in range(len(labels))]):
        if set(candidates) == set(headings):
            return candidates
    misplaced = [h for h, name in zip(headings, names, strict=True) if h in names and h != name]
    if misplaced:
        raise SpecificationError(
            f"The group: blocks are {listing(headings)}, but the groups are {listing(names)}. "
            "Head every block with its group's label, or number them from 1."
        )
    return headings
