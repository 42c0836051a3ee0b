"""Normal-theory maximum likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import inverse_and_logdet, outer, submatrix, times_vector, transposed
from semsyntax.common.patterns import LOG_TWO_PI
from semsyntax.common.registry import Needs
from semsyntax.data.layout import Layout
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.base import Estimator
from semsyntax.estimation.estimators.discrepancy import Discrepancy, LikelihoodEvaluation, Moments, PlainMoments
from semsyntax.estimation.estimators.weights import NormalWeight, Weight
from semsyntax.spec.compiler.paths import Jacobian, RankTwoJacobian


class MaximumLikelihood(Estimator):
    name = "ML"
    needs = Needs(continuous=True, moments=False)
    efficient = maximizes_likelihood = assumes_normality = fits_batches = True

    def discrepancy(self, sample: GroupSample) -> Discrepancy:
        return (sample.likelihood_type or NormalLikelihood)(sample)


class NormalLikelihood(Discrepancy):
    """F = log|Σ| − log|S| + tr(S·Σ⁻¹) − p + (m − μ)ᵀΣ⁻¹(m − μ) (Jöreskog 1969)."""

    takes_batches = True

    def __init__(self, sample: GroupSample) -> None:
        super().__init__(sample)
        _, logdet = np.linalg.slogdet(sample.cov)
        self.offset = logdet + sample.layout.p

    def at(self, moments: Moments) -> "NormalEvaluation":
        return NormalEvaluation(self.sample, moments, self.offset)

    def independence(self, covariates: Array) -> Moments:
        cov = np.diag(self.sample.cov.diagonal())
        among = (covariates[:, None], covariates)
        cov[among] = self.sample.cov[among]
        return PlainMoments(self.sample.layout, self.sample.mean, cov)


class NormalEvaluation(LikelihoodEvaluation):
    """F = log|Σ| + tr(P·T) − offset, with the precision P = Σ⁻¹ and the scatter T = S + (m − μ)(m − μ)ᵀ."""

    def __init__(self, sample: GroupSample, moments: Moments, offset: Array) -> None:
        self.sample = sample
        self.layout = sample.layout
        self.cov = moments.cov
        self.mean = moments.mean if self.layout.means else sample.mean
        self.precision, logdet = inverse_and_logdet(moments.cov)
        self.scatter = sample.cov
        self.mean_score = None
        if self.layout.means:
            residual = sample.mean - self.mean
            self.scatter = sample.cov + outer(residual, residual)
            self.mean_score = times_vector(self.precision, residual)
        trace = (self.precision * self.scatter).sum((-2, -1))
        self._deviance = logdet + trace
        self.value = self._deviance - offset

    @lazy
    def _misfit(self) -> Array:
        """P·(Σ − T)·P, where T is the scatter about μ."""
        return self.precision @ (self.cov - self.scatter) @ self.precision

    @lazy
    def gradient(self) -> Array:
        """Of F/2: −P·(m − μ) in the means, and ½·P·(Σ − T)·P in Σ."""
        by_mean = None if self.mean_score is None else -self.mean_score
        return self.layout.gradient(by_mean, self._misfit)

    @lazy
    def weight(self) -> NormalWeight:
        return NormalWeight(self.layout, self.precision)

    @lazy
    def curvature(self) -> Weight:
        if self.cov is self.sample.cov:
            return self.weight
        q = self.precision - 2 * self._misfit
        return Curvature(self.layout, self.precision, q, self.mean_score)

    @property
    def log_likelihood(self) -> float:
        """−n/2·(p·log 2π + log|Σ| + tr(P·T)), less the same for the fixed covariates alone."""
        sample = self.sample
        x = sample.covariates
        _, covariate_logdet = np.linalg.slogdet(submatrix(sample.cov, x, x))
        deviance = self._deviance - covariate_logdet - len(x)
        constant = (self.layout.p - len(x)) * LOG_TWO_PI
        return -0.5 * sample.n * float(constant + deviance)

    def scores(self, jacobian: Jacobian) -> Iterator[tuple[slice | Array, Array]]:
        """(z, vech(z·zᵀ − Σ))ᵀ·W·Δ for z = x − μ."""
        cases = self.sample.raw("Casewise scores")
        layout = self.layout
        if isinstance(jacobian, RankTwoJacobian):
            centre = jacobian.traces(self.precision)
            for part, values in cases.pieces(len(centre)):
                z = values - self.mean
                yield part, self.weight.case_products(z, jacobian) - centre
            return
        first, second = layout.pairs
        for part, values in cases.pieces(layout.size):
            w = (values - self.mean) @ self.precision
            by_cov = w[:, first] * w[:, second] - self.precision[first, second]
            by_cov *= layout.halves
            yield part, layout.join(w, by_cov) @ jacobian.dense


@dataclass(frozen=True, eq=False)
class Curvature(Weight):
    """The Hessian of F/2 in the moments: ½·tr(P·dΣ·Q·dΣ) + dμᵀ·P·dμ + 2·wᵀ·dΣ·P·dμ.

    Here Q = 2·P·T·P − P and w = P·(m − μ).
    """

    layout: Layout
    p: Array
    q: Array
    w: Array | None

    def times(self, vectors: Array) -> Array:
        mean, cov = self.layout.split(vectors)
        one_side = 0.5 * self.p @ cov @ self.q
        by_mean = None
        if self.w is not None:
            p_mean = times_vector(self.p, mean)
            cov_w = times_vector(cov, self.w)
            one_side += outer(p_mean, self.w)
            by_mean = times_vector(self.p, mean + cov_w)
        return self.layout.gradient(by_mean, one_side + transposed(one_side))

    def quadratic(self, jacobian: Jacobian) -> Array:
        """ΔᵀWΔ, from the products of the cells' u and v under P and under Q."""
        if not isinstance(jacobian, RankTwoJacobian):
            return super().quadratic(jacobian)
        p_uu, p_vv, p_vu = jacobian.products(self.p)
        q_uu, q_vv, q_vu = jacobian.products(self.q)
        one_side = p_uu * q_vv
        one_side += p_vv * q_uu
        one_side *= 0.25
        one_side += 0.5 * p_vu * transposed(q_vu)
        if self.w is not None:
            projected = times_vector(transposed(jacobian.basis), self.w)
            shift = jacobian.shift
            w_u = projected.take(jacobian.u, -1)
            w_v = projected.take(jacobian.v, -1) * jacobian.half
            # wᵀ·dΣ·P·dμ + ½·dμᵀ·P·dμ, whose last dμ is shift·u.
            with_means = w_u[..., None] * p_vu
            with_means += (w_v + shift / 2)[..., None] * p_uu
            with_means *= shift[..., None, :]
            one_side += with_means
        return one_side + transposed(one_side)
