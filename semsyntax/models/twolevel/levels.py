"""From the `level:` headings and `rv()` to two blocks a group, and the variables of each."""

import math
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.lazy import lazy
from semsyntax.common.wording import listing
from semsyntax.models.interactions.products import unobserved_products, with_latent_products
from semsyntax.spec.blocks import Block, Roles, roles_of
from semsyntax.spec.defaults import described
from semsyntax.syntax.statements import LOADING, Relation

WITHIN = 1
BETWEEN = 2
_NAMES = {"1": WITHIN, "within": WITHIN, "2": BETWEEN, "between": BETWEEN}
_BOTH_HEADINGS = "Write the model within clusters below 'level: 1', and that between them below 'level: 2'."


class Slope(NamedTuple):
    """`outcome ~ rv("name")*covariate`."""

    name: str
    outcome: str
    covariate: str


@dataclass(frozen=True)
class Variables:
    """The within level holds `by_case`. The between level holds the slopes, then `split`, then `by_cluster`."""

    split: tuple[str, ...]
    """The observed variables that have a latent part at each level."""
    within_only: tuple[str, ...] = ()
    by_cluster: tuple[str, ...] = ()
    """The observed variables that have one value a cluster."""
    slopes: tuple[Slope, ...] = ()

    @property
    def by_case(self) -> tuple[str, ...]:
        return self.split + self.within_only

    @property
    def observed(self) -> tuple[str, ...]:
        return self.by_case + self.by_cluster

    @property
    def observed_between(self) -> tuple[str, ...]:
        return self.split + self.by_cluster

    @property
    def between(self) -> tuple[str, ...]:
        """A slope that stands on several paths comes once for each."""
        return tuple(slope.name for slope in self.slopes) + self.observed_between

    @property
    def moment_count(self) -> int:
        """The means of the observed variables, and their covariances at each level."""
        within = len(self.by_case)
        between = len(self.observed_between)
        return len(self.observed) + math.comb(within + 1, 2) + math.comb(between + 1, 2)

    @lazy
    def between_places(self) -> Array:
        """Where the observed variables of the between level stand in `observed`."""
        return np.r_[: len(self.split), len(self.by_case) : len(self.observed)].astype(np.intp)


def level_blocks(groups: Sequence[Block], columns: Collection[Hashable] = ()) -> tuple[Block, ...]:
    """Each group's within block, then its between block. `columns` are those of the data."""
    return tuple(block for group in groups for block in _split(group, columns))


def pairs(blocks: Sequence[Block]) -> list[tuple[Block, Block]]:
    """The two blocks of each group."""
    return list(zip(blocks[::2], blocks[1::2], strict=True))


def slopes_of(within: Block) -> tuple[Slope, ...]:
    slopes = []
    for relation in within.relations:
        names = relation.modifiers.slope
        if names and (name := names[within.group % len(names)]):
            slopes.append(Slope(name, relation.lhs, relation.rhs))
    return tuple(dict.fromkeys(slopes))


def variables_of(within: Block, between: Block) -> Variables:
    lower = within.roles.observed
    upper = between.roles.observed
    return Variables(
        split=tuple(name for name in lower if name in upper),
        within_only=tuple(name for name in lower if name not in upper),
        by_cluster=tuple(name for name in upper if name not in lower),
        slopes=slopes_of(within),
    )


def arrows(block: Block) -> list[tuple[str, str]]:
    """The cause and the effect of each regression and loading."""
    return [(r.rhs, r.lhs) if r.is_regression else (r.lhs, r.rhs) for r in block.relations if r.is_path]


def exogenous(block: Block, names: Sequence[str]) -> list[str]:
    """Those of the names to which no arrow of the block points."""
    explained = {effect for _, effect in arrows(block)}
    return [name for name in names if name not in explained]


def _split(group: Block, columns: Collection[Hashable]) -> tuple[Block, Block]:
    levels = _levels_by_heading(group)
    lower, upper = (tuple(r for r in group.relations if levels[r.level] == level) for level in (WITHIN, BETWEEN))
    within = replace(group, relations=lower, roles=roles_of(lower), level=WITHIN)
    slopes = slopes_of(within)
    between = replace(group, relations=upper, roles=_between_roles(upper, slopes, columns), level=BETWEEN)
    within = _with_products(within, between, columns)
    _check_factors(within, between, slopes)
    _check_slopes(within, between, slopes)
    return within, between


def _levels_by_heading(group: Block) -> dict[str | None, int | None]:
    headings = list(dict.fromkeys(relation.level for relation in group.relations if relation.level is not None))
    if not headings:
        raise SpecificationError(
            f"The model{group.where} has no level: headings, which rv() and a two-level model need. {_BOTH_HEADINGS}"
        )
    for relation in group.relations:
        if relation.level is None:
            raise SpecificationError(f"{described(relation)} stands above the first level: heading. Move it below one.")
    known = [_NAMES.get(heading.casefold()) for heading in headings]
    count = len({level or heading for level, heading in zip(known, headings, strict=True)})
    if count == 1:
        raise SpecificationError(f"The model{group.where} has only one level, 'level: {headings[0]}'. {_BOTH_HEADINGS}")
    if count > 2:
        raise SpecificationError(
            f"The model{group.where} has {count} levels ({listing(headings)}), and only two are supported."
        )
    if None not in known:
        return dict(zip(headings, known, strict=True))
    # Other names, such as pupil and school, count in their order.
    has_other_number = any(heading.isdigit() and heading not in _NAMES for heading in headings)
    if len(headings) > 2 or known[0] == BETWEEN or known[1] == WITHIN or has_other_number:
        raise SpecificationError(
            f"It is not clear which of the levels {listing(headings)} is the lower. {_BOTH_HEADINGS}"
        )
    return {headings[0]: WITHIN, headings[1]: BETWEEN}


def _with_products(within: Block, between: Block, columns: Collection[Hashable]) -> Block:
    """A part of a product belongs to level 2 if that level names it, and level 1 does so only in products."""
    products = unobserved_products(within, columns, between.roles.latent)
    if not products:
        return within
    at_level_2 = {*between.roles.observed, *between.roles.latent} - {*within.roles.observed, *within.roles.latent}
    for name, parts in products.items():
        if at_level_2.issuperset(parts):
            raise SpecificationError(f"'{name}' is at level 1, but all its parts are at level 2. Move it to level 2.")
    roles = with_latent_products(within, products).roles
    observed = tuple(name for name in roles.observed if name not in at_level_2)
    covariates = tuple(name for name in roles.covariates if name not in at_level_2)
    return replace(within, roles=replace(roles, observed=observed, covariates=covariates))


def _between_roles(relations: Sequence[Relation], slopes: Sequence[Slope], columns: Collection[Hashable]) -> Roles:
    """The slopes are the first latent variables. As in lavaan, they get no covariance by default."""
    names = dict.fromkeys(slope.name for slope in slopes)
    declared = (*(Relation(name, LOADING, "") for name in names), *relations)
    block = Block(None, declared, roles_of(declared))
    roles = with_latent_products(block, unobserved_products(block, columns)).roles
    return replace(
        roles,
        source_factors=tuple(name for name in roles.source_factors if name not in names),
        outcomes=tuple(name for name in roles.outcomes if name not in names),
    )


def _check_factors(within: Block, between: Block, slopes: Sequence[Slope]) -> None:
    """A factor of one level would pass for a column at the other."""
    slope_names = {slope.name for slope in slopes}
    for block, other in ((within, between), (between, within)):
        for name in block.roles.latent:
            if name in other.roles.observed and name not in slope_names:
                raise SpecificationError(
                    f"'{name}' is a factor{block.where}, but is used at level {other.level} with no indicators there. "
                    f"Define it with =~ at level {other.level} too."
                )
    if not within.roles.observed:
        raise SpecificationError(f"The model has no observed variable{within.where}.")


def _check_slopes(within: Block, between: Block, slopes: Sequence[Slope]) -> None:
    for relation in between.relations:
        if relation.modifiers.slope:
            raise SpecificationError(f"{described(relation)} has rv() at level 2. Only a slope at level 1 can vary.")
    named: dict[tuple[str, str], str] = {}
    for second, outcome, covariate in slopes:
        first = named.setdefault((outcome, covariate), second)
        if first != second:
            raise SpecificationError(
                f"'{outcome} ~ {covariate}' has two random slopes, {first} and {second}. Keep one."
            )
    for relation in within.relations:
        if relation.modifiers.slope and not relation.is_regression:
            raise SpecificationError(f"{described(relation)} has rv(), which is only for regressions, with ~.")
        name = named.get((relation.lhs, relation.rhs))
        if name and relation.is_regression and replace(relation.modifiers, slope=()) != type(relation.modifiers)():
            raise SpecificationError(
                f"{described(relation)} is the random slope {name}, so it takes no value, label or bound. Give that "
                f"to the slope's mean at level 2, as in '{name} ~ a*1'."
            )
    roles = within.roles
    for name, _, covariate in slopes:
        if name in roles.observed or name in roles.latent or between.roles.indicators[name]:
            raise SpecificationError(
                f"The random slope '{name}' is also a variable at level 1, or a factor. A slope is a variable at "
                "level 2 alone: give it a name of its own."
            )
        if covariate in roles.latent:
            raise SpecificationError(
                f"A random slope of the factor '{covariate}' is not implemented. rv() takes an observed covariate."
            )
        if covariate in between.roles.observed:
            raise SpecificationError(
                f"A random slope of '{covariate}' is not implemented, because that variable is at both levels. Use it "
                "at level 1 only, and its cluster mean, as a column of its own, at level 2."
            )
        if not exogenous(within, [covariate]):
            raise SpecificationError(
                f"A random slope of '{covariate}' is not implemented, because the model explains that variable. "
                "rv() takes a covariate to which no arrow points."
            )
