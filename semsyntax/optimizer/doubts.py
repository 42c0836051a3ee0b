"""The signs that a fit may have ended at the wrong optimum. They cost a healthy fit next to nothing."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import outer, unit_scale
from semsyntax.compiler.paths import PathModel
from semsyntax.estimators.discrepancy import Quadratic
from semsyntax.estimators.moment_loss import MomentLoss
from semsyntax.losses.end import Descent
from semsyntax.losses.loss import Point
from semsyntax.optimizer.admissibility import inadmissible_parts
from semsyntax.optimizer.start_growth import has_vague_time_scores
from semsyntax.optimizer.start_loops import looped_variables
from semsyntax.sample.group import GroupSample

# A healthy fit takes a handful of iterations; many more suggest a slide toward infinity.
_MANY_ITERATIONS = 25
_LARGE_RMSEA = 0.1
_LARGE_RESIDUAL = 0.2
_LARGE_SHARE_UNEXPLAINED = 0.1
# The customary least size of a standardized loading that counts.
_SALIENT = 0.3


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
    is_tangled = any(looped_variables(block.ram) or _has_crossed_factors(block.paths) for block in model.blocks)
    blocks = zip(model.blocks, point.loss.samples, strict=True)
    is_vague = any(has_vague_time_scores(model.table, block.ram, sample) for block, sample in blocks)
    if is_troubled(end) or end.active or is_tangled or is_vague:
        return True
    return _fits_badly(point) or _has_weak_specific_factor(point)


def _has_weak_specific_factor(point: Point) -> bool:
    """Whether a factor shares all its indicators with others, and has at most one salient loading.

    Such a factor could as well side with another of its indicators.
    """
    model = point.loss.model
    for index, block in enumerate(model.blocks):
        paths = block.paths
        if np.count_nonzero(np.bincount(_loading_cells(paths)[0]) > 1) < 3:
            continue
        variances = np.abs(point.implied[index].paths.cov.diagonal())
        member = np.zeros((paths.size, paths.size), dtype=bool)
        is_free = np.zeros_like(member)
        is_salient = np.zeros_like(member)
        for row, i, j in block.ram.paths:
            p = model.table.parameters[row]
            if p.is_loading and (p.free or p.value):
                member[i, j] = True
                is_free[i, j] = p.free
                is_salient[i, j] = point.values[row] ** 2 * variances[j] >= _SALIENT**2 * variances[i]
        has_own_indicator = member[member.sum(1) == 1].any(0)
        if ((is_free.sum(0) > 1) & ~has_own_indicator & (is_salient.sum(0) < 2)).any():
            return True
    return False


def _loading_cells(paths: PathModel) -> tuple[Array, Array]:
    """The observed indicator and the factor of each loading that is estimated."""
    indicators = paths.i[paths.a]
    factors = paths.j[paths.a]
    is_loading = (indicators < paths.p) & (factors >= paths.p)
    return indicators[is_loading], factors[is_loading]


def _has_crossed_factors(paths: PathModel) -> bool:
    """Whether many indicators load freely on two factors that share few, as on a trait and a method."""
    indicators, factors = _loading_cells(paths)
    counts = np.bincount(indicators)
    if np.count_nonzero(counts > 1) < 4:
        return False
    member = np.zeros((paths.p, paths.size))
    member[indicators, factors] = 1.0
    sizes = member.sum(0)
    are_crossed = member.T @ member <= np.minimum.outer(sizes, sizes) / 2
    in_a_crossing = ((member @ are_crossed) * member).any(1)
    return bool(3 * in_a_crossing.sum() >= np.count_nonzero(counts))


def _fits_badly(point: Point) -> bool:
    """Gross misfit, by sizes and not by tests, so that it is seen at any N."""
    loss = point.loss
    if loss.is_discrepancy:
        df = sum(sample.moment_count for sample in loss.samples) - loss.model.size
        beyond_chance = 2 * point.value / loss.unit - df / loss.count
        if beyond_chance * len(loss.samples) > _LARGE_RMSEA**2 * df:
            return True
    elif loss.unrestricted_size is None:
        # Such a model does not claim to reproduce the covariances.
        return False
    # An average hides one bad factor in a large model, and weak correlations make every residual small.
    pairs = zip(loss.samples, point.implied, strict=True)
    if isinstance(loss, MomentLoss) and isinstance(loss.discrepancies[0], Quadratic):
        return any(_has_gross_residuals(sample, _resized(moments.cov, sample.cov)) for sample, moments in pairs)
    return any(_has_gross_residuals(sample, moments.cov) for sample, moments in pairs)


def _resized(implied: Array, observed: Array) -> Array:
    """With many variables, a weight that is made of S shrinks all of Σ alike. That is no sign of another optimum."""
    return implied / np.mean(implied.diagonal() / observed.diagonal())


def _has_gross_residuals(sample: GroupSample, implied: Array) -> bool:
    """Whether one residual correlation, or their sum of squares, is large and beyond what sampling gives."""
    scale = unit_scale(sample.cov)
    standard = outer(scale, scale)
    residuals = (sample.cov - implied) * standard
    largest = np.abs(residuals).max()
    squares = (residuals**2).sum()
    to_explain = ((sample.cov * standard) ** 2).sum() - len(scale)
    if largest <= _LARGE_RESIDUAL and squares <= _LARGE_SHARE_UNEXPLAINED * to_explain:
        return False
    noise = _noise(residuals, sample.n)
    # The largest of m normal values is near √(2·log m).
    if largest > max(_LARGE_RESIDUAL, noise * (np.sqrt(2 * np.log(residuals.size)) + 0.5)):
        return True
    return bool(squares - residuals.size * noise**2 > _LARGE_SHARE_UNEXPLAINED * to_explain)


def _noise(residuals: Array, n: float) -> float:
    """A residual's standard error: 1/√N for complete continuous data, and up to twice that for others."""
    typical = 1.8 * np.median(np.abs(residuals))
    return float(np.clip(typical, n**-0.5, 2 * n**-0.5))
