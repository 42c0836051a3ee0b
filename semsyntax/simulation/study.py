"""A Monte Carlo study of one model, or of a nested pair."""

import contextlib
import html
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from semsyntax.common.arguments import check_draws
from semsyntax.common.arrays import Array
from semsyntax.common.distributions import critical_z
from semsyntax.common.errors import DataError, EstimationError, SpecificationError, warn
from semsyntax.common.limits import require_memory
from semsyntax.estimation.corrections.registry import TESTS, TestMethod
from semsyntax.estimation.fitted import FittedModel, solve
from semsyntax.estimation.pipeline import prepare
from semsyntax.inference.comparison.comparability import require_comparable
from semsyntax.inference.comparison.difference import Pair, difference, method_for
from semsyntax.inference.resampling.calibration import check_alpha
from semsyntax.inference.resampling.rates import rejection_columns
from semsyntax.inference.resampling.refits import (
    CHUNK,
    NO_CONVERGENCE,
    NOT_IDENTIFIED,
    Orientation,
    failures,
    first_sentence,
)
from semsyntax.inference.resampling.runner import Purpose, generators, run, seed_or_fresh
from semsyntax.inference.resampling.tables import interval_name, parameter_table
from semsyntax.results.tables import estimates, name_columns, standard_errors
from semsyntax.simulation.population import Population
from semsyntax.spec.compiler.model import compile_model
from semsyntax.syntax.statements import Statement

NAMES = ("model", "restricted")
_TITLES = {"model": "the model", "restricted": "the restricted model"}
_NO_TEST = (math.nan, math.nan, math.nan)
_TEST_COLUMNS = [
    "model",
    "test",
    "rejection_rate",
    "rejection_se",
    "ks_distance",
    "mean_stat",
    "sd_stat",
    "mean_df",
    "replications",
]


# What a study does with each simulated sample.


def target_of(
    population: Population, template: pd.DataFrame, statements: Sequence[Statement], options: Mapping[str, Any]
) -> tuple[FittedModel, Array | None]:
    """The fit to the population's moments, or else to the template; and the true values, if they are known."""
    table, sample, settings = prepare(statements, template, options, incomplete=population.incomplete)
    model = compile_model(table)
    exact = population.exact(sample) if all(block.is_linear for block in model.blocks) else None
    target = solve(model, exact or sample, settings)
    target.reported.align_with_loadings(population.loading)
    if not target.converged:
        return target, None
    return target, population.true_values(target) if exact is None else estimates(target)


class Analysis:
    """One model, fitted to each sample from its own start values, as a user would fit it."""

    def __init__(self, statements: Sequence[Statement], options: Mapping[str, Any], target: FittedModel) -> None:
        self.statements = statements
        self.options = options
        self.model = target.model
        self.model_type = type(target.settings.model_type)
        self.orientation = Orientation(target)
        self.reference = None if target.reported.is_optimized else target.reported
        self.tests = (TESTS["standard"], *target.settings.tests) if target.has_chi_square else ()
        self.width = len(estimates(target))

    def fit(self, data: pd.DataFrame, seed: int, incomplete: Sequence[str]) -> FittedModel | str:
        """The solution, or the reason why there is none."""
        try:
            table, sample, settings = prepare(self.statements, data, self.options, self.model_type, incomplete)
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


class Outcome(NamedTuple):
    """One model's results in one replication, with NaN where there is none."""

    parameters: Array
    """Estimate, standard error and the interval's limits, each for all parameters."""
    tests: list[tuple[float, float, float]]
    """For each test: statistic, df and p-value."""
    admissible: bool = False
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Replicator:
    population: Population
    analyses: Sequence[Analysis]
    methods: Sequence[str]
    """The difference tests, if there are two models."""
    interval: str | None
    level: float
    seed: int

    def __call__(self, draws: range) -> list[list[Outcome]]:
        return [self._replication(generator) for generator in generators(self.seed, Purpose.SIMULATION, draws)]

    def _replication(self, generator: np.random.Generator) -> list[Outcome]:
        """The outcome of each model, and last that of their difference."""
        data = self.population.draw(generator)
        seed = int(generator.integers(2**63))
        outcomes = []
        fits = []
        for analysis in self.analyses:
            fit = analysis.fit(data, seed, self.population.incomplete)
            if isinstance(fit, str):
                no_estimates = np.full((4, analysis.width), np.nan)
                outcomes.append(Outcome(no_estimates, [_NO_TEST] * len(analysis.tests), failure=fit))
            else:
                fits.append(fit)
                parameters = self._parameters(fit)
                outcomes.append(Outcome(parameters, [_test(fit, test) for test in analysis.tests], fit.admissible))
        pair = Pair(fits[0], fits[1], NAMES) if len(fits) == 2 else None
        differences = [_difference(pair, method) if pair else _NO_TEST for method in self.methods]
        return [*outcomes, Outcome(np.empty(0), differences)]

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
        test = fitted.test(method)
        return test.stat, test.df, test.pvalue
    return _NO_TEST


def _difference(pair: Pair, method: str) -> tuple[float, float, float]:
    with contextlib.suppress(EstimationError):
        test = difference(pair, method)
        # A negative difference rejects nothing; leaving it out would raise the rate.
        return test.stat, test.df, 1.0 if test.stat < 0 and math.isnan(test.pvalue) else test.pvalue
    return _NO_TEST


# A study's outcomes as tidy tables.


def parameters_table(
    name: str, target: FittedModel, true_values: Array | None, outcomes: Sequence[Outcome]
) -> pd.DataFrame:
    """The free and `:=` parameters. Every mean is over the replications in which its terms exist."""
    results = np.stack([outcome.parameters for outcome in outcomes], 1)
    est, se, lower, upper = map(pd.DataFrame, np.where(np.isfinite(results), results, np.nan))
    true = pd.Series(np.nan if true_values is None else true_values, est.columns)
    # The fit to the population misses a zero by rounding.
    true = true.mask(true.abs() < 1e-6 * est.std(), 0.0)
    table = pd.DataFrame(
        {
            "model": name,
            **name_columns(target),
            "true": true,
            "mean": est.mean(),
            "bias": est.mean() - true,
            "sd": est.std(),
            "mean_se": se.mean(),
            "rmse": ((est - true) ** 2).mean() ** 0.5,
            "coverage": ((lower <= true) & (upper >= true)).astype(float).where((lower + true).notna()).mean(),
            "power": ((lower > 0) | (upper < 0)).astype(float).where(lower.notna()).mean(),
            "replications": est.count(),
        }
    )
    is_shown = table.pop("free") | (table["op"] == ":=")
    return table[is_shown]


def statistics_table(tests: Mapping[str, Sequence[str]], outcomes: Sequence[Sequence[Outcome]]) -> pd.DataFrame:
    records = [
        (model, name, replication, *map(float, outcome.tests[place]))
        for (model, names), of_model in zip(tests.items(), outcomes, strict=True)
        for place, name in enumerate(names)
        for replication, outcome in enumerate(of_model)
    ]
    return pd.DataFrame(records, columns=["model", "test", "replication", "stat", "df", "pvalue"])


def rejection_table(statistics: pd.DataFrame, alpha: float) -> pd.DataFrame:
    records = [
        {
            "model": model,
            "test": name,
            **rejection_columns(of_test["pvalue"].dropna().to_numpy(), alpha),
            "mean_stat": of_test["stat"].mean(),
            "sd_stat": of_test["stat"].std(),
            "mean_df": of_test["df"].mean(),
            "replications": of_test["pvalue"].count(),
        }
        for (model, name), of_test in statistics.groupby(["model", "test"], sort=False)
    ]
    return pd.DataFrame(records, columns=_TEST_COLUMNS)


def convergence_counts(name: str, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """It also warns of the replications that failed."""
    reasons = Counter(outcome.failure for outcome in outcomes if outcome.failure)
    count = len(outcomes)
    failed = reasons.total()
    if failed == count:
        raise EstimationError(f"No replication of {_TITLES[name]} could be fitted. {failures(reasons)}")
    if failed:
        warn(f"{failed:,} of {count:,} replications of {_TITLES[name]} failed and are left out. {failures(reasons)}")
    admissible = sum(outcome.admissible for outcome in outcomes)
    return {
        "model": name,
        "replications": count,
        "converged": count - failed,
        "admissible": admissible,
        "failed": failed,
    }


# Running the study.


Specification = tuple[Sequence[Statement], Mapping[str, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo:
    """Tidy tables of a study. Their column `model` is 'model', 'restricted' or 'difference'."""

    tests: pd.DataFrame
    """`model test rejection_rate rejection_se ks_distance mean_stat sd_stat mean_df replications`."""
    parameters: pd.DataFrame
    """`model lhs op rhs label true mean bias sd mean_se rmse coverage power replications`."""
    convergence: pd.DataFrame
    """`model replications converged admissible failed`."""
    statistics: pd.DataFrame
    """Every replication's tests: `model test replication stat df pvalue`."""
    alpha: float
    seed: int

    def _sections(self) -> dict[str, pd.DataFrame]:
        sections = {
            "Convergence": self.convergence,
            f"Tests at the {100 * self.alpha:g}% level": self.tests,
            f"Parameters, with {100 * (1 - self.alpha):g}% intervals": self.parameters,
        }
        return {title: table for title, table in sections.items() if len(table)}

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{table.to_string(index=False, float_format='{:.3f}'.format)}"
            for title, table in self._sections().items()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(title)}</p>{table.to_html(index=False, float_format='{:.3f}'.format)}"
            for title, table in self._sections().items()
        )


def run_study(
    population: Population,
    models: Sequence[Specification],
    replications: int,
    alpha: float,
    method: str | Sequence[str] | None,
    interval: str | None,
    seed: int | None,
    n_jobs: int | None,
) -> MonteCarlo:
    """The second model, if there is one, restricts the first."""
    count = check_draws("replications", replications)
    alpha = check_alpha(alpha)
    seed = seed_or_fresh(seed)
    # The samples have their own column of labels, whatever the fit's was called.
    models = [(statements, {**options, **population.design}) for statements, options in models]
    template = population.template()
    targets, true_values = zip(*(target_of(population, template, *model) for model in models), strict=True)
    for name, target in zip(NAMES, targets, strict=False):
        _check_target(name, target)
    interval_name(targets[0], interval)
    analyses = [Analysis(*model, target) for model, target in zip(models, targets, strict=True)]
    methods = _methods(targets, method)
    require_memory(count, 4 * sum(a.width for a in analyses), "Keeping the estimates", "Ask for fewer replications.")

    replicator = Replicator(population, analyses, methods, interval, 1 - alpha, seed)
    parts = run(replicator, count, CHUNK, n_jobs, "Monte Carlo")
    outcomes = list(zip(*chain.from_iterable(parts), strict=True))
    convergence = pd.DataFrame(map(convergence_counts, NAMES, outcomes[:-1]))
    names = {name: [test.name for test in a.tests] for name, a in zip(NAMES, analyses, strict=False)}
    statistics = statistics_table(names | {"difference": methods}, outcomes)
    parameters = pd.concat(map(parameters_table, NAMES, targets, true_values, outcomes), ignore_index=True)
    return MonteCarlo(rejection_table(statistics, alpha), parameters, convergence, statistics, alpha, seed)


def _check_target(name: str, target: FittedModel) -> None:
    which = _TITLES[name].capitalize()
    if not target.converged:
        warn(f"{which} does not converge on the population's own moments, so its true values are unknown.")
    elif not target.identified:
        raise SpecificationError(
            f"{which} is not identified in this population. Fit it to one sample from simulate() to see which "
            "parameters are involved; a factor with two indicators must correlate with another."
        )


def _methods(targets: Sequence[FittedModel], wanted: Any) -> list[str]:
    if len(targets) == 1:
        if wanted is not None:
            raise SpecificationError("method names a difference test, which needs a second model: pass restricted=.")
        return []
    full, restricted = targets
    names = wanted if isinstance(wanted, list | tuple) and wanted else [wanted or None]
    pair = Pair(full, restricted, NAMES)
    require_comparable(full, restricted, NAMES, pair.by_likelihood)
    # Between likelihoods, nesting may hold without being confirmed.
    is_not_nested = pair.stat < 0 if pair.by_likelihood else pair.reproduction is None
    if pair.df <= 0 or (full.converged and restricted.converged and is_not_nested):
        raise SpecificationError(
            "restricted is not nested in model. It must be the same model with further restrictions."
        )
    return list(dict.fromkeys(method_for(full, name, pair.by_likelihood) for name in names))
