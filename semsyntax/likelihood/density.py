"""The interface that all parts of a likelihood share, and the two parts that add log-likelihoods.

A density belongs to some units, which are cases or clusters. It is evaluated at the nodes of the integrals that
enclose it. In every array the units are the last axis, and before them stands one axis for each of those integrals,
innermost first. Parameters and variables come before the nodes.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.patterns import Grouping


class Variable(NamedTuple):
    level: int
    name: str


class Means(NamedTuple):
    """One variable's expected value for some of its level's units."""

    variable: Variable
    units: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Values:
    """The values of the parameter table at one θ."""

    table: Array
    cache: dict["Density", Any] = field(default_factory=dict)
    """What a density has computed from the table alone, for its next evaluation at other nodes."""


@dataclass(frozen=True, eq=False)
class Latent:
    """The values of the variables that the enclosing integrals run over."""

    values: Mapping[Variable, Array] = field(default_factory=dict)
    nodes: tuple[int, ...] = ()
    """The number of nodes of each integral. Every value can be broadcast to these axes and the units."""

    def with_nodes(self, variables: Sequence[Variable], nodes: Array) -> "Latent":
        """One more integral, whose `nodes` are variables × nodes × outer nodes × units."""
        added = dict(zip(variables, nodes, strict=True))
        return Latent({**self.values, **added}, (nodes.shape[1], *self.nodes))

    def products(self, terms: Collection[Sequence[Variable]], observed: Mapping[Variable, Array], count: int) -> Array:
        """The product of each term's variables, latent or observed: terms × nodes × `count` units."""
        given = {**observed, **self.values}
        products = np.empty((len(terms), *self.nodes, count))
        for position, parts in enumerate(terms):
            products[position] = prod(given[part] for part in parts)
        return products


class Terms(ABC):
    """The log-likelihoods l of some units at each node, with their derivatives."""

    loglik: Array
    """Nodes × units; NaN where the density is not defined."""

    @property
    @abstractmethod
    def scores(self) -> Array:
        """∂l for each of the density's `parameters`: parameters × nodes × units."""

    def total_scores(self, weights: Array) -> Array:
        """Σ weight·∂l over the nodes: parameters × units."""
        return (self.scores * weights).sum(tuple(range(1, weights.ndim)))

    @abstractmethod
    def hessian(self, weights: Array) -> Array:
        """Σ weight·∇²l over the nodes and units: parameters × parameters."""

    @abstractmethod
    def means(self, weights: Array) -> list[Means]:
        """For each variable, Σ weight·E(variable | data, node) over the nodes."""

    @abstractmethod
    def missed(self) -> Array | float:
        """The share of each likelihood that lies in peaks beyond the nodes of this part's own integrals."""


class Density(ABC):
    """The density of the data of some units, given latent values."""

    parameters: Array
    """The indices in the parameter table for which there are scores. A repeated one has the sum of its scores."""

    @abstractmethod
    def at(self, values: Values, latent: Latent) -> Terms: ...

    def adapt(self, values: Values, latent: Latent) -> Self:
        """The same density, with the nodes of its integrals placed for these values."""
        return self

    @abstractmethod
    def size(self, nodes: int) -> int:
        """About how many numbers its derivatives take at so many outer nodes."""


@dataclass(frozen=True, eq=False)
class Product(Density):
    """Parts that are independent given the latent values: l = Σ lₖ."""

    parts: Sequence[Density]

    @lazy
    def parameters(self) -> Array:  # type: ignore[override]
        return np.concatenate([part.parameters for part in self.parts])

    def at(self, values: Values, latent: Latent) -> Terms:
        return _ProductTerms([part.at(values, latent) for part in self.parts])

    def adapt(self, values: Values, latent: Latent) -> Self:
        return replace(self, parts=[part.adapt(values, latent) for part in self.parts])

    def size(self, nodes: int) -> int:
        return sum(part.size(nodes) for part in self.parts)


class _ProductTerms(Terms):
    def __init__(self, parts: Sequence[Terms]) -> None:
        self.parts = parts
        self.loglik = np.sum([part.loglik for part in parts], axis=0)

    @lazy
    def scores(self) -> Array:
        return np.concatenate([part.scores for part in self.parts])

    def hessian(self, weights: Array) -> Array:
        return block_diag(*(part.hessian(weights) for part in self.parts))

    def means(self, weights: Array) -> list[Means]:
        return [means for part in self.parts for means in part.means(weights)]

    def missed(self) -> Array | float:
        return sum(part.missed() for part in self.parts)


@dataclass(frozen=True, eq=False)
class Nested(Density):
    """Clusters whose cases are independent given the latent values: lⱼ = Σ wᵢ·lᵢ over the cases i of cluster j.

    The w are the sampling weights within clusters (Rabe-Hesketh and Skrondal 2006).
    """

    cases: Density
    clusters: Grouping
    weights: Array

    @property
    def parameters(self) -> Array:  # type: ignore[override]
        return self.cases.parameters

    def at(self, values: Values, latent: Latent) -> Terms:
        return _NestedTerms(self, self.cases.at(values, self._by_case(latent)))

    def adapt(self, values: Values, latent: Latent) -> Self:
        return replace(self, cases=self.cases.adapt(values, self._by_case(latent)))

    def size(self, nodes: int) -> int:
        return self.cases.size(nodes)

    def _by_case(self, latent: Latent) -> Latent:
        by_case = {variable: value.take(self.clusters.codes, -1) for variable, value in latent.values.items()}
        return Latent(by_case, latent.nodes)


class _NestedTerms(Terms):
    def __init__(self, nested: Nested, cases: Terms) -> None:
        self.clusters = nested.clusters
        self.weights = nested.weights
        self.cases = cases
        self.loglik = self._totals(cases.loglik)

    def _totals(self, by_case: Array | float) -> Array:
        return self.clusters.totals(by_case * self.weights, axis=-1)

    @lazy
    def scores(self) -> Array:
        return self._totals(self.cases.scores)

    def hessian(self, weights: Array) -> Array:
        return self.cases.hessian(weights.take(self.clusters.codes, -1) * self.weights)

    def means(self, weights: Array) -> list[Means]:
        return self.cases.means(weights.take(self.clusters.codes, -1))

    def missed(self) -> Array | float:
        return self._totals(self.cases.missed())
