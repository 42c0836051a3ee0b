"""Standard errors and a test that allow for the first step. θ₁ is what it estimates, and θ₂ is the rest."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.estimation.corrections.linearization import restricted_inverse
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.models.sam import influence
from semsyntax.models.sam.estimator import Steps
from semsyntax.models.sam.parts import Parts


class TwoSteps:
    """The whole model's information I, divided between the steps."""

    def __init__(self, optimum: Optimum, steps: Steps, parts: Parts) -> None:
        self.optimum = optimum
        self.steps = steps
        self.parts = parts
        self.rows = optimum.model.parametrization.representative
        """The row of each entry of θ."""
        is_second = np.isin(self.rows, parts.structure.rows)
        self.first = np.flatnonzero(~is_second)
        self.second = np.flatnonzero(is_second)
        measured = [row for block in parts.blocks for row in block.rows]
        self._among_measured = _places(measured, self.rows[self.first])

    @lazy
    def _information(self) -> Array:
        optimum = self.optimum
        return optimum.hessian if optimum.information.kind == "observed" else optimum.expected.information

    @lazy
    def _inverse(self) -> Array:
        """I₂₂⁻¹, under the constraints."""
        own = self._information[np.ix_(self.second, self.second)]
        tangent = self.steps.tangent[:, self.second]
        return restricted_inverse(own, tangent[tangent.any(1)])[0]

    @lazy
    def _follows(self) -> Array:
        """∂θ₂/∂θ₁ = −I₂₂⁻¹·I₂₁."""
        return -self._inverse @ self._information[np.ix_(self.second, self.first)]

    @lazy
    def _by_mean(self) -> dict[int, Array]:
        """For each group with a mean structure, the derivative of the blocks' estimates with respect to its means."""
        groups = [group for group, sample in enumerate(self.optimum.samples) if sample.layout.means]
        return {group: np.hstack([block.by_mean(group) for block in self.steps.blocks]) for group in groups}

    def _first_by_second(self) -> Array:
        """D = ∂θ₁/∂θ₂. The indicators' intercepts take up a factor's mean where the first step holds that at 0."""
        derivative = np.zeros((len(self.first), len(self.second)))
        for group, by_mean in self._by_mean.items():
            of_means = influence.delta_of(self.optimum, group)[: len(by_mean), self.second]
            derivative += by_mean[:, self._among_measured].T @ of_means
        return derivative

    @lazy
    def _first_covariance(self) -> Array:
        """Var(θ̂₁). The blocks are taken as independent, but for what the sample means contribute.

        That part uses the whole model's Σ, as I₂₂ and D do. These terms nearly cancel in the variance of a reference
        group's intercept, so with each block's own Σ that variance could be far too large, or negative.
        """
        by_block = []
        for block in self.steps.blocks:
            jacobian = block.fitted.row_jacobian(np.arange(len(block.part.rows)))
            covariance = jacobian @ block.fitted.covariance @ jacobian.T
            for group in self._by_mean:
                by_mean = block.by_mean(group)[block.moments.columns[group]]
                covariance -= (
                    by_mean.T @ block.fitted.point.implied[group].cov @ by_mean / self.optimum.samples[group].n
                )
            by_block.append(covariance)
        by_row = linalg.block_diag(*by_block)
        for group, by_mean in self._by_mean.items():
            by_row += by_mean.T @ self.optimum.point.implied[group].cov @ by_mean / self.optimum.samples[group].n
        return by_row[np.ix_(self._among_measured, self._among_measured)]

    def twostep(self) -> Array:
        """Var(θ₂) = I₂₂⁻¹/N + I₂₂⁻¹·I₂₁·Var(θ₁)·I₁₂·I₂₂⁻¹ (Gong and Samaniego 1981; Rosseel and Loh 2022).

        That takes θ̂₁ and the scores of θ₂ as uncorrelated. Their covariance D adds the last terms.
        """
        spread = np.zeros((len(self.rows), len(self.first)))
        spread[self.first] = np.eye(len(self.first))
        spread[self.second] = self._follows
        covariance = spread @ self._first_covariance @ spread.T
        covariance[np.ix_(self.second, self.second)] += self._inverse / self.optimum.n
        with_scores = spread @ self._first_by_second() @ self._inverse / self.optimum.n
        covariance[:, self.second] += with_scores
        covariance[self.second] += with_scores.T
        return covariance

    def twostep_robust(self) -> Array:
        """The sandwich of the global method's estimating equations (Yuan and Chan 2002)."""
        return self._covariance(self._global_influence)

    def local(self) -> Array:
        """The sandwich of the local method's own equations, with the Γ of the factors' moments."""
        moments = self.steps.moments
        second = self.steps.second
        assert moments is not None
        scores = np.zeros((len(self._first_influence), second.model.size))
        for group, weight in enumerate(second.expected.weights):
            scores += moments.influence(group) @ influence.weighted_delta(second, group, weight)
        to_whole = second.row_jacobian(_places(self.parts.structure.rows, self.rows[self.second]))
        return self._covariance(self._joined(scores @ second.expected.bread @ to_whole.T))

    @lazy
    def _first_influence(self) -> Array:
        return np.hstack([block.influence for block in self.steps.blocks])[:, self._among_measured]

    def on_implied_moments(self, group: int) -> Array:
        """The influence on one group's implied moments through θ₁ alone."""
        return self._first_influence @ influence.delta_of(self.optimum, group)[:, self.first].T

    @lazy
    def _global_influence(self) -> Array:
        optimum = self.optimum
        if optimum.samples[0].cases is None:
            return self._from_scores(self._moment_scores(optimum.expected.weights))
        groups = range(len(optimum.samples))
        return self._from_scores(np.concatenate([influence.case_scores(optimum, group) for group in groups]))

    def _moment_scores(self, weights: Sequence[Weight]) -> Array:
        """Each unit's influence on ΔᵀW·s."""
        optimum = self.optimum
        by_group = []
        for group, (sample, weight) in enumerate(zip(optimum.samples, weights, strict=True)):
            by_group.append(influence.on_moments(sample, influence.weighted_delta(optimum, group, weight)))
        return np.concatenate(by_group)

    def _from_scores(self, scores: Array) -> Array:
        return self._joined(scores[:, self.second] @ self._inverse + self._first_influence @ self._follows.T)

    def _joined(self, on_second: Array) -> Array:
        joined = np.empty((len(on_second), len(self.rows)))
        joined[:, self.first] = self._first_influence
        joined[:, self.second] = on_second
        return joined

    def _covariance(self, by_case: Array) -> Array:
        rows = influence.unit_rows(self.optimum.samples, by_case)
        return rows.T @ rows

    def expected_statistic(self) -> float:
        """The mean of the global method's T: N·E(eᵀWe) for the residuals e = s − σ(θ̂) (Yuan and Chan 2002).

        With each unit's influence x on the moments and t on θ, it is N·Σ (xᵀWx − 2·xᵀWΔ·t + tᵀΔᵀWΔ·t).
        """
        optimum = self.optimum
        is_observed = optimum.information.kind == "observed"
        evaluations = optimum.saturated if is_observed else optimum.moments.evaluations
        linearization = optimum.linearize([own.curvature if is_observed else own.weight for own in evaluations])
        whole = sum(map(influence.trace, optimum.samples, linearization.weights))
        scores = self._moment_scores(linearization.weights)
        rows = influence.unit_rows(optimum.samples, np.hstack([scores, self._from_scores(scores)]))
        scores, estimates = np.split(rows, 2, axis=1)
        explained = 2 * np.vdot(scores, estimates) - np.vdot(estimates @ linearization.information, estimates)
        return float(whole - optimum.n * explained)


def _places(rows: Sequence[int], wanted: Array) -> Array:
    place = {row: index for index, row in enumerate(rows)}
    return np.array([place[row] for row in wanted.tolist()], dtype=np.intp)
