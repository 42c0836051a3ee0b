"""The Wald test of constraints that the model does not impose."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.linalg import outer, unit_scale
from semsyntax.common.wording import listing
from semsyntax.corrections.registry import TestResult
from semsyntax.diagnostics.checks import require_estimates, statements_in
from semsyntax.engine.solution import Solution
from semsyntax.spec.formulas import constraint_text, formulas_of
from semsyntax.syntax.statements import Constraint, Relation

_ZERO = 1e-10


def wald_test(solution: Solution, text: object) -> TestResult:
    """cᵀ·(C·V·Cᵀ)⁻·c for the constraints c(θ) = 0 with Jacobian C, on rank(C) df (Wald 1943).

    V is the fit's own covariance matrix of the estimates, so the test is robust when that is.
    """
    require_estimates(solution, "A Wald test")
    statements = statements_in(text, "constraints", "a == b")
    constraints = [s for s in statements if isinstance(s, Constraint)]
    if not constraints or any(c.op != "==" for c in constraints) or Relation in map(type, statements):
        raise SpecificationError(
            "wald_test takes equalities between labels, such as 'a == b' or 'a*b == 0', one a line, and := "
            "definitions. Label a parameter in the model as in 'y ~ a*x'."
        )
    formulas = formulas_of([*solution.table.formulas.definitions, *statements], solution.table.parameters)
    gaps, by_row = formulas.slack(constraints, solution.values)
    names = np.array([f"'{constraint_text(c)}'" for c in constraints])
    if (undefined := ~np.isfinite(gaps + by_row.sum(1))).any():
        raise EstimationError(f"{listing(names[undefined])} has no value or no derivative at the estimates.")
    if not np.isfinite(solution.covariance).all():
        raise EstimationError("A Wald test needs standard errors, and this fit has none. Leave out se='none'.")
    jacobian = solution.pull_back(by_row)
    axes = _independent_combinations(solution, jacobian, gaps, names)
    variances, turn = np.linalg.eigh(axes.T @ jacobian @ solution.covariance @ jacobian.T @ axes)
    if variances[0] <= _ZERO * variances[-1]:
        raise EstimationError(
            f"The covariance matrix of the estimates rests on too few cases, clusters or draws to test "
            f"{len(variances)} constraints at once. Test fewer."
        )
    return TestResult.chi_square(((gaps @ axes @ turn) ** 2 / variances).sum(), len(variances))


def _independent_combinations(solution: Solution, jacobian: Array, gaps: Array, names: Array) -> Array:
    """Combinations of the constraints, in columns, that leave out what is redundant or holds already."""
    constant = np.isnan(solution.standard_errors(jacobian))
    if (impossible := constant & (np.abs(gaps) > 1e-6)).any() or constant.all():
        raise SpecificationError(
            f"{listing(names[impossible if impossible.any() else constant])} cannot be tested: the model "
            "itself fixes the difference of its two sides. To test what the model imposes, use score_test."
        )
    spread = jacobian @ solution.expected.bread @ jacobian.T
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
