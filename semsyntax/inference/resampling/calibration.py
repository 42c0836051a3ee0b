"""Which test of the model can be trusted on these data? Each is tried on draws in which the model holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError, require
from semsyntax.common.output import frame_formats
from semsyntax.estimation.corrections.registry import TESTS, TestMethod, TestResult
from semsyntax.estimation.corrections.residual import is_invariant_under_factors
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.resampling.bootstrap import DrawCounts, Plan
from semsyntax.inference.resampling.null_draws import (
    FEW_FLIPS,
    NullDraws,
    evaluate,
    flips_for,
    refitters,
    require_statistic,
    share_as_extreme,
    warning_about_draws,
    with_flips,
)
from semsyntax.inference.resampling.rates import rejection_columns, sampling_errors, verdict
from semsyntax.inference.resampling.runner import report

_DASHES = ("-", "--", ":", "-.")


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
        """Each test's rejection rate against the nominal level.

        Args:
            *tests: Those to draw; by default all.
            ax: The matplotlib Axes to draw on.

        Returns:
            The matplotlib figure.

        Raises:
            SpecificationError: If a test was not calibrated.
            MissingExtraError: Without the `plot` extra.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> figure = fit.calibrate_tests("standard", draws=100, seed=1).plot()
        """
        names = [TESTS[name].name for name in tests] or list(self.table.index)
        if absent := [name for name in names if name not in self.pvalues]:
            raise SpecificationError(f"The test '{absent[0]}' was not calibrated. Name it in calibrate_tests().")
        if ax is None:
            figure = require("matplotlib.figure", "plot", "Plotting").Figure(figsize=(8.5, 5), layout="constrained")
            ax = figure.add_subplot()
        levels = np.linspace(0, max(0.2, 2 * self.alpha), 201)
        margin = 1.96 * np.sqrt(levels * (1 - levels) / max(self.pvalues[names].count().max(), 1))
        ax.fill_between(levels, levels - margin, levels + margin, color="0.85", label="exact test, 95% of simulations")
        ax.axvline(self.alpha, color="0.6", linewidth=0.8)
        for place, name in enumerate(names):
            known = np.sort(self.pvalues[name].dropna().to_numpy())
            rates = known.searchsorted(levels) / len(known) if len(known) else levels * np.nan
            # A pair of dollar signs would start a formula.
            label = name.replace("$", r"\$")
            ax.plot(
                levels, rates, color=f"C{place % 10}", linestyle=_DASHES[place // 10 % 4], linewidth=1.3, label=label
            )
        ax.set(xlabel="Nominal level", ylabel="Rejection rate of the true model", xlim=(0, levels[-1]))
        ax.set_ylim(bottom=0)
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
        return ax.figure

    def _heading(self) -> str:
        c = self.counts
        return (
            f"Rejections of the true model at the {100 * self.alpha:g}% level, in {c.used:,} of {c.requested:,} "
            f"draws ({c.failed:,} failed, {c.inadmissible:,} inadmissible)"
        )

    def __repr__(self) -> str:
        return f"{self._heading()}\n\n{self.table.to_string(index_names=False, **frame_formats(self.table))}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading()}</p>{self.table.to_html(index_names=False, **frame_formats(self.table))}"


def check_alpha(alpha: float) -> float:
    if not isinstance(alpha, Real) or not 0 < alpha <= 0.5:
        raise SpecificationError(
            f"alpha is the significance level, above 0 and at most 0.5, such as 0.05; it is {alpha!r}."
        )
    return float(alpha)


def calibrate(
    fitted: FittedModel, names: Sequence[str], alpha: float, draws: int | None, seed: int | None, n_jobs: int | None
) -> Calibration:
    """With no names, every test that gives a p-value on the data and does not resample."""
    require_statistic(fitted, "calibrate_tests()")
    alpha = check_alpha(alpha)
    plan = Plan.of(fitted, draws, seed, n_jobs)
    observed = _observed(fitted, names)
    null = NullDraws.under(fitted, plan.seed)
    # Each draw is fitted once for each share of changed signs that the tests ask for.
    flips = {method: flips_for(method, fitted.estimator) for method in observed}
    distinct = sorted(set(flips.values()))
    ((refitter, _),) = refitters([fitted], null)
    fits = [(refitter, with_flips(null, fitted.df, each)) for each in distinct]
    tests = [(method, distinct.index(flips[method])) for method in observed]
    refits = evaluate(fits, partial(_pvalues, tests), len(tests), plan)

    rows = []
    scale_error = _scale_error(fitted, null)
    all_follow_tails = scale_error > 0 and _restricts_spread(fitted)
    for column, (method, pvalue) in zip(refits.values.T, observed.items(), strict=True):
        # A test that estimates Γ scales itself.
        follows_tails = all_follow_tails or flips[method] == FEW_FLIPS
        error = scale_error if follows_tails else 0.0
        rows.append(_row(column, pvalue, alpha, fitted.df, error))
    pvalues = pd.DataFrame(refits.values, columns=pd.Index([method.name for method in observed], name="test"))
    table = pd.DataFrame(rows, pvalues.columns)
    if warning := warning_about_draws(fitted):
        report(f"{warning} So every verdict is 'undecided'.")
        table["verdict"] = "undecided"
    order = np.lexsort((table["ks_distance"], (table["rejection_rate"] - alpha).abs().round(12)))
    return Calibration(table.iloc[order], pvalues.rename_axis("draw"), alpha, plan.counts(refits))


def _scale_error(fitted: FittedModel, null: NullDraws) -> float:
    """The relative standard error of the mean of T. The fewer moments are tested, the less their errors cancel."""
    pooled = math.hypot(*(group.kurtosis_error() for group in null.groups)) / len(null.groups)
    moments = sum(sample.moment_count for sample in fitted.samples)
    return pooled * math.sqrt(moments / fitted.df)


def _restricts_spread(fitted: FittedModel) -> bool:
    """Whether the model fixes a group's whole spread, as equal variances do. A few outliers then sway every test."""
    unlike_factors = np.cos(np.arange(len(fitted.samples)) + 1.0)
    return not is_invariant_under_factors(fitted, unlike_factors)


def _observed(fitted: FittedModel, names: Sequence[str]) -> dict[TestMethod, float]:
    if fitted.df <= 0:
        raise EstimationError(f"There is no test to calibrate: the model has {fitted.df} degrees of freedom.")
    if not names:
        pvalues = {method: _pvalue(fitted.test, method) for method in TESTS if not method.resamples}
        return {method: pvalue for method, pvalue in pvalues.items() if not math.isnan(pvalue)}
    methods = [TESTS[name] for name in names]
    for method in methods:
        if method.resamples:
            raise SpecificationError(
                f"The test '{method.name}' resamples, and cannot be calibrated by resampling. Read its p-value in "
                f"fit.tests('{method.name}')."
            )
    return {method: fitted.test(method).pvalue for method in methods}


def _pvalue(test: Callable[[Any], TestResult], argument: object) -> float:
    try:
        return test(argument).pvalue
    except EstimationError:
        return math.nan


def _pvalues(tests: Sequence[tuple[TestMethod, int]], solutions: Sequence[FittedModel]) -> list[float]:
    """What the tests need was checked on the data, and is not checked again in each draw."""
    return [_pvalue(method.compute, solutions[place]) for method, place in tests]


def _row(pvalues: Array, observed: float, alpha: float, df: int, scale_error: float) -> dict[str, Any]:
    known = pvalues[~np.isnan(pvalues)]
    columns = rejection_columns(known, alpha)
    below, above = sampling_errors(known, alpha, df, scale_error)
    calibrated = share_as_extreme(known <= observed, len(known))
    return {
        **columns,
        "verdict": verdict(columns["rejection_rate"], len(known), alpha, below=below, above=above),
        "pvalue": observed,
        "pvalue_calibrated": math.nan if math.isnan(observed) else calibrated,
        "draws": len(known),
    }
