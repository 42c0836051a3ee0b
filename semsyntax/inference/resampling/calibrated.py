"""The calibrated test: a studentized statistic, referred to its distribution under the model."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.corrections.residual import PairSums, model_sums, pair_operations, restriction_sums
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.difference import Pair, Undefined, quadratic_form
from semsyntax.inference.resampling.bootstrap import DrawCounts, Plan
from semsyntax.inference.resampling.null_draws import (
    CALIBRATED_FLIPS,
    Fits,
    NullDraws,
    check_samples,
    evaluate,
    refitters,
    share_as_extreme,
    warning_about_draws,
    with_flips,
)
from semsyntax.inference.resampling.refits import Refitter, units_of
from semsyntax.inference.resampling.runner import report, seed_of
from semsyntax.inference.resampling.schemes import Bootstrap

# The statistics, whose distribution under the model depends little on the population.


# About a tenth of a second for each draw.
MAX_PAIR_OPERATIONS = 2 * 10**9


class Studentized(NamedTuple):
    deviate: float
    """What is ranked among the draws."""
    scaled: float
    """T/c with c = tr(UΓ)/d, which is what is shown."""


def of_model(solutions: Sequence[FittedModel], *, by_pairs: bool, centre: Sequence[Array] | None = None) -> Studentized:
    """T = n·eᵀUe for the residuals e, less any `centre` (Browne 1984). Unless `by_pairs`, T/c is ranked.

    The likelihood ratio is quadratic only in the limit. With many variables, its mean falls as the tails grow heavier.
    W is the expected information, with which c cannot be negative.
    """
    (fitted,) = solutions
    expected = fitted.expected
    residuals = fitted.residuals
    if centre is not None:
        residuals = [residual - mean for residual, mean in zip(residuals, centre, strict=True)]
    stat = fitted.n * expected.residual_form(residuals)
    sums = model_sums(expected) if by_pairs else PairSums(expected.trace, expected.trace**2 / fitted.df)
    return _studentized(stat, fitted.df, sums)


def has_few_pairs(fitted: FittedModel) -> bool:
    return pair_operations(fitted.expected) <= MAX_PAIR_OPERATIONS


def of_difference(solutions: Sequence[FittedModel]) -> Studentized:
    """The restricted model comes first."""
    restricted, less_restricted = solutions
    return of_pair(Pair(less_restricted, restricted))


def of_pair(pair: Pair) -> Studentized:
    """T₀ − T₁, with the U of Satorra (2000)."""
    return _studentized(pair.stat, pair.df, restriction_sums(*quadratic_form(pair)))


def _studentized(stat: float, df: int, sums: PairSums) -> Studentized:
    """z = (∛(T/tr(UΓ)) − 1 + v)/√v, with v = 2/(9ν) and ν = tr(UΓ)²/Σ Kᵢⱼ² over i ≠ j.

    This is Wilson and Hilferty's (1931) normal deviate for a multiple of χ²(ν). A unit's own term Kᵢᵢ is in both T and
    tr(UΓ), so only the pairs make their ratio vary (Chen and Qin 2010). A few outliers would dominate Σ Kᵢᵢ².
    """
    if not (sums.trace > 0 and sums.between > 0) or math.isnan(stat):
        raise EstimationError("The scaled statistic does not exist. The test 'bollen_stine' needs no scaling.")
    ratio = stat / sums.trace
    variance = 2 * sums.between / (9 * sums.trace**2)
    root = math.copysign(abs(ratio) ** (1 / 3), ratio)
    return Studentized((root - 1 + variance) / math.sqrt(variance), ratio * df)


# The tests of one model and of a difference.


class Reference(NamedTuple):
    """The draws among which the test of one model is ranked."""

    scheme: NullDraws | Bootstrap
    centre: Sequence[Array] | None
    """What is taken from each draw's residuals, if the model does not hold in the draws."""


def reference_for(fitted: FittedModel, seed: int) -> Reference:
    """Draws under the model. Where those would be unlike the data, the cases themselves (Hall and Horowitz 1996)."""
    if warning_about_draws(fitted):
        return Reference(Bootstrap(units_of(fitted), seed), fitted.residuals)
    return Reference(draws_under(fitted, fitted.df, seed), None)


def draws_under(fitted: FittedModel, df: int, seed: int) -> NullDraws:
    """The statistic depends little on the distribution, so the draws need only be roughly like the data."""
    return with_flips(NullDraws.under(fitted, seed), df, CALIBRATED_FLIPS)


def calibrated(fitted: FittedModel) -> tuple[TestResult, DrawCounts]:
    """The test of one model, and what became of its draws."""
    return fitted.cached(_calibrated)


def _calibrated(fitted: FittedModel) -> tuple[TestResult, DrawCounts]:
    check_samples(fitted)
    statistic = partial(of_model, by_pairs=has_few_pairs(fitted))
    observed = statistic([fitted])
    scheme, centre = reference_for(fitted, seed_of(fitted))
    parent = scheme.parent(fitted) if isinstance(scheme, NullDraws) else fitted
    fits = [(Refitter(parent, needs_statistic=True), scheme)]
    return _ranked(observed, fits, partial(statistic, centre=centre), fitted, fitted.df)


def model_test(fitted: FittedModel) -> TestResult:
    """test="calibrated"."""
    return calibrated(fitted)[0]


def difference_test(pair: Pair) -> TestResult:
    """method="calibrated", with the restricted fit's number of draws, seed and workers."""
    if pair.reproduction is None:
        raise Undefined("the calibrated test needs nested models")
    observed = of_pair(pair)
    draws = draws_under(pair.restricted, pair.df, seed_of(pair.restricted))
    fits = refitters([pair.restricted, pair.less_restricted], draws)
    result, _ = _ranked(observed, fits, of_difference, pair.restricted, pair.df)
    if warning := warning_about_draws(pair.restricted):
        report(f"{warning} The calibrated p-value of the difference may be too small.")
    return result


def _ranked(
    observed: Studentized, fits: Fits, statistic: Callable[..., Studentized], fitted: FittedModel, df: int
) -> tuple[TestResult, DrawCounts]:
    plan = Plan.of(fitted)
    refits = evaluate(fits, statistic, len(observed), plan)
    counts = plan.counts(refits)
    deviates, _ = refits.values.T
    pvalue = share_as_extreme(deviates >= observed.deviate, counts.used)
    return TestResult(observed.scaled, df, pvalue), counts
