"""The parts of a likelihood that integrate over latent variables, or sum over latent classes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.patterns import LOG_TWO_PI
from semsyntax.likelihood.density import Density, Latent, Means, Product, Terms, Values, Variable
from semsyntax.likelihood.normal import Prior
from semsyntax.likelihood.quadrature import Grid, fitted_quadratic, newton_step, product_rule, quintic_rule

_MOST_NEWTON_STEPS = 12
# In standard deviations of the posterior. After so short a step the nodes are in place.
_SHORT_STEP = 0.5
# In standard deviations of the prior.
_LONGEST_STEP = 3.0
_PRIOR_REACH = 6.5
# By the number of dimensions, the most nodes along each with which a second peak is looked for.
_MOST_SCAN_NODES = {1: 400, 2: 32}


class Posterior(Terms):
    """The terms of l = log Σ wₖ·exp(lₖ), from those of the lₖ and the posterior weights pₖ = wₖ·exp(lₖ − l).

    The score is s = Σ pₖsₖ, and the Hessian is Σ pₖ(Hₖ + (sₖ − s)(sₖ − s)ᵀ) (Louis 1982).
    """

    def __init__(
        self, loglik: Array, weights: Array, inner: Callable[[], Terms], scan: Callable[[], Array | float] = float
    ) -> None:
        """`inner` gives the terms at the nodes, and `scan` the share of the integral that lies beyond them."""
        self.loglik = loglik
        self.weights = weights
        self._inner = inner
        self._scan = scan

    @lazy
    def inner(self) -> Terms:
        return self._inner()

    @lazy
    def scores(self) -> Array:
        return np.einsum("pk...,k...->p...", self.inner.scores, self.weights)

    def total_scores(self, weights: Array) -> Array:
        return self.inner.total_scores(self.weights * weights)

    def hessian(self, weights: Array) -> Array:
        by_node = self.weights * weights
        deviations = self.inner.scores - self.scores[:, None]
        deviations *= np.sqrt(np.abs(by_node))
        deviations = deviations.reshape(len(deviations), by_node.size)
        # The quintic rule has negative weights in more than four dimensions.
        negative = deviations[:, by_node.ravel() < 0]
        return self.inner.hessian(by_node) + deviations @ deviations.T - 2 * negative @ negative.T

    def means(self, weights: Array) -> list[Means]:
        return self.inner.means(self.weights * weights)

    def missed(self) -> Array:
        return self._scan() + (self.weights * self.inner.missed()).sum(0)


def log_sum(log_terms: Array) -> tuple[Array, Array]:
    """log Σ exp(term) along the first axis, and each term's share of the sum."""
    largest = log_terms.max(0)
    shares = np.exp(log_terms - largest)
    total = shares.sum(0)
    shares /= total
    return largest + np.log(total), shares


@dataclass(frozen=True, eq=False)
class Integral(Density):
    """∫ integrand d(variables), by adaptive Gauss-Hermite quadrature. The integrand includes the variables' density.

    The nodes stay where `adapt` has put them, so the derivatives are exactly those of the sum over the nodes.
    """

    integrand: Density
    variables: Sequence[Variable]
    prior: Prior
    count: int
    """The number of nodes along each dimension."""
    may_have_peaks: bool
    """Whether the integrand may have more than one peak."""
    covers_prior: bool
    """Whether the nodes are spread evenly over the prior, for an integrand that has several peaks."""
    grid: Grid | None = None

    @property
    def parameters(self) -> Array:  # type: ignore[override]
        return self.integrand.parameters

    @property
    def _rule(self) -> tuple[Array, Array]:
        return product_rule(self.count, len(self.variables), _PRIOR_REACH if self.covers_prior else None)

    def size(self, nodes: int) -> int:
        return self.integrand.size(nodes * self.count ** len(self.variables))

    def at(self, values: Values, latent: Latent) -> Terms:
        assert self.grid is not None
        standard, log_weights = self._rule
        inner = self.integrand.at(values, latent.with_nodes(self.variables, self.grid.nodes(standard)))
        log_total, weights = log_sum((inner.loglik.T + log_weights).T)
        loglik = log_total + self.grid.log_volume
        return Posterior(loglik, weights, lambda: inner, lambda: self._beyond_nodes(values, latent, loglik))

    def adapt(self, values: Values, latent: Latent) -> Self:
        mean, sd = self.prior.moments(values, latent, self.variables)
        grid = Grid.of_moments(mean, sd)
        if not self.covers_prior:
            grid = self._at_posterior(values, latent, grid, sd)
        at_nodes = latent.with_nodes(self.variables, grid.nodes(self._rule[0]))
        return replace(self, integrand=self.integrand.adapt(values, at_nodes), grid=grid)

    def _log_integrand(self, values: Values, latent: Latent, nodes: Array) -> Array:
        at_nodes = latent.with_nodes(self.variables, nodes)
        return self.integrand.adapt(values, at_nodes).at(values, at_nodes).loglik

    def _at_posterior(self, values: Values, latent: Latent, grid: Grid, prior_sd: Array) -> Grid:
        """Newton steps to the mode, each on a quadratic that is fitted to the log integrand across the grid."""
        dimensions = len(self.variables)
        identity = np.eye(dimensions).reshape(dimensions, dimensions, *(1,) * (prior_sd.ndim - 1))
        for number in range(_MOST_NEWTON_STEPS):
            log_integrand = self._log_integrand(values, latent, grid.nodes(quintic_rule(dimensions)[0]))
            gradient, precision = fitted_quadratic(log_integrand, dimensions)
            if number:
                # Without this damping, the spread would swing to and fro for an integrand with a flat top.
                precision = (precision + identity) / 2
            step, cov, logdet = newton_step(gradient, precision)
            is_concave = np.isfinite(logdet)
            step = np.where(is_concave, step, 0.0)
            cov = np.where(is_concave, cov, identity)
            length = np.abs(np.einsum("ij...,j...->i...", grid.root, step) / prior_sd).max(0)
            grid = grid.moved(step / np.maximum(length / _LONGEST_STEP, 1.0), cov)
            if number and not (np.abs(step) + np.abs(logdet) > _SHORT_STEP).any():
                break
        return grid

    def _beyond_nodes(self, values: Values, latent: Latent, loglik: Array) -> Array | float:
        """Nodes that have closed in on one peak cannot see a second, so the prior is scanned for one."""
        assert self.grid is not None
        dimensions = len(self.variables)
        if self.covers_prior or not self.may_have_peaks or dimensions not in _MOST_SCAN_NODES:
            return 0.0
        mean, sd = self.prior.moments(values, latent, self.variables)
        spread = np.sqrt((self.grid.root**2).sum(1))
        # Nodes that lie three of its standard deviations apart do not miss a peak like the one that is known.
        needed = np.nan_to_num(2 * _PRIOR_REACH * sd / (3 * spread)).max()
        count = int(np.clip(needed, 12, _MOST_SCAN_NODES[dimensions]))
        standard, log_weights = product_rule(count, dimensions, _PRIOR_REACH)
        wide = Grid.of_moments(mean, sd)
        nodes = wide.nodes(standard)
        log_terms = (self._log_integrand(values, latent, nodes).T + log_weights).T + wide.log_volume
        # Twice as many nodes would reveal whatever lies within their reach.
        reach = product_rule(2 * self.count, 1)[0].max()
        is_beyond = (np.abs(nodes - self.grid.centre[:, None]) > reach * spread[:, None]).any(0)
        return np.where(is_beyond, np.exp(log_terms - loglik), 0.0).sum(0)


@dataclass(frozen=True, eq=False)
class NormalIntegral(Density):
    """The exact integral of an integrand whose log is l₀ + gᵀt − ½·tᵀPt: l = l₀ + ½·gᵀP⁻¹g − ½·log|P/2π|.

    The scores are then quadratic in t, so the quintic rule gives their posterior mean and variance exactly.
    """

    integrand: Density
    variables: Sequence[Variable]
    prior: Prior

    @property
    def parameters(self) -> Array:  # type: ignore[override]
        return self.integrand.parameters

    def size(self, nodes: int) -> int:
        return self.integrand.size(nodes * len(quintic_rule(len(self.variables))[1]))

    def at(self, values: Values, latent: Latent) -> Terms:
        dimensions = len(self.variables)
        standard, weights = quintic_rule(dimensions)

        def integrand_on(grid: Grid) -> Terms:
            return self.integrand.at(values, latent.with_nodes(self.variables, grid.nodes(standard)))

        if self not in values.cache:
            # Any grid gives the same quadratic, so one grid serves all outer nodes.
            middle = {variable: each.reshape(-1, each.shape[-1]).mean(0) for variable, each in latent.values.items()}
            values.cache[self] = Grid.of_moments(*self.prior.moments(values, Latent(middle), self.variables))
        rough = values.cache[self]
        outer_axes = tuple(range(-1 - len(latent.nodes), -1))
        rough = Grid(np.expand_dims(rough.centre, outer_axes), np.expand_dims(rough.root, outer_axes))
        log_integrand = integrand_on(rough).loglik
        gradient, precision = fitted_quadratic(log_integrand, dimensions)
        step, cov, logdet = newton_step(gradient, precision)
        rise = (gradient * step).sum(0)
        loglik = log_integrand[0] + (rise - logdet + dimensions * LOG_TWO_PI) / 2 + rough.log_volume
        by_node = np.broadcast_to(weights, (*loglik.shape[::-1], len(weights))).T
        return Posterior(loglik, by_node, lambda: integrand_on(rough.moved(step, cov)))


class Mixture(Product):
    """l = log Σ exp(lₖ) over latent classes. Each class's density includes the probability of that class.

    No model type uses it yet.
    """

    def at(self, values: Values, latent: Latent) -> Terms:
        classes = _ClassTerms([part.at(values, latent) for part in self.parts])
        return Posterior(*log_sum(classes.loglik), lambda: classes)


class _ClassTerms(Terms):
    """The terms of each class, with the classes in the place of an integral's nodes."""

    def __init__(self, classes: Sequence[Terms]) -> None:
        self.classes = classes
        self.loglik = np.stack([each.loglik for each in classes])

    @lazy
    def scores(self) -> Array:
        pairs = zip(self.classes, np.eye(len(self.classes)), strict=True)
        return np.concatenate([np.einsum("p...,k->pk...", each.scores, is_class) for each, is_class in pairs])

    def hessian(self, weights: Array) -> Array:
        return block_diag(*(each.hessian(shares) for each, shares in zip(self.classes, weights, strict=True)))

    def means(self, weights: Array) -> list[Means]:
        return [means for each, shares in zip(self.classes, weights, strict=True) for means in each.means(shares)]

    def missed(self) -> Array:
        return np.stack([each.missed() + np.zeros(each.loglik.shape) for each in self.classes])
