"""The calibrated test: a studentized statistic, referred to its distribution over draws in which the model holds."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from semsyntax.common.arrays import Array
from semsyntax.comparison.difference import Pair, Undefined
from semsyntax.corrections.registry import TestResult
from semsyntax.engine.fitted import FittedModel
from semsyntax.resampling.bootstrap import DrawCounts, report_failures
from semsyntax.resampling.null.draws import NullDraws, check_samples, doubt_about_draws
from semsyntax.resampling.null.flips import CALIBRATED_FLIPS, with_flips
from semsyntax.resampling.null.statistics import Evaluator, plan, refitters, share_as_extreme
from semsyntax.resampling.refits import Refitter, units_of
from semsyntax.resampling.runner import report
from semsyntax.resampling.schemes import Bootstrap
from semsyntax.resampling.streams import seed_of
from semsyntax.resampling.studentized import Studentized, has_few_pairs, of_difference, of_model, of_pair


class Reference(NamedTuple):
    """The draws among which the test of one model is ranked."""

    scheme: NullDraws | Bootstrap
    centre: Sequence[Array] | None
    """What is taken from each draw's residuals, if the model does not hold in the draws."""


def reference_for(fitted: FittedModel, seed: int) -> Reference:
    """Draws under the model. Where those would be unlike the data, the rows themselves (Hall and Horowitz 1996)."""
    if doubt_about_draws(fitted):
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
    drawn = Evaluator(fits, partial(statistic, centre=centre), len(observed))
    return _ranked(observed, drawn, fitted, fitted.df)


def model_test(fitted: FittedModel) -> TestResult:
    """test="calibrated"."""
    return calibrated(fitted)[0]


def difference_test(pair: Pair) -> TestResult:
    """method="calibrated", with the narrower fit's number of draws, seed and workers."""
    if pair.reproduction is None:
        raise Undefined("the calibrated test needs nested models")
    observed = of_pair(pair)
    draws = draws_under(pair.narrower, pair.df, seed_of(pair.narrower))
    drawn = Evaluator(refitters([pair.narrower, pair.wider], draws), of_difference, len(observed))
    result, _ = _ranked(observed, drawn, pair.narrower, pair.df)
    if doubt := doubt_about_draws(pair.narrower):
        report(f"{doubt} The calibrated p-value of the difference may be too small.")
    return result


def _ranked(observed: Studentized, drawn: Evaluator, fitted: FittedModel, df: int) -> tuple[TestResult, DrawCounts]:
    count, seed, n_jobs = plan(fitted, None, None, None)
    found = drawn.over(count, n_jobs, "Calibrated test")
    report_failures(found, "calibration")
    counts = DrawCounts._of(found.failed, found.inadmissible, seed)
    deviates, _ = found.values.T
    pvalue = share_as_extreme(int((deviates >= observed.deviate).sum()), counts.used)
    return TestResult(observed.scaled, df, pvalue), counts
