"""Total, direct and indirect effects (Bollen 1987), with standard errors by the delta method (Sobel 1982)."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import general_inverse
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.results.diagnostics.marginal import GroupMoments, Variable, marginal_state, standard_errors
from semsyntax.results.diagnostics.regression_surface import (
    Equations,
    Term,
    closure,
    derivative,
    product_parts,
    require_parts,
)
from semsyntax.results.diagnostics.robustness import require_estimates
from semsyntax.results.diagnostics.simple_slopes import require_means
from semsyntax.results.matrices import require_linear
from semsyntax.results.standardized import level_variances
from semsyntax.results.tables import group_column, standard_deviations, wald_columns
from semsyntax.syntax.statements import REGRESSION

_EFFECTS = ("total", "direct", "indirect")


@dataclass(frozen=True, eq=False)
class _Paths:
    """The direct effects among a block's variables, which come first, and those of its other level, if needed."""

    variables: list[Variable]
    matrix: Array
    heads: Array
    tails: Array
    """With `heads`, the cells of the matrix that are estimated."""
    jacobian: Array
    """Those cells × the estimates."""
    variances: Callable[[], tuple[Array, Array]]
    """Those by which to standardize, and their Jacobian."""
    standard_errors: Callable[[Array, Array], Array]
    """From a Jacobian and the values."""


def effects(
    fitted: FittedModel, standardized: bool = False, indicators: bool = False, level: float = 0.95
) -> pd.DataFrame:
    """The direct effects are A, the total ones B − I with B = (I − A)⁻¹, and the indirect ones the difference.

    ∂B[i, j]/∂A[k, l] = B[i, k]·B[l, j]. A standardized effect of j on i is multiplied by sd(j)/sd(i). With products or
    `:~`, A holds the partial derivatives of the equations at the variables' means.
    """
    if fitted.table.blocks[0].level is not None:
        require_linear(fitted, "fit.effects()")
    require_estimates(fitted, "Effects")
    keys = []
    estimates = []
    errors = []
    for index, block in enumerate(fitted.model.blocks):
        is_linear = not _has_moderators(fitted, index) and not (standardized and level_variances(fitted, index))
        paths = _linear_paths(fitted, index) if is_linear else _paths_at_means(fitted, index)
        outcomes = {p.lhs for p in fitted.table.parameters if p.is_regression and p.block == index}
        names = block.ram.variables
        is_shown = np.array([indicators or name in outcomes for name in names])
        for i, j, est, jacobian in _block_effects(fitted, index, paths, is_shown):
            if standardized:
                est, jacobian = _standardized(paths, i, j, est, jacobian)
            estimates.append(est.ravel())
            errors.append(paths.standard_errors(jacobian.reshape(est.size, jacobian.shape[-1]), est.ravel()))
            for target, source in zip(i, j, strict=True):
                keys += [(index, names[target], names[source], effect) for effect in _EFFECTS]
    if not keys:
        raise SpecificationError(
            "The model has no regression (~), so there is no effect to decompose. For the effects of the "
            "factors on their indicators, pass indicators=True."
        )
    blocks, lhs, rhs, types = map(list, zip(*keys, strict=True))
    columns = {"lhs": lhs, "op": REGRESSION, "rhs": rhs, **group_column(fitted.table, blocks), "effect": types}
    est = np.concatenate(estimates)
    se = np.concatenate(errors)
    return pd.DataFrame({**columns, "est": est, **wald_columns(est, se, level)})


def _has_moderators(fitted: FittedModel, index: int) -> bool:
    blocks = fitted.table.blocks
    relations = (relation for block in blocks if block.group == blocks[index].group for relation in block.relations)
    has_products = any(r.is_regression and len(product_parts(r.rhs)) == 2 for r in relations)
    return has_products or not fitted.model.blocks[index].is_linear


def _linear_paths(fitted: FittedModel, index: int) -> _Paths:
    state = marginal_state(fitted, index)
    model = state.model
    ram = fitted.model.blocks[index].ram
    by_theta = fitted.reported.jacobian(model.rows)
    return _Paths(
        variables=[Variable(name, index) for name in ram.variables],
        matrix=ram.matrices(fitted.reported.values)[0],
        heads=model.i[model.a],
        tails=model.j[model.a],
        jacobian=by_theta[model.a],
        variances=lambda: (state.cov.diagonal(), state.variance_jacobian() @ by_theta),
        standard_errors=lambda jacobian, _: fitted.standard_errors(jacobian),
    )


def _paths_at_means(fitted: FittedModel, index: int) -> _Paths:
    """A product keeps its own column, for the change in an effect with each unit of its moderator."""
    moments = GroupMoments(fitted, fitted.table.blocks[index].group)
    equations = Equations(moments, index)
    # A cross-level product carries the effect of a level-2 variable through level 1.
    blocks = [index, *(block for block in moments.blocks if block < index)]
    variables = [Variable(name, block) for block in blocks for name in moments.names(block)]
    places = {variable: place for place, variable in enumerate(variables)}
    terms = {outcome: _estimated_terms(equations, outcome) for outcome in variables}
    products = {term.source: term for of_outcome in terms.values() for term in of_outcome if len(term.parts) == 2}

    cells: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros((len(moments.values), 1)))
    for outcome, of_outcome in terms.items():
        # A product follows from its parts, whatever paths the model gives it.
        for term in () if outcome in products else of_outcome:
            # Nothing passes from level 1 to level 2.
            for variable in term.variables:
                if variable in places and variable.block in (index, outcome.block):
                    cells[places[outcome], places[variable]] += derivative(moments, [term], variable, moments.mean)
            if term.source and term.source in products:
                cells[places[outcome], places[term.source]] += term.coefficient(moments.mean)
    heads, tails = np.array(list(cells), dtype=np.intp).reshape(-1, 2).T
    by_point = np.hstack([np.empty((len(moments.values), 0)), *cells.values()])
    matrix = np.zeros((len(variables),) * 2)
    matrix[heads, tails] = by_point[0]

    def variances() -> tuple[Array, Array]:
        if any(variables[i].block != variables[j].block for i, j in cells):
            raise EstimationError(
                "Standardized effects are not implemented for a product at level 1 of a variable that is at level 2, "
                "because the variance of its outcome has no unique split between the levels. Leave out standardized=."
            )
        maps = {block: level_variances(fitted, block) for block in moments.blocks}
        by_level = {block: of_level(moments.values) for block, of_level in maps.items() if of_level}
        by_variable = np.hstack(
            [_variance(moments, variable, products.get(variable), by_level) for variable in variables]
        )
        return by_variable[0], moments.differences(by_variable)

    return _Paths(variables, matrix, heads, tails, moments.differences(by_point), variances, standard_errors)


def _estimated_terms(equations: Equations, outcome: Variable) -> list[Term]:
    """The terms that are not fixed at 0, if all have derivatives."""
    moments = equations.moments
    terms = [term for term in equations.terms(outcome) if term.coefficient(moments.mean).any() or term.moderators]
    # A column that is only named like a product is a plain variable.
    require_parts((term for term in terms if len(term.absent) == 1), outcome.name, "effects")
    for term in (term for term in terms if len(term.parts) == 2):
        require_means(moments, term.variables, "Effects with a product")
        for name, _ in term.variables:
            if name in moments.fitted.table.thresholds:
                raise EstimationError(
                    f"Effects are not implemented for a product with the ordinal variable {name}: its paths are of its "
                    "latent response, and the product is of its categories."
                )
    return terms


def _variance(moments: GroupMoments, variable: Variable, product: Term | None, by_level: dict[int, Array]) -> Array:
    """A product is standardized by the standard deviations of its parts (Wen, Marsh and Hau 2010)."""

    def variance(component: Variable) -> Array:
        if component.block is None or component.block not in by_level:
            return moments.variance(component)
        return by_level[component.block][:, moments.names(component.block).index(component.name), None]

    if product is None:
        return variance(variable)
    of_parts = prod(sum(map(variance, part)) for part in product.parts)
    if not moments.is_observed(variable):
        return np.asarray(of_parts)

    def unit(component: Variable) -> Array:
        return moments.standardization(component.name)[1] * moments.unit(component)

    return of_parts * (prod(unit(part[0]) for part in product.parts) / unit(variable)) ** 2


def _block_effects(
    fitted: FittedModel, index: int, paths: _Paths, is_shown: Array
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Some pairs at a time: their targets and sources, their three effects, and the Jacobians of those."""
    # A free path counts even if its estimate is zero.
    arrows = paths.matrix != 0
    arrows[paths.heads, paths.tails] = True
    connected = closure(arrows)
    _check_loops(fitted, index, paths, np.flatnonzero(connected.diagonal()))
    mediated = arrows.astype(float) @ connected > 0
    total = general_inverse(np.eye(len(arrows)) - paths.matrix)

    # An observed outcome at level 2 also gets what reaches it through level 1.
    size = len(is_shown)
    observed = fitted.table.blocks[index].roles.observed
    within = {name: place for place, (name, block) in enumerate(paths.variables) if block != index and name in observed}
    at_level_1 = np.array([within.get(name, -1) for name, _ in paths.variables[:size]], dtype=np.intp)
    is_reached = connected[:size] | (connected[at_level_1] & (at_level_1 >= 0)[:, None])
    targets, sources = np.nonzero(is_reached[:, :size] & is_shown[:, None])
    for part in chunks(len(targets), 3 * max(*paths.jacobian.shape, 1)):
        i = targets[part]
        j = sources[part]
        est, by_cell = _decomposed(paths, total, i, j, mediated)
        split = at_level_1[i] >= 0
        est_within, by_cell_within = _decomposed(paths, total, at_level_1[i][split], j[split], mediated)
        est[split] += est_within
        by_cell[split] += by_cell_within
        yield i, j, est, by_cell @ paths.jacobian


def _check_loops(fitted: FittedModel, index: int, paths: _Paths, looped: Array) -> None:
    """A + A² + … converges only if A's eigenvalues lie within the unit circle (Bentler and Freeman 1983)."""
    eigenvalues = np.linalg.eigvals(paths.matrix[np.ix_(looped, looped)])
    radius = np.abs(eigenvalues).max(initial=0.0)
    if radius >= 1:
        names = listing(paths.variables[i].name for i in looped)
        raise EstimationError(
            f"The feedback among {names}{fitted.samples[index].where} does not die out: the largest "
            f"eigenvalue of its paths has size {radius:.3f}, not below 1. Total effects do not exist."
        )


def _decomposed(paths: _Paths, b: Array, i: Array, j: Array, mediated: Array) -> tuple[Array, Array]:
    """The three effects of each pair, and their derivatives by the cells along a last axis."""
    direct = paths.matrix[i, j]
    total = b[i, j] - (i == j)
    indirect = np.where(mediated[i, j], total - direct, 0.0)

    direct_by_cell = (i[:, None] == paths.heads) & (j[:, None] == paths.tails)
    total_by_cell = b[i][:, paths.heads] * b[paths.tails][:, j].T
    indirect_by_cell = (total_by_cell - direct_by_cell) * mediated[i, j][:, None]
    by_cell = np.stack([direct_by_cell + indirect_by_cell, direct_by_cell, indirect_by_cell], 1)
    return np.stack([direct + indirect, direct, indirect], 1), by_cell


def _standardized(paths: _Paths, i: Array, j: Array, est: Array, jacobian: Array) -> tuple[Array, Array]:
    """e·r with r = sd(j)/sd(i), and its derivative r·(de + e·d log r)."""
    variances, of_variances = paths.variances()
    sd = standard_deviations(variances)[:, None]
    ratio = sd[j] / sd[i]
    d_log_sd = of_variances / (2 * sd**2)
    d_log_ratio = d_log_sd[j] - d_log_sd[i]
    derivatives = jacobian + est[..., None] * d_log_ratio[:, None]
    return est * ratio, derivatives * ratio[..., None]
