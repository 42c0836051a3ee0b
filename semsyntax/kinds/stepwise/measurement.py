"""The first step: each measurement block, fitted to its own indicators."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import submatrix
from semsyntax.compiler.model import compile_model
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.kinds.incomplete.sample import IncompleteSample
from semsyntax.kinds.stepwise.influence import EstimatedMoments, case_scores, in_group, on_moments, weighted_delta
from semsyntax.kinds.stepwise.kind import moment_settings
from semsyntax.kinds.stepwise.parts import Part
from semsyntax.kinds.stepwise.search import fit_step
from semsyntax.options.settings import Settings
from semsyntax.sample.group import GroupSample
from semsyntax.sample.layout import layout_of
from semsyntax.sample.sample import MomentBuilder, Sample


class _IndicatorMoments(EstimatedMoments):
    """The moments of a block's indicators, as a part of those of all variables."""

    def __init__(self, observed: Sample, columns: Sequence[Array]) -> None:
        super().__init__(observed)
        self.columns = columns

    def sample(self) -> Sample:
        groups = []
        for index, (group, columns) in enumerate(zip(self.observed.groups, self.columns, strict=True)):
            names = tuple(group.names[column] for column in columns)
            groups.append(self.group_sample(index, names, group.mean[columns], submatrix(group.cov, columns, columns)))
        return Sample(tuple(groups), group_column=self.observed.group_column)

    def influence(self, group: int) -> Array:
        sample = self.observed.groups[group]
        places = _moment_places(sample, self.columns[group])
        selection = np.equal.outer(np.arange(sample.layout.size), places).astype(float)
        return in_group(self.observed.groups, group, on_moments(sample, selection))


@dataclass(frozen=True, eq=False)
class Measurement:
    part: Part
    fitted: FittedModel
    moments: _IndicatorMoments
    cases: tuple[Array | slice, ...]
    """For each group, the cases that have a value on an indicator."""
    at_zero: tuple[int, ...]
    """The rows of the residual variances that would be negative."""
    ignores_other_variables: bool
    """Whether indicators have missing values, and the model's other variables could not be used for them."""

    @lazy
    def influence(self) -> Array:
        """On the rows of the whole table that the block estimates."""
        return sum(map(self._scores, range(len(self.fitted.samples)))) @ self._by_score

    def by_mean(self, group: int) -> Array:
        """The derivative of those rows' estimates (columns) with respect to the means of all of a group's variables."""
        columns = self.moments.columns[group]
        by_moment = weighted_delta(self.fitted, group, self.fitted.expected.weights[group]) @ self._by_score
        derivative = np.zeros((self.moments.observed.groups[group].layout.p, len(self.part.rows)))
        derivative[columns] = by_moment[: len(columns)]
        return derivative

    @lazy
    def _by_score(self) -> Array:
        fitted = self.fitted
        bread = fitted.inverse_hessian if fitted.information.kind == "observed" else fitted.expected.bread
        to_rows = fitted.row_jacobian(np.arange(len(self.part.rows)))
        return bread @ to_rows.T

    def _scores(self, group: int) -> Array:
        """One group's part of the estimating function: its cases' scores, or ΔᵀW·s if the block has only moments."""
        fitted = self.fitted
        if fitted.samples[group].cases is None:
            return self.moments.influence(group) @ weighted_delta(fitted, group, fitted.expected.weights[group])
        observed = self.moments.observed.groups
        scores = np.zeros((len(observed[group].raw()), fitted.model.size))
        scores[self.cases[group]] = case_scores(fitted, group)
        return in_group(observed, group, scores)


def measure(part: Part, sample: Sample, settings: Settings, thorough: bool) -> Measurement:
    """Fit one block. Residual variances are kept at or above zero: the second step subtracts them.

    Values may be missing because of variables outside the block, and FIML on its indicators alone is then biased. So
    it is fitted to their part of all variables' EM estimates (two-stage ML; Savalei and Bentler 2009).
    """
    columns = [
        np.array([group.names.index(name) for name in block.roles.observed])
        for group, block in zip(sample.groups, part.table.blocks, strict=True)
    ]
    moments = _IndicatorMoments(sample, columns)
    needs_other_variables = any(map(_needs_other_variables, sample.groups, columns))
    is_two_stage = needs_other_variables and all(map(_has_moments, sample.groups, columns))
    cases: tuple[Array | slice, ...] = ()
    if is_two_stage:
        own_sample = moments.sample()
        settings = moment_settings(settings, {})
    else:
        groups, cases = zip(*map(partial(_columns_of, builder=sample.source), sample.groups, columns), strict=True)
        own_sample = Sample(groups, sample.source, sample.index, group_column=sample.group_column)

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
    return Measurement(part, fitted, moments, cases, at_zero, needs_other_variables and not is_two_stage)


def _needs_other_variables(group: GroupSample, columns: Array) -> bool:
    if not isinstance(group, IncompleteSample) or len(columns) == len(group.names):
        return False
    return bool(np.isnan(group.raw().values[:, columns]).any())


def _has_moments(group: GroupSample, columns: Array) -> bool:
    """Whether the data determine the EM estimates of these variables' moments."""
    assert isinstance(group, IncompleteSample)
    return group.has_maximum and bool(group.is_observed[_moment_places(group, columns)].all())


def _moment_places(group: GroupSample, columns: Array) -> Array:
    """Where the moments of some variables stand among those of all."""
    layout = layout_of(len(columns), group.layout.means)
    first, second = layout.pairs
    return layout.join(columns, group.layout.offset + group.layout.positions[columns[first], columns[second]])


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
