"""Bollen and Stine's (1992) transformation: the user's rows, changed so that the model holds exactly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import outer, submatrix
from semsyntax.compiler.continuous import Implied
from semsyntax.engine.solution import Solution, solve
from semsyntax.sample.cases import Cases
from semsyntax.sample.gamma import covariate_slopes
from semsyntax.sample.group import GroupSample


def null_cases(solution: Solution) -> list[Cases]:
    """Each group's rows, with the implied moments as their own."""
    return [_transformed(*pair) for pair in zip(solution.samples, solution.point.implied, strict=True)]


def fitted_to(solution: Solution, cases: Sequence[Cases]) -> Solution:
    """The same model on other rows, whose columns may come in another order."""
    ordered = [
        replace(rows, names=group.names, rows=rows.values[:, [rows.names.index(name) for name in group.names]])
        for rows, group in zip(cases, solution.samples, strict=True)
    ]
    return solve(solution.model, solution.sample.with_cases(ordered), solution.settings, solution.values)


def _transformed(sample: GroupSample, implied: Implied) -> Cases:
    """z = μ + Σ^½·S^−½·(x − m), with the symmetric roots taken on the scale of the correlations, free of units.

    Fixed covariates stay as they are: the formula then applies to the residuals of the regression on them.
    """
    cases, x = sample.source_cases, sample.covariates
    y = np.setdiff1d(np.arange(len(sample.names)), x)
    centred = cases.values - sample.mean
    (slopes, residual_cov), (model_slopes, model_cov) = (_regression(c, x, y) for c in (sample.cov, implied.cov))
    sd = np.sqrt(residual_cov.diagonal())
    whiten, colour = (
        _power(cov / outer(sd, sd), power, sample.where) for cov, power in ((residual_cov, -0.5), (model_cov, 0.5))
    )
    residuals = (centred[:, y] - centred[:, x] @ slopes) / sd @ (whiten @ colour) * sd
    rows = np.array(cases.values, order="C")
    rows[:, y] = (implied.mean if sample.layout.means else sample.mean)[y] + centred[:, x] @ model_slopes + residuals
    return replace(cases, rows=rows)


def _regression(cov: Array, x: Array, y: Array) -> tuple[Array, Array]:
    slopes = covariate_slopes(cov, x)[:, y]
    return slopes, submatrix(cov, y, y) - submatrix(cov, y, x) @ slopes


def _power(matrix: Array, power: float, where: str) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] <= 0:
        raise EstimationError(
            f"The implied covariance matrix{where} is not positive definite, so no data can be made to fit it. "
            "Use estimator='ML', whose implied matrix always is."
        )
    return (vectors * values**power) @ vectors.T
