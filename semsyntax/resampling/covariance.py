"""The covariance matrix of standardized estimates and of `:=` parameters."""

import numpy as np
import pandas as pd

from semsyntax.common.limits import require_memory
from semsyntax.engine.fitted import FittedModel
from semsyntax.resampling.bootstrap import reported_draws
from semsyntax.resampling.estimates import is_bootstrapped, parameter_table
from semsyntax.resampling.tables import Quantities
from semsyntax.results.matrices import frame, free_parameters, own_name


def covariance_of(fitted: FittedModel, kind: str | None, defined: bool) -> pd.DataFrame:
    """J·V·Jᵀ, for the Jacobian J in θ (the delta method); with se="bootstrap", the covariance of the draws.

    Standardized parameters that share a label differ, and a fixed loading varies, so each has a row of its own.
    """
    parameters = fitted.reported.table.parameters
    se = parameter_table(fitted, kind, 0.95, "normal")["se"].to_numpy()
    if kind is None:
        free, names = free_parameters(fitted)
        rows = free.tolist()
    else:
        rows = [row for row, p in enumerate(parameters) if not p.hidden and (p.free or not np.isnan(se[row]))]
        names = [own_name(fitted, row) for row in rows]
    if defined:
        rows += range(len(parameters), len(se))
        names += [definition.name for definition in fitted.table.formulas.definitions]
    require_memory(len(rows), len(rows), "The covariance matrix of the estimates", "Leave out standardized=.")

    quantities = Quantities(fitted, kind)
    chosen = np.array(rows, dtype=np.intp)
    jacobian = quantities.jacobian[chosen]
    if is_bootstrapped(fitted) and fitted.converged:
        draws = quantities.of(fitted.cached(reported_draws), chosen)
        covariance = pd.DataFrame(np.where(np.isfinite(draws), draws, np.nan)).cov().to_numpy(copy=True)
    else:
        covariance = jacobian @ fitted.covariance @ jacobian.T
    left_open = fitted.undetermined(jacobian)
    covariance[left_open] = np.nan
    covariance[:, left_open] = np.nan
    return frame(covariance, names)
