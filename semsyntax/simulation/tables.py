"""A study's outcomes as tidy tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.engine.fitted import FittedModel
from semsyntax.resampling.rates import rejection_columns
from semsyntax.results.estimates import estimates
from semsyntax.results.frames import key_columns
from semsyntax.simulation.replication import Outcomes


def parameter_rows(name: str, target: FittedModel, exact: bool, outcomes: Outcomes) -> pd.DataFrame:
    """The free and `:=` parameters. Every mean is over the replications in which its terms exist."""
    parameters = target.reported.table.parameters
    definitions = target.table.formulas.definitions
    est, se, lower, upper = (
        pd.DataFrame(np.where(np.isfinite(a), a, np.nan)) for a in outcomes.parameters.swapaxes(0, 1)
    )
    true = pd.Series(estimates(target) if exact and target.converged else np.nan, est.columns)
    # The fit to the population misses a zero by rounding.
    true = true.mask(true.abs() < 1e-6 * est.std(), 0.0)
    table = pd.DataFrame(
        {
            "model": name,
            **key_columns(target.table, parameters, definitions),
            "label": [p.label for p in parameters] + [d.name for d in definitions],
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
    return table.loc[[p.free for p in parameters] + [True] * len(definitions)]


def statistics_table(tests: Mapping[str, Sequence[str]], outcomes: Sequence[Outcomes]) -> pd.DataFrame:
    frames = [
        pd.DataFrame({"model": model, "test": name, "replication": np.arange(len(values))}).assign(
            stat=values[:, 0], df=values[:, 1], pvalue=values[:, 2]
        )
        for (model, names), own in zip(tests.items(), outcomes, strict=True)
        for name, values in zip(names, own.tests.swapaxes(0, 1), strict=True)
    ]
    return pd.concat(frames, ignore_index=True)


def rejection_table(statistics: pd.DataFrame, alpha: float) -> pd.DataFrame:
    rows = []
    for (model, name), own in statistics.groupby(["model", "test"], sort=False):
        pvalues: Array = own["pvalue"].dropna().to_numpy()
        moments = {"mean_stat": own["stat"].mean(), "sd_stat": own["stat"].std(), "mean_df": own["df"].mean()}
        rows.append(
            {"model": model, "test": name, **rejection_columns(pvalues, alpha), **moments, "replications": len(pvalues)}
        )
    return pd.DataFrame(rows)


def convergence_table(outcomes: Mapping[str, Outcomes]) -> pd.DataFrame:
    rows = [
        {
            "model": name,
            "replications": len(own.admissible),
            "converged": len(own.admissible) - len(own.reasons),
            "admissible": int(own.admissible.sum()),
            "failed": len(own.reasons),
        }
        for name, own in outcomes.items()
    ]
    return pd.DataFrame(rows)
