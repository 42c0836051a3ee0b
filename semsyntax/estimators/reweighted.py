"""Estimators that start from the ML estimates."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.registry import Needs
from semsyntax.estimators import theories
from semsyntax.estimators.base import LeastSquares, Problem
from semsyntax.estimators.discrepancy import Quadratic
from semsyntax.estimators.least_squares import UNCORRELATED_MEANS, DistributionFree
from semsyntax.estimators.likelihood import NormalLikelihood
from semsyntax.estimators.weights import Weight
from semsyntax.losses.end import Descent
from semsyntax.sample.group import GroupSample

_MAX_ROUNDS = 500


def _maximum_likelihood(problem: Problem) -> Descent:
    return problem.minimize([NormalLikelihood(sample) for sample in problem.samples])


class Reweighted(LeastSquares):
    """Least squares whose V is Σ(θ), updated until the estimates stop moving."""

    efficient = True

    @abstractmethod
    def weight_at(self, sample: GroupSample, cov: Array) -> Weight: ...

    def weight(self, sample: GroupSample) -> Weight:
        return self.weight_at(sample, sample.cov)

    def solve(self, problem: Problem) -> Descent:
        for sample in problem.samples:
            self.weight(sample)  # A weight that does not exist is refused before the first fit.
        # For most covariance structures the fixed point is the ML estimate itself (Lee and Jennrich 1979).
        descent = _maximum_likelihood(problem)
        iterations = descent.iterations
        covs = [moments.cov for moments in descent.point.implied]
        pace = 1.0
        last = np.inf
        for _ in range(_MAX_ROUNDS):
            weighted = [Quadratic(s, self.weight_at(s, v)) for s, v in zip(problem.samples, covs, strict=True)]
            descent = problem.minimize(weighted, descent)
            iterations += descent.iterations
            gaps = [moments.cov - v for moments, v in zip(descent.point.implied, covs, strict=True)]
            change = max(
                np.abs(g / np.sqrt(np.outer(v.diagonal(), v.diagonal()))).max() for g, v in zip(gaps, covs, strict=True)
            )
            if change < 1e-7 or not descent.converged:
                return replace(descent, iterations=iterations)
            # Full updates can swing back and forth under misfit.
            pace = pace / 2 if change >= last else pace
            last = change
            covs = [v + pace * gap for v, gap in zip(covs, gaps, strict=True)]
        return replace(descent, converged=False, iterations=iterations)


class ReweightedLeastSquares(Reweighted):
    """F = ½·tr(((S − Σ)·V⁻¹)²) at V = Σ(θ) (Browne 1974)."""

    name = "RLS"
    needs = Needs(complete_data=True, continuous=True)
    assumes_normality = True

    def weight_at(self, sample: GroupSample, cov: Array) -> Weight:
        return theories.normal_weight(sample, cov)


class EllipticalReweighted(Reweighted):
    """The elliptical weight at V = Σ(θ) (Browne 1984; Shapiro and Browne 1987)."""

    name = "ERLS"
    needs = Needs(complete_data=True, continuous=True)
    note = UNCORRELATED_MEANS

    def weight_at(self, sample: GroupSample, cov: Array) -> Weight:
        return theories.elliptical_weight(sample, cov)


class LinearizedDistributionFree(DistributionFree):
    """One Gauss-Newton step with the ADF weight from the ML estimates (Bentler 1983).

    Its statistic is the minimum of the linearized F, which is Browne's residual statistic at those estimates.
    """

    name = "LADF"
    needs = Needs(raw_rows=True, complete_data=True, continuous=True)

    def solve(self, problem: Problem) -> Descent:
        weighted = [self.discrepancy(sample) for sample in problem.samples]
        return problem.step(weighted, _maximum_likelihood(problem))
