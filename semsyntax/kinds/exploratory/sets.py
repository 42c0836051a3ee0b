"""Which factors are rotated together."""

from collections.abc import Sequence
from dataclasses import dataclass

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing
from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Parameter


@dataclass(frozen=True)
class FactorSet:
    """The factors that bear one `efa("name")`, in one block of the model."""

    name: str
    block: int
    factors: tuple[str, ...]
    items: tuple[str, ...]

    @property
    def title(self) -> str:
        return f'efa("{self.name}")'


Family = tuple[FactorSet, ...]
"""Sets with equal loadings. The first is rotated, and the others turn with it."""


def sets_in(block: Block, index: int) -> list[FactorSet]:
    owners: dict[str, str] = {}
    for relation in block.relations:
        if relation.efa is not None and owners.setdefault(relation.lhs, relation.efa) != relation.efa:
            raise SpecificationError(
                f'{relation.lhs} is in both efa("{owners[relation.lhs]}") and efa("{relation.efa}"). Keep one.'
            )
    sets = []
    for name in dict.fromkeys(owners.values()):
        factors = tuple(factor for factor, owner in owners.items() if owner == name)
        items = dict.fromkeys(item for factor in factors for item in block.roles.indicators[factor])
        sets.append(FactorSet(name, index, factors, tuple(items)))
        _check_items(sets[-1], block, exploratory=list(owners))
    return sets


def families_of(parameters: Sequence[Parameter], sets: Sequence[FactorSet]) -> list[Family]:
    """All sets, joined where their loadings share a label."""
    owners = {(own.block, factor): number for number, own in enumerate(sets) for factor in own.factors}
    leaders = list(range(len(sets)))
    first_users: dict[str, int] = {}
    for p in parameters:
        if p.label and p.is_loading and (p.block, p.lhs) in owners:
            number = owners[p.block, p.lhs]
            earlier, later = sorted([leaders[number], leaders[first_users.setdefault(p.label, number)]])
            if earlier != later:
                leaders = [earlier if leader == later else leader for leader in leaders]
    families: dict[int, list[FactorSet]] = {}
    for own, leader in zip(sets, leaders, strict=True):
        families.setdefault(leader, []).append(own)
        _check_size(own, sets[leader])
    return [tuple(members) for members in families.values()]


def most_factors(items: int) -> int:
    """The largest m with (p − m)² ≥ p + m, which leaves p items no negative degrees of freedom (Ledermann 1937)."""
    return max(factors for factors in range(items + 1) if (items - factors) ** 2 >= items + factors)


def _check_items(own: FactorSet, block: Block, exploratory: Sequence[str]) -> None:
    # Other variables, or restrictions on the items' residuals, can identify more factors than the items alone.
    stands_alone = all(relation.efa == own.name for relation in block.relations) and block.label is None
    if len(own.factors) > (most_factors(len(own.items)) if stands_alone else len(own.items)):
        raise too_many_factors(len(own.factors), len(own.items))
    stacked = [item for item in own.items if item in exploratory]
    if stacked:
        raise SpecificationError(
            f"{own.title} has the exploratory {listing(stacked)} among its indicators, and a rotation of rotated "
            "factors is not implemented. Leave out efa() at one of the two orders."
        )


def _check_size(own: FactorSet, leader: FactorSet) -> None:
    if len(own.factors) != len(leader.factors):
        raise SpecificationError(
            f"{leader.title} and {own.title} have equal loadings, so they need the same number of factors, not "
            f"{len(leader.factors)} and {len(own.factors)}."
        )


def too_many_factors(factors: int, items: int) -> SpecificationError:
    most = most_factors(items)
    remedy = f"The largest number possible is {most}." if most else "One factor takes at least 3."
    return SpecificationError(f"{items} variables cannot identify {factors} factor{'s' * (factors > 1)}. {remedy}")
