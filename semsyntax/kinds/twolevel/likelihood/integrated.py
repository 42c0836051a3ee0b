"""The likelihood of rows with missing values or random slopes, with the clusters' effects integrated out."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import (
    diagonal,
    general_inverse,
    is_positive_definite,
    outer,
    times_vector,
    transposed,
)
from semsyntax.kinds.twolevel.likelihood.forms import padded_inverses, symmetric
from semsyntax.kinds.twolevel.likelihood.sums import PatternSums
from semsyntax.kinds.twolevel.moments import Between, Levels, Within


class Integrated:
    """Minus the log-likelihood of some clusters, NaN outside its domain, and the posterior of their effects.

    With Zᵢ = Λ·diag(wᵢ) and Pᵢ the inverse of Σ_W among the variables of row i, a cluster enters through
    A = Σ ZᵢᵀPᵢZᵢ and c = Σ ZᵢᵀPᵢyᵢ. Let its effects be N(m₀, Σ₀) given its own variables, and g = c − A·m₀. By
    Woodbury's identity their posterior has covariance C = (I + Σ₀A)⁻¹Σ₀ and mean m = m₀ + C·g, and

        −2·log L = Σ (log|Σ_W,ᵢ| + yᵢᵀPᵢyᵢ) + log|I + Σ₀A| − (c + g)ᵀm₀ − gᵀC·g

    plus the own variables' term and a constant (Rockwood 2020). Σ₀ is never inverted, so it may be singular.
    """

    def __init__(self, sums: PatternSums, moments: Levels) -> None:
        self.sums = sums
        self.value = np.nan
        self.cancellation = 0.0
        """The largest tr((I + Σ₀A)⁻¹ − I). It is positive only if Σ₀ is indefinite."""
        self.precision, within_logdets = padded_inverses(moments.within.cov, sums.present)
        self._arrange(moments)
        deviance = sums.counts @ within_logdets + self._condition_on_own_variables()
        if not np.isfinite(deviance):
            return
        self.pulled_loadings = self.precision @ self.loadings
        self.evidence = sums.by_cluster(self.loadings.T @ self.pulled_loadings)
        """A, for each cluster."""
        if not self._is_proper():
            return
        deviance += sums.observations * np.log(2 * np.pi) + np.vdot(self.precision, sums.scatter)
        self.value = 0.5 * float(deviance + self._integrate())

    def _arrange(self, moments: Levels) -> None:
        """Λ, and the prior of the effects and own variables. Fixed means move into Λ, where they cancel early."""
        within, between = moments
        rows = self.sums.rows
        width, slopes = within.reach.shape
        split = len(rows.variables.split)
        mean = within.mean - rows.centre[:width]
        mean[:split] += between.mean[slopes : slopes + split]
        self.loadings = np.concatenate([within.reach, mean[:, None], np.eye(width, split)], axis=1)

        size = len(between.mean) + 1
        self.places = np.delete(np.arange(size), slopes)
        """Where the between variables stand among the effects and own variables: all but the constant."""
        self.prior_cov = np.zeros((size, size))
        self.prior_cov[self.places[:, None], self.places] = between.cov
        own_mean = between.mean[slopes + split :] - rows.centre[width:]
        self.prior_mean = np.concatenate([between.mean[:slopes], [1.0], np.zeros(split), own_mean])
        self._is_prior_proper = is_positive_definite(between.cov)

    def _condition_on_own_variables(self) -> float:
        """Find m₀ and Σ₀, and return the own variables' share of −2·log L."""
        sums = self.sums
        cov = self.prior_cov
        effects = self.sums.effects
        precisions, logdets = padded_inverses(cov[effects:, effects:], sums.cluster_present)
        self._own_precision = precisions if len(precisions) == 1 else precisions[sums.cluster_pattern]
        residual = sums.rows.by_cluster - self.prior_mean[effects:]
        residual[np.isnan(residual)] = 0.0
        self._own_pull = times_vector(self._own_precision, residual)
        self._regression = cov[:effects, effects:] @ self._own_precision
        self._start_mean = self.prior_mean[:effects] + self._own_pull @ cov[effects:, :effects]
        self._start_cov = cov[:effects, :effects] - self._regression @ cov[effects:, :effects]
        return float(logdets[sums.cluster_pattern].sum() + np.vdot(self._own_pull, residual))

    @lazy
    def _scale(self) -> Array:
        """Units in which the effects' evidence is near 1, so that pivots do not depend on the variables' units."""
        typical = diagonal(self.evidence).mean(0)
        scale = np.sqrt(np.where(typical > 0, typical, 1.0))
        # The constant has no variance, so its unit is free, and its column of Λ may vanish.
        scale[len(self.sums.rows.variables.slopes)] += 1.0
        return scale

    def _is_proper(self) -> bool:
        """Whether each cluster's covariance matrix is positive definite, which it can be though Σ_B is not."""
        if self._is_prior_proper:
            return True
        # A + A·Σ₀·A has the signs of the eigenvalues of I + Σ₀A, on the range of A.
        congruent = self.evidence + self.evidence @ self._start_cov @ self.evidence
        congruent /= outer(self._scale, self._scale)
        ridge = 1e-11 * np.maximum(diagonal(congruent), 1.0)
        try:
            np.linalg.cholesky(congruent + ridge[:, :, None] * np.eye(self.sums.effects))
        except np.linalg.LinAlgError:
            return False
        return True

    def _integrate(self) -> float:
        units = outer(self._scale, 1 / self._scale)
        system = np.eye(self.sums.effects) + self._start_cov @ self.evidence * units
        signs, logdets = np.linalg.slogdet(system)
        if not (signs > 0).all():
            return np.nan
        self._shrinkage = general_inverse(system) / units
        self.cancellation = float(diagonal(self._shrinkage).sum(1).max()) - self.sums.effects
        projections = self.sums.projections(self.pulled_loadings)
        self._surprise = projections - times_vector(self.evidence, self._start_mean)
        self.cov = symmetric(self._shrinkage @ self._start_cov)
        """C, for each cluster."""
        shift = times_vector(self.cov, self._surprise)
        self.mean = self._start_mean + shift
        """m, for each cluster."""
        explained = np.vdot(projections + self._surprise, self._start_mean) + np.vdot(self._surprise, shift)
        return float(logdets.sum() - explained)

    @lazy
    def _both_pulls(self) -> tuple[Array, Array]:
        effects = self.sums.effects
        pull = times_vector(transposed(self._shrinkage), self._surprise)
        precision = symmetric(self.evidence @ self._shrinkage)
        if len(self.prior_mean) == effects:
            return pull, precision
        back = transposed(self._regression)
        across = -back @ precision
        own = self._own_precision - across @ self._regression
        top = np.concatenate([precision, transposed(across)], axis=2)
        precision = np.concatenate([top, np.concatenate([across, own], axis=2)], axis=1)
        return np.concatenate([pull, self._own_pull - times_vector(back, pull)], axis=1), precision

    @lazy
    def pull(self) -> Array:
        """k = ZᵀV⁻¹e, for a cluster's stacked residuals e and their covariance V; by between variable."""
        return self._both_pulls[0][:, self.places]

    @lazy
    def marginal_precision(self) -> Array:
        """K = ZᵀV⁻¹Z, by between variable."""
        return self._both_pulls[1].take(self.places, 1).take(self.places, 2)

    @lazy
    def prior_weight(self) -> Array:
        """L = ∂m/∂μ_B, effects × between variables."""
        return np.concatenate([self._shrinkage, -self._shrinkage @ self._regression], axis=2).take(self.places, 2)

    @lazy
    def second_moment(self) -> Array:
        return self.cov + outer(self.mean, self.mean)

    @lazy
    def effect_scatter(self) -> Array:
        """E Σ ωωᵀ over each pattern's rows."""
        return self.sums.by_pattern(self.second_moment)

    @lazy
    def _cross_products(self) -> Array:
        return self.sums.cross_products(self.mean)

    @lazy
    def _residual_products(self) -> Array:
        return self._cross_products - self.loadings @ self.effect_scatter

    @lazy
    def pulled_residual_products(self) -> Array:
        """P·E Σ eωᵀ over each pattern's rows."""
        return self.precision @ self._residual_products

    @lazy
    def pulled_residual_scatter(self) -> Array:
        """P·(E Σ eeᵀ)·P over each pattern's rows."""
        products = self._cross_products + self._residual_products
        explained = (products.reshape(-1, self.sums.effects) @ self.loadings.T).reshape(self.precision.shape)
        return self.precision @ (self.sums.scatter - symmetric(explained)) @ self.precision

    @lazy
    def total_precision(self) -> Array:
        return self.sums.counts[:, None, None] * self.precision

    @lazy
    def gradient(self) -> Levels:
        """By Fisher's identity, the posterior mean of the gradient that known effects would give."""
        slopes = len(self.sums.rows.variables.slopes)
        by_loadings = -self.pulled_residual_products.sum(0)
        by_cov = 0.5 * (self.total_precision.sum(0) - self.pulled_residual_scatter.sum(0))
        by_between_cov = 0.5 * (self.marginal_precision.sum(0) - self.pull.T @ self.pull)
        within = Within(by_loadings[:, slopes], by_cov, by_loadings[:, :slopes])
        return Levels(within, Between(-self.pull.sum(0), by_between_cov))

    def pulled_rows(self, subtract_effects: bool) -> Array:
        """Pᵢ·yᵢ for each row, or Pᵢ·(yᵢ − Zᵢ·m)."""
        rows = self.sums.rows
        values = np.where(np.isnan(rows.by_row), 0.0, rows.by_row)
        if subtract_effects:
            effects = self.mean[rows.cluster]
            effects[:, : len(rows.variables.slopes)] *= rows.slope_covariates
            values -= effects @ self.loadings.T
        if len(self.precision) == 1:
            return values @ self.precision[0]
        for part in chunks(len(values), self.precision[0].size):
            values[part] = times_vector(self.precision[self.sums.pattern[part]], values[part])
        return values
