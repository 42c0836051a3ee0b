"""The variance of a fit's estimating equations, under the assumptions of its own inference."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import square_root
from semsyntax.compiler.jacobian import Jacobian, RankTwoJacobian
from semsyntax.corrections.products import FourthMomentProducts
from semsyntax.engine.solution import Solution
from semsyntax.estimators.discrepancy import LikelihoodEvaluation
from semsyntax.estimators.weights import NormalWeight, Weight
from semsyntax.sample.design import independent_units
from semsyntax.sample.gamma import CaseGamma, FourthMoments, Gamma
from semsyntax.sample.outliers.sample import DownweightedSample


def is_robust(solution: Solution) -> bool:
    """Whether the fit's standard errors or test do not take W to be Γ⁻¹."""
    plain_errors = solution.settings.se.name in ("standard", "none")
    return not (plain_errors and solution.estimator.efficient and solution.scaled_method is None)


def gamma_of(solution: Solution, index: int) -> Gamma:
    """The Γ that a robust fit relies on in one group."""
    sample, method = solution.samples[index], solution.settings.se.name
    if method == "m_estimator" and isinstance(sample, DownweightedSample):
        return sample.sandwich_gamma
    if sample.cases is None or (method == "standard" and solution.scaled_method is None):
        return sample.normal_gamma
    return sample.gamma


def weight_of(solution: Solution, index: int) -> Weight:
    """The derivative of the estimating equations. With values missing at random, only the observed one holds."""
    return (solution.observed if solution.settings.situation.incomplete else solution.expected).weights[index]


def score_rows(solution: Solution, index: int, jacobian: Jacobian) -> Iterator[Array]:
    """Pieces of a matrix G with GᵀG = ΔᵀWΓWΔ, for any Δ of one group."""
    settings, evaluation = solution.settings, solution.point.evaluations[index]
    full_information = settings.situation.incomplete and not settings.situation.two_stage
    if full_information or settings.se.name == "robust_huber_white":
        assert isinstance(evaluation, LikelihoodEvaluation)
        return independent_units(solution.samples[index].raw(), evaluation.scores(jacobian))
    weight, gamma = weight_of(solution, index), gamma_of(solution, index)
    if not isinstance(gamma, CaseGamma):
        key = ("root of gamma", index)
        if key not in solution.kept:
            solution.kept[key] = square_root(gamma.dense())
        return iter([(weight.times(jacobian.dense.T) @ solution.kept[key]).T])
    structured = isinstance(weight, NormalWeight) and isinstance(jacobian, RankTwoJacobian)
    if structured and isinstance(gamma, FourthMoments) and gamma.cases.clusters is None:
        return FourthMomentProducts(weight, gamma, jacobian).score_pieces()
    return _case_scores(gamma, weight.times(jacobian.dense.T))


def _case_scores(gamma: CaseGamma, weighted: Array) -> Iterator[Array]:
    """X·W·Δ. Under a diagonal W, most parameters of a large model reach only a few moments."""
    if weighted.size < 10**5 or np.count_nonzero(weighted) > weighted.size / 15:
        return (rows @ weighted.T for rows in gamma.factor())
    from scipy.sparse import csr_array

    sparse = csr_array(weighted)
    return ((sparse @ rows.T).T for rows in gamma.factor())
