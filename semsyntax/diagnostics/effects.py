"""Total, direct and indirect effects (Bollen 1987), with standard errors by the delta method (Sobel 1982)."""

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.limits import chunks
from semsyntax.common.wording import listing
from semsyntax.compiler.paths import PathState
from semsyntax.diagnostics.checks import require_estimates
from semsyntax.diagnostics.marginal import marginal_state
from semsyntax.engine.fitted import FittedModel
from semsyntax.results.frames import group_column, wald_columns
from semsyntax.results.matrices import require_linear
from semsyntax.sample.layout import layout_of

KINDS = ("total", "direct", "indirect")


def effects(
    fitted: FittedModel, standardized: bool = False, indicators: bool = False, level: float = 0.95
) -> pd.DataFrame:
    """The direct effects are A, the total ones B − I with B = (I − A)⁻¹, and the indirect ones the difference.

    ∂B[i, j]/∂A[k, l] = B[i, k]·B[l, j]. A standardized effect of j on i is multiplied by sd(j)/sd(i).
    """
    require_linear(fitted, "fit.effects()")
    require_estimates(fitted, "Effects")
    keys = []
    estimates = []
    errors = []
    for index, block in enumerate(fitted.model.blocks):
        state = marginal_state(fitted, index)
        names = block.ram.variables
        paths = block.ram.matrices(fitted.reported.values)[0]
        arrows = paths != 0
        arrows[state.model.i[state.model.a], state.model.j[state.model.a]] = True
        reach = _closure(arrows)
        _check_loops(fitted, index, paths, np.flatnonzero(reach.diagonal()))
        outcomes = {p.lhs for p in fitted.table.parameters if p.is_regression and p.block == index}
        targets, sources = np.nonzero(reach & np.array([indicators or n in outcomes for n in names])[:, None])
        mediated = arrows.astype(float) @ reach > 0
        by_theta = fitted.reported.jacobian(state.model.rows)
        for part in chunks(len(targets), 3 * max(by_theta.shape)):
            i = targets[part]
            j = sources[part]
            est, by_cell = _decomposed(state, paths, i, j, mediated[i, j])
            if standardized:
                est, by_cell = _standardized(state, i, j, est, by_cell)
            estimates.append(est.ravel())
            errors.append(fitted.standard_errors(by_cell.reshape(est.size, len(by_theta)) @ by_theta))
        keys += [(index, names[i], names[j], k) for i, j in zip(targets, sources, strict=True) for k in KINDS]
    if not keys:
        raise SpecificationError(
            "The model has no regression (~), so there is no effect to decompose. For the effects of the "
            "factors on their indicators, pass indicators=True."
        )
    blocks, lhs, rhs, kinds = map(list, zip(*keys, strict=True))
    columns = {"lhs": lhs, "op": "~", "rhs": rhs, **group_column(fitted.table, blocks), "effect": kinds}
    est = np.concatenate(estimates)
    return pd.DataFrame({**columns, "est": est, **wald_columns(est, np.concatenate(errors), level)})


def _closure(arrows: Array) -> Array:
    """Whether any chain of arrows leads from j to i."""
    reach = arrows
    while ((longer := reach | (reach.astype(float) @ reach > 0)) != reach).any():
        reach = longer
    return reach


def _check_loops(fitted: FittedModel, index: int, paths: Array, looped: Array) -> None:
    """A + A² + … converges only if A's eigenvalues lie within the unit circle (Bentler and Freeman 1983)."""
    if len(looped) and (radius := np.abs(np.linalg.eigvals(paths[np.ix_(looped, looped)])).max()) >= 1:
        names = listing(fitted.model.blocks[index].ram.variables[i] for i in looped)
        raise EstimationError(
            f"The feedback among {names}{fitted.samples[index].where} does not die out: the largest "
            f"eigenvalue of its paths has size {radius:.3f}, not below 1. Total effects do not exist."
        )


def _decomposed(state: PathState, paths: Array, i: Array, j: Array, mediated: Array) -> tuple[Array, Array]:
    """The three effects of each pair, and their derivatives by the cells along a last axis."""
    model = state.model
    b = state.total
    heads = model.i[model.a]
    tails = model.j[model.a]
    direct = paths[i, j]
    indirect = np.where(mediated, b[i, j] - (i == j) - direct, 0.0)
    by_cell = np.zeros((len(i), 3, len(model.rows)))
    by_cell[:, 1, model.a] = (i[:, None] == heads) & (j[:, None] == tails)
    by_cell[:, 2, model.a] = (b[i][:, heads] * b[tails][:, j].T - by_cell[:, 1, model.a]) * mediated[:, None]
    by_cell[:, 0] = by_cell[:, 1] + by_cell[:, 2]
    return np.stack([direct + indirect, direct, indirect], 1), by_cell


def _standardized(state: PathState, i: Array, j: Array, est: Array, by_cell: Array) -> tuple[Array, Array]:
    variances = np.where(state.cov.diagonal() > 0, state.cov.diagonal(), np.nan)
    everyone = np.arange(len(variances))
    by_variance = state.jacobian(layout_of(len(everyone), False)).covariance_rows(everyone, everyone)
    log_sd = by_variance / (2 * variances[:, None])
    ratio = np.sqrt(variances[j] / variances[i])[:, None]
    return est * ratio, (by_cell + est[..., None] * (log_sd[j] - log_sd[i])[:, None]) * ratio[..., None]
