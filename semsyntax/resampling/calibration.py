"""Which test of the model can be trusted on these data? Each is tried on draws in which the model is true."""

import contextlib
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.corrections.registry import TESTS, TestMethod
from semsyntax.engine.solution import Solution
from semsyntax.resampling.bollen_stine import NEEDS, plan, share_as_extreme
from semsyntax.resampling.bootstrap import DrawCounts, report_failures, require_estimates
from semsyntax.resampling.calibration_plot import plot_calibration
from semsyntax.resampling.rates import rejection_columns, verdict
from semsyntax.resampling.refits import CHUNK, Refits, Refitter, units_of
from semsyntax.resampling.runner import run
from semsyntax.resampling.schemes import Bootstrap
from semsyntax.resampling.transformation import fitted_to, null_cases


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """How each test behaves on data like the user's, when the model is true."""

    table: pd.DataFrame
    """One row a test, best first: `rejection_rate rejection_se ks_distance verdict pvalue pvalue_calibrated draws`."""
    pvalues: pd.DataFrame
    """One row a draw and one column a test."""
    alpha: float
    counts: DrawCounts

    def plot(self, *tests: str, ax: Any = None) -> Any:
        """A matplotlib figure of each test's rejection rate against the nominal level, drawn on `ax` if given."""
        names = [TESTS[name].name for name in tests] or list(self.table.index)
        if absent := [name for name in names if name not in self.pvalues]:
            raise SpecificationError(f"The test '{absent[0]}' was not calibrated. Name it in calibrate_tests().")
        return plot_calibration(self.pvalues[names], self.alpha, ax)

    def _heading(self) -> str:
        c = self.counts
        return (
            f"Rejections of the true model at the {100 * self.alpha:g}% level, in {c.used:,} of {c.requested:,} "
            f"Bollen-Stine draws ({c.failed:,} failed, {c.inadmissible:,} inadmissible)"
        )

    def __repr__(self) -> str:
        return f"{self._heading()}\n\n{self.table.to_string(float_format='{:.3f}'.format, index_names=False)}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self.table.to_html(float_format='{:.3f}'.format, index_names=False)}"


def check_alpha(alpha: float) -> float:
    if not isinstance(alpha, Real) or not 0 < alpha <= 0.5:
        raise SpecificationError(
            f"alpha is the significance level, above 0 and at most 0.5, such as 0.05; it is {alpha!r}."
        )
    return float(alpha)


def calibrate(
    solution: Solution, names: Sequence[str], alpha: float, draws: int | None, seed: int | None, n_jobs: int | None
) -> Calibration:
    """With no names, every test that gives a p-value on the data and does not resample."""
    require_estimates(solution, NEEDS, "calibrate_tests()")
    alpha, (count, seed, n_jobs) = check_alpha(alpha), plan(solution, draws, seed, n_jobs)
    observed = _observed(solution, names)
    refitter = Refitter(fitted_to(solution, null_cases(solution)))
    work = partial(_pvalues, refitter, Bootstrap(units_of(solution), seed), list(observed))
    found = Refits.joined(run(work, count, min(refitter.size, 3 * CHUNK), n_jobs, "Calibration"))
    report_failures(found, "calibration")
    pvalues = pd.DataFrame(found.values, columns=pd.Index([method.name for method in observed], name="test"))
    rows = [_row(column, own, alpha) for column, own in zip(found.values.T, observed.values(), strict=True)]
    table = pd.DataFrame(rows, pvalues.columns)
    order = np.lexsort((table["ks_distance"], (table["rejection_rate"] - alpha).abs().round(12)))
    counts = DrawCounts._of(found.failed, found.inadmissible, seed)
    return Calibration(table.iloc[order], pvalues.rename_axis("draw"), alpha, counts)


def _observed(solution: Solution, names: Sequence[str]) -> dict[TestMethod, float]:
    if solution.df <= 0:
        raise EstimationError(f"There is no test to calibrate: the model has {solution.df} degrees of freedom.")
    if not names:
        pvalues = {method: _pvalue(solution, method) for method in TESTS if not method.resamples}
        return {method: pvalue for method, pvalue in pvalues.items() if not math.isnan(pvalue)}
    methods = [TESTS[name] for name in names]
    for method in methods:
        if method.resamples:
            raise SpecificationError(
                f"The test '{method.name}' resamples, and cannot be calibrated by resampling. The Bollen-Stine "
                "p-value is the pvalue_calibrated of the test 'standard'."
            )
    return {method: solution.test(method).pvalue for method in methods}


def _pvalue(solution: Solution, method: TestMethod) -> float:
    with contextlib.suppress(EstimationError):
        return solution.test(method).pvalue
    return math.nan


def _pvalues(refitter: Refitter, scheme: Bootstrap, methods: Sequence[TestMethod], draws: range) -> Refits:
    """The refits, with the tests' p-values as their values."""
    pvalues, statistics = np.full((len(draws), len(methods)), np.nan), np.full(len(draws), np.nan)
    failed, inadmissible = np.zeros((2, len(draws)), dtype=bool)
    reasons: Counter[str] = Counter()
    for place, solution in enumerate(refitter.solutions(scheme, draws)):
        if isinstance(solution, str):
            failed[place] = True
            reasons[solution] += 1
        else:
            pvalues[place] = [_pvalue(solution, method) for method in methods]
            statistics[place], inadmissible[place] = solution.statistic, not solution.admissible
    return Refits(pvalues, statistics, failed, inadmissible, reasons)


def _row(pvalues: Array, observed: float, alpha: float) -> dict[str, Any]:
    known = pvalues[~np.isnan(pvalues)]
    columns = rejection_columns(known, alpha)
    calibrated = share_as_extreme(int((known <= observed).sum()), len(known))
    return {
        **columns,
        "verdict": verdict(columns["rejection_rate"], len(known), alpha),
        "pvalue": observed,
        "pvalue_calibrated": math.nan if math.isnan(observed) else calibrated,
        "draws": len(known),
    }
