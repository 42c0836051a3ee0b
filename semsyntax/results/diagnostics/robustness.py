"""What every diagnostic asks of a fit, and the variance of its estimating equations."""

from collections.abc import Iterator

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.linalg import square_root
from semsyntax.data.design import SurveyDesign
from semsyntax.data.gamma import CaseGamma, Gamma
from semsyntax.estimation.corrections.linearization import score_variance
from semsyntax.estimation.corrections.products import case_products
from semsyntax.estimation.estimators.discrepancy import LikelihoodEvaluation
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.estimation.fitted import FittedModel
from semsyntax.likelihood.loss import Point
from semsyntax.spec.compiler.paths import Jacobian
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Statement


def require_estimates(fitted: FittedModel, what: str) -> None:
    """Raise an error for a fit whose estimates are arbitrary."""
    if not fitted.converged:
        fault = "did not converge"
    elif not fitted.identified:
        fault = "is not identified"
    else:
        return
    raise EstimationError(
        f"{what} cannot be computed, because the model {fault}. fit.problems names the cause and a fix."
    )


def statements_in(text: object, option: str, example: str) -> list[Statement]:
    """Parse an argument that is model text, or a list of its lines."""
    lines = text if isinstance(text, list | tuple) else [text]
    if not lines or not all(isinstance(line, str) and line.strip() for line in lines):
        raise SpecificationError(f"{option} must be model text such as '{example}'; it is {text!r:.60}.")
    return list(parse("\n".join(map(str, lines))))


# The variance of a fit's estimating equations, under the assumptions of its own inference.


def is_robust(fitted: FittedModel) -> bool:
    """Whether the fit's standard errors or test do not take W to be Γ⁻¹."""
    plain_errors = fitted.settings.se.name in ("standard", "none")
    return not (plain_errors and fitted.estimator.efficient and fitted.scaled_method is None)


def gamma_of(fitted: FittedModel, index: int) -> Gamma:
    """The Γ that a robust fit relies on in one group."""
    sample = fitted.samples[index]
    method = fitted.settings.se.name
    normal_theory = method == "standard" and fitted.scaled_method is None and not fitted.estimator.efficient
    if sample.cases is None or normal_theory:
        return sample.normal_gamma
    return sample.fixed_weights_gamma if method == "robust_sem" else sample.gamma


def shared_in_scores(fitted: FittedModel) -> SurveyDesign | None:
    """The design, if clusters span groups and the rows of `score_rows` are clusters."""
    if not fitted.design.shares_clusters:
        return None
    return fitted.design if uses_likelihood_scores(fitted) or isinstance(gamma_of(fitted, 0), CaseGamma) else None


def meat_of(fitted: FittedModel, point: Point) -> Array:
    """ΔᵀWΓWΔ over all groups, for the Δ of any model at the fit's implied moments."""
    by_group = (score_rows(fitted, index, moments.jacobian) for index, moments in enumerate(point.implied))
    return score_variance(shared_in_scores(fitted), point.loss.model, fitted.shares, by_group)


def uses_likelihood_scores(fitted: FittedModel) -> bool:
    """Whether the variance comes from the cases' scores, and not from W and Γ."""
    if fitted.samples[0].allows_missing_values and fitted.settings.model_type.missing in ("ml", "ml_x"):
        return True
    return fitted.settings.se.name == "robust_huber_white" and not fitted.information.estimated_weights


def weight_of(fitted: FittedModel, index: int) -> Weight:
    """The derivative of the estimating equations. With values missing at random, only the observed one holds."""
    return (fitted.observed if fitted.samples[index].allows_missing_values else fitted.expected).weights[index]


def score_rows(fitted: FittedModel, index: int, jacobian: Jacobian) -> Iterator[Array]:
    """Pieces of a matrix G with GᵀG = ΔᵀWΓWΔ, for any Δ of one group."""
    if uses_likelihood_scores(fitted):
        evaluation = fitted.moments.evaluations[index]
        assert isinstance(evaluation, LikelihoodEvaluation)
        return fitted.samples[index].raw().design.factor(evaluation.scores(jacobian))
    weight = weight_of(fitted, index)
    gamma = gamma_of(fitted, index)
    if not isinstance(gamma, CaseGamma):
        root = fitted.cached(_root_of_gamma, index)
        return iter([(weight.times(jacobian.dense.T) @ root).T])
    return case_products(weight, gamma, jacobian).score_pieces()


def _root_of_gamma(fitted: FittedModel, index: int) -> Array:
    return square_root(gamma_of(fitted, index).dense())
