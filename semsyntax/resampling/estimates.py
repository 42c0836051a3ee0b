"""The parameter table, by normal theory or from draws as the fit and the interval demand."""

import pandas as pd

from semsyntax.common.wording import choose
from semsyntax.engine.fitted import FittedModel
from semsyntax.resampling.builtin import bootstrap_errors
from semsyntax.results import estimates, standardized

INTERVALS = ("normal", "percentile", "bc", "bca", "monte_carlo")
DEFAULT_INTERVAL = "percentile"
_ALIASES = {"perc": "percentile", "bca_simple": "bc", "bias_corrected": "bc", "norm": "normal", "wald": "normal"}


def is_bootstrapped(fitted: FittedModel) -> bool:
    return fitted.settings.se.compute is bootstrap_errors


def interval_name(fitted: FittedModel, interval: str | None) -> str:
    if interval is None:
        return DEFAULT_INTERVAL if is_bootstrapped(fitted) else "normal"
    return choose("interval", interval, INTERVALS, _ALIASES)


def parameter_table(fitted: FittedModel, kind: str | None, level: float, interval: str) -> pd.DataFrame:
    """The estimates, standardized as `kind` says. A row that the fit holds constant or leaves open stays missing."""
    if kind is None:
        table = estimates.parameter_estimates(fitted, level)
    else:
        table = standardized.standardized_solution(fitted, kind, level)
    if not fitted.converged or (interval == "normal" and not is_bootstrapped(fitted)):
        return table
    from semsyntax.resampling.tables import with_draws

    return with_draws(table, fitted, kind, level, interval)
