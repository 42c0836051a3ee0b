"""The density of an outcome that is not normal, given its linear predictors. No model type uses it yet."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import diagonal, transposed
from semsyntax.likelihood.casewise import Moderators
from semsyntax.likelihood.density import Density, Latent, Means, Terms, Values, Variable
from semsyntax.likelihood.normal import Equations


class Family(Protocol):
    """A response distribution. Its arguments η are linear predictors: η × nodes × cases.

    A threshold or a dispersion is one too, whose equation has only an intercept.
    """

    def predictors(self, outcome: str) -> Sequence[str]:
        """The variables whose equations give the η."""

    def log_prob(self, y: Array, eta: Array) -> Array:
        """log P(y | η): nodes × cases."""

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The first and second derivatives of `log_prob` in η: η × nodes × cases, and η × η × nodes × cases."""


class Response(Density):
    """log P(y | η), where η = G·s for the predictors s and their total effects G. It is 0 for a missing y."""

    def __init__(
        self,
        family: Family,
        y: Array,
        equations: Equations,
        places: Sequence[int],
        known: Mapping[Variable, Array],
        moderators: Moderators,
    ) -> None:
        """`places` says where the η stand in the equations, and `known` has the observed parts of the predictors."""
        self.family = family
        self.present = ~np.isnan(y)
        self.y = np.nan_to_num(y)
        self.equations = equations
        self.parameters = equations.chain_rule.parameters
        self.places = list(places)
        self.known = known
        self.moderators = moderators

    def at(self, values: Values, latent: Latent) -> Terms:
        predictors = latent.products(self.equations.predictors.values(), self.known, len(self.y))
        return _ResponseTerms(self, values.table, predictors)

    def size(self, nodes: int) -> int:
        return len(self.y) * len(self.parameters) * (nodes + len(self.parameters))


class _ResponseTerms(Terms):
    """A path from j to i has ∂η/∂path = (the total effect of i on η)·(the value of j)."""

    def __init__(self, response: Response, table: Array, predictors: Array) -> None:
        """`predictors` is s. It includes the constant 1, so that an intercept is a path too."""
        equations = response.equations
        self.response = response
        self.table = table
        self.state = equations.state(table, response.moderators, len(response.y))
        self.variables = np.einsum("nvs,s...n->v...n", self.state.total[:, :, list(equations.predictors)], predictors)
        self.eta = self.variables[response.places]
        self.loglik = np.where(response.present, response.family.log_prob(response.y, self.eta), 0.0)

    @lazy
    def _derivatives(self) -> tuple[Array, Array, Array, Array]:
        """For each cell its effects on η, what it multiplies, and its score; and the second derivatives in η."""
        response = self.response
        paths = self.state.model
        first, second = (
            np.where(response.present, each, 0.0) for each in response.family.derivatives(response.y, self.eta)
        )
        effects = self.state.total[:, response.places].take(paths.i, -1)
        return effects, self.variables[paths.j], np.einsum("nkc,k...n->c...n", effects, first), second

    @lazy
    def _formula_slopes(self) -> Array:
        return self.response.equations.chain_rule.slopes(self.table, self.response.moderators, len(self.response.y))

    @lazy
    def scores(self) -> Array:
        _, causes, by_outcome, _ = self._derivatives
        by_cell = (by_outcome * causes)[self.response.equations.chain_rule.cells]
        return np.einsum("p...n,np->p...n", by_cell, self._formula_slopes)

    def hessian(self, weights: Array) -> Array:
        effects, causes, by_outcome, second = self._derivatives
        paths = self.state.model
        count = weights.shape[-1]

        def one_node_axis(array: Array) -> Array:
            return array.reshape(*array.shape[: array.ndim - weights.ndim], -1, count)

        slopes = np.einsum("nkc,cqn->kcqn", effects, one_node_axis(causes))
        by_case = np.einsum("kaqn,klqn,lbqn->nab", slopes, one_node_axis(second * weights), slopes, optimize=True)
        # Two paths on one route to η multiply each other.
        score_sums = np.einsum("aqn,bqn->nab", one_node_axis(by_outcome * weights), one_node_axis(causes))
        chained = self.state.total[:, paths.j[:, None], paths.i] * score_sums
        by_case += chained + transposed(chained)
        chain_rule = self.response.equations.chain_rule
        return chain_rule.hessian(
            self.table, self.response.moderators, by_case, self._formula_slopes, diagonal(score_sums)
        )

    def means(self, weights: Array) -> list[Means]:
        return []

    def missed(self) -> float:
        return 0.0
