"""A model as a list of blocks, one for each group and level."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.spec.roles import Roles, roles_of
from semsyntax.syntax.statements import Moderation, Relation, Statement


@dataclass(frozen=True)
class Block:
    label: Hashable
    relations: tuple[Relation, ...]
    roles: Roles
    group: int = 0
    """The group's place, from 0."""
    level: int | None = None
    """None in a model of one level."""

    @property
    def where(self) -> str:
        """As a message places it: " at level 2 in group 'A'"."""
        level = "" if self.level is None else f" at level {self.level}"
        group = "" if self.label is None else f" in group '{self.label}'"
        return level + group

    @property
    def suffix(self) -> str:
        """What follows a parameter's name in this block: `.g2.l2`."""
        group = f".g{self.group + 1}" if self.group else ""
        level = f".l{self.level}" if self.level not in (None, 1) else ""
        return group + level


def group_count(blocks: Sequence[Block]) -> int:
    return blocks[-1].group + 1


def blocks_of(statements: Sequence[Statement], labels: Sequence[Hashable]) -> tuple[Block, ...]:
    """Give each group its relations. Those above the first `group:` line hold in every group."""
    relations = tuple(s for s in statements if isinstance(s, Relation))
    if not relations:
        raise SpecificationError("The model has no formula with =~, ~ or ~~, so there is nothing to fit.")
    headings = list(dict.fromkeys(r.block for r in relations if r.block is not None))
    if not headings:
        roles = roles_of(relations)
        return tuple(Block(label, relations, roles, group) for group, label in enumerate(labels))
    blocks: list[Block] = []
    for label, heading in zip(labels, _match(headings, labels), strict=True):
        own = tuple(r for r in relations if r.block in (None, heading))
        blocks.append(Block(label, own, roles_of(own), group=len(blocks)))
    return tuple(blocks)


def with_moderators_as_covariates(blocks: Sequence[Block], statements: Sequence[Statement]) -> list[Block]:
    """A moderator of `:~` or across levels keeps its covariances if its moments are written, as in a product."""
    relations = [each for each in statements if isinstance(each, Relation)]
    slopes = {name for relation in relations for name in relation.modifiers.slope}
    moderators = {relation.rhs for relation in relations if relation.is_regression and relation.lhs in slopes}
    moderators.update(part for relation in relations if ":" in relation.rhs for part in relation.rhs.split(":"))
    moderators.update(name for each in statements if isinstance(each, Moderation) for name in each.moderators.values())
    changed = list(blocks)
    for index, block in enumerate(blocks if moderators else ()):
        roles = block.roles
        exogenous = roles_of(block.relations, has_products=True).covariates
        covariates = tuple(name for name in roles.observed if name in exogenous or name in roles.covariates)
        if len(covariates) > 1 and moderators.intersection(covariates).difference(roles.covariates):
            changed[index] = replace(block, roles=replace(roles, covariates=covariates, has_random_covariates=True))
    return changed


def placed_blocks_note(blocks: Sequence[Block]) -> list[str]:
    """A warning if the headings name no groups, so that only their order can match them."""
    blocks = list({block.group: block for block in blocks}.values())
    headings = [next((r.block for r in block.relations if r.block is not None), None) for block in blocks]
    named = [heading for heading in headings if heading is not None]
    if len(named) < 2 or _by_name(named, [block.label for block in blocks]) is not None:
        return []
    pairs = listing(f"'{heading}' to {block.label}" for heading, block in zip(named, blocks, strict=True))
    return [
        f"The group: blocks do not bear the groups' labels, so they were applied in order: {pairs}. "
        "Head each block with its group's label to be sure."
    ]


def _match(headings: list[str], labels: Sequence[Hashable]) -> list[str]:
    """Each group's heading: its label, or else its number, or else the heading in its place."""
    if len(headings) != len(labels):
        groups = "no group= was given" if labels[0] is None else f"the data have {len(labels)}: {listing(labels)}"
        raise SpecificationError(f"The model has {len(headings)} group: blocks, but {groups}.")
    if (found := _by_name(headings, labels)) is not None:
        return found
    names = [_letters(_name(label)) for label in labels]
    if any(_letters(h) in names and _letters(h) != name for h, name in zip(headings, names, strict=True)):
        raise SpecificationError(
            f"The group: blocks are {listing(headings)}, but the groups are {listing(labels)}. "
            "Head every block with its group's label, or number them from 1."
        )
    return headings


def _by_name(headings: list[str], labels: Sequence[Hashable]) -> list[str] | None:
    names = list(map(_name, labels))
    numbers = [str(number + 1) for number in range(len(labels))]
    ways: list[tuple[list[str], Callable[[str], str]]] = [(names, str), (names, _letters), (numbers, str)]
    for candidates, spelling in ways:
        by_spelling = {spelling(heading): heading for heading in headings}
        if sorted(by_spelling) == sorted(map(spelling, candidates)):
            return [by_spelling[spelling(name)] for name in candidates]
    return None


def _name(label: Hashable) -> str:
    return f"{label:g}" if isinstance(label, float) else str(label)


def _letters(text: str) -> str:
    """A word without its case and punctuation. A number keeps its sign and point."""
    return "".join(filter(str.isalnum, text.casefold())) if any(map(str.isalpha, text)) else text
