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
from semsyntax.syntax.operators import REGRESSION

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
        model = state.model
        paths, _, _ = block.ram.matrices(fitted.reported.values)
        # A free path counts even if its estimate is zero.
        arrows = paths != 0
        arrows[model.i[model.a], model.j[model.a]] = True
        reach = _closure(arrows)
        _check_loops(fitted, index, paths, np.flatnonzero(reach.diagonal()))
        outcomes = {p.lhs for p in fitted.table.parameters if p.is_regression and p.block == index}
        is_shown = np.array([indicators or name in outcomes for name in names])
        targets, sources = np.nonzero(reach & is_shown[:, None])
        mediated = arrows.astype(float) @ reach > 0
        by_theta = fitted.reported.jacobian(model.rows)
        for part in chunks(len(targets), 3 * max(by_theta.shape)):
            i = targets[part]
            j = sources[part]
            est, by_cell = _decomposed(state, paths, i, j, mediated[i, j])
            if standardized:
                est, by_cell = _standardized(state, i, j, est, by_cell)
            estimates.append(est.ravel())
            jacobian = by_cell.reshape(est.size, len(by_theta)) @ by_theta
            errors.append(fitted.standard_errors(jacobian))
        for target, source in zip(targets, sources, strict=True):
            keys += [(index, names[target], names[source], kind) for kind in KINDS]
    if not keys:
        raise SpecificationError(
            "The model has no regression (~), so there is no effect to decompose. For the effects of the "
            "factors on their indicators, pass indicators=True."
        )
    blocks, lhs, rhs, kinds = map(list, zip(*keys, strict=True))
    columns = {"lhs": lhs, "op": REGRESSION, "rhs": rhs, **group_column(fitted.table, blocks), "effect": kinds}
    est = np.concatenate(estimates)
    se = np.concatenate(errors)
    return pd.DataFrame({**columns, "est": est, **wald_columns(est, se, level)})


def _closure(arrows: Array) -> Array:
    """Whether any chain of arrows leads from j to i."""
    reach = arrows
    while True:
        joined = reach.astype(float) @ reach > 0
        longer = reach | joined
        if (longer == reach).all():
            return reach
        reach = longer


def _check_loops(fitted: FittedModel, index: int, paths: Array, looped: Array) -> None:
    """A + A² + … converges only if A's eigenvalues lie within the unit circle (Bentler and Freeman 1983)."""
    if not len(looped):
        return
    eigenvalues = np.linalg.eigvals(paths[np.ix_(looped, looped)])
    radius = np.abs(eigenvalues).max()
    if radius >= 1:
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
    total = b[i, j] - (i == j)
    indirect = np.where(mediated, total - direct, 0.0)

    direct_by_path = (i[:, None] == heads) & (j[:, None] == tails)
    total_by_path = b[i][:, heads] * b[tails][:, j].T
    indirect_by_path = (total_by_path - direct_by_path) * mediated[:, None]
    by_cell = np.zeros((len(i), len(KINDS), len(model.rows)))
    by_cell[:, 0, model.a] = direct_by_path + indirect_by_path
    by_cell[:, 1, model.a] = direct_by_path
    by_cell[:, 2, model.a] = indirect_by_path
    return np.stack([direct + indirect, direct, indirect], 1), by_cell


def _standardized(state: PathState, i: Array, j: Array, est: Array, by_cell: Array) -> tuple[Array, Array]:
    """e·r with r = sd(j)/sd(i), and its derivative r·(de + e·d log r)."""
    variances = state.cov.diagonal()
    variances = np.where(variances > 0, variances, np.nan)
    ratio = np.sqrt(variances[j] / variances[i])[:, None]
    d_log_sd = state.variance_jacobian() / (2 * variances[:, None])
    d_log_ratio = d_log_sd[j] - d_log_sd[i]
    derivatives = by_cell + est[..., None] * d_log_ratio[:, None]
    return est * ratio, derivatives * ratio[..., None]
