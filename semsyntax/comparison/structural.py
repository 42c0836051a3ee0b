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
from semsyntax.syntax.operators import COVARIANCE, INTERCEPT, REGRESSION


def measured_factors(roles: Roles) -> list[str]:
    """The factors that have an observed indicator."""
    factors = roles.indicators
    return [factor for factor, names in factors.items() if any(name not in factors for name in names)]


def structural_variables(roles: Roles) -> list[str]:
    """The measured factors, and the observed variables that are neither indicators nor covariates."""
    indicators = {name for names in roles.indicators.values() for name in names}
    others = indicators.union(roles.covariates)
    observed = [name for name in roles.observed if name not in others]
    return measured_factors(roles) + observed


def relation_count(table: ParameterTable) -> int:
    """The number of relations that the saturated structural model has and the null structural model lacks."""
    count = 0
    for block in table.blocks:
        variables = len(structural_variables(block.roles))
        covariances = variables * (variables - 1) // 2
        slopes = variables * len(block.roles.covariates)
        count += covariances + slopes
    return count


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
        # This replaces the row, or appends it if it is new.
        parameters[row : row + 1] = [p]
        start[row : row + 1] = [value]
        if p.is_intercept or p.lhs == p.rhs:
            own_moments.append(row)
    formulas = table.formulas
    by_row = formulas.slack(formulas.constraints, fitted.values)[1]
    touched = by_row[:, changed]
    kept = tuple(c for c, row in zip(formulas.constraints, touched, strict=True) if not row.any())
    table = replace(table.with_parameters(parameters), formulas=replace(formulas, constraints=kept))
    free = fitted.refit(table, np.array(start))
    return _with_scales_set(free, own_moments)


def _structural_rows(table: ParameterTable) -> Iterator[int]:
    for block, rows in zip(table.blocks, table.block_rows, strict=True):
        inner = {*structural_variables(block.roles), *block.roles.latent}
        reach = {*inner, *block.roles.covariates, ""}
        for row in rows:
            p = table.parameters[row]
            ends = {p.lhs, p.rhs}
            if ends <= reach and ends & inner and not _stays(p, table):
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
        y = [compiled.ram.variables.index(name) for name in names]
        x = [compiled.ram.variables.index(name) for name in covariates]
        a, s, m = compiled.ram.matrices(fitted.values)
        total = general_inverse(np.eye(len(a)) - a)
        cov = total @ s @ total.T
        mean = total @ m

        # The regression of the structural variables y on the covariates x.
        precision, _ = pseudo_inverse(cov[np.ix_(x, x)])
        slopes = cov[np.ix_(y, x)] @ precision
        residual = cov[np.ix_(y, y)] - slopes @ cov[np.ix_(x, y)]
        intercepts = mean[y] - slopes @ mean[x]

        terms = [(names[i], REGRESSION, covariates[j], slope) for (i, j), slope in np.ndenumerate(slopes)]
        pairs = combinations_with_replacement(range(len(names)), 2)
        terms += [(names[i], COVARIANCE, names[j], residual[i, j]) for i, j in pairs]
        if table.switches.meanstructure:
            terms += [(name, INTERCEPT, "", value) for name, value in zip(names, intercepts, strict=True)]
        for lhs, op, rhs, value in terms:
            p = Parameter(index, lhs, op, rhs)
            if not _stays(p, table):
                yield p, float(value)


def _with_scales_set(free: FittedModel, rows: list[int]) -> FittedModel:
    """Fix those of the variances and means that the measurement part leaves open, which changes no moment."""
    if not free.converged or not free.null_space.size:
        return free
    jacobian = free.row_jacobian(np.array(rows, dtype=np.intp))
    scales = jacobian @ free.parameter_scale
    movement = jacobian @ free.null_space / scales[:, None]
    # The pivots pick as few rows as will stop every movement that leaves the moments alone.
    triangle, pivots = linalg.qr(movement.T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-4)
    parameters = list(free.table.parameters)
    for place in pivots[:rank]:
        row = rows[place]
        parameters[row] = parameters[row].fixed_at(float(free.values[row]))
    return free.refit(free.table.with_parameters(parameters), free.values.copy())
