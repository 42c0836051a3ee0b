"""The calibrated test: a studentized statistic, referred to its distribution over draws in which the model holds."""

from collections.abc import Callable, Sequence
from functools import partial

from semsyntax.comparison.difference import Pair, Undefined, quadratic_form
from semsyntax.corrections.registry import TestResult
from semsyntax.engine.fitted import FittedModel
from semsyntax.resampling.bootstrap import DrawCounts, report_failures
from semsyntax.resampling.null.draws import NullDraws, doubt_about_draws
from semsyntax.resampling.null.flips import CALIBRATED_FLIPS, with_flips
from semsyntax.resampling.null.statistics import Evaluator, plan, refitters, share_as_extreme
from semsyntax.resampling.runner import report
from semsyntax.resampling.studentized import Studentized, has_few_pairs, of_difference, of_model


def calibrated(fitted: FittedModel) -> tuple[TestResult, DrawCounts]:
    """The test of one model, made once, and what became of its draws."""
    return fitted.cached(_calibrated)


def _calibrated(fitted: FittedModel) -> tuple[TestResult, DrawCounts]:
    statistic = partial(of_model, by_pairs=has_few_pairs(fitted))
    return _against_draws([fitted], fitted.df, statistic)


def model_test(fitted: FittedModel) -> TestResult:
    """test="calibrated"."""
    return calibrated(fitted)[0]


def difference_test(pair: Pair) -> TestResult:
    """method="calibrated", with the narrower fit's number of draws, seed and workers."""
    if pair.reproduction is None:
        raise Undefined("the calibrated test needs nested models")
    quadratic_form(pair)  # Any refusal then names the user's own models.
    return _against_draws([pair.narrower, pair.wider], pair.df, of_difference)[0]


def _against_draws(
    models: Sequence[FittedModel], df: int, statistic: Callable[[Sequence[FittedModel]], Studentized]
) -> tuple[TestResult, DrawCounts]:
    """The statistic depends little on the distribution, so the draws need only be roughly like the data."""
    observed = statistic(models)
    count, seed, n_jobs = plan(models[0], None, None, None)
    draws = with_flips(NullDraws.under(models[0], seed), df, CALIBRATED_FLIPS)
    found = Evaluator(refitters(models, draws), statistic, len(observed)).over(count, n_jobs, "Calibrated test")
    report_failures(found, "calibration")
    if doubt := doubt_about_draws(models[0]):
        report(f"{doubt} The calibrated p-value may be too small.")
    counts = DrawCounts._of(found.failed, found.inadmissible, seed)
    deviates, _ = found.values.T
    pvalue = share_as_extreme(int((deviates >= observed.deviate).sum()), counts.used)
    return TestResult(observed.scaled, df, pvalue), counts
