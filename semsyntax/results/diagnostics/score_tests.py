"""Score (Lagrange multiplier) tests of a model's restrictions, and Wald tests of further ones."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import eigh, null_space

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import chi2_sf
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.linalg import is_positive_definite, outer, unit_scale
from semsyntax.common.registry import Needs
from semsyntax.common.wording import listing
from semsyntax.estimation.corrections.linearization import restricted_inverse
from semsyntax.estimation.corrections.registry import STANDARD_ERRORS, TestResult
from semsyntax.estimation.estimators.discrepancy import MomentLoss
from semsyntax.estimation.fitted import FittedModel, by_model_type
from semsyntax.results.diagnostics.restrictions import (
    Equality,
    active_inequalities,
    additions,
    equalities_of,
    less_restricted,
    read_method,
    restricted_test,
    select,
    without_constraints,
)
from semsyntax.results.diagnostics.robustness import is_robust, meat_of, require_estimates, statements_in, weight_of
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.compiler.recoded import well_conditioned
from semsyntax.spec.formulas import constraint_text, formulas_of
from semsyntax.spec.parameter import Parameter
from semsyntax.syntax.statements import Constraint, Definition

# A direction that keeps less than this share of its information, given the free parameters, changes no moment.
NO_INFORMATION = 1e-9
# The same for a likelihood without moments.
_NO_LIKELIHOOD_INFORMATION = 1e-7
# A numerical integral can leave such a direction up to this share, with a statistic of up to this size.
_INTEGRATION_SHARE = 3e-3
_INTEGRATION_STATISTIC = 0.1
# Far from the solution of the less restricted model, the observed information may be near zero or negative. It counts
# as at least this share of the loss's scoring matrix, which it approaches if the model holds.
_LEAST_OBSERVED = 0.75


@dataclass(frozen=True, repr=False)
class ScoreTest(TestResult):
    """The joint test. `table` tests each constraint alone: `lhs op rhs stat df pvalue`."""

    robust: bool = field(kw_only=True)
    table: pd.DataFrame = field(kw_only=True, compare=False)

    def __repr__(self) -> str:
        shown = f"stat={self.stat:.6g}, df={self.df:g}, pvalue={self.pvalue:.6g}, robust={self.robust}"
        if np.isfinite(self.scaling_factor):
            shown += f", scaling_factor={self.scaling_factor:.6g}"
        return f"ScoreTest({shown})"


def multiplier(fitted: FittedModel) -> float:
    """lavaan's N in a score statistic. For least squares it is N·(n/N)², its gradient being weighted by n/N."""
    return fitted.ntotal if fitted.estimator.maximizes_likelihood else fitted.n**2 / fitted.ntotal


class SingleTests(NamedTuple):
    """For each constraint, the test of lifting it alone; NaN if that changes nothing."""

    standard: Array
    robust: Array
    """The standard statistic again, unless the `Relaxation` is robust."""
    change: Array
    """The expected change in the constraint's lhs − rhs."""


class Relaxation:
    """The model with no equality, and with the `added` parameters free, at the restricted estimates.

    For directions D that leave the restricted model, E = D − J⁻·J·D is their part that its parameters cannot
    absorb; J is the information and J⁻ its inverse under all constraints. With the gradient g, the statistic
    is N·gᵀE·(EᵀBE)⁻¹·Eᵀg. B = J gives Rao's test, and the covariance B of the scores the generalized one (Boos 1992).

    J is the expected information in a linear normal model, or if the fit asks for it, and otherwise the observed.
    """

    def __init__(self, fitted: FittedModel, added: Sequence[Parameter] = (), robust: bool | None = None) -> None:
        require_estimates(fitted, "A score test")
        self.robust = is_robust(fitted) if robust is None else robust
        self.n = multiplier(fitted)
        table, values, indices = less_restricted(fitted, added)
        self.constraints = equalities_of(fitted)
        """The model's equalities, then one for each added parameter."""
        self.constraints += [
            Equality(table.describe(index), f"{values[index]:g}", (index,), np.ones(1)) for index in indices
        ]
        model = compile_model(without_constraints(table))
        if fitted.has_moments:
            model = well_conditioned(model, fitted.samples)
        derivatives = _of_moments if fitted.has_moments else _of_likelihood
        gradient, expected, slope, variance = derivatives(fitted, model, values, self.robust)
        if not np.isfinite(gradient).all():
            raise SpecificationError("The likelihood has no derivative for the added parameters. Refit with them.")

        self._parametrization = model.parametrization
        self._no_information = NO_INFORMATION if fitted.has_moments else _NO_LIKELIHOOD_INFORMATION
        self._is_approximate = fitted.point.loss.error > 0
        self._is_observed = not fitted.has_moments and slope is not expected
        self._scale = unit_scale(expected)
        self._axes = model.bordered.steady_axes(expected)
        self._gradient = self._standard(gradient)
        self._expected, self._slope, self._variance = map(self._standard_square, (expected, slope, variance))

        active = active_inequalities(fitted)
        jacobian = np.zeros((len(self.constraints) + len(active), len(values)))
        for slopes, constraint in zip(jacobian, self.constraints, strict=False):
            slopes[list(constraint.indices)] = constraint.slopes
        jacobian[len(self.constraints) :, : active.shape[1]] = active
        normals = self._standard(model.parametrization.pull_back(jacobian))
        self._lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
        self._normals = normals / self._lengths[:, None]
        # The parameters of the fit as directions here. They stay well conditioned whatever the variables' origins are.
        by_parameter = np.zeros((fitted.model.size, len(values)))
        by_parameter[:, : len(fitted.values)] = fitted.parameter_jacobian(np.arange(len(fitted.values))).T
        within = self._standard_directions(by_parameter)

        def unabsorbed(information: Array) -> Array:
            """I − J⁻·J."""
            if fitted.has_moments:
                inverse = restricted_inverse(information, self._normals)[0]
            else:
                inverse = within @ fitted.invert(within.T @ information @ within)[0] @ within.T
            return np.eye(model.size) - inverse @ information

        self._projection = unabsorbed(self._slope)
        # Unlike the observed information, the scoring matrix is singular only where the model is not identified.
        self._rank_projection = unabsorbed(self._expected) if self._is_observed else self._projection
        if self._is_observed and np.abs(self._expected @ self._rank_projection).max() < NO_INFORMATION:
            # The free parameters absorb all scores if there are no more units than parameters.
            _, null = fitted.invert(within.T @ self._expected @ within)
            if null.size:
                raise EstimationError("There are too few cases or clusters for a score test of this model.")

    def _standard(self, by_theta: Array) -> Array:
        """Derivatives, along the last axis, in coordinates that depend on no variable's unit or origin."""
        return by_theta * self._scale if self._axes is None else by_theta @ self._axes

    def _standard_square(self, matrix: Array) -> Array:
        return self._standard(self._standard(matrix).T)

    def _standard_directions(self, moves: Array) -> Array:
        """Changes in the parameters, one a row → directions in those coordinates, one a column."""
        in_theta = self._parametrization.entries(moves).T
        return in_theta / self._scale[:, None] if self._axes is None else np.linalg.solve(self._axes, in_theta)

    def _is_testable(self, leaving: Array, information: Array) -> Array:
        """Which directions are identified, from their information given the free parameters."""
        squared_lengths = (leaving**2).sum(0)
        testable = information > self._no_information * squared_lengths
        if not self._is_approximate:
            return testable
        gradient = self._gradient @ self._rank_projection @ leaving
        is_flat = self.n * gradient**2 < _INTEGRATION_STATISTIC * information
        return testable & ~(is_flat & (information < _INTEGRATION_SHARE * squared_lengths))

    def joint(self, released: Sequence[int], method: str = "robust") -> TestResult:
        """The test of the constraints in these positions. Its df counts those that restrict the model."""
        kept = np.delete(self._normals, list(released), 0)
        return self._along(null_space(kept, rcond=1e-9) if len(kept) else np.eye(len(self._gradient)), method)

    def freeing(self, indices: Sequence[int]) -> TestResult:
        """The test of letting these free or added parameters leave whatever constraints hold them."""
        moves = np.equal.outer(indices, np.arange(len(self._parametrization.index))).astype(float)
        return self._along(np.linalg.qr(self._standard_directions(moves))[0], "robust")

    def _along(self, allowed: Array, method: str) -> TestResult:
        """For the orthonormal directions of a less restricted model."""
        _, violations, axes = np.linalg.svd(self._normals @ allowed, full_matrices=False)
        leaving = allowed @ axes[violations > 1e-9].T
        sizes, axes = _eigen(self._expected, self._rank_projection @ leaving)
        testable = self._is_testable(leaving @ axes, sizes)
        if not testable.any():
            return TestResult.chi_square(0.0, 0)
        directions = self._projection @ leaving @ (axes[:, testable] / np.sqrt(sizes[testable]))
        if self._is_observed:
            sizes, axes = _eigen(self._slope, directions)
            directions = directions @ axes / np.sqrt(sizes.clip(min=_LEAST_OBSERVED))
        scores = np.sqrt(self.n) * self._gradient @ directions
        if not self.robust:
            return restricted_test(scores, np.ones(len(scores)), method)
        variances, axes = _eigen(self._variance, directions)
        return restricted_test(scores @ axes, variances, method)

    def single_tests(self) -> SingleTests:
        """Of each constraint, while the others hold."""
        count = len(self.constraints)
        leaving = np.linalg.pinv(self._normals, 1e-9)[:, :count]
        independent = np.einsum("ij,ji->i", self._normals[:count], leaving) > 1 - 1e-7
        information = _quadratic_forms(self._expected, self._rank_projection @ leaving)
        testable = independent & self._is_testable(leaving, information)
        directions = self._projection @ leaving
        if self._is_observed:
            information = np.maximum(_quadratic_forms(self._slope, directions), _LEAST_OBSERVED * information)
        variances = _quadratic_forms(self._variance, directions) if self.robust else information
        gradient = np.where(testable, self._gradient @ directions, np.nan)
        change = -gradient / information * self._lengths[:count]
        return SingleTests(self.n * gradient**2 / information, self.n * gradient**2 / variances, change)

    def univariate(self) -> pd.DataFrame:
        """The same as a table, numbered from 1."""
        stat = self.single_tests().robust
        columns = {"lhs": [c.lhs for c in self.constraints], "op": "==", "rhs": [c.rhs for c in self.constraints]}
        pvalues = np.array([chi2_sf(value, 1) for value in stat.tolist()], dtype=float)
        tests = {"stat": stat, "df": np.isfinite(stat).astype(int), "pvalue": pvalues}
        return pd.DataFrame(columns | tests, index=pd.RangeIndex(1, len(stat) + 1, name="constraint"))


def _of_moments(fitted: FittedModel, model: Model, values: Array, robust: bool) -> tuple[Array, ...]:
    """The gradient, the expected information, the derivative of the estimating equations, and their variance."""
    point = MomentLoss(model, fitted.moments.loss.discrepancies).at(model.parametrization.entries(values))
    expected = point.quadratic(fitted.expected.weights, fitted.shares)
    if not robust:
        return point.gradient, expected, expected, expected
    weights = [weight_of(fitted, index) for index in range(len(model.blocks))]
    return point.gradient, expected, point.quadratic(weights, fitted.shares), meat_of(fitted, point)


def _of_likelihood(fitted: FittedModel, model: Model, values: Array, robust: bool) -> tuple[Array, ...]:
    """The same for any likelihood."""
    loss = fitted.point.loss.for_model(model).accurate_at(values)
    loss.corrects_flat_directions = False
    point = loss.at(model.parametrization.entries(values))
    is_linear_two_level = fitted.table.blocks[0].level is not None and fitted.settings.model_type.is_linear
    if is_linear_two_level or fitted.information.kind == "expected":
        information = expected = point.expected_information()
    else:
        information, expected = point.hessian(), point.scoring_matrix()
    return point.gradient, expected, information, point.score_covariance() if robust else information


def _eigen(matrix: Array, directions: Array) -> tuple[Array, Array]:
    return np.linalg.eigh(directions.T @ matrix @ directions)


def _quadratic_forms(matrix: Array, directions: Array) -> Array:
    return np.einsum("ia,ia->a", matrix @ directions, directions)


@by_model_type
def score_test(
    fitted: FittedModel, add: object = None, release: object = None, robust: bool | None = None, method: object = None
) -> ScoreTest:
    """Test the added parameters and the released equalities together; with neither, all equalities."""
    fitted.settings.require(Needs(moments=False), "fit.score_test()")
    require_estimates(fitted, "A score test")
    form = _form(fitted, robust, method)
    equalities = equalities_of(fitted)
    if not equalities and (add is None or release is not None):
        raise SpecificationError(
            "The model has no equality constraint to release. To test new parameters, pass add='x1 ~~ x2', "
            "or use fit.modification_indices()."
        )
    if release is not None:
        released = select(equalities, fitted.table, release)
    else:
        released = list(range(len(equalities))) if add is None else []
    added = [] if add is None else additions(fitted, add)
    equated = [(place, fitted.table.parameters[index]) for place in released for index in equalities[place].indices]
    named = added if release is None else added + [parameter for _, parameter in equated]
    for parameter in filter(fitted.reported.changes, named):
        raise SpecificationError(
            f"'{parameter.name}' belongs to a rotated factor, so it has no score test of its own. Fit the model with "
            "the change made for all the factors of its efa() block, and use compare."
        )
    rotated = {place for place, parameter in equated if fitted.reported.changes(parameter)}
    relaxation = Relaxation(fitted, added, form != "standard")
    released += range(len(equalities), len(relaxation.constraints))
    test = relaxation.joint(released, form)
    if not test.df:
        raise EstimationError(
            "There is nothing to test: what was added or released only sets a scale or an origin, or follows "
            "from the constraints that are left, so the model's fit would not change."
        )
    table = relaxation.univariate().iloc[[place for place in released if place not in rotated]]
    return ScoreTest(**vars(test), robust=relaxation.robust, table=table)


def _form(fitted: FittedModel, robust: bool | None, method: object) -> str:
    if method is None:
        wanted = is_robust(fitted) if robust is None else robust
        return "robust" if wanted else "standard"
    name = read_method(fitted, method)
    if robust is not None and robust == (name == "standard"):
        raise SpecificationError(f"method='{name}' contradicts robust={robust}. Leave out robust=.")
    return name


# The Wald test of constraints that the model does not impose.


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
    only_formulas = all(isinstance(s, Constraint | Definition) for s in statements)
    if not (constraints and only_formulas and all(c.is_equality for c in constraints)):
        raise SpecificationError(
            "wald_test takes equalities between labels, such as 'a == b' or 'a*b == 0', one a line, and := "
            "definitions. Label a parameter in the model as in 'y ~ a*x'."
        )
    formulas = formulas_of([*fitted.table.formulas.definitions, *statements], fitted.reported.table.parameters)
    differences, by_parameter = formulas.slack(constraints, fitted.reported.values)
    names = np.array([f"'{constraint_text(c)}'" for c in constraints])
    if (undefined := ~np.isfinite(differences + by_parameter.sum(1))).any():
        raise EstimationError(f"{listing(names[undefined])} has no value or no derivative at the estimates.")
    if not np.isfinite(fitted.covariance).all():
        raise EstimationError("A Wald test needs standard errors, and this fit has none. Leave out se='none'.")
    jacobian = fitted.reported.pull_back(by_parameter)
    axes = _independent_combinations(fitted, jacobian, differences, names)
    slopes = axes.T @ jacobian
    if form is None:
        variances, rotation = np.linalg.eigh(slopes @ fitted.covariance @ slopes.T)
        return restricted_test(differences @ axes @ rotation, variances, "robust")
    bread = fitted.inverse_hessian if fitted.information.kind == "observed" else fitted.inverse_expected
    assumed = slopes @ bread @ slopes.T / fitted.n
    if not is_positive_definite(assumed):
        raise EstimationError("The observed information is not positive definite. Use information='expected'.")
    actual = assumed if form == "standard" else slopes @ sandwich_of(fitted) @ slopes.T
    variances, rotation = eigh(actual, assumed)
    return restricted_test(differences @ axes @ rotation, variances, form)


@by_model_type
def sandwich_of(fitted: FittedModel) -> Array:
    """The fit's covariance matrix of the estimates, or the usual robust one if that assumes W = Γ⁻¹."""
    if fitted.settings.se.name != "standard" or not (fitted.estimator.efficient or fitted.scaled_method):
        return fitted.covariance
    return fitted.covariance_by(STANDARD_ERRORS[fitted.settings.model_type.defaults.robust_errors])


def _independent_combinations(fitted: FittedModel, jacobian: Array, differences: Array, names: Array) -> Array:
    """Combinations of the constraints, in columns, that leave out what is redundant or holds already."""
    constant = np.isnan(fitted.standard_errors(jacobian))
    if (impossible := constant & (np.abs(differences) > 1e-6)).any() or constant.all():
        raise SpecificationError(
            f"{listing(names[impossible if impossible.any() else constant])} cannot be tested: the model "
            "itself fixes the difference of its two sides. To test what the model imposes, use score_test."
        )
    spread = jacobian @ fitted.inverse_expected @ jacobian.T
    scale = np.where(constant, 0.0, unit_scale(spread))
    sizes, axes = np.linalg.eigh(spread * outer(scale, scale))
    kept, scaled = sizes > _ZERO, differences * scale
    conflict = axes[:, ~kept] @ (scaled @ axes[:, ~kept])
    if (clashing := np.abs(conflict) > 1e-6 * max(np.abs(scaled).max(), 1e-3)).any():
        raise SpecificationError(
            f"The constraints {listing(names[clashing])} restrict the same thing in different ways, given the "
            "model. Leave one out."
        )
    return scale[:, None] * axes[:, kept] / np.sqrt(sizes[kept])
