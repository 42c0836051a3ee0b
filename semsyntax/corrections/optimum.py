"""A fitted model, as standard errors and test statistics see it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import unit_scale
from semsyntax.corrections.hessian import observed_information
from semsyntax.corrections.linearization import Linearization, restricted_inverse
from semsyntax.corrections.shared_clusters import score_variance, shared_clusters
from semsyntax.estimators.base import Estimator
from semsyntax.estimators.discrepancy import Evaluation, LikelihoodEvaluation
from semsyntax.estimators.moment_loss import Descent
from semsyntax.estimators.weights import Weight
from semsyntax.sample.design import independent_units
from semsyntax.sample.gamma import Gamma
from semsyntax.sample.group import GroupSample


@dataclass(frozen=True)
class Information:
    """Which estimate of the information each kind of result uses."""

    kind: str = "expected"
    """For standard errors: expected, observed or first_order."""
    observed_weight: bool = False
    """Whether W in the tests is the observed information of the moments, not the expected."""
    hessian_in_tests: bool = False
    """Whether the Yuan-Bentler test in Mplus's form uses the full Hessian, not ΔᵀWΔ."""
    at_sample: bool = False
    """Whether W is taken at the sample moments, not the implied ones."""
    if_complete: "Information | None" = None
    """Under FIML, what the same options would choose for complete data. Difference tests follow it."""
    estimated_weights: bool = False
    """Whether the rows were transformed by weights that depend on all of them, so that their scores mislead."""


class Optimum:
    """The argument of every standard-error and test plugin."""

    def __init__(self, descent: Descent, estimator: Estimator, information: Information) -> None:
        self.descent, self.estimator, self.information = descent, estimator, information
        self.point = descent.point
        self.model = self.point.loss.model
        self.samples: list[GroupSample] = self.point.loss.samples
        self.ntotal = sum(sample.n for sample in self.samples)
        """N."""
        self.n = sum(sample.count for sample in self.samples)
        """The multiplier of F: N, or N less the number of groups."""
        self.shares = [sample.n / self.ntotal for sample in self.samples]

    @lazy
    def npar(self) -> int:
        """The number of free parameters, less the independent equality constraints."""
        equalities = self._tangent[: self.model.restrictions.equalities]
        if not len(equalities):
            return self.model.size
        rows = np.nan_to_num(equalities * self.parameter_scale)
        lengths = np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        return self.model.size - int(np.linalg.matrix_rank(rows / lengths, tol=1e-7))

    @lazy
    def df(self) -> int:
        return sum(sample.moment_count for sample in self.samples) - self.npar

    @lazy
    def statistic(self) -> float:
        """T = Σ n_g·F_g; NaN if the estimator did not converge."""
        if not self.descent.converged or not all(d.is_complete for d in self.point.loss.discrepancies):
            return math.nan
        if self.descent.statistic is not None:
            return self.descent.statistic
        return max(2 * self.n * float(self.point.value), 0.0)

    @lazy
    def residuals(self) -> list[Array]:
        """s − σ(θ), by group."""
        return [s.vector - moments.vector for s, moments in zip(self.samples, self.point.implied, strict=True)]

    @lazy
    def _tangent(self) -> Array:
        return self.descent.tangent

    @lazy
    def saturated(self) -> list[Evaluation]:
        """The discrepancies at the sample moments."""
        return [discrepancy.at(discrepancy.sample) for discrepancy in self.point.loss.discrepancies]

    def _sample_gammas(self) -> list[Gamma]:
        return [sample.gamma for sample in self.samples]

    @lazy
    def expected(self) -> Linearization:
        """With the expected information of the moments as W."""
        evaluations = self.saturated if self.information.at_sample else self.point.evaluations
        weights = [evaluation.weight for evaluation in evaluations]
        return Linearization(self.point, self.shares, weights, self._sample_gammas, self._tangent)

    @lazy
    def observed(self) -> Linearization:
        """With their observed information as W."""
        evaluations = self.saturated if self.information.at_sample else self.point.evaluations
        return self.linearize([evaluation.curvature for evaluation in evaluations])

    @property
    def linearization(self) -> Linearization:
        """The (Δ, W, Γ) of the tests: the estimator's W and the sample's distribution-free Γ."""
        return self.observed if self.information.observed_weight else self.expected

    def linearize(
        self, weights: Sequence[Weight], gammas: Callable[[], Sequence[Gamma]] | None = None
    ) -> Linearization:
        """Δ with any W and Γ."""
        return Linearization(self.point, self.shares, weights, gammas or self._sample_gammas, self.fixed_directions)

    @lazy
    def _outline(self) -> Linearization:
        """With the cheapest W that gives ΔᵀWΔ its rank."""
        evaluations = self.point.evaluations
        if all(evaluation.outline is None for evaluation in evaluations):
            return self.expected
        weights = [evaluation.search_weight for evaluation in evaluations]
        return Linearization(self.point, self.shares, weights, self._sample_gammas, self._tangent)

    @lazy
    def parameter_scale(self) -> Array:
        """Roughly the standard error of each entry of θ in a sample of one, were it the only one."""
        return unit_scale(self._outline.information)

    @property
    def null_space(self) -> Array:
        """The directions, in columns, in which θ can move without changing the fit."""
        return self._outline.inverse_and_null[1]

    @lazy
    def fixed_directions(self) -> Array:
        """The rows C of the restrictions C·dθ = 0: the active constraints, and one for each null direction."""
        if not self.null_space.size:
            return self._tangent
        return np.concatenate([self._tangent, self.null_space.T / self.parameter_scale**2])

    def undetermined(self, jacobian: Array) -> Array:
        """Which functions of θ, one a row of their Jacobian, the data leave open."""
        if not self.null_space.size:
            return np.zeros(len(jacobian), dtype=bool)
        length = np.linalg.norm(jacobian * self.parameter_scale, axis=1)
        return np.linalg.norm(jacobian @ self.null_space, axis=1) > 1e-4 * length

    def invert(self, matrix: Array) -> tuple[Array, Array]:
        """The inverse of an information matrix, under the constraints; and the null space that is left."""
        return restricted_inverse(matrix, self.fixed_directions, self.model.bordered)

    @lazy
    def hessian(self) -> Array:
        """The observed information, with the curvature of the constraints."""
        return observed_information(self.descent, self.shares, self.parameter_scale)

    @lazy
    def inverse_hessian(self) -> Array:
        if self.information.at_sample:
            return self.observed.bread
        return self.invert(self.hessian)[0]

    @lazy
    def score_covariance(self) -> Array:
        """The variance of the likelihood's gradient."""
        return self.expected.meat if self.information.estimated_weights else self.first_order_information

    @lazy
    def first_order_information(self) -> Array:
        """The mean cross-product of the cases' scores, or the clusters'."""
        by_group = []
        for sample, evaluation, moments in zip(self.samples, self.point.evaluations, self.point.implied, strict=True):
            assert isinstance(evaluation, LikelihoodEvaluation)
            by_group.append(independent_units(sample.raw(), evaluation.scores(moments.jacobian)))
        return score_variance(self.model, self.shares, by_group, shared_clusters(self.samples))

    def with_fixed_case_weights(self, linearization: Linearization) -> Linearization:
        """The same Δ and W, with the Γ that takes downweighted rows for ordinary data."""
        if not self.information.estimated_weights:
            return linearization
        return self.linearize(linearization.weights, lambda: [sample.row_gamma for sample in self.samples])
