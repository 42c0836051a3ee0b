"""The estimates with their standard errors."""

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.engine.fitted import FittedModel
from semsyntax.results.frames import key_columns, table_of, wald_columns


def estimates(fitted: FittedModel) -> Array:
    """The reported rows, then the `:=` parameters."""
    formulas = fitted.table.formulas
    values = fitted.reported.values
    if not formulas.definitions:
        return values
    return np.concatenate([values, formulas.defined(values)])


def standard_errors(fitted: FittedModel, covariance: Array) -> Array:
    """In the order of `estimates`: √diag(J·V·Jᵀ), for the Jacobian J of each in θ (the delta method)."""
    reported = fitted.reported
    parametrization = reported.model.parametrization
    se = np.full(len(reported.values), np.nan)
    derived = (block.derived_rows for block in reported.model.blocks if block.has_derived_errors)
    by_delta_method = np.concatenate([parametrization.dependent, *derived])
    if len(fitted.fixed_directions) or not reported.is_optimized:
        by_delta_method = np.concatenate([by_delta_method, parametrization.direct])
    else:
        variances = covariance.diagonal()[parametrization.index[parametrization.direct]]
        se[parametrization.direct] = np.sqrt(np.where(variances > 0, variances, np.nan))
    if len(by_delta_method):
        se[by_delta_method] = fitted.standard_errors(reported.jacobian(by_delta_method), covariance)

    formulas = fitted.table.formulas
    if not formulas.definitions:
        return se
    _, by_row = formulas.defined_jacobian(reported.values)
    return np.concatenate([se, fitted.standard_errors(reported.pull_back(by_row), covariance)])


def parameter_estimates(fitted: FittedModel, level: float = 0.95) -> pd.DataFrame:
    parameters = fitted.reported.table.parameters
    definitions = fitted.table.formulas.definitions
    est = estimates(fitted)
    return table_of(
        {
            **key_columns(fitted.table, parameters, definitions),
            "label": [p.label for p in parameters] + [d.name for d in definitions],
            "free": np.array([p.free for p in parameters] + [False] * len(definitions)),
            "est": est.copy(),
            **wald_columns(est, standard_errors(fitted, fitted.covariance), level),
        }
    )
