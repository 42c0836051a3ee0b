"""An outcome's expected value as a function of its predictors, however the model lets their slopes vary.

A product, a random slope with predictors and a path with `:~` all become terms of one equation, whose partial
derivatives are the simple slopes and the direct effects.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import prod

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.results.diagnostics.marginal import GroupMoments, Variable
from semsyntax.spec.compiler.blocks import ModeratedCell
from semsyntax.spec.ram import Ram
from semsyntax.syntax.statements import written_name

# A variable as it enters a term: the sum of its components.
Part = tuple[Variable, ...]
# The value of each variable. The first axis is that of `GroupMoments`.
Point = Callable[[Variable], Array]
Function = Callable[[Point], Array]

# In standard deviations. A central difference of a product or a square is exact with any step.
_POLYNOMIAL_STEP = 1.0
_FORMULA_STEP = 1e-4


def closure(arrows: Array) -> Array:
    """Whether any chain of arrows leads from j to i."""
    connected = arrows
    while True:
        longer = connected | (connected.astype(float) @ connected > 0)
        if (longer == connected).all():
            return connected
        connected = longer


class NonlinearTerms:
    """The products and moderated parameters of one block, and which variables depend on which through them."""

    def __init__(self, ram: Ram, values: Array, products: Iterable[str], cells: Mapping[int, ModeratedCell]) -> None:
        self.products = {name: name.split(":") for name in products}
        """The parts of each."""
        self.cells = cells
        # Each arrow is a pair of a dependent variable and a part or moderator.
        arrows = [(name, part) for name, parts in self.products.items() for part in parts]
        equations = [(index, i) for index, i, _ in (*ram.paths, *ram.intercepts, *ram.covariances)]
        equations += [(index, j) for index, _, j in ram.covariances]
        arrows += [
            (ram.variables[i], name) for index, i in equations if index in cells for name in cells[index].columns
        ]
        self.outputs = {name for name, _ in arrows}
        """The products, and the variables whose equations have a moderated parameter."""
        self.inputs = list(dict.fromkeys(name for _, name in arrows))
        """The parts and moderators."""
        self.places = {name: place for place, name in enumerate(dict.fromkeys([*ram.variables, *self.inputs]))}
        self._heads = [self.places[name] for name, _ in arrows]
        self._tails = [self.places[name] for _, name in arrows]

        direct = np.eye(len(self.places), dtype=bool)
        direct[self._heads, self._tails] = True
        for index, i, j in ram.paths:
            direct[i, j] |= bool(values[index]) or index in cells
        self.depends = closure(direct)
        """Whether variable i is j, or depends on it."""
        self.circular = [part for name, part in arrows if self.depends[self.places[part], self.places[name]]]
        """The parts and moderators that depend on their own products or moderated parameters."""

    def closes_loop(self, effect: str, cause: str) -> bool:
        """Whether a new path would make a part or moderator `circular`."""
        reaches_input = self.depends[self._tails, self.places[effect]]
        follows_output = self.depends[self.places[cause], self._heads]
        return bool((reaches_input & follows_output).any())


@dataclass(frozen=True, eq=False)
class Term:
    """A coefficient times a regressor."""

    source: Variable | None
    """The variable that the model has for the regressor; None for an intercept."""
    coefficient: Function
    regressor: Function
    parts: tuple[Part, ...]
    """Those of the regressor."""
    moderators: tuple[Part, ...] = ()
    """What the coefficient depends on."""
    step: float = _POLYNOMIAL_STEP
    absent: tuple[str, ...] = ()
    """The parts of a product that the model lacks. Such a product counts as a plain variable."""

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(variable for part in (*self.parts, *self.moderators) for variable in part))

    @property
    def written_parts(self) -> tuple[str, ...]:
        """The names that the model text gives the regressor's parts."""
        return product_parts(self.source.name) if self.source else ()

    def value(self, point: Point) -> Array:
        return self.coefficient(point) * self.regressor(point)


def product_parts(name: str) -> tuple[str, ...]:
    """A factor that is measured by product indicators may be named like a product, and then counts as one."""
    parts = tuple(name.split(":"))
    return parts if len(parts) == 2 else (name,)


def total(part: Part, point: Point) -> Array:
    return np.asarray(sum(map(point, part)))


def moved(point: Point, variable: Variable, by: Array | float) -> Point:
    return lambda other: point(other) + by if other == variable else point(other)


def derivative(moments: GroupMoments, terms: Iterable[Term], variable: Variable, point: Point) -> Array:
    """Of the sum of the terms."""
    variance = abs(moments.variance(variable, given=True).item())
    sd = np.sqrt(variance) if variance > 0 else 1.0
    slope = np.zeros((1, 1))
    for term in terms:
        if variable in term.variables:
            step = term.step * sd
            rise = term.value(moved(point, variable, step)) - term.value(moved(point, variable, -step))
            slope = slope + rise / (2 * step)
    return slope


def require_parts(terms: Iterable[Term], outcome: str, what: str) -> None:
    for term in terms:
        for name in term.absent:
            raise SpecificationError(
                f"'{name}' stands in the model only within a product. Add it to the regression, as in "
                f"'{written_name(outcome)} ~ {written_name(name)}', at the level at which it varies; {what} need its "
                "mean and variance."
            )


class Equations:
    """The equations of one group, for results about the level of `block`."""

    def __init__(self, moments: GroupMoments, block: int) -> None:
        self.moments = moments
        self.block = block

    def terms(self, outcome: Variable) -> list[Term]:
        """With the intercept, if the model has one."""
        name, block = outcome
        assert block is not None
        ram = self.moments.fitted.reported.model.blocks[block].ram
        place = ram.variables.index(name)
        slopes = self.moments.random_slopes(block)
        terms = []
        for index, i, _ in ram.intercepts:
            if i == place:
                constant = Term(None, self._parameter(index), lambda point: np.ones((1, 1)), ())
                terms.append(self._with_formula(constant, index, block))
        for index, i, j in ram.paths:
            if i == place:
                term = self._path(index, Variable(ram.variables[j], block))
                slope = slopes.get((name, ram.variables[j]))
                if slope:
                    terms += self._with_random_slope(term, Variable(slope, block + 1))
                else:
                    terms.append(self._with_formula(term, index, block))
        return terms

    def _parameter(self, index: int) -> Function:
        return lambda point: self.moments.values[:, index, None]

    def _path(self, index: int, source: Variable) -> Term:
        moments = self.moments
        assert source.block is not None
        term = Term(source, self._parameter(index), lambda point: point(source), ((source,),))
        names = product_parts(source.name)
        # A product at both levels is decomposed, so a level's coefficient says nothing about the other level.
        is_decomposed = len(moments.components(source.name)) > 1
        if len(names) == 1 or (is_decomposed and source.block != self.block):
            return term
        is_observed = moments.is_observed(source)
        parts = tuple(
            moments.components(name) if is_observed else self._latent_part(name, source.block) for name in names
        )
        if not all(parts):
            return replace(term, absent=tuple(name for name, part in zip(names, parts, strict=True) if not part))
        if is_observed:
            return replace(term, regressor=self._observed_product(source, parts), parts=parts)
        first, second = parts
        return replace(term, regressor=lambda point: total(first, point) * total(second, point), parts=parts)

    def _latent_part(self, name: str, block: int) -> Part:
        """A part of a latent product is a variable of the product's level, or else of the level above."""
        blocks = [each for each in self.moments.blocks if each >= block and name in self.moments.names(each)]
        return tuple(Variable(name, each) for each in blocks[:1])

    def _observed_product(self, source: Variable, parts: Sequence[Part]) -> Function:
        """The product is formed from the columns as they were given, before any of them is standardized."""
        moments = self.moments
        centre, scale = moments.standardization(source.name)
        other_levels = tuple(variable for variable in moments.components(source.name) if variable != source)

        def regressor(point: Point) -> Array:
            raw = prod(self._raw(part, point) for part in parts)
            return (raw - centre) / (scale * moments.unit(source)) - total(other_levels, point)

        return regressor

    def _raw(self, part: Part, point: Point) -> Array:
        """In the units of the caller's data."""
        centre, scale = self.moments.standardization(part[0].name)
        return centre + scale * self.moments.unit(part[0]) * total(part, point)

    def _with_formula(self, term: Term, index: int, block: int) -> Term:
        cell = self.moments.fitted.reported.model.blocks[block].moderated_cells.get(index)
        if cell is None:
            return term
        columns = {name: self.moments.components(name) for name in cell.columns}

        def coefficient(point: Point) -> Array:
            data = {name: self._raw(part, point) for name, part in columns.items()}
            return cell.value(self.moments.values.T[..., None], data)

        return replace(term, coefficient=coefficient, moderators=tuple(columns.values()), step=_FORMULA_STEP)

    def _with_random_slope(self, term: Term, slope: Variable) -> list[Term]:
        """The slope's own equation takes the place of the coefficient."""
        return [
            replace(term, coefficient=of_slope.value, moderators=of_slope.parts, absent=term.absent + of_slope.absent)
            for of_slope in self.terms(slope)
        ]


def interacting_parts(term: Term) -> list[tuple[Part, Part]]:
    """Each pair of a predictor and a moderator of its slope."""
    return [*combinations(term.parts, 2), *product(term.parts, term.moderators)]
