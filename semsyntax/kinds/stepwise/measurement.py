"""The first step: each measurement block, fitted to its own indicators."""

from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import submatrix
from semsyntax.compiler.model import compile_model
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.kinds.stepwise.parts import Part
from semsyntax.kinds.stepwise.search import fit_step
from semsyntax.options.settings import Settings
from semsyntax.sample.group import GroupSample
from semsyntax.sample.sample import MomentBuilder, Sample


@dataclass(frozen=True, eq=False)
class Measurement:
    part: Part
    fitted: FittedModel
    columns: tuple[Array, ...]
    """For each group, where the block's indicators stand among all variables."""
    cases: tuple[Array | slice, ...]
    """For each group, the cases that have a value on one of them."""
    at_zero: tuple[int, ...]
    """The rows of the residual variances that would be negative."""


def measure(part: Part, sample: Sample, settings: Settings, thorough: bool) -> Measurement:
    """Residual variances are kept at or above zero: the second step subtracts them."""
    columns = []
    cases = []
    groups = []
    for group, block in zip(sample.groups, part.table.blocks, strict=True):
        columns.append(np.array([group.names.index(name) for name in block.roles.observed]))
        own, used = _columns_of(group, columns[-1], sample.source)
        groups.append(own)
        cases.append(used)
    own_sample = Sample(tuple(groups), sample.source, sample.index, group_column=sample.group_column)

    fitted = fit_step(part.table, own_sample, settings, thorough)
    parameters = part.table.parameters
    variances = [row for row in range(len(part.rows)) if parameters[row].is_variance and parameters[row].free]
    at_zero: tuple[int, ...] = ()
    if not fitted.converged or (fitted.values[variances] < 0).any():
        bounded = [
            p._replace(lower=max(p.lower or 0.0, 0.0)) if row in variances else p for row, p in enumerate(parameters)
        ]
        fitted = solve(compile_model(part.table.with_parameters(bounded)), own_sample, settings, thorough=thorough)
        at_zero = tuple(row for row in variances if _is_zero(fitted, row))
    return Measurement(part, fitted, tuple(columns), tuple(cases), at_zero)


def _is_zero(fitted: FittedModel, row: int) -> bool:
    p = fitted.table.parameters[row]
    sample = fitted.samples[p.block]
    return bool(fitted.values[row] < 1e-7 * sample.cov.diagonal()[sample.names.index(p.lhs)])


def _columns_of(group: GroupSample, columns: Array, builder: MomentBuilder) -> tuple[GroupSample, Array | slice]:
    names = tuple(group.names[column] for column in columns)
    request = replace(group.request, covariates=())
    cases = group.cases
    if cases is not None:
        cases = replace(cases, names=names, rows=cases.values[:, columns])
        if builder.keeps_incomplete:
            used = np.flatnonzero(~np.isnan(cases.values).all(1))
            return builder.build(cases.take(used), request), used
    mean = group.mean[columns]
    cov = submatrix(group.cov, columns, columns)
    own = GroupSample(label=group.label, names=names, n=group.n, mean=mean, cov=cov, request=request, cases=cases)
    return own, slice(None)
