"""The factor by which the products change a row's likelihood from the linear model's.

Let δ be the parts' deviations from their posterior means under the linear model, s what the products add to their
tangent planes, and x = (δ, s). The factor is proportional to ∫ exp(hᵀx − ½·xᵀPx) dδ. At a node for the numerical
parts, x is linear in the other parts, so the integral over those is a normal one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.patterns import LOG_TWO_PI
from semsyntax.models.interactions.products.dimensions import Split
from semsyntax.models.interactions.products.grid import Grid, quintic_rule
from semsyntax.models.interactions.products.stacks import cholesky, of_rows, swept, times


@dataclass(frozen=True, eq=False)
class Integrand:
    """The last axis of every array but the tangent's is the rows."""

    terms: tuple[tuple[int, ...], ...]
    split: Split
    tangent_slopes: Array
    tangent_intercepts: Array
    mean: Array
    """The parts' posterior means under the linear model."""
    sd: Array
    """The numerical parts' posterior standard deviations under it."""
    pull: Array
    """The products' entries of h; the parts' are 0."""
    precision: Array
    """P."""

    @property
    def numerical_moments(self) -> tuple[Array, Array]:
        """`mean` and `sd` of the numerical parts."""
        return self.mean[self.split.numerical], self.sd


@dataclass(frozen=True, eq=False)
class Integral:
    log_value: Array
    first: Array
    """E[x]."""
    second: Array
    """E[x·xᵀ]."""
    by_shift: Array
    """For each part, the derivative of `log_value` for a shift of its nodes, or of its known value."""
    by_stretch: Array
    """For each numerical part, the derivative for the log of its nodes' spread."""


def log_integral(integrand: Integrand, grid: Grid) -> Array:
    """NaN for a row without nodes."""
    log_value = np.full(len(grid.counts), np.nan)
    for rows, nodes, log_weights in grid.pieces():
        log_value[rows] = _AtNodes(integrand, rows, nodes, log_weights).log_value
    return log_value


def node_moments(integrand: Integrand, grid: Grid) -> tuple[Array, Array, Array]:
    """The log of the integral, and the posterior mean and covariance of the numerical parts in the grid's units."""
    log_value = np.empty(len(grid.counts))
    mean = np.empty(grid.centre.shape)
    cov = np.empty(grid.root.shape)
    for rows, nodes, log_weights in grid.pieces():
        at_nodes = _AtNodes(integrand, rows, nodes, log_weights)
        log_value[rows] = at_nodes.log_value
        mean[:, rows] = at_nodes.average(nodes)
        deviations = nodes - mean[:, None, rows]
        cov[..., rows] = np.einsum("iqn,jqn->ijn", deviations * at_nodes.posterior, deviations)
    return log_value, mean, cov


def integrate(integrand: Integrand, grid: Grid) -> Integral:
    count = len(grid.counts)
    size = len(integrand.precision)
    found = Integral(
        log_value=np.empty(count),
        first=np.empty((size, count)),
        second=np.empty((size, size, count)),
        by_shift=np.empty(integrand.mean.shape),
        by_stretch=np.empty(grid.centre.shape),
    )
    numerical = integrand.split.numerical
    for rows, nodes, log_weights in grid.pieces():
        at_nodes = _AtNodes(integrand, rows, nodes, log_weights)
        found.log_value[rows] = at_nodes.log_value
        found.first[:, rows] = at_nodes.average(at_nodes.expected)
        found.second[..., rows] = at_nodes.second_moments()
        slopes = at_nodes.slopes()
        found.by_shift[:, rows] = at_nodes.average(slopes)
        found.by_stretch[:, rows] = 1 + at_nodes.average(slopes[numerical] * at_nodes.origin[numerical])
    return found


def posterior_points(integrand: Integrand, grid: Grid) -> Iterator[tuple[Array, Array, Array]]:
    """Some rows at a time, with values of x (features × points × rows) and their weights.

    Along the linear parts, they give the moments of x exactly up to the fifth.
    """
    standard, standard_weights = quintic_rule(len(integrand.split.linear))
    for rows, nodes, log_weights in grid.pieces():
        at_nodes = _AtNodes(integrand, rows, nodes, log_weights)
        spread = np.einsum("iaqn,abqn->ibqn", at_nodes.directions, cholesky(at_nodes.cov))
        points = at_nodes.expected[:, None] + np.einsum("ibqn,br->irqn", spread, standard)
        weights = (standard_weights[:, None, None] * at_nodes.posterior).reshape(-1, len(rows))
        yield rows, points.reshape(len(points), *weights.shape), weights


class _AtNodes:
    """The integrand of some rows at their nodes, where x = origin + directions·(the linear parts' δ).

    The last two axes of every array are the nodes and the rows.
    """

    def __init__(self, integrand: Integrand, rows: Array, nodes: Array, log_weights: Array) -> None:
        self.integrand = integrand
        self.part_count = len(integrand.mean)
        sd = of_rows(integrand.sd, rows)
        precision = of_rows(integrand.precision, rows)
        pull = integrand.pull.take(rows, -1)[:, None]

        self.origin = np.zeros((len(precision), *log_weights.shape))
        self.origin[integrand.split.numerical] = sd[:, None] * nodes
        self.parts = self.origin[: self.part_count] + integrand.mean.take(rows, -1)[:, None]
        self._fill_in_products()
        self.directions = self._directions()

        self.gradient = times(-precision, self.origin)
        exponent = np.einsum("iqn,iqn->qn", self.origin, self.gradient) / 2
        exponent += np.einsum("iqn,iqn->qn", self.origin[self.part_count :], pull)
        self.gradient[self.part_count :] += pull

        self.bent = times(precision, self.directions)
        self.cov, logdet = swept(np.einsum("iaqn,ibqn->abqn", self.directions, self.bent))
        rise = np.einsum("iaqn,iqn->aqn", self.directions, self.gradient)
        self.step = np.einsum("abqn,bqn->aqn", self.cov, rise)
        exponent += (np.einsum("aqn,aqn->qn", rise, self.step) - logdet) / 2

        exponent += log_weights
        peak = exponent.max(0)
        self.posterior = np.exp(exponent - peak)
        total = self.posterior.sum(0)
        self.posterior /= total
        constant = np.log(sd).sum(0) + len(self.step) * LOG_TWO_PI / 2
        self.log_value = peak + np.log(total) + constant

    def _fill_in_products(self) -> None:
        integrand = self.integrand
        products = self.origin[self.part_count :]
        for product, term in enumerate(integrand.terms):
            products[product] = self._product(term)
        if integrand.tangent_slopes.any():
            products -= times(integrand.tangent_slopes[..., None], self.parts)
            products -= integrand.tangent_intercepts[:, None, None]

    def _product(self, parts: tuple[int, ...] | list[int]) -> Array:
        return prod((self.parts[part] for part in parts[1:]), start=self.parts[parts[0]]) if parts else np.ones(())

    def _directions(self) -> Array:
        integrand = self.integrand
        linear = integrand.split.linear
        directions = np.zeros((len(self.origin), len(linear), *self.origin.shape[1:]))
        for column, part in enumerate(linear):
            directions[part, column] = 1.0
            for product, term in enumerate(integrand.terms):
                if part in term:
                    slope = self._product([other for other in term if other != part])
                    directions[self.part_count + product, column] = slope - integrand.tangent_slopes[product, part]
        return directions

    def average(self, at_nodes: Array) -> Array:
        return np.einsum("iqn,qn->in", at_nodes, self.posterior)

    @lazy
    def expected(self) -> Array:
        """E[x] at each node."""
        return self.origin + np.einsum("iaqn,aqn->iqn", self.directions, self.step)

    def second_moments(self) -> Array:
        between = np.einsum("iqn,jqn->ijn", self.expected * self.posterior, self.expected)
        spread = np.einsum("iaqn,abqn->ibqn", self.directions, self.cov * self.posterior)
        return between + np.einsum("iaqn,jaqn->ijn", spread, self.directions)

    def slopes(self) -> Array:
        """The derivative of the log integrand for each part that is not a linear one: E[(h − P·x)ᵀ·∂x/∂part]."""
        integrand = self.integrand
        linear = integrand.split.linear
        gradient = self.gradient - np.einsum("iaqn,aqn->iqn", self.bent, self.step)
        slopes = gradient[: self.part_count]
        if integrand.tangent_slopes.any():
            slopes -= times(integrand.tangent_slopes.T[..., None], gradient[self.part_count :])
        for entry, term in enumerate(integrand.terms, self.part_count):
            weight = gradient[entry]
            for part in set(term).intersection(linear):
                column = linear.index(part)
                covariance = np.einsum("aqn,aqn->qn", self.bent[entry], self.cov[column])
                weight = weight * (self.parts[part] + self.step[column]) - covariance
            given = [part for part in term if part not in linear]
            for position, part in enumerate(given):
                slopes[part] += weight * self._product(given[:position] + given[position + 1 :])
        slopes[linear] = 0.0
        return slopes
