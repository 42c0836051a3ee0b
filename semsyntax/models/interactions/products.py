"""Products that have an unobserved part: which terms they are, and the exact moments that they imply."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.graphs import reachable
from semsyntax.common.linalg import times_vector, transposed
from semsyntax.spec.blocks import Block, roles_of
from semsyntax.spec.defaults import described
from semsyntax.spec.ram import Ram

Products: TypeAlias = Mapping[int, tuple[int, ...]]
"""For each product's place in a RAM, the sorted places of its parts. It comes after the products that affect those."""


def unobserved_products(
    block: Block, columns: Collection[Hashable], incomplete: Collection[str] = ()
) -> dict[str, tuple[str, ...]]:
    """The parts of each product with a factor, or with one of the `incomplete` variables.

    A factor or a column that is named like a product is none.
    """
    unobserved = {*block.roles.indicators, *incomplete}
    names = (name for name in block.roles.observed if ":" in name and name not in columns)
    parts_by_name = {name: tuple(name.split(":")) for name in names}
    return {name: parts for name, parts in parts_by_name.items() if not unobserved.isdisjoint(parts)}


def with_latent_products(block: Block, products: Mapping[str, tuple[str, ...]]) -> Block:
    """Each product becomes an unobserved variable, and its parts count as predictors of what it predicts."""
    _check_places(block, products)
    by_parts = []
    for relation in block.relations:
        by_parts += [replace(relation, rhs=part) for part in products.get(relation.rhs, [relation.rhs])]
    roles = roles_of(by_parts)
    return replace(block, roles=replace(roles, latent=(*roles.latent, *products)))


def products_in(block: Block) -> dict[str, tuple[str, ...]]:
    """The parts of each product, in a block that has been through `with_latent_products`."""
    roles = block.roles
    return {name: tuple(name.split(":")) for name in roles.latent if name not in roles.indicators}


def _check_places(block: Block, products: Mapping[str, tuple[str, ...]]) -> None:
    spellings: dict[tuple[str, ...], str] = {}
    for relation in block.relations:
        is_misplaced = relation.lhs in products or (relation.rhs in products and not relation.is_regression)
        if is_misplaced:
            raise SpecificationError(
                f"{described(relation)} has a product with a factor, which can only be a predictor, on the right of "
                "~. Its mean, variance and covariances follow from those of its parts. Remove that term."
            )
        if relation.rhs in products:
            first = spellings.setdefault((relation.lhs, *sorted(products[relation.rhs])), relation.rhs)
            if first != relation.rhs:
                raise SpecificationError(
                    f"'{relation.lhs} ~ {first}' and {described(relation)} are the same path. Keep one of them."
                )


def affected_variables(ram: Ram, products: Products, zeros: Collection[int]) -> dict[int, set[int]]:
    """For each product, the variables that it affects. `zeros` are the indices of the parameters fixed at 0."""
    edges = [(cause, effect) for index, effect, cause in ram.paths if index not in zeros]
    edges += [(part, place) for place, parts in products.items() for part in parts]
    return {place: reachable((effect for cause, effect in edges if cause == place), edges) for place in products}


def ordered_products(ram: Ram, parts_by_name: Mapping[str, Sequence[str]], zeros: Collection[int]) -> Products:
    """A part that belongs to another level is left out."""
    places = {name: place for place, name in enumerate(ram.variables)}
    products = {
        places[name]: tuple(sorted(places[part] for part in parts if part in places))
        for name, parts in parts_by_name.items()
    }
    affected = affected_variables(ram, products, zeros)
    for place in products:
        if place in affected[place]:
            raise SpecificationError(
                f"The product {ram.variables[place]} affects one of its own parts, so the model has no single "
                "solution for them. Remove a path from that loop."
            )
    return {place: products[place] for place in sorted(products, key=lambda place: -len(affected[place]))}


def expanded(parts: Sequence[int], shifts: Array) -> dict[tuple[int, ...], Array]:
    """Π(vⱼ + shiftⱼ) over the sorted parts j, as the coefficient of each product of some of them."""
    coefficients: dict[tuple[int, ...], Array] = {}
    positions = range(len(parts))
    for count in range(len(parts) + 1):
        for kept in combinations(positions, count):
            term = tuple(parts[k] for k in kept)
            others = [parts[k] for k in positions if k not in kept]
            coefficients[term] = coefficients.get(term, 0.0) + shifts[others].prod()
    return coefficients


# The coefficient of each monomial, which is a sorted tuple of the places of its variables.
Polynomial: TypeAlias = dict[tuple[int, ...], Any]


def product_moments(products: Products, total_effects: Array, mean: Array, cov: Array) -> tuple[Array, Array]:
    """The exact means and covariances of all variables, the products among them. Leading axes are a batch.

    `mean` and `cov` are those of the normal variables v₀ that the model has with every product at 0. All variables are
    polynomials in v₀: v = v₀ + G·s, for the products s and their total effects G. The polynomials' moments follow from
    Isserlis's (1918) theorem, and their covariances with v₀ from Stein's lemma. For two factors with mean 0 this gives
    Var(x·z) = Var(x)·Var(z) + Cov(x, z)².
    """
    if not products:
        return mean, cov
    effects = total_effects[..., list(products)]
    parts = sorted(set().union(*products.values()))
    polynomials = _polynomials(products, effects, mean)

    @cache
    def moment(monomial: tuple[int, ...]) -> Any:
        """E(xₐ·g) = Σ Cov(xₐ, x_b)·E(∂g/∂x_b), for normal x with mean 0."""
        if not monomial:
            return 1.0
        first, rest = monomial[0], monomial[1:]
        return sum(cov[..., first, other] * moment(rest[:k] + rest[k + 1 :]) for k, other in enumerate(rest))

    def expectations(some: Iterable[Polynomial]) -> Array:
        zeros = np.zeros(mean.shape[:-1])
        return np.stack([sum((value * moment(key) for key, value in each.items()), zeros) for each in some], -1)

    product_means = expectations(polynomials)
    # Squaring a large mean would lose the variance in rounding.
    for place, polynomial in enumerate(polynomials):
        polynomial[()] = polynomial[()] - product_means[..., place]
    slopes = np.stack([expectations(_derivative(each, part) for each in polynomials) for part in parts], -2)
    among_products = np.stack([expectations(_times(each, other) for each in polynomials) for other in polynomials], -2)
    with_products = cov[..., parts] @ slopes @ transposed(effects)
    added = with_products + transposed(with_products) + effects @ among_products @ transposed(effects)
    return mean + times_vector(effects, product_means), cov + added


def _polynomials(products: Products, effects: Array, mean: Array) -> list[Polynomial]:
    """Each product in the deviations of v₀ from its mean."""
    polynomials: list[Polynomial] = []
    for parts in products.values():
        product: Polynomial = {(): 1.0}
        for part in parts:
            factor: Polynomial = defaultdict(float, {(part,): 1.0, (): mean[..., part]})
            for earlier, polynomial in enumerate(polynomials):
                effect = effects[..., part, earlier]
                for monomial, coefficient in polynomial.items() if effect.any() else ():
                    factor[monomial] = factor[monomial] + effect * coefficient
            product = _times(product, factor)
        polynomials.append(product)
    return polynomials


def _times(first: Polynomial, second: Polynomial) -> Polynomial:
    product: Polynomial = defaultdict(float)
    for left, a in first.items():
        for right, b in second.items():
            monomial = tuple(sorted(left + right))
            product[monomial] = product[monomial] + a * b
    return product


def _derivative(polynomial: Polynomial, part: int) -> Polynomial:
    derivative: Polynomial = {}
    for monomial, coefficient in polynomial.items():
        if part in monomial:
            position = monomial.index(part)
            derivative[monomial[:position] + monomial[position + 1 :]] = monomial.count(part) * coefficient
    return derivative
