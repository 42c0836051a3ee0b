"""The Wald test of constraints that the model does not impose."""

import numpy as np
from scipy.linalg import eigh

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.linalg import is_positive_definite, outer, unit_scale
from semsyntax.common.wording import listing
from semsyntax.corrections.registry import STANDARD_ERRORS, TestResult
from semsyntax.diagnostics.checks import require_estimates, statements_in
from semsyntax.diagnostics.score_tests.restricted import read_method, restricted_test
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.spec.formulas import constraint_text, formulas_of
from semsyntax.syntax.statements import Constraint, Definition

_ZERO = 1e-10


def wald_test(fitted: FittedModel, text: object, method: object = None) -> TestResult:
    """cᵀ·(C·V·Cᵀ)⁻·c for the constraints c(θ) = 0 with Jacobian C, on rank(C) df (Wald 1943).

    V is the fit's own covariance matrix of the estimates, so the test is robust when that is. A `method` sets
    the inverse information against the sandwich, as `restricted_test` describes.
    """
    require_estimates(fitted, "A Wald test")
    form = None if method is None else read_method(fitted, method)
    statements = statements_in(text, "constraints", "a == b")
    constraints = [s for s in statements if isinstance(s, Constraint)]
    has_other_kinds = not all(isinstance(s, Constraint | Definition) for s in statements)
    if not constraints or any(not c.is_equality for c in constraints) or has_other_kinds:
        raise SpecificationError(
            "wald_test takes equalities between labels, such as 'a == b' or 'a*b == 0', one a line, and := "
            "definitions. Label a parameter in the model as in 'y ~ a*x'."
        )
    formulas = formulas_of([*fitted.table.formulas.definitions, *statements], fitted.reported.table.parameters)
    gaps, by_row = formulas.slack(constraints, fitted.reported.values)
    names = np.array([f"'{constraint_text(c)}'" for c in constraints])
    if (undefined := ~np.isfinite(gaps + by_row.sum(1))).any():
        raise EstimationError(f"{listing(names[undefined])} has no value or no derivative at the estimates.")
    if not np.isfinite(fitted.covariance).all():
        raise EstimationError("A Wald test needs standard errors, and this fit has none. Leave out se='none'.")
    jacobian = fitted.reported.pull_back(by_row)
    axes = _independent_combinations(fitted, jacobian, gaps, names)
    slopes = axes.T @ jacobian
    if form is None:
        variances, turn = np.linalg.eigh(slopes @ fitted.covariance @ slopes.T)
        return restricted_test(gaps @ axes @ turn, variances, "robust")
    bread = fitted.inverse_hessian if fitted.information.kind == "observed" else fitted.inverse_expected
    assumed = slopes @ bread @ slopes.T / fitted.n
    if not is_positive_definite(assumed):
        raise EstimationError("The observed information is not positive definite. Use information='expected'.")
    actual = assumed if form == "standard" else slopes @ sandwich_of(fitted) @ slopes.T
    variances, turn = eigh(actual, assumed)
    return restricted_test(gaps @ axes @ turn, variances, form)


@by_kind
def sandwich_of(fitted: FittedModel) -> Array:
    """The fit's own covariance matrix of the estimates, or the usual robust one if its own assumes W = Γ⁻¹."""
    if fitted.settings.se.name != "standard" or not (fitted.estimator.efficient or fitted.scaled_method):
        return fitted.covariance
    return fitted.covariance_by(STANDARD_ERRORS[fitted.settings.kind.robust_errors])


def _independent_combinations(fitted: FittedModel, jacobian: Array, gaps: Array, names: Array) -> Array:
    """Combinations of the constraints, in columns, that leave out what is redundant or holds already."""
    constant = np.isnan(fitted.standard_errors(jacobian))
    if (impossible := constant & (np.abs(gaps) > 1e-6)).any() or constant.all():
        raise SpecificationError(
            f"{listing(names[impossible if impossible.any() else constant])} cannot be tested: the model "
            "itself fixes the difference of its two sides. To test what the model imposes, use score_test."
        )
    spread = jacobian @ fitted.inverse_expected @ jacobian.T
    scale = np.where(constant, 0.0, unit_scale(spread))
    sizes, axes = np.linalg.eigh(spread * outer(scale, scale))
    kept, scaled = sizes > _ZERO, gaps * scale
    conflict = axes[:, ~kept] @ (scaled @ axes[:, ~kept])
    if (clashing := np.abs(conflict) > 1e-6 * max(np.abs(scaled).max(), 1e-3)).any():
        raise SpecificationError(
            f"The constraints {listing(names[clashing])} restrict the same thing in different ways, given the "
            "model. Leave one out."
        )
    return scale[:, None] * axes[:, kept] / np.sqrt(sizes[kept])
