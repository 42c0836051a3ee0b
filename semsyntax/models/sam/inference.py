"""Standard errors and a test that allow for the first step. θ₁ is what it estimates, and θ₂ is the rest."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import submatrix
from semsyntax.estimation.corrections.linearization import restricted_inverse
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.models.sam import influence
from semsyntax.models.sam.parts import Parts
from semsyntax.models.sam.steps import Measurement, Steps


class TwoSteps:
    """The whole model's information I, divided between the steps."""

    def __init__(self, optimum: Optimum, steps: Steps, parts: Parts) -> None:
        self.optimum = optimum
        self.steps = steps
        self.parts = parts
        self.indices = optimum.model.parametrization.representative
        """The index of each entry of θ in the parameter table."""
        is_second = np.isin(self.indices, parts.structure.indices)
        self.first = np.flatnonzero(~is_second)
        self.second = np.flatnonzero(is_second)
        measured = [index for block in parts.blocks for index in block.indices]
        self._among_measured = pd.Index(measured).get_indexer(self.indices[self.first])

    @lazy
    def _information(self) -> Array:
        optimum = self.optimum
        return optimum.hessian if optimum.information.kind == "observed" else optimum.expected.information

    @lazy
    def _inverse(self) -> Array:
        """I₂₂⁻¹, under the constraints."""
        information = submatrix(self._information, self.second, self.second)
        tangent = self.steps.tangent[:, self.second]
        return restricted_inverse(information, tangent[tangent.any(1)])[0]

    @lazy
    def _second_by_first(self) -> Array:
        """∂θ₂/∂θ₁ = −I₂₂⁻¹·I₂₁."""
        return -self._inverse @ submatrix(self._information, self.second, self.first)

    @property
    def twostep(self) -> Array:
        """Var(θ₂) = I₂₂⁻¹/N + I₂₂⁻¹·I₂₁·Var(θ₁)·I₁₂·I₂₂⁻¹ (Gong and Samaniego 1981; Rosseel and Loh 2022).

        That takes the blocks as independent of each other, and of the scores of θ₂. Through the sample means they are
        not, so the means' part of Var(θ₁) is taken over all blocks, and their covariance with the scores is added.
        Both use the whole model's Σ, as I₂₂ does. The terms nearly cancel in the variance of a reference group's
        intercept, which could be far too large, or negative, with another estimate of Σ in one of them.
        """
        optimum = self.optimum
        groups_with_means = [group for group, sample in enumerate(optimum.samples) if sample.layout.means]
        by_first = np.zeros((len(self.indices), len(self.first)))
        by_first[self.first] = np.eye(len(self.first))
        by_first[self.second] = self._second_by_first

        within_blocks = linalg.block_diag(*(_without_means(block, groups_with_means) for block in self.steps.blocks))
        covariance = by_first @ submatrix(within_blocks, self._among_measured, self._among_measured) @ by_first.T
        covariance[np.ix_(self.second, self.second)] += self._inverse / optimum.n
        for group in groups_with_means:
            by_mean = by_first @ self._first_by_mean(group).T
            covariance += by_mean @ optimum.point.implied[group].cov @ by_mean.T / optimum.samples[group].n
            mean_by_second = influence.delta_of(optimum, group)[: by_mean.shape[1], self.second]
            with_scores = by_mean @ mean_by_second @ self._inverse / optimum.n
            covariance[:, self.second] += with_scores
            covariance[self.second] += with_scores.T
        return covariance

    def _first_by_mean(self, group: int) -> Array:
        """The derivative of θ̂₁ (columns) with respect to the means of all of a group's variables."""
        variables = np.eye(self.optimum.samples[group].layout.p)
        by_block = [variables[:, block.moments.columns[group]] @ block.by_mean(group) for block in self.steps.blocks]
        return np.hstack(by_block)[:, self._among_measured]

    @property
    def twostep_robust(self) -> Array:
        """The sandwich of the global method's estimating equations (Yuan and Chan 2002)."""
        optimum = self.optimum
        if optimum.samples[0].cases is None:
            scores = self._moment_scores(optimum.expected.weights)
        else:
            scores = np.concatenate([influence.case_scores(optimum, group) for group in range(len(optimum.samples))])
        return self._covariance(self._from_scores(scores))

    @property
    def local(self) -> Array:
        """The sandwich of the local method's estimating equations, with the Γ of the factors' moments."""
        moments = self.steps.moments
        second = self.steps.second
        assert moments is not None
        scores = np.zeros((len(self._first_influence), second.model.size))
        for group in range(len(second.samples)):
            scores += moments.influence(group) @ influence.weighted_delta(second, group)
        to_whole = second.parameter_jacobian(
            pd.Index(self.parts.structure.indices).get_indexer(self.indices[self.second])
        )
        return self._covariance(self._joined(scores @ second.expected.bread @ to_whole.T))

    @lazy
    def _first_influence(self) -> Array:
        return np.hstack([block.influence for block in self.steps.blocks])[:, self._among_measured]

    def on_implied_moments(self, group: int) -> Array:
        """The influence on one group's implied moments through θ₁ alone."""
        return self._first_influence @ influence.delta_of(self.optimum, group)[:, self.first].T

    def _moment_scores(self, weights: Sequence[Weight]) -> Array:
        """Each unit's influence on ΔᵀW·s."""
        optimum = self.optimum
        by_group = []
        for group, (sample, weight) in enumerate(zip(optimum.samples, weights, strict=True)):
            by_group.append(influence.on_moments(sample, influence.weighted_delta(optimum, group, weight)))
        return np.concatenate(by_group)

    def _from_scores(self, scores: Array) -> Array:
        return self._joined(scores[:, self.second] @ self._inverse + self._first_influence @ self._second_by_first.T)

    def _joined(self, on_second: Array) -> Array:
        joined = np.empty((len(on_second), len(self.indices)))
        joined[:, self.first] = self._first_influence
        joined[:, self.second] = on_second
        return joined

    def _covariance(self, by_case: Array) -> Array:
        root = influence.influence_root(self.optimum.samples, by_case)
        return root.T @ root

    def expected_statistic(self) -> float:
        """The mean of the global method's T: N·E(eᵀWe) for the residuals e = s − σ(θ̂) (Yuan and Chan 2002).

        With each unit's influence x on the moments and t on θ, it is N·Σ (xᵀWx − 2·xᵀWΔ·t + tᵀΔᵀWΔ·t).
        """
        optimum = self.optimum
        is_observed = optimum.information.kind == "observed"
        evaluations = optimum.saturated if is_observed else optimum.moments.evaluations
        linearization = optimum.linearize([each.curvature if is_observed else each.weight for each in evaluations])
        total = sum(map(influence.trace, optimum.samples, linearization.weights))
        scores = self._moment_scores(linearization.weights)
        root = influence.influence_root(optimum.samples, np.hstack([scores, self._from_scores(scores)]))
        scores, estimates = np.split(root, 2, axis=1)
        explained = 2 * np.vdot(scores, estimates) - np.vdot(estimates @ linearization.information, estimates)
        return float(total - optimum.n * explained)


def _without_means(block: Measurement, groups: Sequence[int]) -> Array:
    """The covariance matrix of a block's estimates, less what the sample means of these groups contribute."""
    fitted = block.fitted
    covariance = block.jacobian @ fitted.covariance @ block.jacobian.T
    for group in groups:
        by_mean = block.by_mean(group)
        covariance -= by_mean.T @ fitted.point.implied[group].cov @ by_mean / fitted.samples[group].n
    return covariance
