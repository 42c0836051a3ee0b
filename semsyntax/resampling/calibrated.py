"""The calibrated test: a studentized statistic, referred to its distribution over draws in which the model holds."""

from collections.abc import Sequence
from functools import partial

from semsyntax.comparison.difference import Pair, Undefined, quadratic_form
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
from semsyntax.resampling.studentized import Studentized, has_few_pairs, of_difference, of_model


def calibrated(fitted: FittedModel) -> tuple[TestResult, DrawCounts]:
    """The test of one model, and what became of its draws."""
    return fitted.cached(_calibrated)


def _calibrated(fitted: FittedModel) -> tuple[TestResult, DrawCounts]:
    check_samples(fitted)
    statistic = partial(of_model, by_pairs=has_few_pairs(fitted))
    observed = statistic([fitted])
    if doubt_about_draws(fitted):
        # The rows are resampled as they are, and the data's misfit is taken out (Hall and Horowitz 1996).
        fits = [(Refitter(fitted, needs_statistic=True), Bootstrap(units_of(fitted), seed_of(fitted)))]
        drawn = Evaluator(fits, partial(statistic, centre=fitted.residuals), len(observed))
    else:
        drawn = Evaluator(_fits_under_model([fitted], fitted.df), statistic, len(observed))
    return _ranked(observed, drawn, fitted, fitted.df)


def model_test(fitted: FittedModel) -> TestResult:
    """test="calibrated"."""
    return calibrated(fitted)[0]


def difference_test(pair: Pair) -> TestResult:
    """method="calibrated", with the narrower fit's number of draws, seed and workers."""
    if pair.reproduction is None:
        raise Undefined("the calibrated test needs nested models")
    quadratic_form(pair)  # Any refusal then names the user's own models.
    models = [pair.narrower, pair.wider]
    observed = of_difference(models)
    drawn = Evaluator(_fits_under_model(models, pair.df), of_difference, len(observed))
    result, _ = _ranked(observed, drawn, pair.narrower, pair.df)
    if doubt := doubt_about_draws(pair.narrower):
        report(f"{doubt} The calibrated p-value of the difference may be too small.")
    return result


def _fits_under_model(models: Sequence[FittedModel], df: int) -> list[tuple[Refitter, NullDraws]]:
    """The statistic depends little on the distribution, so the draws need only be roughly like the data."""
    draws = NullDraws.under(models[0], seed_of(models[0]))
    return refitters(models, with_flips(draws, df, CALIBRATED_FLIPS))


def _ranked(observed: Studentized, drawn: Evaluator, fitted: FittedModel, df: int) -> tuple[TestResult, DrawCounts]:
    count, seed, n_jobs = plan(fitted, None, None, None)
    found = drawn.over(count, n_jobs, "Calibrated test")
    report_failures(found, "calibration")
    counts = DrawCounts._of(found.failed, found.inadmissible, seed)
    deviates, _ = found.values.T
    pvalue = share_as_extreme(int((deviates >= observed.deviate).sum()), counts.used)
    return TestResult(observed.scaled, df, pvalue), counts
