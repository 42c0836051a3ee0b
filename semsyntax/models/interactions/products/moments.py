"""The exact means and covariances of all variables, the products among them.

Every variable is a polynomial in the normal variables v₀ of the model without products: v = v₀ + G·s, for the
products s and their total effects G. The polynomials' moments follow from Isserlis's (1918) theorem, and their
covariances with v₀ from Stein's lemma. For two factors with mean 0 this gives Var(x·z) = Var(x)·Var(z) + Cov(x, z)².
"""

from collections import defaultdict
from typing import Any, TypeAlias

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import transposed
from semsyntax.common.patterns import distinct_rows
from semsyntax.models.interactions.products.structure import Products
from semsyntax.spec.compiler.paths import PathState

# The coefficient of each monomial, which is a sorted tuple of parts.
Polynomial: TypeAlias = dict[tuple[int, ...], Any]


class Covariates:
    """The distinct rows of a group's fixed covariates, and the share of the sample that has each."""

    def __init__(self, places: Array, values: Array, weights: Array) -> None:
        self.places = places
        self.values, which = distinct_rows(values)
        self.shares = np.bincount(which, weights) / weights.sum()


def implied_moments(products: Products, state: PathState, covariates: Covariates | None = None) -> tuple[Array, Array]:
    """Leading axes of the state are a batch. Fixed covariates need not be normal: their own rows are averaged over."""
    row_means, cov, shares = _given_covariates(state, covariates)
    parts = products.parts
    effects = state.total.take(products.places, -1)
    normal = _NormalMoments(cov.take(parts, -1).take(parts, -2), len(shares))
    polynomials = _polynomials(products, effects, row_means.take(parts, -1))
    product_means = np.stack([normal.expectation(polynomial) for polynomial in polynomials], -1)
    # Squaring a large mean would lose the variance in rounding.
    for place, polynomial in enumerate(polynomials):
        polynomial[()] = polynomial[()] - product_means[..., place]

    def average(polynomial: Polynomial) -> Array:
        return normal.expectation(polynomial) @ shares

    slopes = np.stack([np.stack([average(_derivative(s, k)) for s in polynomials], -1) for k in range(len(parts))], -2)
    among_products = np.stack([np.stack([average(_times(s, t)) for s in polynomials], -1) for t in polynomials], -2)
    with_products = cov.take(parts, -1) @ slopes @ transposed(effects)
    within = cov + with_products + transposed(with_products) + effects @ among_products @ transposed(effects)

    row_means = row_means + product_means @ transposed(effects)
    mean = shares @ row_means
    deviations = row_means - mean[..., None, :]
    return mean, within + transposed(deviations) * shares @ deviations


def _given_covariates(state: PathState, covariates: Covariates | None) -> tuple[Array, Array, Array]:
    """The means of v₀ for each row of covariates, its covariance given them, and the rows' shares."""
    mean = state.mean[..., None, :]
    if covariates is None:
        return mean, state.cov, np.ones(1)
    places = covariates.places
    effects = transposed(state.total.take(places, -1))
    row_means = mean + (covariates.values - mean.take(places, -1)) @ effects
    return row_means, state.cov - state.cov.take(places, -1) @ effects, covariates.shares


def _polynomials(products: Products, effects: Array, part_means: Array) -> list[Polynomial]:
    """Each product in the deviations of the parts' v₀ from their means."""
    found: list[Polynomial] = []
    for term in products.terms:
        product: Polynomial = {(): 1.0}
        for part in term:
            factor: Polynomial = defaultdict(float, {(part,): 1.0, (): part_means[..., part]})
            for earlier, polynomial in enumerate(found):
                effect = effects[..., products.parts[part], earlier, None]
                for monomial, coefficient in polynomial.items() if effect.any() else ():
                    factor[monomial] = factor[monomial] + effect * coefficient
            product = _times(product, factor)
        found.append(product)
    return found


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


class _NormalMoments:
    """For normal x with mean 0, E[x_a·g] = Σ_b Cov(x_a, x_b)·E[∂g/∂x_b]. Each row of covariates has one value."""

    def __init__(self, cov: Array, count: int) -> None:
        self.cov = cov
        self.shape = (*cov.shape[:-2], count)
        self.known: dict[tuple[int, ...], Array] = {(): np.ones(self.shape)}

    def expectation(self, polynomial: Polynomial) -> Array:
        total = np.zeros(self.shape)
        for monomial, coefficient in polynomial.items():
            total += coefficient * self._of(monomial)
        return total

    def _of(self, monomial: tuple[int, ...]) -> Array:
        if monomial not in self.known:
            first = monomial[0]
            rest = monomial[1:]
            moment = np.zeros(self.shape)
            for position, other in enumerate(rest):
                moment += self.cov[..., first, other, None] * self._of(rest[:position] + rest[position + 1 :])
            self.known[monomial] = moment
        return self.known[monomial]
