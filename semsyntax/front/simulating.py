"""`simulate` and `monte_carlo`."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import fold, suggestion
from semsyntax.engine.fitted import FittedModel
from semsyntax.front.fit import Fit
from semsyntax.options import of_lavaan
from semsyntax.options.table import GROWTH_DEFAULTS, FitOptions, read_options
from semsyntax.resampling.streams import Purpose, generators, seed_or_fresh
from semsyntax.simulation.options import POPULATION_OPTIONS, PopulationOptions, Sizes
from semsyntax.simulation.population import population_of
from semsyntax.simulation.study import MonteCarlo, Plan, Specification, run_study
from semsyntax.syntax.parser import parse


class StudyOptions(PopulationOptions, FitOptions, total=False):
    """Those of `simulate`, for the samples, and those of `sem`, for the fits."""


def simulate(
    population: str | Fit, n: Sizes = None, *, seed: int | None = None, **options: Unpack[PopulationOptions]
) -> pd.DataFrame:
    """A random sample from model text with its values written in, or from a fit.

    `n` is the number of rows: 500 by default, or the fit's own. A list or a dict by label gives several groups.
    The data are normal, unless `skewness` and `kurtosis` shape the observed variables, the `latent_` options shape
    the factors and errors, or `shared_scale_df` gives each case a random scale. Thresholds make a variable ordinal.
    A two-level population takes `cluster_size`, one number or a list that is repeated, and adds the column `cluster`.
    """
    ready = population_of(_source(population), n, options)
    return ready.draw(next(generators(seed_or_fresh(seed), Purpose.SIMULATION, [0])))


def monte_carlo(
    population: str | Fit,
    model: str,
    n: Sizes = None,
    *,
    restricted: str | Mapping[str, Any] | None = None,
    method: str | Sequence[str] | None = None,
    replications: int = 1000,
    alpha: float = 0.05,
    interval: str | None = None,
    growth: bool = False,
    **options: Unpack[StudyOptions],
) -> MonteCarlo:
    """Fit `model` to many samples from `population`: rejection rates, bias, coverage, power and convergence.

    The options are those of `simulate` and of `sem`; `test` lists the tests to study. `restricted` is a model nested
    in `model`, as text or as further options such as {"group_equal": "loadings"}, and `method` lists the difference
    tests, as in `compare`. `growth=True` fits with the defaults of `growth`.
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
    seed, n_jobs = fitting.pop("seed", None), fitting.pop("n_jobs", None)
    fitting = (GROWTH_DEFAULTS if growth else {}) | fitting
    models: list[Specification] = [(parse(model), fitting)]
    if isinstance(restricted, Mapping):
        models.append((models[0][0], fitting | read_options(restricted)))
    elif restricted is not None:
        models.append((parse(restricted), fitting))
    plan = Plan(replications=replications, alpha=alpha, method=method, interval=interval, seed=seed, n_jobs=n_jobs)
    return run_study(population_of(_source(population), n, drawing), models, plan)


def _source(population: object) -> str | FittedModel:
    if isinstance(population, Fit):
        return population._fitted
    if not isinstance(population, str):
        raise SpecificationError(f"The population is model text or a fit, not a {type(population).__name__}.")
    return population
