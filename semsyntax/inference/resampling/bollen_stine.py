"""The Bollen-Stine (1992) bootstrap test of one model, or of a model against a less restricted one."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.comparability import difference_in_data
from semsyntax.inference.comparison.difference import Pair
from semsyntax.inference.resampling.bootstrap import DrawCounts, Plan
from semsyntax.inference.resampling.null_draws import (
    Fits,
    NullDraws,
    refitters,
    require_statistic,
    share_as_extreme,
    warning_about_draws,
)
from semsyntax.inference.resampling.refits import Refits
from semsyntax.inference.resampling.runner import report

_NAME = "The Bollen-Stine test"


@dataclass(frozen=True, eq=False)
class BollenStine:
    """A statistic, referred to its own distribution over draws from data in which the model holds."""

    stat: float
    df: int
    pvalue: float
    counts: DrawCounts
    draws: Array = field(repr=False)
    """The statistic in each draw; NaN where it failed."""


def bollen_stine(
    fitted: FittedModel,
    other: FittedModel | None = None,
    draws: int | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> BollenStine:
    """T of one model, or the difference in T of two nested ones, with draws in which the restricted one is true."""
    plan = Plan.of(fitted, draws, seed, n_jobs)
    return fitted.cached(_test, None, plan) if other is None else _test(fitted, other, plan)


def _test(fitted: FittedModel, other: FittedModel | None, plan: Plan) -> BollenStine:
    # The restricted model comes first.
    models = [fitted] if other is None else sorted([fitted, other], key=lambda model: -model.df)
    for model in models:
        require_statistic(model, _NAME)
    tested = fitted if other is None else _nested_pair(*models)
    stat = tested.stat if isinstance(tested, Pair) else tested.statistic
    if tested.df <= 0:
        raise EstimationError(f"{_NAME} needs degrees of freedom, and this model has {tested.df}.")
    fits = refitters(models, NullDraws.under(models[0], plan.seed))
    size = min(refitter.size for refitter, _ in fits)
    refits = plan.run(partial(_statistics, fits), size, "Bollen-Stine")
    counts = plan.counts(refits)
    pvalue = share_as_extreme(refits.statistics >= stat, counts.used)
    refits.statistics.flags.writeable = False
    if warning := warning_about_draws(models[0]):
        report(f"{warning} The Bollen-Stine p-value may be too small.")
    return BollenStine(stat, tested.df, pvalue, counts, refits.statistics)


def model_test(fitted: FittedModel) -> TestResult:
    """test="bollen_stine". `bollen_stine(solution).counts` tells how many draws it used."""
    test = bollen_stine(fitted)
    return TestResult(test.stat, test.df, test.pvalue)


def _statistics(fits: Fits, draws: range) -> Refits:
    """T, or T₀ − T₁, in each draw. The estimates are not kept."""
    (_, statistics, inadmissible, reasons), *others = (refitter.refit(scheme, draws) for refitter, scheme in fits)
    for less_restricted in others:
        statistics -= less_restricted.statistics
        inadmissible |= less_restricted.inadmissible
        reasons[less_restricted.failed & (reasons == "")] = "The less restricted model could not be fitted."
    return Refits(np.empty((len(draws), 0)), statistics, inadmissible, reasons)


def _nested_pair(restricted: FittedModel, less_restricted: FittedModel) -> Pair:
    pair = Pair(less_restricted, restricted)
    if not pair.df:
        raise SpecificationError(
            f"Both models have {restricted.df} degrees of freedom, so neither restricts the other."
        )
    # The draws replace the fits' own tests, so only the estimator and the data must agree.
    methods = [
        (fit.estimator.name, fit.settings.model_type.terms(), fit.table.thresholds, fit.settings.unbiased)
        for fit in (restricted, less_restricted)
    ]
    if methods[0] != methods[1]:
        raise SpecificationError(
            f"{_NAME} of a difference needs two fits with the same estimator and data options, and the same "
            "likelihood= option."
        )
    if difference := difference_in_data(restricted, less_restricted):
        raise SpecificationError(
            f"{_NAME} of a difference needs two fits to the same cases, variables and groups, but {difference}"
        )
    if pair.reproduction is None:
        raise SpecificationError(
            "The models are not nested: the one with fewer degrees of freedom cannot reproduce the moments that the "
            "other implies. Compare them by AIC or BIC."
        )
    return pair
