"""Least squares, with a fixed weight, with a weight from the ML estimates, or with the user's own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError, SpecificationError
from semsyntax.common.linalg import correlation, regular_inverse, unit_scale
from semsyntax.common.registry import Needs
from semsyntax.common.wording import listing
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators import weights as theories
from semsyntax.estimation.estimators.base import LeastSquares, Problem
from semsyntax.estimation.estimators.discrepancy import Quadratic
from semsyntax.estimation.estimators.likelihood import NormalLikelihood
from semsyntax.estimation.estimators.weights import DiagonalWeight, FullWeight, Weight
from semsyntax.likelihood.loss import OptimizerResult

UNCORRELATED_MEANS = "The means are taken to be uncorrelated with the covariances, as in symmetric distributions."


class WeightedByCovariance(LeastSquares):
    """Least squares whose W follows from a covariance matrix V, which is S unless a subclass updates it."""

    needs = Needs(complete_data=True, continuous=True)
    efficient = True
    weight_at = staticmethod(theories.normal_weight)

    def weight(self, sample: GroupSample) -> Weight:
        return self.weight_at(sample, sample.cov)


class GeneralizedLeastSquares(WeightedByCovariance):
    """F = ½·tr(((S − Σ)·S⁻¹)²) (Browne 1974)."""

    name = "GLS"
    assumes_normality = fits_batches = True


class EllipticalLeastSquares(WeightedByCovariance):
    """The elliptical weight at V = S (Bentler 1983; Browne 1984)."""

    name = "EGLS"
    note = UNCORRELATED_MEANS
    weight_at = staticmethod(theories.elliptical_weight)


class HeterogeneousKurtosis(LeastSquares):
    """GLS with V = A ∘ S (Kano, Berkane and Bentler 1990)."""

    name = "HK"
    needs = Needs(complete_data=True, continuous=True)
    efficient = assumes_scale_invariance = True
    note = UNCORRELATED_MEANS
    weight = staticmethod(theories.heterogeneous_weight)


class DistributionFree(LeastSquares):
    """W = Γ⁻¹ (Browne 1984)."""

    name = "WLS"
    needs = Needs(raw_rows=True, complete_data=True)
    efficient = True
    weight = staticmethod(theories.distribution_free_weight)


class UnweightedLeastSquares(LeastSquares):
    """W = I: the sum of the squared distinct residuals."""

    name = "ULS"

    def weight(self, sample: GroupSample) -> Weight:
        return DiagonalWeight(np.ones(sample.layout.size))


class DiagonallyWeightedLeastSquares(LeastSquares):
    """W = diag(Γ)⁻¹ (Muthén, du Toit and Spisic 1997). Clusters have no part in W, and so none in the estimates."""

    name = "DWLS"
    needs = Needs(raw_rows=True, complete_data=True)

    def weight(self, sample: GroupSample) -> Weight:
        variances = sample.gamma.diagonal_by_case()
        modelled = sample.is_modelled
        certain = modelled & (variances <= 1e-14 * sample.units**2)
        if certain.any():
            first, second = (sample.names[ends[certain[sample.layout.offset :]][0]] for ends in sample.layout.pairs)
            raise EstimationError(
                f"The moment of {first} with {second} has no sampling variance{sample.where}, so DWLS cannot "
                "weight it. The two may never be observed together, or a variable with two equally frequent "
                "values is treated as continuous. Leave one out, or name it in ordered=."
            )
        return DiagonalWeight(modelled / np.where(modelled, variances, 1.0))


# Estimators that start from the ML estimates.


_MAX_ROUNDS = 500


def _maximum_likelihood(problem: Problem) -> OptimizerResult:
    return problem.minimize([NormalLikelihood(sample) for sample in problem.samples])


def _standardized_size(update: Array, cov: Array) -> float:
    scale = unit_scale(cov)
    return float(np.abs(update * np.outer(scale, scale)).max())


class Reweighted(WeightedByCovariance):
    """Least squares whose V is Σ(θ), updated until the estimates stop moving."""

    def solve(self, problem: Problem) -> OptimizerResult:
        for sample in problem.samples:
            self.weight(sample)  # A weight that does not exist raises its error before the first fit.
        # For most covariance structures the fixed point is the ML estimate itself (Lee and Jennrich 1979).
        result = _maximum_likelihood(problem)
        iterations = result.iterations
        covs = [moments.cov for moments in result.point.implied]
        step_length = 1.0
        last_change = np.inf
        for _ in range(_MAX_ROUNDS):
            weighted = [Quadratic(s, self.weight_at(s, v)) for s, v in zip(problem.samples, covs, strict=True)]
            result = problem.minimize(weighted, result)
            iterations += result.iterations
            updates = [moments.cov - v for moments, v in zip(result.point.implied, covs, strict=True)]
            change = max(map(_standardized_size, updates, covs))
            if change < 1e-7 or not result.converged:
                return replace(result, iterations=iterations)
            # Full updates can swing back and forth under misfit.
            step_length = step_length / 2 if change >= last_change else step_length
            last_change = change
            covs = [v + step_length * update for v, update in zip(covs, updates, strict=True)]
        return replace(result, converged=False, iterations=iterations)


class ReweightedLeastSquares(Reweighted):
    """F = ½·tr(((S − Σ)·V⁻¹)²) at V = Σ(θ) (Browne 1974)."""

    name = "RLS"
    assumes_normality = True


class EllipticalReweighted(Reweighted):
    """The elliptical weight at V = Σ(θ) (Browne 1984; Shapiro and Browne 1987)."""

    name = "ERLS"
    note = UNCORRELATED_MEANS
    weight_at = staticmethod(theories.elliptical_weight)


class LinearizedDistributionFree(DistributionFree):
    """One Gauss-Newton step with the ADF weight from the ML estimates (Bentler 1983).

    Its statistic is the minimum of the linearized F, which is Browne's residual statistic at those estimates.
    """

    name = "LADF"
    needs = Needs(raw_rows=True, complete_data=True, continuous=True)

    def solve(self, problem: Problem) -> OptimizerResult:
        weighted = [self.discrepancy(sample) for sample in problem.samples]
        return problem.step(weighted, _maximum_likelihood(problem))


# Least squares with the user's own V or W.


class CustomLeastSquares(LeastSquares):
    """Least squares with your own weight, to pass as `estimator=`. For several groups, give a dict by group label.

    Args:
        v: A p × p matrix, for F = ½·tr(((S − Σ)·V⁻¹)²). A labelled one may have any order.
        w: The matrix of F = (s − σ)ᵀW(s − σ), over the moments in the order of the rows of `fit.jacobian()`.
        efficient: Whether the weight estimates Γ⁻¹. If not, the standard errors and the test are robust ones.

    Raises:
        SpecificationError: Unless exactly one of `v` and `w` is given.

    Examples:
        >>> data = ss.datasets.holzinger_swineford()[["x1", "x2", "x3", "x9"]]
        >>> gls = ss.CustomLeastSquares(v=data.cov(), efficient=True)
        >>> ss.cfa("f =~ x1 + x2 + x3 + x9", data, estimator=gls).fit_measures("chisq").round(2).tolist()
        [2.54]
    """

    name = "custom least squares"

    def __init__(self, *, v: Any = None, w: Any = None, efficient: bool = False) -> None:
        if (v is None) == (w is None):
            raise SpecificationError("CustomLeastSquares takes exactly one of v= and w=.")
        given = w if v is None else v
        by_group = given if isinstance(given, Mapping) else {None: given}
        self._matrices = {
            label: m.copy() if isinstance(m, pd.DataFrame) else np.array(m) for label, m in by_group.items()
        }
        self._letter = "W" if v is None else "V"
        self.efficient = efficient
        self.needs = Needs(complete_data=True, continuous=v is not None)

    def weight(self, sample: GroupSample) -> Weight:
        given = self._matrices.get(sample.label, self._matrices.get(None))
        if given is None:
            raise DataError(f"There is no {self._letter}{sample.where}; the dict has {listing(self._matrices)}.")
        if self._letter == "W":
            return FullWeight(self._checked(given, sample.layout.size, sample))
        if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
            if absent := [name for name in sample.names if name not in given.columns or name not in given.index]:
                raise DataError(f"V{sample.where} has no row and column for {listing(absent)}.")
            given = given.loc[list(sample.names), list(sample.names)]
        return theories.normal_weight(sample, self._checked(given, len(sample.names), sample))

    def _checked(self, given: Any, size: int, sample: GroupSample) -> Array:
        name = f"{self._letter}{sample.where}"
        try:
            matrix = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise DataError(f"{name} must be a matrix of numbers.") from None
        if matrix.shape != (size, size):
            raise DataError(f"{name} must be {size} × {size} for this model, but its shape is {matrix.shape}.")
        scaled = correlation(matrix) if np.isfinite(matrix).all() else None
        if scaled is None or np.abs(scaled - scaled.T).max() > 1e-6 or regular_inverse(matrix) is None:
            raise DataError(f"{name} must be finite, symmetric and positive definite.")
        return (matrix + matrix.T) / 2
