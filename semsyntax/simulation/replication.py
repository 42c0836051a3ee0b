"""What a study does with each simulated sample."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.distributions import critical_z
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.comparison.difference import Pair, difference
from semsyntax.comparison.likelihood_ratio import likelihood_ratio
from semsyntax.corrections.registry import TESTS, TestMethod
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.engine.pipeline import prepare
from semsyntax.resampling.estimates import interval_name, parameter_table
from semsyntax.resampling.refits import NO_CONVERGENCE, NOT_IDENTIFIED, first_sentence
from semsyntax.resampling.signs import Orientation
from semsyntax.resampling.streams import Purpose, generators
from semsyntax.results.estimates import estimates, standard_errors
from semsyntax.simulation.population import Population
from semsyntax.syntax.statements import Statement

NAMES = ("model", "restricted")
_NO_TEST = (math.nan, math.nan, math.nan)


class Analysis:
    """One model, fitted to each sample from its own start values, as a user would fit it."""

    def __init__(self, statements: Sequence[Statement], options: Mapping[str, Any], target: FittedModel) -> None:
        self.statements = statements
        self.options = options
        self.model = target.model
        self.kind = type(target.settings.kind)
        self.orientation = Orientation(target)
        self.reference = None if target.reported.is_optimized else target.reported
        self.tests = (TESTS["standard"], *target.settings.tests)
        self.width = len(estimates(target))

    def fit(self, data: pd.DataFrame, seed: int) -> FittedModel | str:
        """The solution, or the reason why there is none."""
        try:
            table, sample, settings = prepare(self.statements, data, self.options, self.kind)
            if table.thresholds != self.model.table.thresholds:
                return "An ordinal variable has an empty category."
            settings = replace(settings, seed=seed)
            fitted = solve(self.model, sample, settings, thorough=settings.rstarts is not None)
            aligned = self.orientation.align(fitted.values[None])[0]
            if fitted.converged and (aligned * fitted.values < 0).any():
                fitted = solve(self.model, sample, settings, aligned)
        except (DataError, EstimationError) as error:
            return first_sentence(error)
        if not fitted.converged:
            return NO_CONVERGENCE
        if self.reference is not None:
            fitted.reported.align_with(self.reference)
        return fitted if fitted.identified else NOT_IDENTIFIED


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One model's results, with one entry a replication and NaN where there is none."""

    parameters: Array
    """Estimate, standard error and the interval's limits, each for all rows."""
    tests: Array
    """For each test: statistic, df and p-value."""
    admissible: Array
    reasons: list[str]

    @classmethod
    def empty(cls, count: int, width: int, tests: int) -> "Outcomes":
        return cls(np.full((count, 4, width), np.nan), np.full((count, tests, 3), np.nan), np.zeros(count, bool), [])

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        parameters, tests, admissible = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("parameters", "tests", "admissible")
        )
        return cls(parameters, tests, admissible, [reason for part in parts for reason in part.reasons])


@dataclass(frozen=True, eq=False)
class Replicator:
    population: Population
    analyses: Sequence[Analysis]
    methods: Sequence[str]
    """The difference tests, if there are two models."""
    interval: str | None
    level: float
    seed: int

    def __call__(self, draws: range) -> list[Outcomes]:
        """The outcomes of each model, and last those of their difference."""
        found = [Outcomes.empty(len(draws), a.width, len(a.tests)) for a in self.analyses]
        differences = Outcomes.empty(len(draws), 0, len(self.methods))
        for place, generator in enumerate(generators(self.seed, Purpose.SIMULATION, draws)):
            data = self.population.draw(generator)
            seed = int(generator.integers(2**63))
            fits = [analysis.fit(data, seed) for analysis in self.analyses]
            for analysis, fit, outcomes in zip(self.analyses, fits, found, strict=True):
                if isinstance(fit, str):
                    outcomes.reasons.append(fit)
                else:
                    outcomes.parameters[place], outcomes.admissible[place] = self._parameters(fit), fit.admissible
                    outcomes.tests[place] = [_test(fit, method) for method in analysis.tests]
            if len(solutions := [fit for fit in fits if not isinstance(fit, str)]) == 2:
                differences.tests[place] = _differences(solutions[0], solutions[1], self.methods)
        return [*found, differences]

    def _parameters(self, fitted: FittedModel) -> Array:
        interval = interval_name(fitted, self.interval)
        if self.interval is not None or interval != "normal":
            table = parameter_table(fitted, None, self.level, interval)
            return table[["est", "se", "ci_lower", "ci_upper"]].to_numpy().T
        est = estimates(fitted)
        se = standard_errors(fitted, fitted.covariance)
        margin = critical_z(self.level) * se
        return np.array([est, se, est - margin, est + margin])


def _test(fitted: FittedModel, method: TestMethod) -> tuple[float, float, float]:
    with contextlib.suppress(EstimationError):
        found = fitted.test(method)
        return found.stat, found.df, found.pvalue
    return _NO_TEST


def _differences(wider: FittedModel, narrower: FittedModel, methods: Sequence[str]) -> list[tuple[float, float, float]]:
    if wider.has_moments and narrower.has_moments:
        pair = Pair(wider, narrower, NAMES)
        return [_difference(pair, method) for method in methods]
    tests = [likelihood_ratio(wider, narrower, method) for method in methods]
    return [(test.stat, test.df, test.pvalue) for test in tests]


def _difference(pair: Pair, method: str) -> tuple[float, float, float]:
    with contextlib.suppress(EstimationError):
        found = difference(pair, method)
        # A negative difference rejects nothing; leaving it out would raise the rate.
        return found.stat, found.df, 1.0 if found.stat < 0 and math.isnan(found.pvalue) else found.pvalue
    return _NO_TEST
