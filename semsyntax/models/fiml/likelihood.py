"""The normal likelihood of cases with missing values, by pattern, and its unrestricted maximum."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks, require_memory
from semsyntax.common.linalg import correlation, inverse_and_logdet, times_vector, transposed
from semsyntax.common.patterns import LOG_TWO_PI, Grouping, distinct_rows
from semsyntax.data.layout import layout_of
from semsyntax.spec.compiler.paths import RankTwoJacobian


@dataclass(frozen=True, eq=False)
class Batch:
    """Cases that lack the same number of values."""

    cases: Array
    pattern: Array
    """Each case's pattern, counted within the batch."""
    missing: Array
    """For each pattern, the variables that it lacks."""
    totals: Array
    """For each pattern, the summed weight of its cases."""

    @lazy
    def by_pattern(self) -> Grouping:
        return Grouping(self.pattern, len(self.missing))

    @lazy
    def missing_by_case(self) -> Array:
        return self.missing[self.pattern]


@dataclass(frozen=True, eq=False)
class Patterns:
    """One group's cases, sorted into their patterns of missing values."""

    values: Array
    """N × p, with 0 for a missing value."""
    present: Array
    weights: Array
    batches: tuple[Batch, ...]

    @lazy
    def total(self) -> float:
        return float(self.weights.sum())

    @lazy
    def coverage(self) -> Array:
        """For each pair of variables, the number of cases that have both."""
        present = self.present.astype(float)
        return present.T @ present

    def univariate_moments(self) -> tuple[Array, Array]:
        """Each variable's mean and variance over the cases that have it."""
        weights = self.weights[:, None] * self.present
        mean = (weights * self.values).sum(0) / weights.sum(0)
        return mean, (weights * (self.values - mean) ** 2).sum(0) / weights.sum(0)


def patterns_of(values: Array, weights: Array | None = None) -> Patterns:
    count, p = values.shape
    is_missing = np.isnan(values)
    weights = np.ones(count) if weights is None else weights
    masks, pattern_of_case = distinct_rows(is_missing)
    missing_counts = masks.sum(1, dtype=np.int16)[pattern_of_case]
    # Small integers are sorted by radix.
    order = np.lexsort((pattern_of_case.astype(np.min_scalar_type(len(masks))), missing_counts))
    batches = []
    for same_count in np.split(order, np.flatnonzero(np.diff(missing_counts[order])) + 1):
        for part in chunks(len(same_count), p * p):
            cases = same_count[part]
            occurring, pattern = np.unique(pattern_of_case[cases], return_inverse=True)
            missing = np.nonzero(masks[occurring])[1].reshape(len(occurring), missing_counts[cases[0]])
            batches.append(Batch(cases, pattern, missing, np.bincount(pattern, weights[cases])))
    return Patterns(np.where(is_missing, 0.0, values), ~is_missing, weights, tuple(batches))


class IncompleteNormal:
    """The cases under N(μ, Σ). All sums are weighted means over the cases.

    With P = Σ⁻¹, a pattern that lacks the variables m has the conditional covariance C = P[m, m]⁻¹. The
    inverse of the pattern's covariance matrix, padded with zeros, is Pₖ = P − P[:, m]·C·P[m, :], and its
    log-determinant is log|Σ| − log|C|. So only the small blocks P[m, m] are inverted.
    """

    def __init__(self, patterns: Patterns, mean: Array, cov: Array) -> None:
        self.patterns = patterns
        self.layout = layout_of(len(mean), True)
        self.precision, logdet = inverse_and_logdet(cov)
        self.completed = (patterns.values - mean) * patterns.present
        """The centred cases, with each missing value replaced by its conditional mean."""
        self.conditionals: list[tuple[Batch, Array]] = []
        """Each batch, with the C of its patterns."""
        self.logdet = float(logdet)
        if np.isnan(logdet):
            return
        weighted = self.completed @ self.precision
        for batch in patterns.batches:
            among_missing = self.precision[batch.missing[:, :, None], batch.missing[:, None]]
            conditional, logdets = inverse_and_logdet(among_missing)
            # E(z[m] | the rest) = −C·(P·z)[m], with zeros for the missing values of z.
            cells = batch.cases[:, None], batch.missing_by_case
            self.completed[cells] = -times_vector(conditional[batch.pattern], weighted[cells])
            self.logdet += float(batch.totals @ logdets) / patterns.total
            self.conditionals.append((batch, conditional))

    @lazy
    def first_moment(self) -> Array:
        """The expected x − μ, given what was observed."""
        return self.patterns.weights @ self.completed / self.patterns.total

    @lazy
    def _products(self) -> Array:
        """The mean of z·zᵀ over the completed cases."""
        weighted = self.completed.T * self.patterns.weights
        return weighted @ self.completed / self.patterns.total

    @lazy
    def mean_conditional(self) -> Array:
        """The mean of C, padded with zeros."""
        p = self.layout.p
        total = np.zeros(p * p)
        for batch, conditional in self.conditionals:
            cells = batch.missing[:, :, None] * p + batch.missing[:, None]
            weighted = conditional * batch.totals[:, None, None]
            total += np.bincount(cells.ravel(), weighted.ravel(), p * p)
        return total.reshape(p, p) / self.patterns.total

    @lazy
    def second_moment(self) -> Array:
        """The expected (x − μ)(x − μ)ᵀ, given what was observed."""
        return self._products + self.mean_conditional

    @lazy
    def deviance(self) -> float:
        """The mean of log|Σₖ| + zᵀΣₖ⁻¹z: −2/N times the log-likelihood, without its constant."""
        return self.logdet + float((self._products * self.precision).sum())

    @property
    def log_likelihood(self) -> float:
        observed = self.patterns.weights @ self.patterns.present.sum(1)
        return -0.5 * (self.patterns.total * self.deviance + observed * LOG_TWO_PI)

    def squared_distances(self) -> Array:
        """Each case's zᵀPₖz on its observed values, which equals zᵀPz on its completed ones."""
        return np.einsum("ij,ij->i", self.completed @ self.precision, self.completed)

    @lazy
    def gradient(self) -> Array:
        """Of half the deviance: −P·E(z) in the means, and ½·(P − P·E(z·zᵀ)·P) in Σ."""
        precision = self.precision
        by_mean = -precision @ self.first_moment
        by_cov = precision - precision @ self.second_moment @ precision
        return self.layout.gradient(by_mean, by_cov)

    def _stacked(self) -> Iterator[tuple[Batch, Array, Array, Array]]:
        """For each batch: the triangle of Pₖ by pattern, and w = Pₖ·z and the triangle of w·wᵀ by case."""
        first, second = self.layout.pairs
        for batch, conditional in self.conditionals:
            lacking = self.precision[batch.missing]
            inverses = self.layout.triangle(self.precision - transposed(lacking) @ conditional @ lacking)
            w = self.completed[batch.cases] @ self.precision
            squares = w.take(first, 1) * w.take(second, 1)
            yield batch, inverses, w, squares

    def scores(self) -> Iterator[tuple[Array, Array]]:
        """Some cases' positions, and the derivatives of their log-likelihoods: w and ½·(w·wᵀ − Pₖ)."""
        for batch, inverses, w, products in self._stacked():
            products -= inverses[batch.pattern]
            yield batch.cases, np.concatenate([w, products * self.layout.halves], 1)

    def cell_scores(self, jacobian: RankTwoJacobian) -> Iterator[tuple[Array, Array]]:
        """The same times Δ: wᵀ·dμ + uᵀ·(w·wᵀ − Pₖ)·v for each cell."""
        u = jacobian.u
        v = jacobian.v
        natural = self.precision @ jacobian.basis
        complete_traces = jacobian.traces(self.precision)
        for batch, conditional in self.conditionals:
            projected = self.completed[batch.cases] @ natural
            scores = projected[:, u] * (jacobian.shift + projected[:, v] * jacobian.half)
            # uᵀ·Pₖ·v is uᵀ·P·v, less (P·u)[m]ᵀ·C·(P·v)[m] for what the pattern lacks.
            lacking = natural[batch.missing]
            weighted = conditional @ lacking
            lost_traces = np.einsum("kmc,kmc->kc", lacking[..., u], weighted[..., v])
            lost_traces *= jacobian.half
            yield batch.cases, scores - complete_traces + lost_traces[batch.pattern]

    def information(self, observed: bool) -> Array:
        """The Hessian of half the deviance in (μ, vech Σ), or its expectation.

        Its covariance block is the mean of ½·tr(Pₖ·dΣ·Q·dΣ), with Q = 2·w·wᵀ − Pₖ, or Pₖ in expectation. The
        sum over patterns of all products Pₖ[a, b]·Q[c, d] is one matrix product.
        """
        layout = self.layout
        p = layout.p
        require_memory(layout.size, layout.size, "With missing values, this method", "ML and MLR need no such matrix.")
        size = layout.size - p
        products = np.zeros((size, size))
        mixed = np.zeros((p, size))
        means = np.zeros(size)
        for batch, inverses, w, squares in self._stacked():
            weights = self.patterns.weights[batch.cases, None]
            partner = inverses * batch.totals[:, None]
            means += partner.sum(0)
            if observed:
                squares *= 2 * weights
                partner = batch.by_pattern.totals(squares) - partner
                mixed += batch.by_pattern.totals(w * weights).T @ inverses
            products += inverses.T @ partner
        products = (products + products.T) / 2
        i, j = layout.pairs
        at = layout.positions
        halves = layout.halves
        at_i = at[i]
        at_j = at[j]
        # For σ[i, j] with σ[k, l]: Pₖ[i, k]·Q[j, l] + Pₖ[i, l]·Q[j, k].
        among_covs = products.take(at_i[:, i] * size + at_j[:, j])
        among_covs += products.take(at_i[:, j] * size + at_j[:, i])
        among_covs *= halves
        among_covs *= halves[:, None]
        # For σ[i, j] with μ[k]: w[i]·Pₖ[j, k] + w[j]·Pₖ[i, k].
        cross = mixed[i[:, None], at_j] + mixed[j[:, None], at_i]
        cross *= halves[:, None]
        among_means = means[at]
        return np.block([[among_means, cross.T], [cross, among_covs]]) / self.patterns.total


# The saturated model, by the EM algorithm (Dempster, Laird and Rubin 1977).


_TOLERANCE = 1e-8
_MAX_CYCLES = 1_000
# Below this eigenvalue of the correlation matrix, the likelihood is taken to rise without bound.
_SINGULAR = 1e-7


class Saturated(NamedTuple):
    mean: Array
    cov: Array
    converged: bool


def saturated_moments(patterns: Patterns) -> Saturated:
    """The ML mean and covariance matrix. Each pair of EM steps is extrapolated (Varadhan and Roland 2008).

    With the steps θ₀ → θ₁ → θ₂, r = θ₁ − θ₀ and v = θ₂ − 2θ₁ + θ₀, the extrapolation is θ₀ + 2α·r + α²·v, α = ‖r‖/‖v‖.
    """
    centre, variance = patterns.univariate_moments()
    sd = np.sqrt(variance)
    standard = replace(patterns, values=(patterns.values - centre) / sd)

    # A state holds the mean in its first row and the covariance matrix below.
    def step(state: Array) -> tuple[Array, float]:
        normal = IncompleteNormal(standard, state[0], state[1:])
        if np.isnan(normal.logdet):
            return state, np.inf
        shift = normal.first_moment
        mean = state[0] + shift
        cov = normal.second_moment - np.outer(shift, shift)
        return np.vstack([mean, cov]), normal.deviance

    state = np.vstack([np.zeros(len(sd)), np.eye(len(sd))])
    converged = False
    for _ in range(_MAX_CYCLES):
        once, _ = step(state)
        twice, deviance = step(once)
        least_eigenvalue = np.linalg.eigvalsh(correlation(twice[1:]))[0]
        if not least_eigenvalue > _SINGULAR:
            break
        converged = bool(np.abs(twice - once).max() < _TOLERANCE)
        if converged:
            state = twice
            break
        r = once - state
        v = twice - 2 * once + state
        ratio = np.linalg.norm(r) / (np.linalg.norm(v) + 1e-300)
        alpha = max(float(ratio), 1.0)
        extrapolated, extrapolated_deviance = step(state + 2 * alpha * r + alpha**2 * v)
        state = extrapolated if extrapolated_deviance <= deviance + 1e-12 else twice
    mean = centre + sd * state[0]
    cov = (state[1:] + state[1:].T) / 2
    return Saturated(mean, cov * np.outer(sd, sd), converged)
