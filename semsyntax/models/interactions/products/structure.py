"""Which variables of a block are products, and of what."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.lazy import lazy
from semsyntax.spec.ram import Cell, Ram


@dataclass(frozen=True, eq=False)
class Products:
    """In the RAM, a product is a variable without causes, variance or mean: only its effects are cells."""

    ram: Ram
    places: Array
    """Each product's place among the RAM's variables."""
    parts: Array
    """The places of the variables that are multiplied."""
    terms: tuple[tuple[int, ...], ...]
    """For each product, its parts, counted within `parts`. Each product comes after those that affect its parts."""
    witnesses: Array
    """Parts × observed variables: whether the variable's value gives the part's away."""

    @lazy
    def _memberships(self) -> list[tuple[int, int]]:
        return [(product, part) for product, term in enumerate(self.terms) for part in sorted(set(term))]

    def tangent(self, point: Array) -> tuple[Array, Array]:
        """The slopes (products × parts) and intercepts of the planes that touch the products at `point`."""
        slopes = np.zeros((len(self.terms), len(self.parts)))
        heights = np.empty(len(self.terms))
        for product, term in enumerate(self.terms):
            factors = point[list(term)]
            heights[product] = factors.prod()
            for position, part in enumerate(term):
                slopes[product, part] += np.delete(factors, position).prod()
        return slopes, heights - slopes @ point

    def tangent_ram(self, first_row: int) -> Ram:
        """The RAM with each product replaced by a plane, whose `tangent_values` start at `first_row`."""
        places = self.places.tolist()
        parts = self.parts.tolist()
        slopes = [
            Cell(row, places[product], parts[part]) for row, (product, part) in enumerate(self._memberships, first_row)
        ]
        heights = [Cell(row, place, place) for row, place in enumerate(places, first_row + len(slopes))]
        return replace(self.ram, paths=(*self.ram.paths, *slopes), intercepts=(*self.ram.intercepts, *heights))

    def tangent_values(self, slopes: Array, intercepts: Array) -> Array:
        return np.concatenate([[slopes[membership] for membership in self._memberships], intercepts])


def products_of(ram: Ram, parts_by_name: Mapping[str, Sequence[str]], zero_rows: Collection[int]) -> Products:
    """`zero_rows` are the rows of the table that are fixed at 0."""
    place = {name: index for index, name in enumerate(ram.variables)}
    causes: dict[int, set[int]] = {index: set() for index in place.values()}
    for row, effect, cause in ram.paths:
        if row not in zero_rows:
            causes[effect].add(cause)
    for name, own_parts in parts_by_name.items():
        causes[place[name]].update(place[part] for part in own_parts)
    ancestors = {name: _ancestors(place[name], causes) for name in parts_by_name}
    for name in parts_by_name:
        if place[name] in ancestors[name]:
            raise SpecificationError(
                f"The product {name} affects one of its own parts, so the model has no single solution for them. "
                "Remove a path from that loop."
            )
    names = sorted(parts_by_name, key=lambda name: len(ancestors[name]))
    parts = list(dict.fromkeys(place[part] for name in names for part in parts_by_name[name]))
    terms = tuple(tuple(parts.index(place[part]) for part in parts_by_name[name]) for name in names)
    with_residual = {cell.i for cell in ram.covariances if cell.i == cell.j and cell.row not in zero_rows}
    witnesses = np.array([_witnesses(part, ram.p, causes, with_residual) for part in parts], dtype=bool)
    places = np.array([place[name] for name in names], dtype=np.intp)
    return Products(ram, places, np.array(parts, dtype=np.intp), terms, witnesses.reshape(len(parts), ram.p))


def _ancestors(variable: int, causes: Mapping[int, set[int]]) -> set[int]:
    found: set[int] = set()
    pending = [variable]
    while pending:
        new = causes[pending.pop()] - found
        found |= new
        pending += new
    return found


def _witnesses(part: int, observed: int, causes: Mapping[int, set[int]], with_residual: set[int]) -> list[bool]:
    """The part itself, and any indicator that measures it alone and without error."""
    return [index == part or (causes[index] == {part} and index not in with_residual) for index in range(observed)]
