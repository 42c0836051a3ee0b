"""The Bollen-Stine (1992) bootstrap test of one model, or of a model against a wider one."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.nesting import reproduction
from semsyntax.inference.resampling.bootstrap import DrawCounts, report_failures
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
    """T of one model, or the difference in T of two nested ones, with draws in which the narrower is true."""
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
    models = [fitted] if other is None else sorted([fitted, other], key=lambda s: -s.df)
    for model in models:
        require_statistic(model, _NAME)
    stat = models[0].statistic
    df = models[0].df
    if other is not None:
        _check_pair(*models)
        stat = stat - models[1].statistic
        df = df - models[1].df
    elif df <= 0:
        raise EstimationError(f"{_NAME} needs degrees of freedom, and this model has {df}.")
    fits = refitters(models, NullDraws.under(models[0], draws.seed))
    size = min(refitter.size for refitter, _ in fits)
    found = Refits.joined(run(partial(_statistics, fits), draws.count, size, draws.n_jobs, "Bollen-Stine"))
    counts = DrawCounts._of(found.failed, found.inadmissible, draws.seed)
    pvalue = share_as_extreme(int((found.statistics >= stat).sum()), counts.used)
    found.statistics.flags.writeable = False
    result = BollenStine(stat, df, pvalue, counts, found.statistics)
    report_failures(found, "Bollen-Stine")
    if doubt := doubt_about_draws(models[0]):
        report(f"{doubt} The Bollen-Stine p-value may be too small.")
    return result


def model_test(fitted: FittedModel) -> TestResult:
    """test="bollen_stine". `bollen_stine(solution).counts` tells how many draws it used."""
    found = bollen_stine(fitted)
    return TestResult(found.stat, found.df, found.pvalue)


def _statistics(fits: list[tuple[Refitter, NullDraws]], draws: range) -> Refits:
    narrow, *wider = (refitter.refit(scheme, draws) for refitter, scheme in fits)
    found = replace(narrow, values=np.empty((len(draws), 0)))
    for wide in wider:
        only_wide = Counter({"The wider model could not be fitted.": int((wide.failed & ~narrow.failed).sum())})
        found = Refits(
            found.values,
            narrow.statistics - wide.statistics,
            narrow.failed | wide.failed,
            narrow.inadmissible | wide.inadmissible,
            narrow.reasons + only_wide,
        )
    return found


def _check_pair(narrow: FittedModel, wide: FittedModel) -> None:
    if narrow.df == wide.df:
        raise SpecificationError(f"Both models have {wide.df} degrees of freedom, so neither restricts the other.")
    same_options = narrow.settings.kind.terms() == wide.settings.kind.terms()
    if (
        narrow.estimator.name != wide.estimator.name
        or not same_options
        or narrow.table.thresholds != wide.table.thresholds
    ):
        raise SpecificationError(f"{_NAME} of a difference needs two fits with the same estimator and data options.")
    if narrow.sample.labels != wide.sample.labels or not all(
        _same_rows(narrow, wide, group) for group in range(len(wide.samples))
    ):
        raise SpecificationError(f"{_NAME} of a difference needs two fits to the same rows, variables and groups.")
    if any(a.request.unbiased != b.request.unbiased for a, b in zip(narrow.samples, wide.samples, strict=True)):
        raise SpecificationError(f"{_NAME} of a difference needs two fits with the same likelihood= option.")
    if reproduction(wide, narrow) is None:
        raise SpecificationError(
            "The models are not nested: the one with fewer degrees of freedom cannot reproduce the moments that the "
            "other implies. Compare them by AIC or BIC."
        )


def _same_rows(narrow: FittedModel, wide: FittedModel, group: int) -> bool:
    a = narrow.samples[group].source_cases
    b = wide.samples[group].source_cases
    return (
        set(a.names) == set(b.names)
        and set(narrow.samples[group].names) == set(wide.samples[group].names)
        and a.categories == b.categories
        and np.array_equal(a.values, b.values[:, [b.names.index(name) for name in a.names]], equal_nan=True)
        and all(x is y or np.array_equal(x, y) for x, y in ((a.weights, b.weights), (a.clusters, b.clusters)))  # type: ignore[arg-type]
    )
