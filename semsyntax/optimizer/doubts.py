"""The signs that a fit may have ended at the wrong optimum. They cost a healthy fit next to nothing."""

import numpy as np

from semsyntax.common.linalg import outer, unit_scale
from semsyntax.losses.end import Descent
from semsyntax.losses.loss import Point
from semsyntax.optimizer.admissibility import inadmissible_parts
from semsyntax.optimizer.start_loops import looped_variables

# A healthy fit takes a handful of iterations; many more suggest a slide toward infinity.
_MANY_ITERATIONS = 25
_LARGE_RMSEA = 0.1
_LARGE_RESIDUAL = 0.2
_LARGE_SHARE_UNEXPLAINED = 0.1


def is_troubled(end: Descent) -> bool:
    """Whether the descent failed, was slow or ended inadmissible."""
    slow = end.iterations > _MANY_ITERATIONS and not end.active
    return not end.converged or slow or bool(inadmissible_parts(end.point))


def is_doubtful(end: Descent) -> bool:
    """Whether a lower optimum is likely enough to be looked for."""
    point = end.point
    if end.converged and point.loss.is_discrepancy and point.value < 1e-10 * point.loss.unit:
        # Nothing is lower than a perfect fit.
        return is_troubled(end)
    model = point.loss.model
    has_loop = any(looped_variables(block.ram) for block in model.blocks)
    return is_troubled(end) or bool(end.active) or has_loop or (point.loss.is_discrepancy and _fits_badly(point))


def _fits_badly(point: Point) -> bool:
    """Gross misfit, by sizes and not by tests, so that it is seen at any N."""
    loss = point.loss
    df = sum(sample.moment_count for sample in loss.samples) - loss.model.size
    count = sum(sample.count for sample in loss.samples)
    beyond_chance = 2 * point.value / loss.unit - df / count
    if beyond_chance * len(loss.samples) > _LARGE_RMSEA**2 * df:
        return True
    # An average hides one bad factor in a large model, and weak correlations make every residual small.
    for sample, moments in zip(loss.samples, point.implied, strict=True):
        scale = unit_scale(sample.cov)
        standard = outer(scale, scale)
        residuals = (sample.cov - moments.cov) * standard
        to_explain = ((sample.cov * standard) ** 2).sum() - len(scale)
        if np.abs(residuals).max() > _LARGE_RESIDUAL or (residuals**2).sum() > _LARGE_SHARE_UNEXPLAINED * to_explain:
            return True
    return False
