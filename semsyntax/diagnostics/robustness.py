"""The variance of a fit's estimating equations, under the assumptions of its own inference."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import square_root
from semsyntax.compiler.jacobian import Jacobian, RankTwoJacobian
from semsyntax.corrections.products import FourthMomentProducts
from semsyntax.corrections.shared_clusters import SharedClusters, score_variance, shared_clusters
from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.discrepancy import LikelihoodEvaluation
from semsyntax.estimators.moment_loss import Point
from semsyntax.estimators.weights import NormalWeight, Weight
from semsyntax.sample.design import independent_units
from semsyntax.sample.gamma import CaseGamma, FourthMoments, Gamma


def is_robust(fitted: FittedModel) -> bool:
    """Whether the fit's standard errors or test do not take W to be Γ⁻¹."""
    plain_errors = fitted.settings.se.name in ("standard", "none")
    return not (plain_errors and fitted.estimator.efficient and fitted.scaled_method is None)


def gamma_of(fitted: FittedModel, index: int) -> Gamma:
    """The Γ that a robust fit relies on in one group."""
    sample, method = fitted.samples[index], fitted.settings.se.name
    normal_theory = method == "standard" and fitted.scaled_method is None and not fitted.estimator.efficient
    if sample.cases is None or normal_theory:
        return sample.normal_gamma
    return sample.row_gamma if method == "robust_sem" else sample.gamma


def shared_in_scores(fitted: FittedModel) -> SharedClusters | None:
    """The clusters that span groups, if the rows of `score_rows` are clusters."""
    shared = shared_clusters(fitted.samples)
    if shared is None or _uses_likelihood_scores(fitted) or isinstance(gamma_of(fitted, 0), CaseGamma):
        return shared
    return None


def meat_of(fitted: FittedModel, point: Point) -> Array:
    """ΔᵀWΓWΔ over all groups, for the Δ of any model at the fit's implied moments."""
    by_group = (score_rows(fitted, index, moments.jacobian) for index, moments in enumerate(point.implied))
    return score_variance(point.loss.model, fitted.shares, by_group, shared_in_scores(fitted))


def _uses_likelihood_scores(fitted: FittedModel) -> bool:
    situation = fitted.settings.situation
    if situation.incomplete and not situation.two_stage:
        return True
    return fitted.settings.se.name == "robust_huber_white" and not fitted.information.estimated_weights


def weight_of(fitted: FittedModel, index: int) -> Weight:
    """The derivative of the estimating equations. With values missing at random, only the observed one holds."""
    return (fitted.observed if fitted.settings.situation.incomplete else fitted.expected).weights[index]


def score_rows(fitted: FittedModel, index: int, jacobian: Jacobian) -> Iterator[Array]:
    """Pieces of a matrix G with GᵀG = ΔᵀWΓWΔ, for any Δ of one group."""
    if _uses_likelihood_scores(fitted):
        evaluation = fitted.point.evaluations[index]
        assert isinstance(evaluation, LikelihoodEvaluation)
        return independent_units(fitted.samples[index].raw(), evaluation.scores(jacobian))
    weight, gamma = weight_of(fitted, index), gamma_of(fitted, index)
    if not isinstance(gamma, CaseGamma):
        key = ("root of gamma", index)
        if key not in fitted.kept:
            fitted.kept[key] = square_root(gamma.dense())
        return iter([(weight.times(jacobian.dense.T) @ fitted.kept[key]).T])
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
