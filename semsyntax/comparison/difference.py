"""The chi-square difference test of one pair of models. Index 0 is the narrower model and 1 the wider."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.quadratic_forms import mixture_sf
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose
from semsyntax.comparison import null_distribution as scaling
from semsyntax.comparison.comparability import same_covariates
from semsyntax.comparison.methods import METHODS
from semsyntax.comparison.nesting import evaluated_at, reproduction
from semsyntax.corrections.registry import TESTS, TestResult
from semsyntax.engine.fitted import FittedModel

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
    factor = (scaling.expected_statistic(pair.narrower) - scaling.expected_statistic(wider)) / pair.df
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


def quadratic_form(pair: Pair) -> scaling.DifferenceForm:
    if not same_covariates(pair.wider, pair.narrower):
        raise EstimationError(
            f"{pair.wider_name} and {pair.narrower_name} take different covariates as fixed, and this "
            "difference test needs one Γ for both. Fit both with fixed_x=False."
        )
    form = scaling.difference_form(pair.wider, pair.narrower)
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
