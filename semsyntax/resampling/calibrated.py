"""The calibrated test: a scaled statistic, referred to its distribution over draws in which the model holds."""

import math
from collections.abc import Callable, Sequence

from semsyntax.common.errors import EstimationError
from semsyntax.comparison.difference import Pair, Undefined, eigenvalues
from semsyntax.corrections.registry import TestResult
from semsyntax.engine.fitted import FittedModel
from semsyntax.resampling.bootstrap import DrawCounts, report_failures
from semsyntax.resampling.null.draws import NullDraws
from semsyntax.resampling.null.flips import MANY_FLIPS, with_flips
from semsyntax.resampling.null.statistics import Evaluator, plan, refitters, share_as_extreme

_NAMES = ("the wider model", "the narrower")


def scaled_statistic(solutions: Sequence[FittedModel]) -> list[float]:
    """T/c with c = tr(UΓ)/d. W is the expected information, with which c cannot be negative."""
    (fitted,) = solutions
    return [_scaled(fitted.statistic, fitted.expected.trace / fitted.df)]


def scaled_difference(solutions: Sequence[FittedModel]) -> list[float]:
    """(T₀ − T₁)/c, where c is the mean eigenvalue of U_d·Γ (Satorra 2000). The narrower model comes first."""
    narrower, wider = solutions
    pair = Pair(wider, narrower, _NAMES)
    return [_scaled(pair.stat, float(eigenvalues(pair).mean()))]


def _scaled(stat: float, factor: float) -> float:
    if not factor > 0 or math.isnan(stat):
        raise EstimationError("The scaled statistic does not exist. The test 'bollen_stine' needs no scaling.")
    return stat / factor


def calibrated(fitted: FittedModel) -> tuple[TestResult, DrawCounts]:
    """The test of one model, made once, and what became of its draws."""
    return fitted.cached(_calibrated)


def _calibrated(fitted: FittedModel) -> tuple[TestResult, DrawCounts]:
    return _against_draws([fitted], fitted.df, scaled_statistic)


def model_test(fitted: FittedModel) -> TestResult:
    """test="calibrated"."""
    return calibrated(fitted)[0]


def difference_test(pair: Pair) -> TestResult:
    """method="calibrated", with the narrower fit's number of draws, seed and workers."""
    if pair.reproduction is None:
        raise Undefined("the calibrated test needs nested models")
    eigenvalues(pair)  # Any refusal then names the user's own models.
    return _against_draws([pair.narrower, pair.wider], pair.df, scaled_difference)[0]


def _against_draws(
    models: Sequence[FittedModel], df: int, statistic: Callable[[Sequence[FittedModel]], list[float]]
) -> tuple[TestResult, DrawCounts]:
    """A scaled statistic depends little on the distribution, so the draws need only be roughly like the data."""
    (observed,) = statistic(models)
    count, seed, n_jobs = plan(models[0], None, None, None)
    draws = with_flips(NullDraws.under(models[0], seed), df, MANY_FLIPS)
    found = Evaluator(refitters(models, draws), statistic, 1).over(count, n_jobs, "Calibrated test")
    report_failures(found, "calibration")
    counts = DrawCounts._of(found.failed, found.inadmissible, seed)
    pvalue = share_as_extreme(int((found.values >= observed).sum()), counts.used)
    return TestResult(observed, df, pvalue), counts
