"""Modification indices and expected parameter changes (Sörbom 1989)."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, permutations, product

import numpy as np
import pandas as pd

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.limits import CHUNK_ELEMENTS, MAX_OPERATIONS
from semsyntax.common.registry import Needs
from semsyntax.estimation.corrections.linearization import joint_scores, restricted_inverse
from semsyntax.estimation.estimators.weights import NormalWeight, Weight
from semsyntax.estimation.fitted import FittedModel, by_model_type
from semsyntax.results.diagnostics.restrictions import can_be_freed, changes_covariate, less_restricted, slot
from semsyntax.results.diagnostics.robustness import (
    is_robust,
    meat_of,
    require_estimates,
    score_rows,
    shared_in_scores,
    weight_of,
)
from semsyntax.results.diagnostics.score_tests import NO_INFORMATION, Relaxation, multiplier
from semsyntax.results.standardized import level_variances, scaling_of
from semsyntax.results.tables import key_columns
from semsyntax.spec.compiler.model import compile_block
from semsyntax.spec.compiler.paths import DenseJacobian, Jacobian, RankTwoJacobian
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.ram import ram_of
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, LOADING, REGRESSION

# The candidates of one less restricted model. Its information takes time in proportion to their square.
_MOST_CANDIDATES = 250


def candidates(table: ParameterTable) -> list[Parameter]:
    """The fixed parameters, then the absent ones of the types that lavaan lists."""
    fixed = (Status.FIXED,) if table.switches.conditional_x else (Status.FIXED, Status.COVARIATE)
    listed = [p for p in table.parameters if p.status in fixed and not p.is_placeholder and not p.is_weight]
    seen = set(map(slot, table.parameters))
    for index in range(len(table.blocks)):
        for term in _terms(table, index):
            parameter = Parameter(index, *term)
            cell = slot(parameter)
            if cell not in seen:
                seen.add(cell)
                listed.append(parameter)
    return listed


def _terms(table: ParameterTable, index: int) -> Iterator[tuple[str, str, str]]:
    roles = table.blocks[index].roles
    parameters = [p for p in table.parameters if p.block == index and p.lhs not in roles.auxiliary]
    regressions = [p for p in parameters if p.is_regression]
    structural = list(dict.fromkeys([p.lhs for p in regressions] + [p.rhs for p in regressions]))
    outcomes = {p.lhs for p in regressions}
    measured = {p.rhs for p in parameters if p.is_loading}
    modelled = [name for name in roles.observed if name not in (*roles.covariates, *roles.auxiliary)]

    for factor, name in product(roles.latent, modelled):
        if name not in structural or (name in measured and name not in outcomes):
            yield factor, LOADING, name
    for names in (modelled, roles.latent):
        for first, second in combinations(names, 2):
            yield first, COVARIANCE, second
    for outcome, predictor in permutations(structural, 2):
        if not (table.switches.conditional_x and outcome in roles.covariates):
            yield outcome, REGRESSION, predictor


@by_model_type
def modification_indices(fitted: FittedModel) -> pd.DataFrame:
    """For a candidate with gradient g, mi = N·g²/v and epc = −g/v.

    v = J_cc − J_cθ·J⁻·J_θc is its information given the free parameters, as in `Relaxation`. `mi_robust` is the
    generalized score test of the same parameter.
    """
    fitted.settings.require(Needs(moments=False), "fit.modification_indices()")
    require_estimates(fitted, "Modification indices")
    pairs = sum(math.comb(len(sample.names), 2) for sample in fitted.samples)
    if pairs * fitted.model.size**2 > MAX_OPERATIONS:
        raise EstimationError(
            f"Modification indices for {pairs:,} covariances, beside {fitted.model.size:,} free parameters, would "
            "take too long. Look at fit.residuals(), and test the suspects with fit.score_test(add=...)."
        )
    listed = [p for p in candidates(fitted.table) if can_be_freed(fitted, p) and not fitted.reported.changes(p)]
    if not (fitted.has_moments and fitted.estimator.maximizes_likelihood):
        # Only the joint normal likelihood is at its maximum where the covariates have their sample moments.
        listed = [p for p in listed if not changes_covariate(fitted.table, p)]
    mi, robust, epc = (_of_moments if fitted.has_moments else _of_likelihood)(fitted, listed)
    kept = np.flatnonzero(~np.isnan(mi))
    kept = kept[np.argsort(-mi[kept], kind="stable")]
    parameters = [listed[place] for place in kept.tolist()]
    columns = {"mi": mi[kept], "epc": epc[kept], "sepc_all": _standardized_changes(fitted, parameters, epc[kept])}
    if is_robust(fitted):
        columns["mi_robust"] = robust[kept]
    return pd.DataFrame(key_columns(fitted.table, parameters) | columns)


def _of_likelihood(fitted: FittedModel, listed: list[Parameter]) -> Array:
    """The rows mi, mi_robust and epc, from less restricted models that each free many of the candidates."""
    if 0 < len(listed) <= _MOST_CANDIDATES:
        # Paths that are each allowed may together lead from a product back to one of its parts.
        with suppress(SpecificationError):
            tests = Relaxation(fitted, listed).single_tests()
            return np.array(tests)[:, -len(listed) :]
    if len(listed) <= 1:
        return np.full((3, len(listed)), np.nan)
    half = len(listed) // 2
    return np.hstack([_of_likelihood(fitted, listed[:half]), _of_likelihood(fitted, listed[half:])])


def _of_moments(fitted: FittedModel, listed: list[Parameter]) -> Array:
    """The same from Δ and W, without any matrix over pairs of candidates."""
    table, values, indices = less_restricted(fitted, listed)
    # Zero at a minimum, but a one-step estimator stops short of it.
    last_step = fitted.expected.bread @ fitted.point.gradient
    mi, epc, robust = np.full((3, len(values)), np.nan)
    for index in range(len(table.blocks)):
        wanted = [parameter for parameter in indices if table.parameters[parameter].block == index]
        for part, jacobian in _jacobians(fitted, table, values, index, wanted):
            outside = np.array([changes_covariate(table, table.parameters[parameter]) for parameter in part.tolist()])
            information, cross = _conditional_information(fitted, index, jacobian, outside)
            by_moment = fitted.moments.evaluations[index].gradient
            raw_gradient = jacobian.pull_back(by_moment)[-len(part) :]
            gradient = raw_gradient * fitted.point.loss.shares[index] - cross @ last_step
            mi[part] = multiplier(fitted) * gradient**2 / information
            epc[part] = -gradient / information
            if is_robust(fitted):
                variances = np.where(outside, np.nan, _score_variances(fitted, index, jacobian, cross))
                robust[part] = gradient**2 / variances
    if not fitted.estimator.maximizes_likelihood:
        # lavaan's gradient carries n/N, as in `multiplier`.
        epc *= fitted.n / fitted.ntotal
    return np.array([mi, multiplier(fitted) * robust, epc])[:, indices]


def _jacobians(
    fitted: FittedModel, table: ParameterTable, values: Array, index: int, wanted: list[int]
) -> Iterator[tuple[Array, Jacobian]]:
    """Some candidates' indices, with Δ for the group's free cells followed by those candidates."""
    ram = ram_of(table, index)
    free = fitted.model.blocks[index].rows.tolist()
    structured = isinstance(fitted.expected.weights[index], NormalWeight)
    height = fitted.model.size if structured else fitted.samples[index].layout.size
    step = max(len(free), CHUNK_ELEMENTS // max(height, 1), 1)
    for start in range(0, len(wanted), step):
        part = wanted[start : start + step]
        block = compile_block(ram, {*free, *part}, table, index)
        place = {parameter: column for column, parameter in enumerate(block.rows.tolist())}
        full = block.implied(values.copy()).jacobian
        order = [place[parameter] for parameter in free + part]
        yield np.array(part), _columns(full, order)


def _columns(jacobian: Jacobian, order: list[int]) -> Jacobian:
    if isinstance(jacobian, DenseJacobian):
        return DenseJacobian(jacobian.dense[:, order])
    return replace(
        jacobian,
        u=jacobian.u[order],
        v=jacobian.v[order],
        half=jacobian.half[order],
        shift=jacobian.shift[order],
    )


def _conditional_information(
    fitted: FittedModel, index: int, jacobian: Jacobian, outside: Array
) -> tuple[Array, Array]:
    """v, NaN for a candidate that the free parameters absorb; and J_cθ."""
    count = len(outside)
    sample = fitted.samples[index]
    weight = fitted.expected.weights[index]
    information, cross = _information(weight, jacobian, count)
    cross = fitted.model.table_maps[index].spread(cross)
    if outside.any():
        # As in lavaan, the fixed covariates' own moments carry no information.
        from_the_end = np.flatnonzero(outside) - count
        columns = _columns(jacobian, from_the_end.tolist()).dense.T
        columns = columns * ~sample.layout.among(sample.covariates)
        weighted = weight.times(columns)
        free = fitted.point.implied[index].jacobian
        information[outside] = np.einsum("ij,ij->i", weighted, columns)
        with_cells = np.array([free.pull_back(column) for column in weighted])
        cross[outside] = fitted.model.maps[index].spread(with_cells)
    if isinstance(jacobian, DenseJacobian):
        # What an ordinal item's scale absorbs leaves a column of rounding errors.
        unit_free = jacobian.dense[:, -count:] / sample.units[:, None]
        is_rounding = np.abs(unit_free).max(0) < 1e-13
        information[is_rounding] = np.nan
    information = fitted.shares[index] * information
    cross = fitted.shares[index] * cross
    absorbed = np.einsum("ij,ij->i", cross @ fitted.expected.bread, cross)
    conditional = information - absorbed
    return np.where(conditional > NO_INFORMATION * np.abs(information), conditional, np.nan), cross


def _information(weight: Weight, jacobian: Jacobian, count: int) -> tuple[Array, Array]:
    """Of ΔᵀWΔ: the diagonal for the last `count` columns, and their block with the other columns."""
    if not (isinstance(weight, NormalWeight) and isinstance(jacobian, RankTwoJacobian)):
        of_free = jacobian.dense[:, :-count]
        of_new = jacobian.dense[:, -count:]
        weighted = weight.times(of_new.T)
        return np.einsum("ij,ji->i", weighted, of_new), weighted @ of_free
    inner = jacobian.sandwich(weight.precision)
    for_means = jacobian.sandwich(weight.for_means)
    u = jacobian.u
    v = jacobian.v
    half = jacobian.half
    shift = jacobian.shift
    traces = inner[u, v] * half

    def entries(a: Array, b: Array) -> Array:
        """(uₐᵀPu_b)(vₐᵀPv_b) + (uₐᵀPv_b)(vₐᵀPu_b), and the terms of the tilt and the means."""
        total = inner[u[a], u[b]] * inner[v[a], v[b]]
        total += inner[u[a], v[b]] * inner[v[a], u[b]]
        total *= half[a] * half[b]
        if weight.tilt:
            total += 4 * weight.tilt * traces[a] * traces[b]
        if jacobian.layout.means:
            total += for_means[u[a], u[b]] * shift[a] * shift[b]
        return total

    free, new = np.split(np.arange(len(u)), [-count])
    return entries(new, new), entries(new[:, None], free)


def _bread_and_meat(fitted: FittedModel) -> tuple[Array, Array]:
    """J⁻ and the covariance matrix B of the scores, for the free parameters."""
    weights = [weight_of(fitted, index) for index in range(len(fitted.samples))]
    information = fitted.moments.quadratic(weights, fitted.shares)
    bread, _ = restricted_inverse(information, fitted.fixed_directions, fitted.model.bordered)
    return bread, meat_of(fitted, fitted.point)


def _score_variances(fitted: FittedModel, index: int, jacobian: Jacobian, cross: Array) -> Array:
    """The variance of each candidate's score given the free parameters: B_cc − 2·bᵀ·B_θc + bᵀ·B·b, with b = J⁻·J_θc.

    `cross` is J_cθ from the expected information.
    """
    bread, meat = fitted.cached(_bread_and_meat)
    count = len(cross)
    cells = fitted.model.table_maps[index]
    share = fitted.shares[index]
    weight = weight_of(fitted, index)
    if weight is not fitted.expected.weights[index]:
        _, with_cells = _information(weight, jacobian, count)
        cross = share * cells.spread(with_cells)
    of_candidates = np.zeros(count)
    shared = np.zeros((count, len(fitted.model.blocks[index].rows)))
    for scores in score_rows(fitted, index, jacobian):
        new = scores[:, -count:]
        of_candidates += np.einsum("ij,ij->j", new, new)
        shared += new.T @ scores[:, :-count]
    slopes = cross @ bread
    with_free = share * cells.spread(shared) + _covariance_with_other_groups(fitted, index, jacobian, count)
    variances = share * of_candidates + np.einsum("ij,ij->i", slopes @ meat - 2 * with_free, slopes)
    return np.where(variances > 0, variances, np.nan)


def _covariance_with_other_groups(fitted: FittedModel, index: int, jacobian: Jacobian, count: int) -> Array | float:
    """The covariance of one group's scores for the last `count` columns of Δ with the other groups' scores for θ."""
    shared = shared_in_scores(fitted)
    if shared is None:
        return 0.0
    by_group = [score_rows(fitted, g, moments.jacobian) for g, moments in enumerate(fitted.point.implied)]
    shares = list(fitted.shares)
    shares[index] = 0.0
    others = joint_scores(shared, fitted.model, shares, by_group)[shared.units_of_groups[index]]
    in_group = np.concatenate(list(score_rows(fitted, index, jacobian)))[:, -count:]
    return np.sqrt(fitted.shares[index]) * in_group.T @ others


def _standardized_changes(fitted: FittedModel, parameters: list[Parameter], epc: Array) -> Array:
    """The change in the units of the standardized solution, at the present variances."""
    by_block = [_variances(fitted, index) for index in range(len(fitted.model.blocks))]
    factors = []
    for p in parameters:
        total, residual = by_block[p.block]
        variances = residual if p.is_covariance else total
        first, second, first_power, second_power = scaling_of(p)
        factors.append(variances[first] ** first_power * variances[second] ** second_power)
    return epc * np.array(factors)


def _variances(fitted: FittedModel, index: int) -> tuple[dict[str, float], dict[str, float]]:
    """The total and the residual variances of a block, by name; NaN for one that is not positive."""
    compiled = fitted.reported.model.blocks[index]
    names = compiled.ram.variables
    values = fitted.reported.values

    def by_name(variances: Array) -> dict[str, float]:
        return dict(zip(names, np.where(variances > 0, variances, np.nan).tolist(), strict=True))

    try:
        of_level = level_variances(fitted, index)
        total = by_name(of_level(values) if of_level else compiled.moments(values)[1].diagonal())
    except EstimationError:
        # Such a model has no standardized solution either.
        unknown = dict.fromkeys(names, np.nan)
        return unknown, unknown
    if not compiled.is_linear:
        # A product is standardized by its parts (Wen, Marsh and Hau 2010). One at another level is unknown here.
        latent = fitted.table.blocks[index].roles.latent
        products = [name for name in names if name in latent or total.keys() >= set(name.split(":"))]
        total |= {name: math.prod(total.get(part, np.nan) for part in name.split(":")) for name in products}
    _, residual_cov, _ = compiled.ram.matrices(values)
    return total, by_name(np.abs(residual_cov.diagonal()))
