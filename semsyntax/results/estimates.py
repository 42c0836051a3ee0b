"""The estimates with their standard errors."""

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.engine.solution import Solution
from semsyntax.results.frames import key_columns, table_of, wald_columns


def estimates(solution: Solution) -> Array:
    """The rows of the table, then the `:=` parameters."""
    formulas = solution.table.formulas
    if not formulas.definitions:
        return solution.values
    return np.concatenate([solution.values, formulas.defined(solution.values)])


def standard_errors(solution: Solution, covariance: Array) -> Array:
    """In the order of `estimates`; those of `:=` parameters by the delta method."""
    parametrization, formulas = solution.model.parametrization, solution.table.formulas
    se = np.full(len(solution.values), np.nan)
    by_delta_method = parametrization.dependent
    if len(solution.fixed_directions):
        by_delta_method = np.concatenate([by_delta_method, parametrization.direct])
    else:
        variances = covariance.diagonal()[parametrization.index[parametrization.direct]]
        se[parametrization.direct] = np.sqrt(np.where(variances > 0, variances, np.nan))
    if len(by_delta_method):
        se[by_delta_method] = solution.standard_errors(solution.row_jacobian(by_delta_method), covariance)
    if not formulas.definitions:
        return se
    _, by_row = formulas.defined_jacobian(solution.values)
    return np.concatenate([se, solution.standard_errors(solution.pull_back(by_row), covariance)])


def parameter_estimates(solution: Solution, level: float = 0.95) -> pd.DataFrame:
    parameters, definitions = solution.table.parameters, solution.table.formulas.definitions
    est = estimates(solution)
    return table_of(
        {
            **key_columns(solution.table, parameters, definitions),
            "label": [p.label for p in parameters] + [d.name for d in definitions],
            "free": np.array([p.free for p in parameters] + [False] * len(definitions)),
            "est": est.copy(),
            **wald_columns(est, standard_errors(solution, solution.covariance), level),
        }
    )
