"""The Bollen-Stine (1992) bootstrap test of one model, or of a model against a less restricted one."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.comparability import difference_in_data
from semsyntax.inference.comparison.difference import Pair
from semsyntax.inference.resampling.bootstrap import DrawCounts, counted
from semsyntax.inference.resampling.null_draws import (
    NullDraws,
    doubt_about_draws,
    plan,
    refitters,
    require_statistic,
    share_as_extreme,
)
from semsyntax.inference.resampling.refits import Refits, Refitter
from semsyntax.inference.resampling.runner import report, run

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
    count, seed, n_jobs = plan(fitted, draws, seed, n_jobs)
    if other is None:
        # The draws do not depend on the number of workers.
        return fitted.cached(_test, None, _Draws(count, seed, n_jobs))
    return _test(fitted, other, _Draws(count, seed, n_jobs))


@dataclass(frozen=True)
class _Draws:
    count: int
    seed: int
    n_jobs: int | None = field(compare=False)


def _test(fitted: FittedModel, other: FittedModel | None, draws: _Draws) -> BollenStine:
    # The restricted model comes first.
    models = [fitted] if other is None else sorted([fitted, other], key=lambda model: -model.df)
    for model in models:
        require_statistic(model, _NAME)
    tested = fitted if other is None else _nested_pair(*models)
    stat = tested.stat if isinstance(tested, Pair) else tested.statistic
    if tested.df <= 0:
        raise EstimationError(f"{_NAME} needs degrees of freedom, and this model has {tested.df}.")
    fits = refitters(models, NullDraws.under(models[0], draws.seed))
    size = min(refitter.size for refitter, _ in fits)
    refits = Refits.joined(run(partial(_statistics, fits), draws.count, size, draws.n_jobs, "Bollen-Stine"))
    counts = counted(refits, "Bollen-Stine", draws.seed)
    pvalue = share_as_extreme(refits.statistics >= stat, counts.used)
    refits.statistics.flags.writeable = False
    if warning := doubt_about_draws(models[0]):
        report(f"{warning} The Bollen-Stine p-value may be too small.")
    return BollenStine(stat, tested.df, pvalue, counts, refits.statistics)


def model_test(fitted: FittedModel) -> TestResult:
    """test="bollen_stine". `bollen_stine(solution).counts` tells how many draws it used."""
    test = bollen_stine(fitted)
    return TestResult(test.stat, test.df, test.pvalue)


def _statistics(fits: list[tuple[Refitter, NullDraws]], draws: range) -> Refits:
    """T, or T₀ − T₁, in each draw. The estimates are not kept."""
    restricted, *others = (refitter.refit(scheme, draws) for refitter, scheme in fits)
    no_values = np.empty((len(draws), 0))
    if not others:
        return replace(restricted, values=no_values)
    (other,) = others
    only_other = int((other.failed & ~restricted.failed).sum())
    return Refits(
        no_values,
        restricted.statistics - other.statistics,
        restricted.failed | other.failed,
        restricted.inadmissible | other.inadmissible,
        restricted.reasons + Counter({"The less restricted model could not be fitted.": only_other}),
    )


def _nested_pair(restricted: FittedModel, less_restricted: FittedModel) -> Pair:
    pair = Pair(less_restricted, restricted)
    if not pair.df:
        raise SpecificationError(
            f"Both models have {restricted.df} degrees of freedom, so neither restricts the other."
        )
    # The draws replace the fits' own tests, so only the estimator and the data must agree.
    methods = [
        (fit.estimator.name, fit.settings.kind.terms(), fit.table.thresholds, fit.settings.unbiased)
        for fit in (restricted, less_restricted)
    ]
    if methods[0] != methods[1]:
        raise SpecificationError(
            f"{_NAME} of a difference needs two fits with the same estimator and data options, and the same "
            "likelihood= option."
        )
    if difference := difference_in_data(restricted, less_restricted):
        raise SpecificationError(
            f"{_NAME} of a difference needs two fits to the same rows, variables and groups, but {difference}"
        )
    if pair.reproduction is None:
        raise SpecificationError(
            "The models are not nested: the one with fewer degrees of freedom cannot reproduce the moments that the "
            "other implies. Compare them by AIC or BIC."
        )
    return pair
