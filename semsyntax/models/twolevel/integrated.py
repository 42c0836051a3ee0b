"""The closed-form likelihood with missing values or random slopes, and its derivatives.

A case is y = Λ·ω + e, where ω holds the cluster's effects, each times its multiplier in that case. The effects are the
slopes, whose multipliers are their covariates; a constant 1, whose column of Λ is the mean; and the between parts of
the variables at both levels. The last two have the multiplier 1. The variables at level 2 only are called z.
"""

import math
from collections.abc import Iterable
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import CHUNK_ELEMENTS, chunks
from semsyntax.common.linalg import (
    diagonal,
    general_inverse,
    is_positive_definite,
    outer,
    submatrix,
    times_vector,
    transposed,
)
from semsyntax.common.patterns import distinct_rows, precision_and_log_scale
from semsyntax.models.twolevel.clusters import ClusteredCases, product_sums, weighted
from semsyntax.models.twolevel.moments import Between, Levels, Within, along, flat, joined, kronecker_form, symmetric

# A table of clusters × patterns is kept dense while at least this share of it is filled.
_DENSE_SHARE = 0.1
# Past this many numbers in the pieces' patterns, their states are computed again instead of kept.
_MOST_KEPT = CHUNK_ELEMENTS
_MOST_DERIVATIVES_KEPT = 2 * CHUNK_ELEMENTS


class PatternSums:
    """All that the likelihood needs of some clusters. Arrays by pattern may have further axes, for directions.

    A sum over a cluster's cases has the level-1 weights in it, and a sum over a pattern's cases the overall ones.
    """

    def __init__(self, cases: ClusteredCases) -> None:
        self.clustered = cases
        self.slopes = slopes = len(cases.variables.slopes)
        self.effects = slopes + 1 + len(cases.variables.split)
        self._groups = [*(slice(k, k + 1) for k in range(slopes)), slice(slopes, self.effects)]
        """The effects that share each multiplier."""
        present = ~np.isnan(cases.by_case)
        self.present, self.pattern = distinct_rows(present)
        self.counts = np.bincount(self.pattern, cases.overall_weights)
        self.cluster_present, self.cluster_pattern = distinct_rows(~np.isnan(cases.by_cluster))

        values = np.where(present, cases.by_case, 0.0)
        multipliers = np.vstack([cases.slope_covariates.T, np.ones(len(values))])
        self.scatter = product_sums(self.pattern, len(self.counts), weighted(cases.overall_weights, values), values)
        self._products: dict[tuple[int, int], Any] = {}
        """For each pair of multipliers, the sums of their product."""
        for first, second in combinations_with_replacement(range(slopes + 1), 2):
            table = self._table((multipliers[first] * multipliers[second])[:, None])
            self._products[first, second] = self._products[second, first] = table
        self.case_counts = self._products[slopes, slopes]
        """Clusters × patterns."""
        self._values = [self._table(values * multiplier[:, None]) for multiplier in multipliers]

    def _table(self, by_case: Array) -> Any:
        """The sums of `by_case`, as a matrix of clusters × (patterns · columns)."""
        cases = self.clustered
        by_case = weighted(cases.case_weights, by_case)
        patterns = len(self.counts)
        if patterns == 1:
            return cases.totals(by_case)
        width = by_case.shape[1]
        places = self.pattern[:, None] * width + np.arange(width)
        shape = (cases.count, patterns * width)
        table = sparse.csr_matrix((by_case.flatten(), places.ravel(), cases.starts * width), shape=shape)
        table.sum_duplicates()
        is_dense = table.nnz > _DENSE_SHARE * shape[0] * shape[1]
        return table.toarray() if is_dense else table

    def by_cluster(self, by_pattern: Array, patterns: slice | None = None) -> Array:
        """Σᵢ wᵢwᵢᵀ ∘ X[pattern of i] over each cluster's cases, for the effects' multipliers w.

        X may have only the first columns, and only the given patterns.
        """
        totals = np.empty((self.clustered.count, *by_pattern.shape[1:]))
        for (first, second), table in self._products.items():
            cells = slice(None), self._groups[first], self._groups[second]
            chosen = table if patterns is None else table[:, patterns]
            totals[cells] = _times_stack(chosen, by_pattern[cells])
        return totals

    def by_pattern(self, by_cluster: Array) -> Array:
        """Σᵢ wᵢwᵢᵀ ∘ X[cluster of i] over each pattern's cases: the transpose of `by_cluster`."""
        by_cluster = weighted(self.clustered.cluster_weights, by_cluster)
        totals = np.empty((len(self.counts), *by_cluster.shape[1:]))
        for (first, second), table in self._products.items():
            cells = slice(None), self._groups[first], self._groups[second]
            totals[cells] = _times_stack(table.T, by_cluster[cells])
        return totals

    def projections(self, by_pattern: Array, patterns: slice | None = None) -> Array:
        """Σᵢ wᵢ ∘ (X[pattern of i]ᵀ·yᵢ) over each cluster's cases, where X is variables × effects."""
        count, width = by_pattern.shape[:2]
        totals = np.empty((self.clustered.count, *by_pattern.shape[2:]))
        for group, table in zip(self._groups, self._values, strict=True):
            block = by_pattern[:, :, group]
            chosen = table if patterns is None else table[:, patterns.start * width : patterns.stop * width]
            totals[:, group] = _times_stack(chosen, block.reshape(count * width, *block.shape[2:]))
        return totals

    def cross_products(self, effects: Array) -> Array:
        """Σᵢ yᵢ·(wᵢ ∘ effects[cluster of i])ᵀ over each pattern's cases: the transpose of `projections`."""
        effects = weighted(self.clustered.cluster_weights, effects)
        blocks = [table.T @ effects[:, group] for group, table in zip(self._groups, self._values, strict=True)]
        return np.hstack(blocks).reshape(len(self.counts), -1, self.effects)


def _times_stack(table: Any, stack: Array) -> Array:
    """A dense or sparse matrix times the first axis of `stack`."""
    product = table @ stack.reshape(len(stack), -1)
    return product.reshape(len(product), *stack.shape[1:])


class Integrated:
    """Minus the log-likelihood of some clusters, NaN outside its domain, and the posterior of their effects.

    With Zᵢ = Λ·diag(wᵢ) and Pᵢ the inverse of Σ_W among the variables of case i, a cluster enters through
    A = Σ ZᵢᵀPᵢZᵢ and c = Σ ZᵢᵀPᵢyᵢ. Let its effects be N(m₀, Σ₀) given its z, and g = c − A·m₀. By
    Woodbury's identity their posterior has covariance C = (I + Σ₀A)⁻¹Σ₀ and mean m = m₀ + C·g, and

        −2·log L = Σ (log|Σ_W,ᵢ| + yᵢᵀPᵢyᵢ) + log|I + Σ₀A| − (c + g)ᵀm₀ − gᵀC·g

    plus the term of z and a constant (Rockwood 2020). Σ₀ is never inverted, so it may be singular.
    A level-1 weight multiplies its case's term in each of these sums, and a level-2 weight the cluster's log L.
    """

    def __init__(self, sums: PatternSums, moments: Levels) -> None:
        self.sums = sums
        self.weights = sums.clustered.cluster_weights
        self.value = np.nan
        self.cancellation = 0.0
        """The largest tr((I + Σ₀A)⁻¹ − I). It is positive only if Σ₀ is indefinite."""
        self.precision, log_scales = precision_and_log_scale(moments.within.cov, sums.present)
        self._arrange(moments)
        deviance = sums.counts @ log_scales + self._condition_on_z()
        if not np.isfinite(deviance):
            return
        self.scaled_loadings = self.precision @ self.loadings
        """P·Λ. Here and below, "scaled" means multiplied by P."""
        self.effect_information = sums.by_cluster(self.loadings.T @ self.scaled_loadings)
        """A, for each cluster."""
        if not (is_positive_definite(moments.between.cov) or self._is_proper()):
            return
        deviance += np.vdot(self.precision, sums.scatter)
        self.value = 0.5 * float(deviance + self._integrate())

    def _arrange(self, moments: Levels) -> None:
        """Λ, and the prior of the effects and z. Fixed means move into Λ, where they cancel early."""
        within, between = moments
        cases = self.sums.clustered
        width, slopes = within.slope_effects.shape
        split = len(cases.variables.split)
        mean = within.mean - cases.centre[:width]
        mean[:split] += between.mean[slopes : slopes + split]
        self.loadings = np.concatenate([within.slope_effects, mean[:, None], np.eye(width, split)], axis=1)

        size = len(between.mean) + 1
        self.places = np.delete(np.arange(size), slopes)
        """Where the between variables stand among the effects and z: all but the constant."""
        self.prior_cov = np.zeros((size, size))
        self.prior_cov[self.places[:, None], self.places] = between.cov
        z_mean = between.mean[slopes + split :] - cases.centre[width:]
        self.prior_mean = np.concatenate([between.mean[:slopes], [1.0], np.zeros(split), z_mean])

    def _condition_on_z(self) -> float:
        """Find m₀ and Σ₀, and return the share of z of −2·log L."""
        sums = self.sums
        cov = self.prior_cov
        effects = sums.effects
        precisions, log_scales = precision_and_log_scale(cov[effects:, effects:], sums.cluster_present)
        self._z_precision = precisions if len(precisions) == 1 else precisions[sums.cluster_pattern]
        residual = sums.clustered.by_cluster - self.prior_mean[effects:]
        residual[np.isnan(residual)] = 0.0
        self._z_score = times_vector(self._z_precision, residual)
        self._regression = cov[:effects, effects:] @ self._z_precision
        self._mean_given_z = self.prior_mean[:effects] + self._z_score @ cov[effects:, :effects]
        self._cov_given_z = cov[:effects, :effects] - self._regression @ cov[effects:, :effects]
        distances = np.vdot(weighted(self.weights, self._z_score), residual)
        return float(sums.clustered.weighted_sum(log_scales[sums.cluster_pattern]) + distances)

    @lazy
    def _scale(self) -> Array:
        """Units in which the diagonal of A is near 1, so that pivots do not depend on the variables' units."""
        typical = diagonal(self.effect_information).mean(0)
        scale = np.sqrt(np.where(typical > 0, typical, 1.0))
        # The constant has no variance, so its unit is free, and its column of Λ may vanish.
        scale[self.sums.slopes] += 1.0
        return scale

    def _is_proper(self) -> bool:
        """Whether each cluster's covariance matrix is positive definite, which it can be though Σ_B is not."""
        # A + A·Σ₀·A has the signs of the eigenvalues of I + Σ₀A, on the range of A.
        congruent = self.effect_information + self.effect_information @ self._cov_given_z @ self.effect_information
        congruent /= outer(self._scale, self._scale)
        ridge = 1e-11 * np.maximum(diagonal(congruent), 1.0)
        try:
            np.linalg.cholesky(congruent + ridge[:, :, None] * np.eye(self.sums.effects))
        except np.linalg.LinAlgError:
            return False
        return True

    def _integrate(self) -> float:
        units = outer(self._scale, 1 / self._scale)
        system = np.eye(self.sums.effects) + self._cov_given_z @ self.effect_information * units
        signs, logdets = np.linalg.slogdet(system)
        if not (signs > 0).all():
            return np.nan
        self._shrinkage = general_inverse(system) / units
        self.cancellation = float(diagonal(self._shrinkage).sum(1).max()) - self.sums.effects
        projections = self.sums.projections(self.scaled_loadings)
        self._prior_score = projections - times_vector(self.effect_information, self._mean_given_z)
        self.cov = symmetric(self._shrinkage @ self._cov_given_z)
        """C, for each cluster."""
        shift = times_vector(self.cov, self._prior_score)
        self.mean = self._mean_given_z + shift
        """m, for each cluster."""
        explained = (projections + self._prior_score) * self._mean_given_z + self._prior_score * shift
        return float(self.sums.clustered.weighted_sum(logdets - explained.sum(1)))

    @lazy
    def between_score(self) -> Array:
        """k = ∂ log L/∂μ_B = ZᵀV⁻¹e, for a cluster's stacked residuals e and their covariance V."""
        of_effects = times_vector(transposed(self._shrinkage), self._prior_score)
        of_z = self._z_score - times_vector(transposed(self._regression), of_effects)
        return np.hstack([of_effects, of_z])[:, self.places]

    @lazy
    def marginal_precision(self) -> Array:
        """K = ZᵀV⁻¹Z, by between variable."""
        precision = symmetric(self.effect_information @ self._shrinkage)
        if self._z_score.size:
            across = -precision @ self._regression
            precision = joined(precision, across, self._z_precision - transposed(across) @ self._regression)
        return submatrix(precision, self.places, self.places)

    @lazy
    def prior_weight(self) -> Array:
        """L = ∂m/∂μ_B, effects × between variables."""
        return np.concatenate([self._shrinkage, -self._shrinkage @ self._regression], axis=2).take(self.places, 2)

    @lazy
    def second_moment(self) -> Array:
        return self.cov + outer(self.mean, self.mean)

    @lazy
    def effect_scatter(self) -> Array:
        """E Σ ωωᵀ over each pattern's cases."""
        return self.sums.by_pattern(self.second_moment)

    @lazy
    def _cross_products(self) -> Array:
        return self.sums.cross_products(self.mean)

    @lazy
    def _residual_products(self) -> Array:
        return self._cross_products - self.loadings @ self.effect_scatter

    @lazy
    def scaled_residual_products(self) -> Array:
        """P·E Σ eωᵀ over each pattern's cases."""
        return self.precision @ self._residual_products

    @lazy
    def scaled_residual_scatter(self) -> Array:
        """P·(E Σ eeᵀ)·P over each pattern's cases."""
        products = self._cross_products + self._residual_products
        explained = (products.reshape(-1, self.sums.effects) @ self.loadings.T).reshape(self.precision.shape)
        return self.precision @ (self.sums.scatter - symmetric(explained)) @ self.precision

    @lazy
    def total_precision(self) -> Array:
        return self.sums.counts[:, None, None] * self.precision

    @lazy
    def gradient(self) -> Levels:
        """By Fisher's identity, the posterior mean of the gradient that known effects would give."""
        cases = self.sums.clustered
        slopes = self.sums.slopes
        by_loadings = -self.scaled_residual_products.sum(0)
        by_cov = 0.5 * (self.total_precision.sum(0) - self.scaled_residual_scatter.sum(0))
        score = self.between_score
        by_between_cov = 0.5 * (cases.weighted_sum(self.marginal_precision) - weighted(self.weights, score).T @ score)
        within = Within(by_loadings[:, slopes], by_cov, by_loadings[:, :slopes])
        return Levels(within, Between(-cases.weighted_sum(score), by_between_cov))

    def scaled_cases(self, subtract_effects: bool) -> Array:
        """Pᵢ·yᵢ for each case, or Pᵢ·(yᵢ − Zᵢ·m)."""
        cases = self.sums.clustered
        values = np.where(np.isnan(cases.by_case), 0.0, cases.by_case)
        if subtract_effects:
            effects = self.mean[cases.cluster]
            effects[:, : self.sums.slopes] *= cases.slope_covariates
            values -= effects @ self.loadings.T
        if len(self.precision) == 1:
            return values @ self.precision[0]
        for part in chunks(len(values), self.precision[0].size):
            values[part] = times_vector(self.precision[self.sums.pattern[part]], values[part])
        return values


def _directions_last(matrices: Array) -> Array:
    return matrices.transpose(1, 2, 0)


def _times(matrices: Array, stack: Array) -> Array:
    """matricesₙ·stackₙ, where each member of `stack` has further axes."""
    count, height, *rest = stack.shape
    product = matrices @ stack.reshape(count, height, math.prod(rest))
    return product.reshape(count, matrices.shape[-2], *rest)


def _inner(first: Array, second: Array) -> Array:
    """The sum of the elementwise products, for all pairs of directions."""
    size = math.prod(first.shape[:-1])
    return first.reshape(size, first.shape[-1]).T @ second.reshape(size, second.shape[-1])


class Derivatives:
    """The clusters' scores and the information of `Integrated`, in given directions.

    A subscript a marks the derivative in direction a, and Nₐ = Σ ZᵢᵀPᵢ·Zᵢ,ₐ. Arrays by cluster or pattern have the
    directions on their last axis, so that sums over cases are single products.
    """

    def __init__(self, state: Integrated, directions: Levels) -> None:
        self.state = state
        self.sums = state.sums
        self.weights = state.weights
        self.within, self.between = directions
        self.cov = self.within.cov
        self.loadings = _directions_last(self.within.side_by_side)[:, len(state.loadings) :].copy()
        """Λₐ, in the first columns of Λ, which alone depend on the parameters."""
        self.moving = state.sums.slopes + 1

    @lazy
    def _loading_products(self) -> Array:
        """Nₐ, in its first columns."""
        return self.sums.by_cluster(np.tensordot(self.state.scaled_loadings, self.loadings, axes=(1, 0)))

    @lazy
    def _changes(self) -> tuple[Array, Array]:
        """Aₐ and cₐ."""
        state = self.state
        sums = self.sums
        count, width, _ = self.cov.shape
        information_change = np.zeros((sums.clustered.count, sums.effects, sums.effects, count))
        projections = np.zeros((sums.clustered.count, sums.effects, count))
        if not count:
            return information_change, projections
        parts = chunks(len(sums.counts), count * max(width, sums.effects) * sums.effects)
        for part in parts:
            scaled = state.scaled_loadings[part]
            # Σₐ·P·Λ, as patterns × variables × effects × directions.
            moved = transposed(scaled)[:, None] @ _directions_last(self.cov).copy()
            chosen = part if len(parts) > 1 else None
            information_change -= sums.by_cluster(_times(transposed(scaled), moved), chosen)
            moved[:, :, : self.moving] -= self.loadings
            projections -= sums.projections(_times(state.precision[part], moved), chosen)
        information_change[:, :, : self.moving] += self._loading_products
        information_change[:, : self.moving] += self._loading_products.swapaxes(1, 2)
        return information_change, projections

    def scores(self) -> Array:
        """Each cluster's gradient without its weight, clusters × directions."""
        state = self.state
        cases = self.sums.clustered
        information_change, projections = self._changes
        scaled = state.scaled_cases(subtract_effects=False)
        by_cov = self.sums.case_counts @ flat(state.precision)
        by_cov -= flat(product_sums(cases.cluster, cases.count, weighted(cases.case_weights, scaled), scaled))
        within = 0.5 * by_cov @ flat(self.cov).T
        within += 0.5 * np.einsum("jrs,jrsa->ja", state.second_moment, information_change)
        within -= np.einsum("jr,jra->ja", state.mean, projections)
        score = state.between_score
        between = along(self.between, -score, 0.5 * (state.marginal_precision - outer(score, score)))
        return np.hstack([within, between])

    def hessian(self) -> Array:
        """For moments that are linear in the parameters.

        To the posterior mean of the Hessian that known effects would give, the integral adds, with
        gₐ = cₐ − Aₐm and hₐ = μ_B,ₐ + Σ_B,ₐ·k,

            −½·tr(C·Aₐ·C·A_b) − gₐᵀC·g_b + ½·tr(LᵀAₐL·Σ_B,b) − gₐᵀL·h_b − ½·tr(K·Σ_B,ₐ·K·Σ_B,b) + hₐᵀK·h_b.
        """
        state = self.state
        information_change, projections = self._changes
        score_change = projections - _times(state.mean[:, None], information_change)[:, 0]
        of_cov = state.scaled_residual_scatter - 0.5 * state.total_precision
        within = self._with_known_effects(of_cov, state.scaled_residual_products, state.effect_scatter)
        weighted_change = weighted(self.weights, score_change)
        within -= self._information_square + _inner(weighted_change, _times(state.cov, score_change))

        by_mean = _times(transposed(state.prior_weight), weighted_change)
        score = state.between_score
        with_score = np.einsum("ju,jva->auv", score, by_mean, optimize=True)
        across = along(self.between, -by_mean.sum(0).T, 0.5 * self._transformed_information - with_score)
        return joined(within, across, self._among_between(outer(score, score) - 0.5 * state.marginal_precision, score))

    def expected_information(self) -> Array:
        """½·tr(V⁻¹VₐV⁻¹V_b) + μₐᵀV⁻¹μ_b for each cluster's stacked cases, given the covariates of the slopes."""
        state = self.state
        sums = self.sums
        moving = self.moving
        prior_mean = state.prior_mean[: sums.effects]
        prior_cov = state.prior_cov[: sums.effects, : sums.effects]
        prior_moment = prior_cov + np.outer(prior_mean, prior_mean)
        spread = state.scaled_loadings @ sums.by_pattern(state.cov)
        of_cov = 0.5 * state.total_precision - spread @ transposed(state.scaled_loadings)
        of_loadings = sums.by_pattern(prior_moment - state.cov)
        within = self._with_known_effects(of_cov, spread, of_loadings)
        products = self._loading_products
        within += self._information_square
        weighted_products = weighted(self.weights, products)
        within -= _inner(prior_moment[:moving, :moving] @ weighted_products, _times(state.cov, products))

        by_effect = _times(transposed(state.prior_weight), weighted_products).sum(0)
        by_cov = -0.5 * self._transformed_information
        by_cov[:, :, : moving - 1] += by_effect[:, : moving - 1].transpose(2, 0, 1)
        across = along(self.between, (prior_mean[:moving] @ by_effect).T, by_cov)
        return joined(within, across, self._among_between(0.5 * state.marginal_precision, 0 * state.between_score))

    def _with_known_effects(self, of_cov: Array, mixed: Array, of_loadings: Array) -> Array:
        """The sum over patterns of tr(Σₐ·P·Σ_b·of_cov) + 2·tr(Λ_bᵀ·P·Σₐ·mixed) + tr(Λₐᵀ·P·Λ_b·of_loadings)."""
        moves = self.within.side_by_side
        return kronecker_form(moves, self.state.precision, joined(of_cov, mixed, of_loadings), moves)

    def _among_between(self, of_cov: Array, mixed: Array) -> Array:
        """The same for level 2, as a sum over clusters with K in place of P."""
        moves = self.between.side_by_side
        right = joined(of_cov, mixed[:, :, None], np.ones((len(mixed), 1, 1)))
        return kronecker_form(moves, weighted(self.weights, self.state.marginal_precision), right, moves)

    @lazy
    def _information_square(self) -> Array:
        """½·Σ tr(C·Aₐ·C·A_b)."""
        product = _times(self.state.cov, self._changes[0])
        return 0.5 * _inner(weighted(self.weights, product), product.swapaxes(1, 2))

    @lazy
    def _transformed_information(self) -> Array:
        """Σ LᵀAₐL, with the directions first."""
        weight = self.state.prior_weight
        half_way = transposed(weight)[:, None] @ self._changes[0]
        return np.tensordot(half_way, weighted(self.weights, weight), axes=([0, 1], [0, 1])).swapaxes(0, 1)


class ClusterSums:
    """The `PatternSums` of any number of clusters, in pieces of bounded size."""

    def __init__(self, cases: ClusteredCases) -> None:
        self.clustered = cases
        width = cases.by_case.shape[1]
        effects = len(cases.variables.between) + 1
        # The largest array holds Aₐ for each cluster and each moment of the within level.
        directions = width * (width + 3) // 2
        parts = cases.parts(2 * CHUNK_ELEMENTS // (directions * effects**2), 4 * CHUNK_ELEMENTS // width**2)
        self.pieces = [PatternSums(part) for part in parts]
        self.size = sum(piece.scatter.size for piece in self.pieces) + cases.count * effects**2
        self.operations = 10 * self.size * effects
        """Roughly the cost of one direction of the information."""

    def at(self, moments: Levels) -> "WoodburyLikelihood":
        return WoodburyLikelihood(self, moments)


class WoodburyLikelihood:
    """Minus the log-likelihood, NaN outside its domain, and its derivatives."""

    def __init__(self, sample: ClusterSums, moments: Levels) -> None:
        self.sample = sample
        self.moments = moments
        self._kept = [Integrated(piece, moments) for piece in sample.pieces if sample.size <= _MOST_KEPT]
        self._last: tuple[Levels, list[Derivatives]] | None = None
        self.value = 0.0
        self.cancellation = 0.0
        for state in self.states():
            self.value += state.value
            self.cancellation = max(self.cancellation, state.cancellation)

    def states(self) -> Iterable[Integrated]:
        return self._kept or (Integrated(piece, self.moments) for piece in self.sample.pieces)

    @lazy
    def gradient(self) -> Levels:
        return reduce(_added, (state.gradient for state in self.states()))

    def information(self, directions: Levels, observed: bool) -> Array:
        """The expected information, or the Hessian for moments that are linear in the parameters."""
        pieces = self._derivatives(directions)
        return np.asarray(sum(piece.hessian() if observed else piece.expected_information() for piece in pieces))

    def _derivatives(self, directions: Levels) -> Iterable[Derivatives]:
        """Both kinds of information and the scores share most of their work, which is kept if it is small."""
        if self._last is not None and self._last[0] is directions:
            return self._last[1]
        pieces = (Derivatives(state, directions) for state in self.states())
        if self.sample.size * directions.counts[0] > _MOST_DERIVATIVES_KEPT:
            return pieces
        self._last = (directions, list(pieces))
        return self._last[1]

    def scores(self, directions: Levels) -> Array:
        """Each cluster's gradient without its weight, clusters × directions."""
        return np.concatenate([derivatives.scores() for derivatives in self._derivatives(directions)])


def _added(first: Levels, second: Levels) -> Levels:
    within = Within(*map(np.add, first.within, second.within))
    return Levels(within, Between(*map(np.add, first.between, second.between)))
