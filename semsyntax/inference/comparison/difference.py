"""Chi-square difference and likelihood-ratio tests. Index 0 is the restricted model, and 1 the less restricted."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import chi2_sf, mixture_sf
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import central_differences, inverse, submatrix
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose
from semsyntax.data.design import SurveyDesign
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.linearization import Linearization
from semsyntax.estimation.corrections.registry import TESTS, TestResult
from semsyntax.estimation.estimators.weights import FullWeight
from semsyntax.estimation.fitted import FittedModel, solve, working
from semsyntax.estimation.optimizer.crossing import point_at
from semsyntax.inference.comparison.comparability import (
    differ_in_levels,
    group_order,
    matched_samples,
    moment_order,
    needs_likelihoods,
    parameter_count,
    same_covariates,
)
from semsyntax.inference.comparison.nesting import SAME_LIKELIHOOD, inherited_estimates, reduced_form, reproduction
from semsyntax.likelihood.loss import OptimizerResult, Point

# Statistics that differ by less than this share of their size, plus one, are the same.
_ROUNDING = 1e-6
# Past this ratio between the moments' units, unweighted least squares sees only the largest of them.
_WIDEST_UNITS = 1e6
# On the information of parameters in units of their standard errors.
_NO_INFORMATION = 1e-8
# The least plausible 2001 factor of a likelihood ratio, as a share of the 2000 factor or else of the model's own.
_LEAST_SHARE_OF_2000 = 1 / 3
_LEAST_SHARE_OF_MODEL = 0.2


class Pair:
    """Two models of the same data, with the unscaled difference `stat` of their statistics, on `df`.

    That is T₀ − T₁, or 2·(log L₁ − log L₀) if they are compared by their likelihoods. They are if one of them needs
    it, and else only if `by_likelihood` asks for it.
    """

    def __init__(
        self,
        less_restricted: FittedModel,
        restricted: FittedModel,
        names: tuple[str, str] = ("the less restricted model", "the restricted model"),
        by_likelihood: bool = False,
    ) -> None:
        self.less_restricted = less_restricted
        self.restricted = restricted
        self.names = names
        self.by_likelihood = by_likelihood or needs_likelihoods(less_restricted, restricted)
        if self.by_likelihood:
            self.df = parameter_count(less_restricted) - parameter_count(restricted)
            stat = 2 * (less_restricted.log_likelihood - restricted.log_likelihood)
            self.tolerance = 2 * SAME_LIKELIHOOD
        else:
            self.df = restricted.df - less_restricted.df
            stat = restricted.statistic - less_restricted.statistic
            self.tolerance = _ROUNDING * (1 + restricted.statistic)
        self.stat = 0.0 if -self.tolerance < stat < 0 else stat

    @lazy
    def reproduction(self) -> Point | None:
        """Where the less restricted model has the distribution of the restricted one."""
        return reproduction(self.less_restricted, self.restricted, self.by_likelihood)

    @property
    def nesting(self) -> str:
        if self.reproduction is None:
            return "not confirmed" if self.by_likelihood else "not nested"
        return "nested" if self.df else "equivalent"

    @property
    def named_fits(self) -> Iterator[tuple[str, FittedModel]]:
        return zip(self.names, (self.less_restricted, self.restricted), strict=True)


def without_local_minima(models: Mapping[str, FittedModel]) -> dict[str, FittedModel]:
    """The models, least restricted first. One that fits worse than a model nested in it is refitted from there."""
    by_likelihood = needs_likelihoods(*models.values())
    counts = {name: -parameter_count(fitted) if by_likelihood else fitted.df for name, fitted in models.items()}
    best = {name: models[name] for name in sorted(models, key=counts.__getitem__)}
    for name in reversed(best):
        for other in reversed(best):
            if other != name and counts[other] >= counts[name] and best[other].converged:
                best[name] = _refitted_if_worse(Pair(best[name], best[other], by_likelihood=by_likelihood))
    return best


def _refitted_if_worse(pair: Pair) -> FittedModel:
    given = pair.less_restricted
    if pair.stat >= 0 or pair.reproduction is None:
        return given
    again = solve(given.model, given.sample, given.settings, pair.reproduction.values)
    gain = Pair(again, given, by_likelihood=pair.by_likelihood).stat
    is_better = not given.converged or gain > pair.tolerance
    return again if again.converged and again.identified and is_better else given


# The null distribution of a difference is that of Σ λᵢ·χ²₁. These functions estimate the λᵢ or their sum.


def expected_statistic(fitted: FittedModel) -> float:
    """d·c = tr(UΓ), the mean of T under the model, as the fit's scaled test or else the usual one estimates it."""
    test = fitted.test(fitted.scaled_method or TESTS[fitted.settings.model_type.defaults.difference_test])
    if fitted.df == 0:
        return 0.0
    return test.scaling_factor * (test.df - (0.0 if math.isnan(test.shift) else test.shift))


def _score_trace(fitted: FittedModel) -> float:
    """tr(A⁻¹B), for the information A of all parameters and the covariance B of their scores.

    Without a mean structure, the free means have the scores P·(x − x̄) and the information P, for P = Σ⁻¹.
    """
    trace = fitted.model_trace
    if fitted.table.switches.meanstructure:
        return trace
    for sample, implied in zip(fitted.samples, fitted.point.implied, strict=True):
        cases = sample.raw()
        modelled = np.setdiff1d(np.arange(len(sample.names)), sample.covariates)
        precision = inverse(implied.cov)
        scores = (cases.values - sample.mean) @ precision[:, modelled]
        score_covariance = SurveyDesign.of([cases]).variance(scores) / sample.n
        trace += float(np.vdot(inverse(submatrix(precision, modelled, modelled)), score_covariance))
    return trace


class DifferenceForm(NamedTuple):
    """U_d = WΠ·B·A⁻¹·BᵀΠᵀW, with one direction of the less restricted model's θ in B for each restriction."""

    linearization: Linearization
    directions: Array
    information: Array
    """A = BᵀPB."""
    eigenvalues: Array
    """Of U_d·Γ, falling."""


def difference_form(less_restricted: FittedModel, restricted: FittedModel) -> DifferenceForm:
    """The quadratic form that T₀ − T₁ approaches, at the less restricted model's estimates.

    U_d = WΠ·(P⁻¹ − H(HᵀPH)⁻¹Hᵀ)·ΠᵀW, with Π that model's Jacobian and P = ΠᵀWΠ (Satorra 2000; Satorra and Bentler
    2001, eq. 7). H solves Π·H = Δ by least squares, for the restricted model's Jacobian Δ, so the restrictions need
    not be written as constraints on parameters.
    """
    linearization = _robust_linearization(less_restricted)
    choice = less_restricted.information.if_complete or less_restricted.information
    uses_hessian = choice.hessian_in_tests and not choice.at_sample
    basis = _free_directions(less_restricted)
    information = basis.T @ (less_restricted.hessian if uses_hessian else linearization.information) @ basis
    # The tested directions are orthogonal, under P, to all that the restricted model can take.
    normals = information @ _embedding(less_restricted, restricted, basis)
    normals /= np.maximum(np.linalg.norm(normals, axis=0), 1e-300)
    tested = linalg.qr(normals)[0][:, less_restricted.df - restricted.df :]
    directions = basis @ tested
    tested_information = tested.T @ information @ tested
    meat = directions.T @ linearization.meat @ directions
    values = np.linalg.eigvals(np.linalg.solve(tested_information, meat)).real
    return DifferenceForm(linearization, directions, tested_information, np.maximum(np.sort(values)[::-1], 0.0))


def _robust_linearization(fitted: FittedModel) -> Linearization:
    """(Δ, W, Γ), with the Γ of the fit's scaled test.

    Under FIML, the expected information of each pattern takes the patterns as fixed, which holds only for values
    missing completely at random (Kenward and Molenberghs 1998). Its bias is estimated by how far it is from the
    observed information at the saturated estimates, where the two are equal for complete data.
    """
    if fitted.scaled_method is TESTS["satorra_bentler"] and fitted.information.estimated_weights:
        return fitted.with_fixed_case_weights(fitted.linearization)
    if fitted.information.as_mplus:
        # As in lavaan, Mplus's forms are for the test of one model only.
        return fitted.expected
    complete = fitted.information.if_complete
    if complete is None or complete.observed_weight == fitted.information.observed_weight:
        return fitted.linearization
    weights = []
    for sample, implied, saturated in zip(fitted.samples, fitted.moments.evaluations, fitted.saturated, strict=True):
        size = sample.layout.size
        bias = saturated.weight.dense(size) - saturated.curvature.dense(size)
        weights.append(FullWeight(implied.weight.dense(size) - bias))
    return fitted.linearize(weights)


def _free_directions(fitted: FittedModel) -> Array:
    """In columns of like size, the directions of θ that the equality constraints allow."""
    scale = fitted.parameter_scale
    normals = fitted.descent.tangent[: fitted.model.restrictions.equalities] * scale
    if not len(normals):
        return np.diag(scale)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    return linalg.null_space(normals, rcond=1e-7) * scale[:, None]


def _embedding(less_restricted: FittedModel, restricted: FittedModel, basis: Array) -> Array:
    """H, in the coordinates of `basis`."""
    units = np.concatenate([sample.units for sample in less_restricted.samples])
    require_memory(len(units), less_restricted.model.size, "This difference test", "Use 'satorra_bentler_2010'.")
    groups = zip(group_order(restricted, less_restricted), less_restricted.samples, strict=True)
    inner = np.concatenate([_jacobian(restricted, g)[moment_order(restricted.samples[g], s)] for g, s in groups])
    outer = np.concatenate([_jacobian(less_restricted, g) for g in range(len(less_restricted.samples))])
    # Unweighted, H depends a little on the units. That is kept only for the usual moments, where it is lavaan's test.
    is_usual = all(sample.has_complete_raw_data for sample in less_restricted.samples)
    if not is_usual or units.max() > _WIDEST_UNITS * units.min():
        inner = inner / units[:, None]
        outer = outer / units[:, None]
    if not inner.size:
        return np.empty((basis.shape[1], 0))
    return linalg.lstsq(outer @ basis, inner @ _free_directions(restricted), lapack_driver="gelsy")[0]


def _jacobian(fitted: FittedModel, group: int) -> Array:
    return fitted.model.maps[group].spread(fitted.point.implied[group].jacobian.dense)


def quadratic_form(pair: Pair) -> DifferenceForm:
    """`difference_form`, or an error if the pair has none."""
    if not same_covariates(pair.less_restricted, pair.restricted):
        raise EstimationError(
            f"{' and '.join(pair.names)} take different covariates as fixed, and this difference test needs one Γ "
            "for both. Fit both with fixed_x=False."
        )
    form = difference_form(pair.less_restricted, pair.restricted)
    if not form.eigenvalues.sum() > 0:
        raise Undefined("the scaling factor of the 2000 test is not positive")
    return form


# The tests, on m degrees of freedom.


class Undefined(EstimationError):
    """A scaled test that does not exist for these two fits, though another may."""


def standard(pair: Pair) -> TestResult:
    """T₀ − T₁ against χ²(m). It has no p-value for an estimator whose W is not Γ⁻¹."""
    if not pair.less_restricted.estimator.efficient:
        return TestResult(pair.stat, pair.df, math.nan)
    return TestResult.chi_square(pair.stat, pair.df)


def satorra_bentler_2001(pair: Pair) -> TestResult:
    """(T₀ − T₁)/c_d, with m·c_d = d₀c₀ − d₁c₁ = tr(A₁⁻¹B₁) − tr(A₀⁻¹B₀) (Satorra and Bentler 2001).

    If the restricted model is false, its misfit inflates tr(A₀⁻¹B₀). So c_d falls to zero and below, and on the way
    the statistic grows without limit. The 2000 factor estimates the same quantity without the restricted fit.
    """
    if not pair.by_likelihood:
        return _scaled(pair, expected_statistic(pair.restricted) - expected_statistic(pair.less_restricted), "2001")
    trace = _score_trace(pair.less_restricted)
    factor = (trace - _score_trace(pair.restricted)) / pair.df
    least = _LEAST_SHARE_OF_MODEL * trace / parameter_count(pair.less_restricted)
    with contextlib.suppress(Undefined):
        least = _LEAST_SHARE_OF_2000 * _satorra_2000_scaled(pair).scaling_factor
    if 0 < factor < least:
        raise Undefined(f"the scaling factor of the 2001 test is implausibly small ({factor:.3g})")
    return _scaled(pair, factor * pair.df, "2001")


def satorra_bentler_2010(pair: Pair) -> TestResult:
    """The same, with c₁ taken where the less restricted model implies Σ₀ and μ₀ (Satorra and Bentler 2010)."""
    if pair.reproduction is None:
        raise Undefined("the 2010 test needs nested models")
    fitted = pair.less_restricted
    point = point_at(fitted.point.loss, pair.reproduction.values)
    at_restricted = FittedModel(OptimizerResult(point, True, 0, fitted.descent.active), fitted.sample, fitted.settings)
    if at_restricted.null_space.size and fitted.df:
        raise Undefined("the 2010 test needs the less restricted model to be identified at the other's estimates")
    return _scaled(pair, expected_statistic(pair.restricted) - expected_statistic(at_restricted), "2010")


def _satorra_2000_scaled(pair: Pair) -> TestResult:
    """(T₀ − T₁)/c_d, with m·c_d = tr(V⁻¹·R) (Satorra 2000).

    V and R are the plain and the sandwich covariance matrices of the m functions of θ that the restricted model
    fixes. Both come from the less restricted fit.
    """
    fitted = pair.less_restricted
    if pair.reproduction is None:
        raise Undefined("the 2000 test needs nested models")
    is_linear = fitted.settings.model_type.is_linear and pair.restricted.settings.model_type.is_linear
    has_means = fitted.table.switches.meanstructure
    tested = _restricted_functions(pair) if is_linear and has_means else _added_parameters(pair)
    if len(tested) != pair.df:
        raise Undefined("the 2000 test needs the restricted model to be the other without some of its parameters")
    if abs(pair.stat) < _ROUNDING:
        return TestResult.chi_square(0.0, pair.df)
    # Unlike the standard errors, this does not take a tested parameter that is at its bound for fixed.
    basis = _free_directions(fitted)
    bread = tested @ basis @ inverse(basis.T @ fitted.hessian @ basis) @ basis.T
    sandwich = bread @ fitted.score_covariance @ bread.T
    return _scaled(pair, float(np.vdot(inverse(bread @ tested.T), sandwich)), "2000")


def _added_parameters(pair: Pair) -> Array:
    """The Jacobian of the parameters that the restricted model fixes or lacks."""
    fitted = pair.less_restricted
    _, is_inherited = inherited_estimates(fitted, pair.restricted)
    is_free = np.array([p.free for p in fitted.table.parameters])
    jacobians = [
        fitted.parameter_jacobian(np.flatnonzero(is_free & chosen)) for chosen in (is_inherited, ~is_inherited)
    ]
    # Parameters that share a label count once, and not at all if one of them is inherited.
    inherited, others = ({tuple(row) for row in jacobian} for jacobian in jacobians)
    return np.array(sorted(others - inherited))


def _restricted_functions(pair: Pair) -> Array:
    """The Jacobian A of the restrictions between linear models, however they are written: A·H = 0, where Π·H = Δ."""
    samples = matched_samples(pair.restricted, pair.less_restricted)
    outer, inner = (_reduced_form_jacobian(fitted, samples) for _, fitted in pair.named_fits)
    free_means = np.eye(len(inner), parameter_count(pair.restricted) - pair.restricted.npar)
    tangent = linalg.lstsq(outer, np.hstack([inner, free_means]))[0]
    normals = linalg.qr(tangent)[0][:, -pair.df :]
    scale = pair.less_restricted.parameter_scale
    return (_free_directions(pair.less_restricted) @ normals).T / scale**2


def _reduced_form_jacobian(fitted: FittedModel, samples: Sequence[tuple[GroupSample, GroupSample]]) -> Array:
    """With one column for each of `_free_directions`."""
    steps = _ROUNDING * fitted.parameter_scale
    by_theta = central_differences(lambda theta: reduced_form(fitted, theta, samples), fitted.point.theta, steps)
    return by_theta @ _free_directions(fitted)


def _scaled(pair: Pair, expected_difference: float, year: str) -> TestResult:
    factor = expected_difference / pair.df
    if not factor > 0:
        fault = "cannot be computed" if math.isnan(factor) else f"is negative ({factor:.3g})"
        raise Undefined(f"the scaling factor of the {year} test {fault}")
    return TestResult.chi_square(pair.stat / factor, pair.df, scaling_factor=factor)


def _satorra_2000(pair: Pair) -> TestResult:
    """a·(T₀ − T₁) + m − a·tr(U_d·Γ), with a = √(m/tr((U_d·Γ)²)).

    This is Satorra's (2000) test, scaled and shifted as by Asparouhov and Muthén (2010).
    """
    values = quadratic_form(pair).eigenvalues
    slope = math.sqrt(pair.df / (values @ values))
    return TestResult.chi_square(slope * (pair.stat - values.sum()) + pair.df, pair.df)


def mixture(pair: Pair) -> TestResult:
    """T₀ − T₁ against Σ λᵢ·χ²₁ over the m eigenvalues of U_d·Γ (Satorra 2000)."""
    return TestResult(pair.stat, pair.df, mixture_sf(max(pair.stat, 0.0), quadratic_form(pair).eigenvalues))


def _residual_based(name: str, pair: Pair) -> TestResult:
    """The difference of Browne's (1984) residual-based statistics (Satorra and Bentler 2001, section 3)."""
    first, second = (fitted.test(TESTS[name]).stat if fitted.df else 0.0 for _, fitted in pair.named_fits)
    stat = second - first
    return TestResult.chi_square(0.0 if -_ROUNDING * (1 + second) < stat < 0 else stat, pair.df)


METHODS: dict[str, Callable[[Pair], TestResult]] = {
    "standard": standard,
    "satorra_bentler_2001": satorra_bentler_2001,
    "satorra_bentler_2010": satorra_bentler_2010,
    "satorra_2000": _satorra_2000,
    "browne_residual_adf": partial(_residual_based, "browne_residual_adf"),
    "browne_residual_nt": partial(_residual_based, "browne_residual_nt"),
    "mixture": mixture,
}
_LIKELIHOOD_METHODS = {
    "standard": standard,
    "satorra_bentler_2001": satorra_bentler_2001,
    "satorra_2000_scaled": _satorra_2000_scaled,
}
# Where one of these does not exist, the next is tried.
_SCALED = ("satorra_bentler_2001", "satorra_bentler_2010", "satorra_2000", "satorra_2000_scaled")
_TWO_MOMENTS = frozenset({"scaled_shifted", "mean_var_adjusted", "mean_var_adjusted_integer"})
_ALSO_TESTS = frozenset({"browne_residual_adf", "browne_residual_nt", "calibrated"})


def method_for(fitted: FittedModel, wanted: str | None, by_likelihood: bool = False) -> str:
    """The method that was asked for, if the fit allows it, or else the one that goes with the fit's own test."""
    if by_likelihood or not fitted.has_moments:
        usual = "standard" if fitted.scaled_method is None else "satorra_bentler_2001"
        return usual if wanted is None else choose("method", wanted, _LIKELIHOOD_METHODS)
    if wanted is not None:
        name = choose("method", wanted, METHODS)
        needs = TESTS[name].needs if name in _ALSO_TESTS else Needs(raw_rows=name != "standard")
        fitted.settings.require(needs, f"The method '{name}'", "method")
        return name
    if any(test.name == "calibrated" for test in fitted.settings.tests):
        return "calibrated"
    if fitted.scaled_method is not None:
        return "satorra_2000" if fitted.scaled_method.name in _TWO_MOMENTS else "satorra_bentler_2001"
    if fitted.estimator.efficient:
        return "standard"
    return "satorra_2000" if fitted.sample.has_rows else "browne_residual_nt"


# The test of one pair, with its warnings.


@dataclass(frozen=True)
class Difference:
    stat: float
    df: int
    pvalue: float = math.nan
    method: str | None = None
    nesting: str | None = None
    notes: tuple[str, ...] = ()
    """What the user must be told."""


def difference(pair: Pair, method: str | None = None) -> Difference:
    """The test by `method` or the default, or by the next that exists, with a note for each condition that fails."""
    if method is None or pair.by_likelihood:
        method = method_for(pair.less_restricted, method, pair.by_likelihood)
    for name, fitted in pair.named_fits:
        if not fitted.converged:
            fault = "did not converge"
        elif not fitted.identified:
            fault = "is not identified and its degrees of freedom are wrong"
        elif math.isnan(fitted.statistic) and not pair.by_likelihood:
            fault = "has no chi-square"
        else:
            continue
        return Difference(math.nan, pair.df, notes=(f"{name} {fault}, so it has no difference test.",))
    if not pair.df:
        stat = pair.stat
        verdict = f"have the same degrees of freedom and are {pair.nesting}, so there is no test. {_USE_CRITERIA}"
        if pair.nesting == "equivalent":
            stat = 0.0 if abs(stat) < 1e-3 else stat
            verdict = "are equivalent: they imply the same moments, so no data can tell them apart."
        elif pair.by_likelihood:
            verdict = "have the same number of parameters, so there is no test. Compare their AIC or BIC."
        return Difference(stat, 0, nesting=pair.nesting, notes=(f"{' and '.join(pair.names)} {verdict}",))

    with working(pair.less_restricted.table):
        test = _first_that_exists(pair, method)
        notes = [*_validity_notes(pair, test), *test.notes]
        pvalue, boundary_notes = _at_boundary(pair, test)
    if pair.stat < 0 or _is_improper(test):
        pvalue = math.nan
    return replace(test, pvalue=pvalue, nesting=pair.nesting, notes=(*notes, *boundary_notes))


_USE_CRITERIA = "Compare their information criteria or fit indices."


def _first_that_exists(pair: Pair, method: str) -> Difference:
    tests = _LIKELIHOOD_METHODS if pair.by_likelihood else METHODS
    if method in _SCALED and differ_in_levels(pair.less_restricted, pair.restricted):
        # The traces of the 2001 test would be over different units, cases and clusters, so their errors do not cancel.
        method = "satorra_2000_scaled"
    reasons: list[str] = []
    lead = f"For {pair.names[1]} against {pair.names[0]},"
    for name in filter(tests.__contains__, _SCALED[_SCALED.index(method) :] if method in _SCALED else [method]):
        try:
            test = tests[name](pair)
        except Undefined as reason:
            reasons.append(str(reason))
            continue
        notes = (f"{lead} {', and '.join(reasons)}. The test given is '{name}'.",) if reasons else ()
        return Difference(test.stat, pair.df, test.pvalue, name, notes=notes)
    advice = f" Use wald_test on {pair.names[0]}, or method='standard'." * pair.by_likelihood
    return Difference(math.nan, pair.df, notes=(f"{lead} {', and '.join(reasons)}. There is no test.{advice}",))


def _is_improper(test: Difference) -> bool:
    """Whether the statistic is negative, other than by its shift."""
    return test.stat < 0 and test.method != "satorra_2000"


def _validity_notes(pair: Pair, test: Difference) -> Iterator[str]:
    less_restricted, restricted = pair.names
    estimator = pair.less_restricted.estimator
    if pair.reproduction is None and pair.by_likelihood:
        yield (
            f"No parameter values were found at which {less_restricted} reproduces the likelihood of {restricted}. "
            "Unless they are nested all the same, as when only their factors' scales are set differently, the p-value "
            "must not be reported. Compare their AIC or BIC."
        )
        if pair.stat < 0:
            yield f"{restricted} has the higher likelihood, so there is no p-value."
    elif pair.reproduction is None:
        yield (
            f"{restricted} is not nested in {less_restricted}: no parameter values were found at which "
            f"{less_restricted} reproduces its implied moments. Their difference is not a chi-square and its p-value "
            f"must not be reported. {_USE_CRITERIA}"
        )
    elif pair.stat < 0:
        yield (
            f"{restricted} is nested in {less_restricted} but has the smaller statistic, so there is no p-value. "
            f"{less_restricted} may have stopped at a local minimum: give it the other's estimates as start values."
        )
    elif _is_improper(test):
        yield (
            f"The residual-based statistic of {restricted} is below that of {less_restricted}, as can happen in a "
            "finite sample, so there is no p-value."
        )
    if test.method == "standard" and not estimator.efficient:
        yield (
            f"The unscaled difference of {estimator.name} statistics is not a chi-square, so it has no p-value. "
            "Leave out method=."
        )
    elif test.method == "standard" and (ignored := pair.less_restricted.settings.model_type.ignored_by_standard_test):
        yield f"The unscaled difference ignores {ignored}, so its p-value is not valid. Leave out method=."


def _at_boundary(pair: Pair, test: Difference) -> tuple[float, Iterable[str]]:
    """The p-value, and notes on the ways in which the restricted model is not a regular point of the other.

    If it lies on one bound of the other model, the likelihood ratio is ½·χ²(m − 1) + ½·χ²(m) (Self and Liang 1987).
    """
    less_restricted, restricted = pair.names
    notes = {}
    for name, fitted in pair.named_fits:
        equalities = fitted.model.restrictions.equalities
        if len(fitted.descent.tangent) > equalities:
            is_bound = len(fitted.descent.active) > equalities
            cause = "An inequality constraint or bound is active" if is_bound else "A covariance matrix is singular"
            notes[name] = (
                f"{cause} in {name}. The degrees of freedom do not count it, so the p-value is only approximate."
            )
    point = pair.reproduction if pair.by_likelihood else None
    if point is None:
        return test.pvalue, notes.values()

    basis = _free_directions(pair.less_restricted)
    if np.linalg.eigvalsh(basis.T @ point.expected_information() @ basis)[0] < _NO_INFORMATION:
        note = (
            f"Some parameters of {less_restricted} have no effect if {restricted} holds, as the loadings of a factor "
            "without variance. The statistic is then not a chi-square, and the p-value may be too small."
        )
        if differ_in_levels(pair.less_restricted, pair.restricted):
            note += " To test for variance between clusters, give level 2 only variances and covariances."
        return test.pvalue, [*notes.values(), note]

    bounds = _bounds_at(point, basis)
    if bounds > 1 and restricted not in notes:
        notes[restricted] = (
            f"{restricted} lies on {bounds} bounds of {less_restricted}, so the p-value is too large. Without the "
            "bounds the statistic is a chi-square."
        )
    if bounds != 1 or restricted in notes:
        return test.pvalue, notes.values()
    with_fewer_df = chi2_sf(test.stat, pair.df - 1) if pair.df > 1 else float(test.stat < _ROUNDING)
    note = (
        f"{restricted} lies on a bound of {less_restricted}, so the p-value is from an equal mixture of chi-squares "
        f"with {pair.df - 1} and {pair.df} degrees of freedom."
    )
    return (with_fewer_df + test.pvalue) / 2, [note]


def _bounds_at(point: Point, basis: Array) -> int:
    """The number of independent bounds and inequality constraints that hold with equality."""
    model = point.loss.model
    if not model.restrictions:
        return 0
    slack, jacobian = model.restrictions.at(point.values, model.parametrization)
    inequalities = slice(model.restrictions.equalities, None)
    normals = jacobian[inequalities] @ basis
    is_reached = slack[inequalities] < _ROUNDING * np.linalg.norm(normals, axis=1)
    return int(np.linalg.matrix_rank(normals[is_reached])) if is_reached.any() else 0
