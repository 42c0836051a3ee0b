"""Estimates that no population can have: negative variances and impossible correlations."""

from collections.abc import Collection, Iterator

import numpy as np

from semsyntax.common.linalg import correlation, is_positive_definite, submatrix, weakest_combination
from semsyntax.common.wording import listing
from semsyntax.compiler.continuous import Implied
from semsyntax.losses.loss import Point

# An estimate at a bound of zero may miss it by rounding.
_ROUNDING = 1e-8


def inadmissible_parts(point: Point) -> list[str]:
    """A phrase for each fault; none for an admissible solution."""
    model = point.loss.model
    return [
        f"{fault}{block.where}"
        for block, compiled, moments in zip(model.table.blocks, model.blocks, point.implied, strict=True)
        for fault in _all_faults(compiled.ram.variables, moments, model.table.thresholds)
        or compiled.hidden_faults(point.values)
    ]


def _all_faults(names: tuple[str, ...], moments: Implied, without_units: Collection[str]) -> list[str]:
    """A far origin makes correlations so near one that only the recoded variables show an impossible matrix."""
    found = list(_faults(names, moments, without_units))
    if found or moments.steady_paths is moments.paths:
        return found
    s = moments.steady_paths.residual_cov
    if not np.isfinite(s).all() or np.linalg.eigvalsh(correlation(s))[0] > -_ROUNDING:
        return []
    culprit = weakest_combination(s)
    involved = np.flatnonzero(moments.paths.residual_cov[culprit].any(0))
    return [f"the covariance matrix of {listing(names[i] for i in involved)} is not positive definite"]


def _faults(names: tuple[str, ...], moments: Implied, without_units: Collection[str]) -> Iterator[str]:
    """All covariance matrices of the model are possible if S, that of the exogenous variables and errors, is."""
    s = moments.paths.residual_cov
    if is_positive_definite(s):
        return
    _, first, second = moments.paths.model.covariances
    variances = s.diagonal()
    negative = variances < -_ROUNDING * np.abs(moments.paths.cov.diagonal())
    for i in np.flatnonzero(negative):
        # A latent response has no units. Its share of the total is the same under delta and theta.
        total = abs(moments.paths.cov[i, i]) if names[i] in without_units else 1.0
        yield f"{names[i]} has a negative variance ({_number(variances[i] / total)})"
    linked = np.zeros(len(s), dtype=bool)
    off = (first != second) & (s[first, second] != 0)
    linked[first[off]] = linked[second[off]] = True
    involved = np.flatnonzero(linked & ~negative)
    among = submatrix(s, involved, involved)
    if is_positive_definite(among) or not np.isfinite(among).all():
        return
    cor = correlation(among)
    pairs = np.argwhere(np.triu(np.abs(cor) > 1 + _ROUNDING, 1))
    for i, j in pairs:
        yield f"{names[involved[i]]} and {names[involved[j]]} have a correlation of {cor[i, j]:.3f}"
    if not len(pairs) and np.linalg.eigvalsh(cor)[0] < -_ROUNDING:
        culprits = listing(names[involved[i]] for i in weakest_combination(among))
        yield f"the covariance matrix of {culprits} is not positive definite"


def _number(value: float) -> str:
    return f"{value:.3f}" if value < -0.001 else f"{value:.2g}"
