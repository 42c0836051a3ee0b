"""Telling a statistic from the rounding errors of an exact fit.

The incremental indices divide one statistic by another. A trace of 1e-8 over a baseline that also fits would
give a CFI of 0, and a baseline of 1e-13 an NFI of −1e14.
"""

import numpy as np

from semsyntax.engine.fitted import FittedModel
from semsyntax.results.measures.indices import Misfit

# Nearly collinear variables lose half of the digits of F.
_SATURATED_DISCREPANCY = 1e-8
# With degrees of freedom a small statistic can be real, so the bound does not grow with N.
_RESTRICTED_STATISTIC = 1e-9
_STANDARDIZED_RESIDUAL = 1e-6


def chi_square_misfit(stat: float, df: float, n: float) -> Misfit:
    """The misfit of a statistic that has no units, with 0 in place of a rounding error."""
    rounding = _SATURATED_DISCREPANCY * n if df == 0 else _RESTRICTED_STATISTIC
    return Misfit(0.0 if abs(stat) < rounding else stat, df)


def misfit_of(fitted: FittedModel, stat: float, df: float) -> Misfit:
    """The same for a statistic of this fit. Under ULS it has the data's units, so the residuals decide."""
    if fitted.estimator.efficient:
        return chi_square_misfit(stat, df, fitted.n)
    groups = zip(fitted.residuals, fitted.samples, strict=True)
    largest = max(np.abs(residuals / sample.units).max() for residuals, sample in groups)
    is_exact = fitted.converged and df == 0 and largest < _STANDARDIZED_RESIDUAL
    return Misfit(0.0 if is_exact else stat, df)
