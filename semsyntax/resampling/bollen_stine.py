"""The Bollen-Stine (1992) bootstrap test of one model, or of a model against a wider one."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.counts import check_draws, whole_number
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.corrections.registry import TestResult
from semsyntax.engine.solution import Solution
from semsyntax.resampling.bootstrap import DrawCounts, report_failures, require_estimates
from semsyntax.resampling.refits import Refits, Refitter, units_of
from semsyntax.resampling.runner import run
from semsyntax.resampling.schemes import Bootstrap
from semsyntax.resampling.streams import seed_of
from semsyntax.resampling.transformation import fitted_to, null_cases

NEEDS = Needs(
    raw_rows=True,
    complete_data=True,
    continuous=True,
    instead="ss.monte_carlo(fit, model, ...) draws from the fitted model instead.",
)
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


def plan(solution: Solution, draws: int | None, seed: int | None, n_jobs: int | None) -> tuple[int, int, int | None]:
    """The three settings, which default to the fit's own."""
    settings = solution.settings
    return (
        settings.bootstrap if draws is None else check_draws("draws", draws),
        seed_of(solution) if seed is None else whole_number("seed", seed, 0),
        settings.n_jobs if n_jobs is None else n_jobs,
    )


def share_as_extreme(extreme: int, used: int) -> float:
    """(k + 1)/(B + 1), which counts the data themselves and so is never 0 (Davison and Hinkley 1997)."""
    return (extreme + 1) / (used + 1) if used else math.nan


def bollen_stine(
    solution: Solution,
    other: Solution | None = None,
    draws: int | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
) -> BollenStine:
    """T of one model, or the difference in T of two nested ones, with draws in which the narrower is true."""
    count, seed, n_jobs = plan(solution, draws, seed, n_jobs)
    key = "bollen_stine", count, seed
    if other is None and key in solution.kept:
        return solution.kept[key]
    models = [solution] if other is None else sorted([solution, other], key=lambda s: -s.df)
    for model in models:
        require_estimates(model, NEEDS, _NAME)
    stat, df = models[0].statistic, models[0].df
    if other is not None:
        _check_pair(*models)
        stat, df = stat - models[1].statistic, df - models[1].df
    elif df <= 0:
        raise EstimationError(f"{_NAME} needs degrees of freedom, and this model has {df}.")
    refitters, scheme = _refitters(models), Bootstrap(units_of(solution), seed)
    size = min(refitter.size for refitter in refitters)
    found = Refits.joined(run(partial(_statistics, refitters, scheme), count, size, n_jobs, "Bollen-Stine"))
    counts = DrawCounts._of(found.failed, found.inadmissible, seed)
    pvalue = share_as_extreme(int((found.statistics >= stat).sum()), counts.used)
    found.statistics.flags.writeable = False
    result = BollenStine(stat, df, pvalue, counts, found.statistics)
    if other is None:
        solution.kept[key] = result
    report_failures(found, "Bollen-Stine")
    return result


def model_test(solution: Solution) -> TestResult:
    """test="bollen_stine". `bollen_stine(solution).counts` tells how many draws it used."""
    found = bollen_stine(solution)
    return TestResult(found.stat, found.df, found.pvalue)


def _refitters(models: list[Solution]) -> list[Refitter]:
    cases = null_cases(models[0])
    parents = [fitted_to(model, cases) for model in models]
    # A wider model reproduces whatever the narrower one implies (Bentler and Satorra 2010).
    wider = parents[-1].point
    if len(parents) > 1 and not wider.value < 1e-8 * wider.objective.unit:
        raise SpecificationError(
            "The models are not nested: the one with fewer degrees of freedom cannot reproduce the moments that the "
            "other implies. Compare them by AIC or BIC."
        )
    return [Refitter(parent) for parent in parents]


def _statistics(refitters: list[Refitter], scheme: Bootstrap, draws: range) -> Refits:
    narrow, *wider = (refitter.refit(scheme, draws) for refitter in refitters)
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


def _check_pair(narrow: Solution, wide: Solution) -> None:
    if narrow.df == wide.df:
        raise SpecificationError(f"Both models have {wide.df} degrees of freedom, so neither restricts the other.")
    if narrow.estimator.name != wide.estimator.name or narrow.settings.situation != wide.settings.situation:
        raise SpecificationError(f"{_NAME} of a difference needs two fits with the same estimator and data options.")
    if narrow.sample.labels != wide.sample.labels or not all(
        _same_rows(narrow, wide, group) for group in range(len(wide.samples))
    ):
        raise SpecificationError(f"{_NAME} of a difference needs two fits to the same rows, variables and groups.")
    if any(a.conventions.unbiased != b.conventions.unbiased for a, b in zip(narrow.samples, wide.samples, strict=True)):
        raise SpecificationError(f"{_NAME} of a difference needs two fits with the same likelihood= option.")


def _same_rows(narrow: Solution, wide: Solution, group: int) -> bool:
    a, b = narrow.samples[group].source_cases, wide.samples[group].source_cases
    return (
        set(a.names) == set(b.names)
        and np.array_equal(a.values, b.values[:, [b.names.index(name) for name in a.names]])
        and all(x is y or np.array_equal(x, y) for x, y in ((a.weights, b.weights), (a.clusters, b.clusters)))  # type: ignore[arg-type]
    )
