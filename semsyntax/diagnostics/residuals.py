"""Sample moments less implied ones: raw, as correlations, or over their standard errors."""

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.wording import choose
from semsyntax.diagnostics.checks import require_estimates
from semsyntax.diagnostics.residual_variance import residual_variances
from semsyntax.engine.solution import Solution
from semsyntax.results.matrices import frame, moment_names
from semsyntax.sample.missing.sample import IncompleteSample
from semsyntax.sample.ordinal.layout import OrdinalLayout

TYPES = ("raw", "cor", "standardized")


def covariance_residuals(solution: Solution, index: int, kind: object = "cor") -> pd.DataFrame:
    sample = solution.samples[index]
    return frame(sample.layout.split(_vector(solution, index, kind))[1], sample.names)


def mean_residuals(solution: Solution, index: int, kind: object = "cor") -> pd.Series:
    """Those of the means, and with ordinal variables of the thresholds and of the slopes on the covariates."""
    sample, layout = solution.samples[index], solution.samples[index].layout
    if not layout.means:
        raise SpecificationError("The model says nothing of the means. Fit it with meanstructure=True.")
    names = moment_names(layout, sample.names, sample.conventions.covariates)[: layout.offset]
    return pd.Series(_vector(solution, index, kind)[: layout.offset], names, name="residual", copy=True)


def _vector(solution: Solution, index: int, kind: object) -> Array:
    kind = choose("type", kind, TYPES, {"cor_bollen": "cor"})
    require_estimates(solution, "Residuals")
    sample, implied = solution.samples[index], solution.point.implied[index]
    if isinstance(sample, IncompleteSample) and not sample.has_maximum:
        raise EstimationError(f"Residuals need the saturated moments, and EM did not find them{sample.where}.")
    if kind == "cor":
        found = sample.vector / _units(solution, index, sample.cov)
        found -= implied.vector / _units(solution, index, implied.cov)
    elif kind == "raw":
        found = solution.residuals[index]
    else:
        if "residual variances" not in solution.kept:
            solution.kept["residual variances"] = residual_variances(solution)
        variances = solution.kept["residual variances"][index]
        found = solution.residuals[index] / np.sqrt(np.where(variances > 0, variances, np.inf)) + 0.0
    if isinstance(sample, IncompleteSample):
        together = sample.layout.vector(np.ones(sample.layout.p), sample.patterns.coverage) > 0
        return np.where(together, found, np.nan)
    return found


def _units(solution: Solution, index: int, cov: Array) -> Array:
    """What each moment is divided by when the variables are standardized (Bollen 1989)."""
    layout = solution.samples[index].layout
    sd = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), np.nan))
    if isinstance(layout, OrdinalLayout):
        return layout.stack(sd[layout.owner], np.outer(sd, np.ones(layout.k)), np.outer(sd, sd))
    return layout.vector(sd, np.outer(sd, sd))
