"""The builder that puts one group's likelihood together from its equations and its data.

| Model | Density |
|---|---|
| One level | `Integral(NormalIntegral(Product(Normal, Response, …)))` |
| Two levels | `Integral(NormalIntegral(Product(Normal, Nested(the density of level 1))))` |

An integral is left out where it has no variable. Only the unobserved parts of products, the unobserved causes of
non-normal outcomes, and the random effects that pass from level 2 to level 1 are integrated over;
all other latent variables stay inside `Normal`.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.graphs import reachable
from semsyntax.common.patterns import Grouping, distinct_rows
from semsyntax.common.wording import listing
from semsyntax.likelihood.casewise import Formula, Moderators
from semsyntax.likelihood.density import Density, Nested, Product, Variable
from semsyntax.likelihood.integral import Integral, NormalIntegral
from semsyntax.likelihood.normal import MINUS_ONE, ONE, Equations, Normal, Prior
from semsyntax.likelihood.response import Family, Response
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Cell, Ram
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, fixing_line

# The limits of numerical integration: for the products of one level, and for both levels together.
MAX_PRODUCT_DIMENSIONS = 3
MAX_DIMENSIONS = 5

Term = tuple[Variable, ...]
"""The product of some variables, in sorted order. Without any it is the constant 1."""


@dataclass(frozen=True, eq=False)
class Level:
    """The model and the data of one level."""

    ram: Ram
    data: Mapping[str, Array]
    """Each observed variable's value for each case, or at level 2 for each cluster; NaN where it is missing."""
    products: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The parts of each product among the RAM's variables. A part that level 1 does not have is one of level 2."""
    slopes: Sequence[tuple[str, str, str]] = ()
    """Each random slope, with its outcome and its predictor."""
    families: Mapping[str, Family] = field(default_factory=dict)
    """The distribution of each outcome of level 1 that is not normal."""
    formulas: Mapping[int, Formula] = field(default_factory=dict)
    moderators: Moderators = field(default_factory=dict)


class Nodes(NamedTuple):
    """The quadrature of one unit."""

    counts: Sequence[int]
    """For each level, the number of nodes along a dimension."""
    covers_prior: bool


class _Graph:
    """The equations of all levels as one set. A variable that is measured at level 1 and named at level 2 too is the
    sum of a latent part at each."""

    def __init__(self, table: ParameterTable, levels: Sequence[Level]) -> None:
        parameters = table.parameters
        self.free = {index for index, parameter in enumerate(parameters) if parameter.status is Status.FREE}
        self.formulas = {index: formula for level in levels for index, formula in level.formulas.items()}
        self.variables: dict[int, list[Variable]] = {}
        self.causes: dict[Variable, list[tuple[int, Term]]] = defaultdict(list)
        """Each variable's equation, as the index of a parameter and the term that it multiplies."""
        self.with_residual: set[Variable] = set()
        self.data: dict[Variable, Array] = {}
        self.products: dict[Variable, Term] = {}

        def is_zero(index: int) -> bool:
            return parameters[index].status is Status.FIXED and not parameters[index].value

        for number, level in enumerate(levels, 1):
            variables = [Variable(number, name) for name in level.ram.variables]
            self.variables[number] = variables
            self.data |= {Variable(number, name): column for name, column in level.data.items()}
            for index, effect, cause in level.ram.paths:
                if not is_zero(index):
                    self.causes[variables[effect]].append((index, (variables[cause],)))
            for index, place, _ in level.ram.intercepts:
                self.causes[variables[place]].append((index, ()))
            for index, first, second in level.ram.covariances:
                if first == second and not is_zero(index):
                    self.with_residual.add(variables[first])
            for name, parts in level.products.items():
                resolved = (Variable(number + (part not in level.ram.variables), part) for part in parts)
                self.products[Variable(number, name)] = tuple(resolved)
        for slope, outcome, predictor in levels[0].slopes:
            self.causes[Variable(1, outcome)].append((ONE, (Variable(1, predictor), Variable(2, slope))))
        self.families = {Variable(1, name): family for name, family in levels[0].families.items()}
        between = {variable.name for variable in self.variables.get(2, ())}
        for name in levels[0].families.keys() & between:
            self.causes[Variable(1, name)].append((ONE, (Variable(2, name),)))
        for name in sorted((levels[0].data.keys() - levels[0].families.keys()) & between):
            total = Variable(1, f"{name} (both levels)")
            self.variables[1].append(total)
            self.data[total] = self.data.pop(Variable(1, name))
            self.causes[total] = [(ONE, (Variable(1, name),)), (ONE, (Variable(2, name),))]

    def exact_indicator(self, variable: Variable, absent: Collection[Variable]) -> Variable | None:
        """An observed variable without a residual, whose only unobserved cause at its level is `variable`."""
        observed = self.data.keys() - absent
        for indicator in sorted(observed - self.with_residual - self.families.keys()):
            causes = {part for _, term in self.causes[indicator] for part in term if part.level == indicator.level}
            if causes - observed == {variable}:
                return indicator
        return None

    def decisive_variables(self, level: int) -> list[Variable]:
        """The observed ones whose absence changes what must be integrated over."""
        terms = [*self.products.values(), *(term for causes in self.causes.values() for _, term in causes)]
        needed = {part for term in terms if len(term) > 1 for part in term}
        needed.update(part for outcome in self.families for _, term in self.causes[outcome] for part in term)
        observed = [variable for variable in self.variables[level] if variable in self.data]
        if level > 1:
            return observed
        exact = set(observed) - self.with_residual - self.families.keys() if needed else set()
        return [variable for variable in observed if variable in needed | exact]


class _ExtendedRam:
    """Equations as a RAM, for units that lack the `absent` variables, with a further variable for each term."""

    def __init__(self, graph: _Graph, ram: Ram, variables: Sequence[Variable], absent: Collection[Variable]) -> None:
        """The covariances and intercepts of `ram` are kept. Without them, an intercept is a path from the term 1."""
        self.graph = graph
        self.absent = absent
        self.places = {variable: place for place, variable in enumerate(variables)}
        self.size = len(self.places)
        self.paths: list[Cell] = []
        self.predictors: dict[int, Term] = {}
        self._terms: dict[Term, int] = {}
        for variable, place in self.places.items():
            if variable in graph.products:
                self.paths.append(Cell(ONE, place, self._term(graph.products[variable])))
            for index, term in graph.causes[variable]:
                # An outcome that is not normal acts through its observed value, and not its linear predictor.
                if len(term) == 1 and term[0] in self.places and term[0] not in graph.families:
                    self.paths.append(Cell(index, place, self.places[term[0]]))
                elif term or not ram.intercepts:
                    self.paths.append(Cell(index, place, self._term(term)))
        extended = replace(ram, variables=("",) * self.size, paths=tuple(self.paths))
        self.equations = Equations(extended, self.places, self.predictors, graph.formulas, graph.free)

    def _new_place(self) -> int:
        self.size += 1
        return self.size - 1

    def _term(self, parts: Iterable[Variable]) -> int:
        """The place of a variable that equals the product of these.

        A part without a density of its own is replaced by the equation that determines it.
        """
        graph = self.graph
        term = tuple(sorted(each for part in parts for each in graph.products.get(part, (part,))))
        if term in self._terms:
            return self._terms[term]
        place = self._terms[term] = self._new_place()
        for position, part in enumerate(term):
            if part in graph.data and part not in self.absent:
                continue
            assert part not in graph.families, "The cases that lack a non-normal predictor must have been dropped."
            others = term[:position] + term[position + 1 :]
            indicator = graph.exact_indicator(part, self.absent)
            if indicator is not None:
                # The equation t = t + indicator − prediction makes the two equal, and so solves for t.
                prediction = self._new_place()
                self._add_equation(prediction, indicator, others)
                observed = self._term((indicator, *others))
                self.paths += [Cell(ONE, place, place), Cell(ONE, place, observed), Cell(MINUS_ONE, place, prediction)]
                return place
            if part not in graph.with_residual:
                self._add_equation(place, part, others)
                return place
        self.predictors[place] = term
        return place

    def _add_equation(self, place: int, variable: Variable, others: Term) -> None:
        """The right side of the variable's equation, times `others`."""
        for index, term in self.graph.causes[variable]:
            # Two causes may come to the same term, and a RAM has only one path between two variables.
            summand = self._new_place()
            self.paths += [Cell(index, summand, self._term((*term, *others))), Cell(ONE, place, summand)]

    def unknown_terms(self) -> list[Term]:
        """Each predictor's unobserved parts."""
        observed = self.graph.data.keys() - self.absent
        return [tuple(part for part in term if part not in observed) for term in self.predictors.values()]

    def affected_by(self, variables: Collection[Variable]) -> set[Variable]:
        """The variables on which a product of any of these has an effect."""
        products = (place for place, term in self.predictors.items() if any(part in variables for part in term))
        reached = reachable(products, ((cause, effect) for _, effect, cause in self.paths))
        return {variable for variable, place in self.places.items() if place in reached}


class _Integration(NamedTuple):
    """How one level's unobserved variables are integrated out. Given the `numerical` ones, the others are normal."""

    ram: _ExtendedRam
    numerical: list[Variable]
    normal: list[Variable]
    may_have_peaks: bool
    responses: Mapping[Variable, _ExtendedRam] = {}
    """For each outcome that is not normal, the equations of its linear predictors."""


def numerical_parts(terms: Sequence[Term]) -> list[Variable]:
    """The fewest variables that leave no term more than one other part."""

    def cover(chosen: list[Variable], limit: int) -> list[Variable] | None:
        remainders = ([part for part in term if part not in chosen] for term in terms)
        nonlinear = next((rest for rest in remainders if len(rest) > 1), None)
        if nonlinear is None:
            return chosen
        candidates = dict.fromkeys(nonlinear[:2]) if len(chosen) < limit else ()
        return next(filter(None, (cover([*chosen, part], limit) for part in candidates)), None)

    for limit in range(MAX_PRODUCT_DIMENSIONS + 1):
        numerical = cover([], limit)
        if numerical is not None:
            return sorted(numerical)
    names = dict.fromkeys(":".join(part.name for part in term) for term in terms if len(term) > 1)
    raise SpecificationError(
        f"The products {listing(names)} need more than {MAX_PRODUCT_DIMENSIONS} dimensions of numerical integration, "
        "which is the limit. Each squared factor needs one, and products that share a factor share one. "
        "Leave some products out."
    )


def _at_level(terms: Iterable[Term], level: int) -> list[Term]:
    return [tuple(part for part in term if part.level == level) for term in terms]


class Composition:
    """The density of any of a group's units. These are its cases or, with two levels, its clusters."""

    def __init__(
        self,
        table: ParameterTable,
        levels: Sequence[Level],
        clusters: Array | None = None,
        case_weights: Array | None = None,
    ) -> None:
        """With two levels, `clusters` holds each case's cluster, from 0, and `case_weights` its weight within it."""
        self.levels = levels
        self.indicators = {p.rhs for p in table.parameters if p.is_loading and table.blocks[p.block].level == 2}
        self.graph = _Graph(table, levels)
        self.clusters = clusters
        count = len(next(iter(levels[0].data.values())))
        self.case_weights = np.ones(count) if case_weights is None else case_weights
        self._absent_of_cases, self._case_patterns = self._patterns(1, count)
        self._integrations: dict[tuple[frozenset[Variable], ...], _Integration] = {}
        """By the absent variables of each level, from the top down to the level itself."""
        if clusters is None:
            self._absent, self.patterns = self._absent_of_cases, self._case_patterns
            self._integrations = {(absent,): self._of_cases(absent) for absent in self._absent}
        else:
            self._absent, self.patterns = self._patterns(2, clusters.max() + 1)
            for absent in self._absent:
                self._plan_two_levels(absent)
        self.counts = {len(levels): len(self.patterns), 1: count}
        """The number of units at each level."""
        self.dimensions = [0] * len(levels)
        """For each level, the most dimensions of numerical integration."""
        for absent_by_level, integration in self._integrations.items():
            position = len(levels) - len(absent_by_level)
            self.dimensions[position] = max(self.dimensions[position], len(integration.numerical))

    def _patterns(self, level: int, count: int) -> tuple[list[frozenset[Variable]], Array]:
        """The sets of decisive variables that units lack, and which set each unit has."""
        variables = self.graph.decisive_variables(level)
        is_missing = np.reshape([np.isnan(self.graph.data[each]) for each in variables], (len(variables), count))
        masks, codes = distinct_rows(is_missing.T)
        return [frozenset(variables[place] for place in np.flatnonzero(mask)) for mask in masks], codes

    def _of_cases(self, absent: frozenset[Variable]) -> _Integration:
        graph = self.graph
        ram = _ExtendedRam(graph, self.levels[0].ram, graph.variables[1], absent)
        paths_only = replace(self.levels[0].ram, covariances=(), intercepts=())
        responses = {}
        for outcome, family in graph.families.items():
            predictors = [Variable(1, name) for name in family.predictors(outcome.name)]
            responses[outcome] = _ExtendedRam(graph, paths_only, predictors, absent)
        causes = {
            part for each in responses.values() for term in each.unknown_terms() for part in term if part.level == 1
        }
        terms = [tuple(part for part in term if part not in causes) for term in _at_level(ram.unknown_terms(), 1)]
        numerical = [*sorted(causes), *numerical_parts(terms)]
        normal = sorted({part for term in terms for part in term}.difference(numerical))
        return _Integration(ram, numerical, normal, any(len(term) > 1 for term in ram.unknown_terms()), responses)

    def _plan_two_levels(self, absent: frozenset[Variable]) -> None:
        ram = _ExtendedRam(self.graph, self.levels[1].ram, self.graph.variables[2], absent)
        of_cases = {(absent, lacking): self._of_cases(absent | lacking) for lacking in self._absent_of_cases}
        rams = [ram, *(one for each in of_cases.values() for one in (each.ram, *each.responses.values()))]
        terms = [term for each in rams for term in each.unknown_terms()]
        effects = sorted({part for term in terms for part in term if part.level == 2})
        in_products = numerical_parts(_at_level(terms, 2))
        # A product with an unobserved variable of level 1 makes a cluster's likelihood non-normal in every effect.
        is_normal = not self.graph.families and not any(len(term) > 1 and term[0].level == 1 for term in terms)
        numerical = in_products if is_normal else effects
        dimensions = len(numerical) + max(len(each.numerical) for each in of_cases.values())
        if dimensions > MAX_DIMENSIONS:
            names = [effect.name for effect in effects]
            lines = "; ".join(fixing_line(name, COVARIANCE, name, [0.0]) for name in names if name in self.indicators)
            advice = f"Write '{lines}' at level 2, so that the factors take their indicators' place. Or name"
            raise SpecificationError(
                f"With a product at level 1, each random effect of level 2 ({listing(names)}) needs a dimension of "
                f"numerical integration. That makes {dimensions} in all, past the limit of {MAX_DIMENSIONS}. "
                f"{advice if lines else 'Name'} fewer variables and random slopes at level 2."
            )
        normal = [effect for effect in effects if effect not in numerical]
        self._integrations.update(of_cases.items())
        self._integrations[(absent,)] = _Integration(ram, numerical, normal, bool(in_products))

    def density(self, units: Array, nodes: Nodes) -> Density:
        """For some units that have the same one of `patterns`."""
        absent = self._absent[self.patterns[units[0]]]
        integration = self._integrations[(absent,)]
        if self.clusters is None:
            return self._integrated(integration, {1: units}, nodes)
        position = np.full(len(self.patterns), -1)
        position[units] = np.arange(len(units))
        members = np.flatnonzero(position[self.clusters] >= 0)
        of_cases: list[Density] = []
        for pattern, lacking in enumerate(self._absent_of_cases):
            cases = members[self._case_patterns[members] == pattern]
            if len(cases):
                clusters = self.clusters[cases]
                density = self._integrated(self._integrations[absent, lacking], {1: cases, 2: clusters}, nodes)
                of_cases.append(Nested(density, Grouping(position[clusters], len(units)), self.case_weights[cases]))
        return self._integrated(integration, {2: units}, nodes, of_cases)

    def _integrated(
        self, integration: _Integration, units: Mapping[int, Array], nodes: Nodes, below: Sequence[Density] = ()
    ) -> Density:
        """`units` holds the units of the level that is meant and, for cases, the cluster of each at level 2."""
        level = min(units)
        ram = integration.ram
        data = {each: column[units[each.level]] for each, column in self.graph.data.items() if each.level in units}
        moderators = {name: column[units[level]] for name, column in self.levels[level - 1].moderators.items()}
        unobserved = [*integration.numerical, *integration.normal]

        def normal_density(left_out: Collection[Variable], latent: Sequence[Variable]) -> Normal:
            modelled = (each for each in ram.places if each in data and each not in integration.responses)
            observed = {each: data[each] for each in modelled if each not in left_out}
            return Normal(ram.equations, units[level], observed, latent, data, moderators)

        parts = [normal_density(unobserved, unobserved), *below]
        for outcome, each in integration.responses.items():
            family = self.graph.families[outcome]
            parts.append(Response(family, data[outcome], each.equations, list(each.places.values()), data, moderators))
        density = Product(parts) if len(parts) > 1 else parts[0]
        if not unobserved:
            return density
        affected = ram.affected_by(unobserved)
        passes = 1 + len(affected.intersection(unobserved))
        prior = Prior(normal_density(affected, ()), unobserved, passes)
        if integration.normal:
            density = NormalIntegral(density, integration.normal, prior)
        if integration.numerical:
            covers_prior = nodes.covers_prior and integration.may_have_peaks
            count = nodes.counts[level - 1]
            density = Integral(density, integration.numerical, prior, count, integration.may_have_peaks, covers_prior)
        return density
