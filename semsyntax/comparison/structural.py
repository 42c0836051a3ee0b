"""The model with the same measurement part and a saturated structural part (Bentler and Bonett 1980)."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from semsyntax.common.linalg import general_inverse, pseudo_inverse
from semsyntax.engine.fitted import FittedModel
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.roles import Roles
from semsyntax.spec.table import ParameterTable


def measured_factors(roles: Roles) -> list[str]:
    """The factors that have an observed indicator."""
    return [f for f, names in roles.indicators.items() if any(name not in roles.indicators for name in names)]


def structural_variables(roles: Roles) -> list[str]:
    """The measured factors, and the observed variables that are neither indicators nor covariates."""
    others = {name for names in roles.indicators.values() for name in names}.union(roles.covariates)
    return measured_factors(roles) + [name for name in roles.observed if name not in others]


def relation_count(table: ParameterTable) -> int:
    """The number of relations that the saturated structural model has and the null structural model lacks."""
    sizes = [(len(structural_variables(block.roles)), len(block.roles.covariates)) for block in table.blocks]
    return sum(t * (t - 1) // 2 + t * k for t, k in sizes)


def saturated_structure(fitted: FittedModel) -> FittedModel:
    """The structural variables covary freely and are regressed on all covariates; higher-order factors go."""
    table = fitted.table
    parameters = list(table.parameters)
    start = fitted.values.tolist()
    rows = {(p.block, p.key): row for row, p in enumerate(parameters)}
    changed = list(_structural_rows(table))
    for row in changed:
        p = parameters[row]
        start[row] = float(p.is_variance)
        parameters[row] = Parameter(p.block, p.lhs, p.op, p.rhs).fixed_at(start[row])
    own_moments = []
    for p, value in _saturated_rows(fitted):
        row = rows.get((p.block, p.key), len(parameters))
        parameters[row : row + 1], start[row : row + 1] = [p], [value]
        if p.is_intercept or p.lhs == p.rhs:
            own_moments.append(row)
    touched = table.formulas.slack(table.formulas.constraints, fitted.values)[1][:, changed]
    kept = tuple(c for c, row in zip(table.formulas.constraints, touched, strict=True) if not row.any())
    table = replace(table.with_parameters(parameters), formulas=replace(table.formulas, constraints=kept))
    return _with_scales_set(fitted.refit(table, np.array(start)), own_moments)


def _structural_rows(table: ParameterTable) -> Iterator[int]:
    for block, rows in zip(table.blocks, table.block_rows, strict=True):
        inner = {*structural_variables(block.roles), *block.roles.latent}
        reach = {*inner, *block.roles.covariates, ""}
        for row in rows:
            p = table.parameters[row]
            if {p.lhs, p.rhs} <= reach and {p.lhs, p.rhs} & inner and not _stays(p, table):
                yield row


def _stays(p: Parameter, table: ParameterTable) -> bool:
    """Whether this sets the scale or origin of a variable, as of a latent response, or follows from other rows."""
    if p.rhs not in (p.lhs, ""):
        return False
    own = (table.parameters[row] for row in table.block_rows[p.block])
    is_derived = any(other.status is Status.DERIVED and other.key == p.key for other in own)
    return p.lhs in table.thresholds or p.is_scale or is_derived


def _saturated_rows(fitted: FittedModel) -> Iterator[tuple[Parameter, float]]:
    """Each parameter, with the value at which it gives the moments that `fitted` implies."""
    table = fitted.table
    for index, (block, compiled) in enumerate(zip(table.blocks, fitted.model.blocks, strict=True)):
        names = structural_variables(block.roles)
        covariates = block.roles.covariates
        y, x = ([compiled.ram.variables.index(name) for name in part] for part in (names, covariates))
        a, s, m = compiled.ram.matrices(fitted.values)
        total = general_inverse(np.eye(len(a)) - a)
        cov = total @ s @ total.T
        mean = total @ m
        slopes = cov[np.ix_(y, x)] @ pseudo_inverse(cov[np.ix_(x, x)])[0]
        residual = cov[np.ix_(y, y)] - slopes @ cov[np.ix_(x, y)]
        intercepts = mean[y] - slopes @ mean[x]
        terms = [(names[i], "~", covariates[j], slope) for (i, j), slope in np.ndenumerate(slopes)]
        pairs = combinations_with_replacement(range(len(names)), 2)
        terms += [(names[i], "~~", names[j], residual[i, j]) for i, j in pairs]
        if table.switches.meanstructure:
            terms += [(name, "~1", "", value) for name, value in zip(names, intercepts, strict=True)]
        for lhs, op, rhs, value in terms:
            if not _stays(p := Parameter(index, lhs, op, rhs), table):
                yield p, float(value)


def _with_scales_set(free: FittedModel, rows: list[int]) -> FittedModel:
    """Fix those of the variances and means that the measurement part leaves open, which changes no moment."""
    if not free.converged or not free.null_space.size:
        return free
    jacobian = free.row_jacobian(np.array(rows, dtype=np.intp))
    movement = jacobian @ free.null_space / (jacobian @ free.parameter_scale)[:, None]
    triangle, pivots = linalg.qr(movement.T, mode="r", pivoting=True)
    parameters = list(free.table.parameters)
    for place in pivots[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-4)]:
        parameters[rows[place]] = parameters[rows[place]].fixed_at(float(free.values[rows[place]]))
    return free.refit(free.table.with_parameters(parameters), free.values.copy())
