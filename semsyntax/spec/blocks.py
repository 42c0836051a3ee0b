"""A model as a list of blocks, one for each group and level, and the part that each variable plays in them."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from semsyntax.common import limits
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.syntax.statements import Moderation, Relation, Statement

# What part each variable plays in one block of a model.


@dataclass(frozen=True)
class Roles:
    observed: tuple[str, ...]
    """Indicators first, then outcomes, predictors and the rest, each in order of appearance."""
    latent: tuple[str, ...]
    indicators: dict[str, tuple[str, ...]]
    """By factor; empty for a phantom."""
    covariates: tuple[str, ...]
    """Observed predictors that stand in no other statement, except for their own moments beside a product."""
    source_factors: tuple[str, ...]
    """Factors that no arrow points to."""
    dependent: frozenset[str]
    """The left-hand sides of regressions."""
    outcomes: tuple[str, ...]
    """Regression outcomes that predict and indicate nothing."""
    auxiliary: tuple[str, ...] = ()
    """The last of the observed variables, which only help with missing values."""
    composites: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The entries of `indicators` that are weighted sums."""
    has_random_covariates: bool = False
    """Whether a covariate's mean or variance is written, which makes the covariates random by default."""


def _unique(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def roles_of(relations: Sequence[Relation], has_products: bool = False) -> Roles:
    """`has_products` is for a model whose interactions do not show in these relations."""
    indicators: dict[str, dict[str, None]] = {}
    dependent = []
    predictors = []
    left = []
    right = []
    for relation in relations:
        if relation.is_loading:
            of_factor = indicators.setdefault(relation.lhs, {})
            if relation.rhs:
                of_factor[relation.rhs] = None
        elif relation.is_regression:
            dependent.append(relation.lhs)
            predictors.append(relation.rhs)
        else:
            left.append(relation.lhs)
            if relation.is_second_moment:
                right.append(relation.rhs)
    measured = [r.rhs for r in relations if r.is_loading and r.rhs]
    observed = [n for n in _unique([*measured, *dependent, *predictors, *left, *right]) if n not in indicators]
    if len(observed) + len(indicators) > limits.MAX_VARIABLES:
        raise SpecificationError(
            f"The model has {len(observed) + len(indicators):,} variables, past the limit of {limits.MAX_VARIABLES:,}."
        )
    explained = {*measured, *dependent}
    mentioned = {*left, *right}
    modelled = {*explained, *mentioned, *indicators}
    if has_products or any(":" in name for name in predictors):
        # Simple slopes are defined from a moderator's labelled mean and variance, which must not change the model.
        others = (r for r in relations if not (r.is_path or r.is_intercept or r.is_variance))
        modelled = {*explained, *indicators, *(name for r in others for name in (r.lhs, r.rhs))}
    # A product that holds an outcome cannot be taken as given.
    covariates = [n for n in _unique(predictors) if n not in modelled and explained.isdisjoint(n.split(":"))]
    final = set(dependent) - set(predictors) - set(measured)
    return Roles(
        observed=tuple(observed),
        latent=tuple(indicators),
        indicators={factor: tuple(names) for factor, names in indicators.items()},
        covariates=tuple(covariates),
        source_factors=tuple(n for n in indicators if n not in explained),
        dependent=frozenset(dependent),
        outcomes=tuple(n for n in [*indicators, *observed] if n in final),
        has_random_covariates=not mentioned.isdisjoint(covariates),
    )


def check_names(roles: Roles, columns: Collection[Hashable], products: bool) -> None:
    """Observed variables must be columns, or products of columns where there are raw data."""
    for factor in roles.indicators:
        if factor in roles.indicators[factor]:
            raise SpecificationError(f"'{factor}' is an indicator of itself. Give the factor a name of its own.")
    if not roles.observed:
        raise SpecificationError("The model has no observed variable.")
    absent = []
    for name in roles.observed:
        parts = [name] if name in columns or not products else name.split(":")
        if any(part in roles.composites for part in parts):
            raise SpecificationError(f"'{name}' is a product with a composite (<~), which is not implemented.")
        absent += [part for part in parts if part not in columns]
    if absent:
        first, *others = _unique(absent)
        unused = [c for c in [*columns, *roles.latent] if c not in roles.observed]
        hint = suggestion(first, unused) or suggestion(first, columns)
        if not any(isinstance(column, str) for column in columns):
            hint = " The columns' names are not text: name them, as in data.add_prefix('x')."
        more = f" Also not found: {listing(others)}." if others else ""
        raise SpecificationError(
            f"'{first}' is neither a variable in the data nor a factor defined with =~.{hint}{more}"
        )


def hidden_column_notes(factors: Iterable[str], columns: Collection[Hashable]) -> list[str]:
    return [
        f"The factor '{factor}' has the name of a column in the data, which the model therefore ignores. Rename the "
        "factor, or use ~ instead of =~ if the observed variable is meant."
        for factor in _unique(factors)
        if factor in columns
    ]


# A model as a list of blocks, one for each group and level.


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
        of_group = tuple(r for r in relations if r.block in (None, heading))
        blocks.append(Block(label, of_group, roles_of(of_group), group=len(blocks)))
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
    if (matched := _by_name(headings, labels)) is not None:
        return matched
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
