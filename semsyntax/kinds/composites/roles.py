"""The part that composites and their indicators play, and what a model may not say of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from semsyntax.common.errors import SpecificationError
from semsyntax.spec.roles import Roles, roles_of
from semsyntax.spec.written import described
from semsyntax.syntax.operators import LOADING, Term
from semsyntax.syntax.statements import Relation

Composites = Mapping[str, tuple[str, ...]]


def indicators_of(relations: Sequence[Relation]) -> Composites:
    """Each composite's indicators, in their written order."""
    found: dict[str, dict[str, None]] = {}
    for relation in relations:
        if relation.is_weight:
            found.setdefault(relation.lhs, {})[relation.rhs] = None
    return {name: tuple(indicators) for name, indicators in found.items()}


def roles_with_composites(relations: Sequence[Relation]) -> Roles:
    """Towards the rest of the model, a composite stands where a factor would."""
    composites = indicators_of(relations)
    factors = {relation.lhs for relation in relations if relation.is_loading}
    for relation in sorted(relations, key=lambda relation: not relation.is_weight):
        if (fault := _fault(relation, composites, factors)) is not None:
            raise SpecificationError(f"{described(relation)}: {fault}")
    as_factors = [replace(relation, op=LOADING) if relation.is_weight else relation for relation in relations]
    return replace(roles_of(as_factors), composites=composites)


def owners_of(composites: Composites) -> dict[str, str]:
    """Each indicator's composite."""
    return {indicator: name for name, indicators in composites.items() for indicator in indicators}


def stays_within(term: Term, owners: Mapping[str, str]) -> bool:
    """Whether a term leaves the indicators alone, or is a mean or covariance among those of one composite."""
    if term.lhs not in owners and term.rhs not in owners:
        return True
    return term.is_intercept or (term.is_second_moment and owners.get(term.lhs) == owners.get(term.rhs))


def _fault(relation: Relation, composites: Composites, factors: set[str]) -> str | None:
    owners = owners_of(composites)
    lhs = relation.lhs
    rhs = relation.rhs
    if relation.is_loading and lhs in composites:
        return (
            f"{lhs} cannot be both a composite and a factor. For a composite with outcomes, write '{rhs} ~ {lhs}'. For "
            f"a factor with causes, write '{lhs} ~ {' + '.join(composites[lhs])}' in place of <~."
        )
    if relation.is_weight and (rhs in factors or rhs in composites):
        return (
            f"a composite is a sum of observed variables, and {rhs} is not one. For a sum of latent variables, write "
            f"'{lhs} =~ 0; {lhs} ~~ 0*{lhs}; {lhs} ~ 1*{' + '.join(composites[lhs])}'."
        )
    if relation.is_weight and owners[rhs] != lhs:
        return f"{rhs} also belongs to the composite {owners[rhs]}. An indicator can belong to only one."
    if relation.is_weight or stays_within(relation, owners):
        return None
    indicator = lhs if lhs in owners else rhs
    return (
        f"{indicator} belongs to the composite {owners[indicator]}, and relates to other variables only through it. "
        f"Write {owners[indicator]} here, or take {indicator} out of the composite."
    )
