"""Sample moments less implied ones: raw, as correlations, or over their standard errors."""

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose
from semsyntax.diagnostics.checks import require_estimates
from semsyntax.diagnostics.residuals.variance import residual_variances
from semsyntax.engine.dispatch import by_kind
from semsyntax.engine.fitted import FittedModel
from semsyntax.results.matrices import frame

TYPES = ("raw", "cor", "standardized")


@by_kind
def covariance_residuals(fitted: FittedModel, index: int, kind: object = "cor") -> pd.DataFrame:
    sample = fitted.samples[index]
    return frame(sample.layout.split(_vector(fitted, index, kind))[1], sample.names)


@by_kind
def mean_residuals(fitted: FittedModel, index: int, kind: object = "cor") -> pd.Series:
    """Those of the means, and with ordinal variables of the thresholds and of the slopes on the covariates."""
    sample = fitted.samples[index]
    layout = fitted.samples[index].layout
    if not layout.means:
        raise SpecificationError("The model says nothing of the means. Fit it with meanstructure=True.")
    names = layout.names(sample.names, sample.request.covariates)[: layout.offset]
    return pd.Series(_vector(fitted, index, kind)[: layout.offset], names, name="residual", copy=True)


def _vector(fitted: FittedModel, index: int, kind: object) -> Array:
    kind = choose("type", kind, TYPES, {"cor_bollen": "cor"})
    fitted.settings.require(Needs(), "A table of residuals")
    require_estimates(fitted, "Residuals")
    sample = fitted.samples[index]
    implied = fitted.point.implied[index]
    sample.require_moments("Residuals")
    if kind == "cor":
        layout = sample.layout
        found = fitted.residuals[index] / _location_units(fitted, index)
        found[layout.offset :] = layout.triangle(_correlations(sample.cov) - _correlations(implied.cov))
    elif kind == "raw":
        found = fitted.residuals[index]
    else:
        variances = fitted.cached(residual_variances)[index]
        found = fitted.residuals[index] / np.sqrt(np.where(variances > 0, variances, np.inf)) + 0.0
    return np.where(sample.is_observed, found, np.nan)


def _correlations(cov: Array) -> Array:
    """Bollen's (1989) correlation residuals standardize each matrix by its own variances."""
    sd = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), np.nan))
    return cov / np.outer(sd, sd)


def _location_units(fitted: FittedModel, index: int) -> Array:
    """The sample standard deviation behind each mean, threshold and slope; 1 for the covariances."""
    sample = fitted.samples[index]
    layout = sample.layout
    sd = np.sqrt(sample.cov.diagonal())[layout.location_owners]
    return np.concatenate([sd, np.ones(layout.size - layout.offset)])
