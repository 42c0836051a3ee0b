"""Which factors and items are the same ones, measured again."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from os.path import commonprefix

from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.spec.blocks import Roles, roles_of
from semsyntax.spec.parameter import Key, Parameter
from semsyntax.syntax.statements import COVARIANCE, Relation, Statement

GivenOccasions = Sequence[str] | Sequence[Sequence[str]] | Mapping[str, Sequence[str]]
Series = tuple[str, ...]
"""The names of one factor or item, in the order of time."""

_EXAMPLE = "occasions=['mood1', 'mood2'], or for several factors [['mood1', 'mood2'], ['sleep1', 'sleep2']]"


@dataclass(frozen=True)
class Occasions:
    series: tuple[Series, ...] = ()
    time: Mapping[str, int] = field(default_factory=dict)
    """The occasion, from 0, of each repeated factor and of its indicators."""
    covariances: tuple[Relation, ...] = ()
    """What stays the same in a variable from one occasion to the next makes these necessary."""
    first_names: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """Warnings about items whose names and order disagree."""

    def timeless(self, p: Parameter) -> Key:
        """The key of a parameter's counterpart at the first occasion, or the parameter's key if it has none."""
        names = self.first_names
        has_two_variables = p.is_loading or p.is_second_moment or p.is_scale
        if p.lhs not in names or (has_two_variables and p.rhs not in names):
            return p.key
        return names[p.lhs], p.op, names[p.rhs] if has_two_variables else p.rhs


def occasions_of(given: GivenOccasions | None, statements: Sequence[Statement]) -> Occasions:
    """Read the option. Indicators that it does not name are matched by their names, or else by their order."""
    if given is None:
        return Occasions()
    relations = [statement for statement in statements if isinstance(statement, Relation)]
    if any(relation.block is not None for relation in relations):
        raise SpecificationError("occasions takes one model for all groups. Write it without group: blocks.")
    roles = roles_of(relations)
    series = _read(given)
    _check_names(series, roles)
    time: dict[str, int] = {}
    notes: list[str] = []
    # The list grows while it is read, so that the items below a higher-order factor are reached too.
    for names in series:
        if names[0] not in roles.indicators or len(names) < 2:
            continue
        for occasion, factor in enumerate(names):
            for name in (factor, *roles.indicators[factor]):
                time.setdefault(name, occasion)
            _check_one_occasion(factor, roles, series)
        by_order = _matched_indicators(names, roles, series)
        by_name = _matched_by_name(by_order)
        notes += _order_notes(by_order, by_name)
        series += by_name or by_order
    repeated = tuple(names for names in series if len(names) > 1)
    _check_names(repeated, roles)
    first_names = {name: names[0] for names in repeated for name in names}
    _check_same_factors(repeated, roles, first_names)
    covariances: list[Relation] = []
    for level in dict.fromkeys(relation.level for relation in relations):
        at_level = roles_of([relation for relation in relations if relation.level == level])
        covariances += _covariances(repeated, at_level, first_names, level)
        measuring = [factor for factor, items in at_level.indicators.items() if first_names.keys() & items]
        if len(measuring) > 1 and first_names.keys().isdisjoint(measuring):
            raise SpecificationError(
                f"occasions names no factor of level {level}, so its loadings would stay unequal. Add a list of the "
                f"names of each repeated factor among {listing(measuring)}, as in [['fw1', 'fw2'], ['fb1', 'fb2']]."
            )
    return Occasions(repeated, time, tuple(covariances), first_names, tuple(notes))


def check_categories(occasions: Occasions, categories: Mapping[str, Sequence[object]]) -> None:
    """Thresholds can be compared only if they separate the same categories."""
    for first, *later in occasions.series:
        for name in later:
            if (first in categories) != (name in categories):
                raise SpecificationError(f"Only one of {first} and {name} is ordinal. Name both in ordered=.")
            if list(categories.get(first, ())) != list(categories.get(name, ())):
                raise DataError(
                    f"{first} has the categories {listing(categories[first], most=12)}, but {name} has "
                    f"{listing(categories[name], most=12)}. Code the item alike at all occasions, and merge a "
                    "category that is empty at one of them with its neighbour at all."
                )


def _read(given: object) -> list[Series]:
    entries = list(given.values()) if isinstance(given, Mapping) else given
    if _is_names(entries):
        entries = [entries]
    if not isinstance(entries, list | tuple) or not all(map(_is_names, entries)):
        raise SpecificationError(f"occasions takes each factor's names in the order of time, as in {_EXAMPLE}.")
    return [tuple(names) for names in entries]


def _is_names(entry: object) -> bool:
    return isinstance(entry, list | tuple) and bool(entry) and all(isinstance(name, str) for name in entry)


def _check_names(series: Sequence[Series], roles: Roles) -> None:
    measured = [name for names in roles.indicators.values() for name in names]
    known = [*roles.latent, *measured]
    seen = set()
    for names in series:
        for name in names:
            if name not in known:
                raise SpecificationError(
                    f"occasions names '{name}', which is no factor or indicator of the model.{suggestion(name, known)}"
                )
            if name in seen:
                raise SpecificationError(f"occasions names '{name}' twice. List each variable in one place.")
            seen.add(name)
        if len({name in roles.indicators for name in names}) > 1:
            raise SpecificationError(f"occasions would match factors with items: {listing(names)}.")
    if not any(len(names) > 1 and names[0] in roles.indicators for names in series):
        raise SpecificationError(f"occasions needs a factor at two or more occasions, as in {_EXAMPLE}.")


def _check_one_occasion(factor: str, roles: Roles, series: Sequence[Series]) -> None:
    for names in series:
        together = [name for name in names if name in roles.indicators[factor]]
        if len(together) > 1:
            raise SpecificationError(
                f"occasions lists {listing(together)} as one variable at different times, but they are indicators of "
                f"{factor} at the same occasion. Give each variable a list of its own names in the order of time."
            )


def _check_same_factors(series: Sequence[Series], roles: Roles, first_names: Mapping[str, str]) -> None:
    """Loadings on different factors have no counterparts, and so would silently stay unequal."""
    measures: dict[str, set[str]] = {}
    for factor, first in first_names.items():
        for name in roles.indicators.get(factor, ()):
            measures.setdefault(name, set()).add(first)
    for names in series:
        factors = [measures[name] for name in names if name in measures]
        if factors and not set.intersection(*factors):
            raise SpecificationError(
                f"occasions lists {listing(names)} as one variable at different times, but they are indicators of "
                "different factors. Give each variable a list of its own names in the order of time."
            )


def _matched_indicators(factors: Series, roles: Roles, known: Sequence[Series]) -> list[Series]:
    taken = {name for names in known for name in names}
    left = [[name for name in roles.indicators[factor] if name not in taken] for factor in factors]
    if len({len(names) for names in left}) > 1:
        counts = listing(f"{factor} has {len(names)}" for factor, names in zip(factors, left, strict=True))
        raise SpecificationError(
            f"The indicators cannot be matched by their order: {counts}. For each item that some occasion lacks, "
            "add the list of its names to occasions, even if that is one name."
        )
    matched = list(zip(*left, strict=True))
    for names in matched:
        if len(set(names)) < len(names):
            raise SpecificationError(f"{listing(factors)} share an indicator, so they are not separate occasions.")
    return matched


def _matched_by_name(by_order: Sequence[Series]) -> list[Series]:
    """The same indicators, if their names are the same at each occasion but for its prefix or suffix; else none."""
    occasions = [dict(zip(_stems(names), names, strict=True)) for names in zip(*by_order, strict=True)]
    if not occasions or any(stems.keys() != occasions[0].keys() or len(stems) < len(by_order) for stems in occasions):
        return []
    return [tuple(stems[stem] for stems in occasions) for stem in occasions[0]]


def _stems(names: Sequence[str], whole_words: bool = False) -> list[tuple[str, ...]]:
    """Each name without the start and the end that all have: `calm` and `glad` for `calm_1` and `glad_1`."""
    unit = r"\d+|[^\W\d_]+" if whole_words else "."
    parts = [re.findall(unit, name.casefold()) for name in names]
    start = len(commonprefix(parts))  # noqa: RUF071
    backwards = [units[start:][::-1] for units in parts]
    end = len(commonprefix(backwards))  # noqa: RUF071
    return [tuple(units[end:][::-1]) for units in backwards]


def _order_notes(by_order: Sequence[Series], by_name: Sequence[Series]) -> list[str]:
    if by_name:
        matching = "are in different orders, and were matched by their names"
        affected = [names for names in by_name if names not in by_order]
    else:
        matching = "were matched by their order, but their names disagree"
        places: dict[tuple[str, ...], set[int]] = {}
        for names in zip(*by_order, strict=True):
            for place, stem in enumerate(_stems(names, whole_words=True)):
                places.setdefault(stem, set()).add(place)
        inconsistent = {place for positions in places.values() if len(positions) > 1 for place in positions}
        affected = [by_order[place] for place in sorted(inconsistent)]
    note = (
        f"The indicators {matching}: {listing(map(' = '.join, affected))}. List the indicators in the same order at "
        "each occasion, or add each item's list of names to occasions."
    )
    return [note] if affected else []


def _covariances(
    series: Sequence[Series], roles: Roles, repeated: Collection[str], level: str | None
) -> list[Relation]:
    """Among the residuals of each repeated indicator, and among the occasions of a factor that nothing explains."""
    related = set(roles.source_factors)
    related.update(name for factor in repeated for name in roles.indicators.get(factor, ()))
    pairs = [pair for names in series for pair in combinations(names, 2) if related.issuperset(pair)]
    return [Relation(first, COVARIANCE, second, level=level) for first, second in pairs]
