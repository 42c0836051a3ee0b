"""Chi-square difference tests. Index 0 is the restricted model, and 1 the less restricted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import mixture_sf
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import require_memory
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose
from semsyntax.estimation.corrections.linearization import Linearization
from semsyntax.estimation.corrections.registry import TESTS, TestMethod, TestResult
from semsyntax.estimation.estimators.weights import FullWeight
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.comparability import group_order, moment_order, same_covariates
from semsyntax.inference.comparison.nesting import evaluated_at, reproduction

# The difference tests by name. Each takes a `Pair`.


METHODS: dict[str, Callable[[Any], TestResult]] = {}


# The mean and the weights of a difference's null distribution, Σ λᵢ·χ²₁.


# Past this ratio between the moments' units, unweighted least squares sees only the largest of them.
_WIDEST_UNITS = 1e6


def scaling_method(fitted: FittedModel) -> TestMethod:
    """The fit's own scaled test, or the usual one if it has none."""
    return fitted.scaled_method or TESTS[fitted.settings.kind.usual_scaled_test]


def expected_statistic(fitted: FittedModel) -> float:
    """d·c = tr(UΓ), the mean of T under the model, as the fit's scaled test estimates it."""
    test = fitted.test(scaling_method(fitted))
    if fitted.df == 0:
        return 0.0
    return test.scaling_factor * (test.df - (0.0 if math.isnan(test.shift) else test.shift))


def robust_linearization(fitted: FittedModel) -> Linearization:
    """(Δ, W, Γ), with the Γ of the fit's scaled test."""
    if fitted.scaled_method is TESTS["satorra_bentler"] and fitted.information.estimated_weights:
        return fitted.with_fixed_case_weights(fitted.linearization)
    if fitted.information.as_mplus:
        # As in lavaan, Mplus's forms are for the test of one model only.
        return fitted.expected
    complete = fitted.information.if_complete
    if complete is None or complete.observed_weight == fitted.information.observed_weight:
        return fitted.linearization
    return _expected_under_missingness(fitted)


def _expected_under_missingness(fitted: FittedModel) -> Linearization:
    """With a W that is the expected information if nothing is missing, and consistent if values are missing at random.

    The expected information of each pattern takes the patterns as fixed, which holds only for values missing
    completely at random (Kenward and Molenberghs 1998). Its bias is estimated by how far it is from the observed
    information at the saturated estimates, where the two are equal for complete data.
    """
    weights = []
    for sample, implied, saturated in zip(fitted.samples, fitted.moments.evaluations, fitted.saturated, strict=True):
        size = sample.layout.size
        bias = saturated.weight.dense(size) - saturated.curvature.dense(size)
        weights.append(FullWeight(implied.weight.dense(size) - bias))
    return fitted.linearize(weights)


class DifferenceForm(NamedTuple):
    """U_d = WΠ·B·A⁻¹·BᵀΠᵀW, with one direction of the wider model's θ in B for each restriction."""

    linearization: Linearization
    directions: Array
    information: Array
    """A = BᵀPB."""
    eigenvalues: Array
    """Of U_d·Γ, falling."""


def difference_form(wider: FittedModel, narrower: FittedModel) -> DifferenceForm:
    """The quadratic form that T₀ − T₁ approaches, at the wider model's estimates.

    U_d = WΠ·(P⁻¹ − H(HᵀPH)⁻¹Hᵀ)·ΠᵀW, with Π the wider model's Jacobian and P = ΠᵀWΠ (Satorra 2000; Satorra
    and Bentler 2001, eq. 7). H solves Π·H = Δ by least squares, for the narrower model's Jacobian Δ, so the
    restrictions need not be written as constraints on parameters.
    """
    linearization = robust_linearization(wider)
    basis = _free_directions(wider)
    information = basis.T @ _information(wider, linearization) @ basis
    tangent = _embedding(wider, narrower, basis)
    # The directions that the narrower model cannot take: those orthogonal, under P, to all that it can.
    reach = information @ tangent
    reach /= np.maximum(np.linalg.norm(reach, axis=0), 1e-300)
    beyond = linalg.qr(reach)[0][:, -(narrower.df - wider.df) :]
    directions = basis @ beyond
    own_information = beyond.T @ information @ beyond
    meat = directions.T @ linearization.meat @ directions
    values = np.linalg.eigvals(np.linalg.solve(own_information, meat)).real
    return DifferenceForm(linearization, directions, own_information, np.maximum(np.sort(values)[::-1], 0.0))


def _information(fitted: FittedModel, linearization: Linearization) -> Array:
    information = fitted.information.if_complete or fitted.information
    if information.hessian_in_tests and not information.at_sample:
        return fitted.hessian
    return linearization.information


def _free_directions(fitted: FittedModel) -> Array:
    """In columns of like size, the directions of θ that the equality constraints allow."""
    scale = fitted.parameter_scale
    rows = fitted.descent.tangent[: fitted.model.restrictions.equalities] * scale
    if not len(rows):
        return np.diag(scale)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return linalg.null_space(rows, rcond=1e-7) * scale[:, None]


def _embedding(wider: FittedModel, narrower: FittedModel, basis: Array) -> Array:
    """H, in the coordinates of `basis`."""
    units = np.concatenate([sample.units for sample in wider.samples])
    require_memory(len(units), wider.model.size, "This difference test", "Use 'satorra_bentler_2010'.")
    places = zip(group_order(narrower, wider), wider.samples, strict=True)
    inner = np.concatenate([_jacobian(narrower, g)[moment_order(narrower.samples[g], s)] for g, s in places])
    outer = np.concatenate([_jacobian(wider, g) for g in range(len(wider.samples))])
    if units.max() > _WIDEST_UNITS * units.min():
        inner = inner / units[:, None]
        outer = outer / units[:, None]
    if not inner.size:
        return np.empty((basis.shape[1], 0))
    return linalg.lstsq(outer @ basis, inner @ _free_directions(narrower), lapack_driver="gelsy")[0]


def _jacobian(fitted: FittedModel, group: int) -> Array:
    return fitted.model.maps[group].spread(fitted.point.implied[group].jacobian.dense)


# The chi-square difference test of one pair of models. Index 0 is the narrower model and 1 the wider.


_TWO_MOMENTS = frozenset({"scaled_shifted", "mean_var_adjusted", "mean_var_adjusted_integer"})
_ALSO_TESTS = frozenset({"browne_residual_adf", "browne_residual_nt", "calibrated"})


class Pair:
    def __init__(self, wider: FittedModel, narrower: FittedModel, names: tuple[str, str]) -> None:
        self.wider = wider
        self.narrower = narrower
        self.wider_name, self.narrower_name = names
        self.df = narrower.df - wider.df
        self.stat = _rounded_up(narrower.statistic - wider.statistic, narrower.statistic)

    @lazy
    def reproduction(self) -> Array | None:
        return reproduction(self.wider, self.narrower)

    @property
    def nesting(self) -> str:
        return "not nested" if self.reproduction is None else "nested" if self.df else "equivalent"


@dataclass(frozen=True)
class Difference:
    stat: float
    df: int
    pvalue: float = math.nan
    method: str | None = None
    nesting: str | None = None
    notes: tuple[str, ...] = ()
    """What the user must be told."""


class Undefined(EstimationError):
    """A scaled test that does not exist for these two fits, though another may."""


def standard(pair: Pair) -> TestResult:
    """T₀ − T₁ against χ²(m). It has no p-value for an estimator whose W is not Γ⁻¹."""
    if not pair.wider.estimator.efficient:
        return TestResult(pair.stat, pair.df, math.nan)
    return TestResult.chi_square(pair.stat, pair.df)


def satorra_bentler_2001(pair: Pair) -> TestResult:
    """(T₀ − T₁)/c_d, with m·c_d = d₀c₀ − d₁c₁ (Satorra and Bentler 2001)."""
    return _scaled(pair, pair.wider, "2001")


def satorra_bentler_2010(pair: Pair) -> TestResult:
    """The same, with c₁ taken where the wider model implies the narrower's moments (Satorra and Bentler 2010)."""
    if pair.reproduction is None:
        raise Undefined("the 2010 test needs nested models")
    restricted = evaluated_at(pair.wider, pair.reproduction)
    if restricted.null_space.size and pair.wider.df:
        raise Undefined("the 2010 test needs the wider model to be identified at the narrower's estimates")
    return _scaled(pair, restricted, "2010")


def _scaled(pair: Pair, wider: FittedModel, year: str) -> TestResult:
    factor = (expected_statistic(pair.narrower) - expected_statistic(wider)) / pair.df
    if not factor > 0:
        found = "cannot be computed" if math.isnan(factor) else f"is negative ({factor:.3g})"
        raise Undefined(f"the scaling factor of the {year} test {found}")
    return TestResult.chi_square(pair.stat / factor, pair.df)


def satorra_2000(pair: Pair) -> TestResult:
    """a·(T₀ − T₁) + m − a·tr(U_d·Γ), with a = √(m/tr((U_d·Γ)²)).

    This is Satorra's (2000) test, scaled and shifted as by Asparouhov and Muthén (2010).
    """
    values = eigenvalues(pair)
    slope = math.sqrt(pair.df / (values @ values))
    return TestResult.chi_square(slope * (pair.stat - values.sum()) + pair.df, pair.df)


def mixture(pair: Pair) -> TestResult:
    """T₀ − T₁ against Σ λᵢ·χ²₁ over the m eigenvalues of U_d·Γ (Satorra 2000)."""
    return TestResult(pair.stat, pair.df, mixture_sf(max(pair.stat, 0.0), eigenvalues(pair)))


def eigenvalues(pair: Pair) -> Array:
    """The m eigenvalues of U_d·Γ."""
    return quadratic_form(pair).eigenvalues


def quadratic_form(pair: Pair) -> DifferenceForm:
    if not same_covariates(pair.wider, pair.narrower):
        raise EstimationError(
            f"{pair.wider_name} and {pair.narrower_name} take different covariates as fixed, and this "
            "difference test needs one Γ for both. Fit both with fixed_x=False."
        )
    form = difference_form(pair.wider, pair.narrower)
    if not form.eigenvalues.sum() > 0:
        raise Undefined("the scaling factor of the 2000 test is not positive")
    return form


def _residual_based(name: str) -> Callable[[Pair], TestResult]:
    def test(pair: Pair) -> TestResult:
        """The difference of Browne's (1984) residual-based statistics (Satorra and Bentler 2001, section 3)."""
        wider, narrower = (s.test(TESTS[name]).stat if s.df else 0.0 for s in (pair.wider, pair.narrower))
        return TestResult.chi_square(_rounded_up(narrower - wider, narrower), pair.df)

    return test


METHODS.update(
    {
        "standard": standard,
        "satorra_bentler_2001": satorra_bentler_2001,
        "satorra_bentler_2010": satorra_bentler_2010,
        "satorra_2000": satorra_2000,
        "browne_residual_adf": _residual_based("browne_residual_adf"),
        "browne_residual_nt": _residual_based("browne_residual_nt"),
        "mixture": mixture,
    }
)
_NEXT = {"satorra_bentler_2001": "satorra_bentler_2010", "satorra_bentler_2010": "satorra_2000"}


def method_for(fitted: FittedModel, wanted: str | None) -> str:
    """The method that was asked for, if the fit allows it, or else the one that goes with the fit's own test."""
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


def difference(pair: Pair, method: str) -> Difference:
    """The test by `method`, or by the next that exists, with a note for everything that casts doubt on it."""
    wider = pair.wider_name
    narrower = pair.narrower_name
    for name, fitted in ((wider, pair.wider), (narrower, pair.narrower)):
        if (fault := _fault(fitted)) is not None:
            return Difference(math.nan, pair.df, notes=(f"{name} {fault}, so it has no difference test.",))
    if not pair.df:
        verdict = (
            "are equivalent: they imply the same moments, so no data can tell them apart"
            if pair.nesting == "equivalent"
            else "have the same degrees of freedom and are not nested, so there is no test. Compare their "
            "information criteria or fit indices"
        )
        stat = 0.0 if pair.nesting == "equivalent" and abs(pair.stat) < 1e-3 else pair.stat
        return Difference(stat, 0, nesting=pair.nesting, notes=(f"{wider} and {narrower} {verdict}.",))
    found = _first_that_exists(pair, method)
    if pair.stat < 0 or _is_improper(found):
        found = replace(found, pvalue=math.nan)
    return replace(found, nesting=pair.nesting, notes=(*_doubts(pair, found), *found.notes))


def _is_improper(found: Difference) -> bool:
    """Whether the statistic is negative, other than by its shift."""
    return found.stat < 0 and found.method != "satorra_2000"


def _fault(fitted: FittedModel) -> str | None:
    if not fitted.converged:
        return "did not converge"
    if not fitted.identified:
        return "is not identified and its degrees of freedom are wrong"
    return "has no chi-square" if math.isnan(fitted.statistic) else None


def _first_that_exists(pair: Pair, method: str) -> Difference:
    reasons: list[str] = []
    lead = f"For {pair.narrower_name} against {pair.wider_name},"
    name: str | None = method
    while name is not None:
        try:
            test = METHODS[name](pair)
        except Undefined as reason:
            reasons.append(str(reason))
            name = _NEXT.get(name)
            continue
        notes = (f"{lead} {', and '.join(reasons)}. The test given is '{name}'.",) if reasons else ()
        return Difference(test.stat, pair.df, test.pvalue, name, notes=notes)
    return Difference(math.nan, pair.df, notes=(f"{lead} {', and '.join(reasons)}. There is no test.",))


def _doubts(pair: Pair, found: Difference) -> list[str]:
    wider = pair.wider_name
    narrower = pair.narrower_name
    notes = []
    if pair.reproduction is None:
        notes.append(
            f"{narrower} is not nested in {wider}: no parameter values were found at which {wider} reproduces "
            "its implied moments. Their difference is not a chi-square and its p-value must not be reported. "
            "Compare their information criteria or fit indices."
        )
    elif pair.stat < 0:
        notes.append(
            f"{narrower} is nested in {wider} but has the smaller statistic, so there is no p-value. {wider} "
            "may have stopped at a local minimum: give it the other's estimates as start values."
        )
    elif _is_improper(found):
        notes.append(
            f"The residual-based statistic of {narrower} is below that of {wider}, as can happen in a finite "
            "sample, so there is no p-value."
        )
    if found.method == "standard" and not pair.wider.estimator.efficient:
        notes.append(
            f"The unscaled difference of {pair.wider.estimator.name} statistics is not a chi-square, so it has "
            "no p-value. Leave out method=."
        )
    for name, fitted in ((wider, pair.wider), (narrower, pair.narrower)):
        if len(fitted.descent.active) > fitted.model.restrictions.equalities:
            notes.append(
                f"An inequality constraint or bound is active in {name}. The degrees of freedom do not count "
                "it, so the p-value is only approximate."
            )
    return notes


def _rounded_up(difference: float, size: float) -> float:
    """0 for a difference that is negative only by rounding."""
    return 0.0 if -1e-7 * (1 + size) < difference < 0 else difference
