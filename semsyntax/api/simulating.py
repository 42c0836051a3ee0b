"""`simulate` and `monte_carlo`."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from semsyntax.api.arguments import DifferenceTest, Interval, taking
from semsyntax.api.fit import Fit
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.wording import fold, suggestion
from semsyntax.estimation.fitted import FittedModel
from semsyntax.estimation.options import reading as of_lavaan
from semsyntax.estimation.options.reading import read_options
from semsyntax.estimation.options.table import GROWTH_DEFAULTS, OPTIONS, FitOptions
from semsyntax.inference.resampling.runner import Purpose, generators, seed_or_fresh
from semsyntax.simulation.options import POPULATION_OPTIONS, PopulationOptions, Sizes
from semsyntax.simulation.population import population_of
from semsyntax.simulation.study import MonteCarlo, Specification, run_study
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Relation


class StudyOptions(PopulationOptions, FitOptions, total=False):
    """Those of `simulate`, for the samples, and those of `sem`, for the fits."""


@taking(POPULATION_OPTIONS)
def simulate(
    population: str | Fit, n: Sizes = None, *, seed: int | None = None, **options: Unpack[PopulationOptions]
) -> pd.DataFrame:
    """Draw a random sample from a model.

    The data are normal unless an option shapes them. Thresholds make a variable ordinal.

    Args:
        population: Model text with its values written in, or a fit.
        n: The number of cases: 500 by default, or the fit's own. A list, or a dict by label, gives several groups.
        seed: Makes the sample repeatable.
        **options: The options of a population, such as `standardized`, `skewness` and `missing_rate`.

    Returns:
        One row a case. Several groups add the column `group`, and two levels the column `cluster`.

    Raises:
        ModelSyntaxError: If the text cannot be read.
        SpecificationError: If no population has these values or this shape.

    Examples:
        >>> ss.simulate("y ~ 0.5*x", 10_000, standardized=True, seed=1).corr().round(1)
             y    x
        y  1.0  0.5
        x  0.5  1.0
    """
    ready = population_of(_source(population), n, options)
    sample = ready.draw(next(generators(seed_or_fresh(seed), Purpose.SIMULATION, [0])))
    return _with_lone_products(sample, population) if isinstance(population, str) else sample


def _with_lone_products(sample: pd.DataFrame, text: str) -> pd.DataFrame:
    """A product gets a column if none of its parts stands alone in the text."""
    relations = [statement for statement in parse(text) if isinstance(statement, Relation)]
    names = dict.fromkeys(name for relation in relations for name in (relation.lhs, relation.rhs))
    for name in names:
        parts = name.split(":")
        if name not in sample and all(part in sample and part not in names for part in parts):
            sample[name] = sample[parts].prod(axis=1, skipna=False)
    return sample


@taking(POPULATION_OPTIONS | OPTIONS)
def monte_carlo(
    population: str | Fit,
    model: str,
    n: Sizes = None,
    *,
    restricted: str | Mapping[str, Any] | None = None,
    method: DifferenceTest | Sequence[DifferenceTest] | None = None,
    replications: int = 1000,
    alpha: float = 0.05,
    interval: Interval | None = None,
    growth: bool = False,
    **options: Unpack[StudyOptions],
) -> MonteCarlo:
    """Fit a model to many samples from a population: rejection rates, bias, coverage, power and convergence.

    Args:
        population: As in `simulate`.
        model: The model to fit.
        n: The size of each sample, as in `simulate`.
        restricted: A model nested in `model`, as text or as further options such as `{"group_equal": "loadings"}`.
        method: One or more tests of the difference between the two, as in `compare`.
        replications: The number of samples.
        alpha: The level of the tests. The intervals have the level 1 − `alpha`.
        interval: The kind of interval, as in `Fit.parameter_estimates`.
        growth: Whether to fit with the defaults of `growth`.
        **options: Those of `simulate`, for the samples, and of `sem`, for the fits. `test` lists the tests to study.

    Returns:
        Tables of the `tests`, the `parameters` and the `convergence`.

    Raises:
        ModelSyntaxError: If a text cannot be read.
        SpecificationError: If the population is impossible, the model does not suit it, or an option is unknown.

    Examples:
        >>> study = ss.monte_carlo("y ~ 0.3*x", "y ~ x", 100, replications=50, seed=1)
        >>> study.parameters[["lhs", "op", "rhs", "true", "power"]].head(1).round(2)
          lhs op rhs  true  power
        0   y  ~   x   0.3    0.8
    """
    known = [*StudyOptions.__annotations__, "restricted", "method", "replications", "alpha", "interval", "growth"]
    for name in options:
        if name not in known and fold(name) not in of_lavaan.KNOWN:
            raise SpecificationError(f"Unknown option '{name}'.{suggestion(fold(name), known)}")
    drawing = {name: value for name, value in options.items() if name in POPULATION_OPTIONS}
    fitting = read_options({name: value for name, value in options.items() if name not in drawing})
    if fitting.get("std_ov"):
        raise SpecificationError(
            "monte_carlo is not implemented with std_ov. Use standardized=True for the population."
        )
    seed = fitting.pop("seed", None)
    n_jobs = fitting.pop("n_jobs", None)
    fitting = (GROWTH_DEFAULTS if growth else {}) | fitting
    models: list[Specification] = [(parse(model), fitting)]
    if isinstance(restricted, Mapping):
        models.append((models[0][0], fitting | read_options(restricted)))
    elif restricted is not None:
        models.append((parse(restricted), fitting))
    source = _source(population)
    ready = population_of(source, n, drawing)
    call = population._call if isinstance(population, Fit) else None
    for _, own in models:
        _check_design(own, ready.design, {} if call is None else call.options)
    return run_study(ready, models, replications, alpha, method, interval, seed, n_jobs)


def _check_design(options: Mapping[str, Any], design: Mapping[str, str], of_fit: Mapping[str, Any]) -> None:
    """The samples' own columns of labels are used. The names that they had in a fit's data stand for them."""
    for option, column in design.items():
        known = list(dict.fromkeys([column, of_fit.get(option, column)]))
        if options.get(option, column) not in known:
            warn(
                f"{option}={options[option]!r} is not the column of the population's {option}s, which is '{column}'."
                f"{suggestion(options[option], known)} Leave out {option}=: the model is fitted by those {option}s."
            )


def _source(population: object) -> str | FittedModel:
    if isinstance(population, Fit):
        return population._fitted
    if not isinstance(population, str):
        raise SpecificationError(f"The population is model text or a fit, not a {type(population).__name__}.")
    return population
