"""Cluster scores and information of the integrated likelihood, in given directions.

The notation is that of `Integrated`. A subscript a marks the derivative in direction a, and Nₐ = Σ ZᵢᵀPᵢ·Zᵢ,ₐ.
Arrays by cluster or pattern have the directions on their last axis, so that sums over rows are single products.
"""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import outer, transposed
from semsyntax.kinds.twolevel.likelihood.forms import flat, joined, kronecker_form
from semsyntax.kinds.twolevel.likelihood.integrated import Integrated
from semsyntax.kinds.twolevel.moments import Levels
from semsyntax.kinds.twolevel.rows import product_sums


def _directions_last(matrices: Array) -> Array:
    return matrices.transpose(1, 2, 0)


def _times(matrices: Array, stack: Array) -> Array:
    """matricesₙ·stackₙ, where each member of `stack` has further axes."""
    count, height, *rest = stack.shape
    product = matrices @ stack.reshape(count, height, int(np.prod(rest)))
    return product.reshape(count, matrices.shape[-2], *rest)


def _inner(first: Array, second: Array) -> Array:
    """The sum of the elementwise products, for all pairs of directions."""
    size = int(np.prod(first.shape[:-1]))
    return first.reshape(size, first.shape[-1]).T @ second.reshape(size, second.shape[-1])


class Derivatives:
    def __init__(self, state: Integrated, directions: Levels) -> None:
        self.state = state
        self.sums = state.sums
        within, self.between = directions
        self.cov = within.cov
        self.loadings = np.concatenate([within.reach, within.mean[:, :, None]], axis=2)
        """Λₐ, in the first columns of Λ, which alone depend on the parameters."""
        self.moving = self.loadings.shape[2]

    @lazy
    def _reach_change(self) -> Array:
        """Nₐ, in its first columns."""
        loadings = _directions_last(self.loadings)
        by_pattern = np.tensordot(self.state.pulled_loadings, loadings, axes=(1, 0))
        return self.sums.by_cluster(by_pattern)

    @lazy
    def _changes(self) -> tuple[Array, Array]:
        """Aₐ and cₐ."""
        state = self.state
        sums = self.sums
        count, width, _ = self.cov.shape
        evidence = np.zeros((sums.rows.count, sums.effects, sums.effects, count))
        projections = np.zeros((sums.rows.count, sums.effects, count))
        if not count:
            return evidence, projections
        parts = chunks(len(sums.counts), count * max(width, sums.effects) * sums.effects)
        for part in parts:
            pulled = state.pulled_loadings[part]
            # Σₐ·P·Λ, as patterns × variables × effects × directions.
            moved = transposed(pulled)[:, None] @ _directions_last(self.cov).copy()
            chosen = part if len(parts) > 1 else None
            evidence -= sums.by_cluster(_times(transposed(pulled), moved), chosen)
            moved[:, :, : self.moving] -= _directions_last(self.loadings)
            projections -= sums.projections(_times(state.precision[part], moved), chosen)
        evidence[:, :, : self.moving] += self._reach_change
        evidence[:, : self.moving] += self._reach_change.swapaxes(1, 2)
        return evidence, projections

    def scores(self) -> Array:
        """Each cluster's gradient, clusters × directions."""
        state = self.state
        rows = self.sums.rows
        evidence, projections = self._changes
        pulled = state.pulled_rows(subtract_effects=False)
        by_cov = self.sums.row_counts @ flat(state.precision)
        by_cov -= flat(product_sums(rows.cluster, rows.count, pulled, pulled))
        within = 0.5 * by_cov @ flat(self.cov).T
        within += 0.5 * np.einsum("jrs,jrsa->ja", state.second_moment, evidence)
        within -= np.einsum("jr,jra->ja", state.mean, projections)
        by_between_cov = 0.5 * (state.marginal_precision - outer(state.pull, state.pull))
        between = flat(by_between_cov) @ flat(self.between.cov).T
        between -= state.pull @ self.between.mean.T
        return np.concatenate([within, between], axis=1)

    def hessian(self) -> Array:
        """For moments that are linear in the parameters.

        To the posterior mean of the Hessian that known effects would give, the integral adds, with
        gₐ = cₐ − Aₐm and hₐ = μ_B,ₐ + Σ_B,ₐ·k,

            −½·tr(C·Aₐ·C·A_b) − gₐᵀC·g_b + ½·tr(LᵀAₐL·Σ_B,b) − gₐᵀL·h_b − ½·tr(K·Σ_B,ₐ·K·Σ_B,b) + hₐᵀK·h_b.
        """
        state = self.state
        between = self.between
        evidence, projections = self._changes
        surprise = projections - _times(state.mean[:, None], evidence)[:, 0]
        of_cov = state.pulled_residual_scatter - 0.5 * state.total_precision
        within = self._with_known_effects(of_cov, state.pulled_residual_products, state.effect_scatter)
        within -= self._evidence_square + _inner(surprise, _times(state.cov, surprise))

        weighted = _times(transposed(state.prior_weight), surprise)
        with_pull = np.einsum("ju,jva->uva", state.pull, weighted, optimize=True)
        by_cov = 0.5 * self._weighted_evidence - with_pull
        across = self._along_between(by_cov, -weighted.sum(0))

        precision = state.marginal_precision
        among = self._between_form(outer(state.pull, state.pull) - 0.5 * precision)
        mixed = kronecker_form(between.cov, precision, state.pull[:, :, None], between.mean[:, :, None])
        return joined(within, across, among + mixed + mixed.T)

    def expected_information(self) -> Array:
        """½·tr(V⁻¹VₐV⁻¹V_b) + μₐᵀV⁻¹μ_b for each cluster's stacked rows, given the covariates of the slopes."""
        state = self.state
        sums = self.sums
        moving = self.moving
        prior_mean = state.prior_mean[: sums.effects]
        prior_cov = state.prior_cov[: sums.effects, : sums.effects]
        prior_moment = prior_cov + np.outer(prior_mean, prior_mean)
        spread = state.pulled_loadings @ sums.by_pattern(state.cov)
        of_cov = 0.5 * state.total_precision - spread @ transposed(state.pulled_loadings)
        of_loadings = sums.by_pattern(prior_moment - state.cov)
        within = self._with_known_effects(of_cov, spread, of_loadings)
        reach = self._reach_change
        within += self._evidence_square
        within -= _inner(prior_moment[:moving, :moving] @ reach, _times(state.cov, reach))

        weighted = _times(transposed(state.prior_weight), reach).sum(0)
        by_cov = -0.5 * self._weighted_evidence
        by_cov[:, : moving - 1] += weighted[:, : moving - 1]
        across = self._along_between(by_cov, prior_mean[:moving] @ weighted)
        among = self._between_form(0.5 * state.marginal_precision)
        return joined(within, across, among)

    def _with_known_effects(self, of_cov: Array, mixed: Array, of_loadings: Array) -> Array:
        """The sum over patterns of tr(Σₐ·P·Σ_b·of_cov) + 2·tr(Λ_bᵀ·P·Σₐ·mixed) + tr(Λₐᵀ·P·Λ_b·of_loadings)."""
        precision = self.state.precision
        moving = self.moving
        across = kronecker_form(self.cov, precision, mixed[:, :, :moving], self.loadings)
        among_covs = kronecker_form(self.cov, precision, of_cov, self.cov)
        among_loadings = kronecker_form(self.loadings, precision, of_loadings[:, :moving, :moving], self.loadings)
        return among_covs + across + across.T + among_loadings

    @lazy
    def _evidence_square(self) -> Array:
        """½·Σ tr(C·Aₐ·C·A_b)."""
        product = _times(self.state.cov, self._changes[0])
        return 0.5 * _inner(product, product.swapaxes(1, 2))

    @lazy
    def _weighted_evidence(self) -> Array:
        """Σ LᵀAₐL."""
        weight = self.state.prior_weight
        half_way = transposed(weight)[:, None] @ self._changes[0]
        return np.tensordot(weight, half_way, axes=([0, 1], [0, 1]))

    def _along_between(self, by_cov: Array, by_mean: Array) -> Array:
        through_cov = _inner(by_cov, _directions_last(self.between.cov))
        through_mean = by_mean.T @ self.between.mean.T
        return through_cov + through_mean

    def _between_form(self, of_cov: Array) -> Array:
        precision = self.state.marginal_precision
        between = self.between
        of_mean = between.mean @ precision.sum(0) @ between.mean.T
        return kronecker_form(between.cov, precision, of_cov, between.cov) + of_mean
