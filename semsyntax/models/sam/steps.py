"""The estimates of both steps: each measurement block, and then the structural part (Rosseel and Loh 2022)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import (
    correlation,
    is_positive_definite,
    outer,
    regular_inverse,
    submatrix,
    unit_scale,
    weakest_combination,
)
from semsyntax.common.wording import listing
from semsyntax.data.layout import layout_of
from semsyntax.data.sample import GroupSample, MomentBuilder, Sample
from semsyntax.estimation.estimators.base import Problem
from semsyntax.estimation.estimators.discrepancy import MomentLoss
from semsyntax.estimation.estimators.likelihood import MaximumLikelihood
from semsyntax.estimation.fitted import FittedModel, solve
from semsyntax.estimation.optimizer.search import Search
from semsyntax.estimation.optimizer.solutions import has_convergence_problem, may_be_local_minimum
from semsyntax.estimation.optimizer.start import looped_variables
from semsyntax.estimation.options.settings import Settings
from semsyntax.likelihood.loss import OptimizerResult
from semsyntax.models.fiml.sample import IncompleteSample
from semsyntax.models.sam.influence import EstimatedMoments, case_scores, in_group, weighted_delta
from semsyntax.models.sam.model_type import moment_settings
from semsyntax.models.sam.parts import ONE_STEP, Part, Parts
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.compiler.recoded import RecodedModel
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.table import ParameterTable

# Fitting one step, with further starts only where it can have another local minimum.


# Another minimum has to explain what this one leaves, and so needs a good share of the correlations to be left.
_SMALL_SHARE = 0.02


def fit_step(table: ParameterTable, sample: Sample, settings: Settings, thorough: bool) -> FittedModel:
    """A step has few degrees of freedom, so a large RMSEA is no reason for the further starts that it usually is."""
    model = compile_model(table)
    if not thorough or settings.rstarts is not None:
        return solve(model, sample, settings, thorough=thorough)
    first = solve(model, sample, settings, thorough=False)
    with np.errstate(all="ignore"):
        is_settled = first.starts.tried == 1 and (_has_one_minimum(first) or not may_be_local_minimum(first.descent))
    return first if is_settled else solve(model, sample, settings)


def _has_one_minimum(fitted: FittedModel) -> bool:
    """Whether it is converged and admissible, with at most one factor, no loop, and small residual correlations."""
    if has_convergence_problem(fitted.descent) or fitted.descent.active:
        return False
    for block, sample, moments in zip(fitted.model.blocks, fitted.samples, fitted.point.implied, strict=True):
        if len(block.ram.variables) > block.ram.p + 1 or looped_variables(block.ram):
            return False
        scale = unit_scale(sample.cov)
        unexplained = (((sample.cov - moments.cov) * outer(scale, scale)) ** 2).sum()
        if unexplained > _SMALL_SHARE * ((correlation(sample.cov) ** 2).sum() - len(scale)):
            return False
    return True


# The first step: each measurement block, fitted to its indicators alone.


class _IndicatorMoments(EstimatedMoments):
    """The moments of a block's indicators, as a part of those of all variables."""

    def __init__(self, observed: Sample, columns: Sequence[Array]) -> None:
        super().__init__(observed)
        self.columns = columns

    def group_sample(self, index: int) -> GroupSample:
        group = self.observed.groups[index]
        columns = self.columns[index]
        names = tuple(group.names[column] for column in columns)
        return self.with_moments(index, names, group.mean[columns], submatrix(group.cov, columns, columns))

    def influence(self, group: int) -> Array:
        sample = self.observed.groups[group]
        places = _moment_places(sample, self.columns[group])
        selection = np.equal.outer(np.arange(sample.layout.size), places).astype(float)
        return self.direct_influence(group, selection)


@dataclass(frozen=True, eq=False)
class Measurement:
    part: Part
    fitted: FittedModel
    moments: _IndicatorMoments
    cases: tuple[Array | slice, ...]
    """For each group, the cases that have a value on an indicator."""
    at_zero: tuple[int, ...]
    """The residual variances that would be negative."""
    ignores_other_variables: bool
    """Whether indicators have missing values, and the model's other variables could not be used for them."""

    @lazy
    def influence(self) -> Array:
        """Each case's influence on the block's estimates."""
        return sum(map(self._scores, range(len(self.fitted.samples)))) @ self._by_score

    def by_mean(self, group: int) -> Array:
        """The derivative of its estimates (columns) with respect to the means of a group's indicators."""
        by_moment = weighted_delta(self.fitted, group) @ self._by_score
        return by_moment[: len(self.moments.columns[group])]

    @lazy
    def jacobian(self) -> Array:
        """The derivative of its estimates with respect to its θ."""
        return self.fitted.parameter_jacobian(np.arange(len(self.part.indices)))

    @lazy
    def _by_score(self) -> Array:
        fitted = self.fitted
        bread = fitted.inverse_hessian if fitted.information.kind == "observed" else fitted.expected.bread
        return bread @ self.jacobian.T

    def _scores(self, group: int) -> Array:
        """One group's part of the estimating function: its cases' scores, or ΔᵀW·s if the block has only moments."""
        fitted = self.fitted
        if fitted.samples[group].cases is None:
            return self.moments.influence(group) @ weighted_delta(fitted, group)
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
        block_sample = moments.sample()
        settings = moment_settings(settings, {})
    else:
        groups, cases = zip(*map(partial(_columns_of, builder=sample.source), sample.groups, columns), strict=True)
        block_sample = Sample(groups, sample.source, sample.index, group_column=sample.group_column)

    fitted = fit_step(part.table, block_sample, settings, thorough)
    parameters = part.table.parameters
    variances = [
        index for index in range(len(part.indices)) if parameters[index].is_variance and parameters[index].free
    ]
    at_zero: tuple[int, ...] = ()
    if not fitted.converged or (fitted.values[variances] < 0).any():
        bounded = list(parameters)
        for index in variances:
            bounded[index] = parameters[index]._replace(lower=max(parameters[index].lower or 0.0, 0.0))
        fitted = solve(compile_model(part.table.with_parameters(bounded)), block_sample, settings, thorough=thorough)
        at_zero = tuple(index for index in variances if _is_zero(fitted, index))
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


def _is_zero(fitted: FittedModel, index: int) -> bool:
    p = fitted.table.parameters[index]
    sample = fitted.samples[p.block]
    return bool(fitted.values[index] < 1e-7 * sample.cov.diagonal()[sample.names.index(p.lhs)])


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
    of_columns = GroupSample(
        label=group.label, names=names, n=group.n, mean=mean, cov=cov, request=request, cases=cases
    )
    return of_columns, slice(None)


# The factors' means and covariances, from the observed ones and the measurement model.


class Mapping:
    """E(η) = M·(ȳ − ν) and Var(η) = M·(S − c·Θ)·Mᵀ in one group, with M = (ΛᵀΘ⁻¹Λ)⁻¹·ΛᵀΘ⁻¹ (Rosseel and Loh 2022).

    An observed variable of the structural part measures itself, without error. c is 1, unless that leaves Var(η) all
    but singular. `parameters` are the group's loadings, residual variances and covariances, and intercepts.
    """

    def __init__(
        self, sample: GroupSample, names: Sequence[str], parameters: Sequence[Parameter], values: Array
    ) -> None:
        self.sample = sample
        self.parameters = parameters
        self.layout = layout_of(len(names), sample.layout.means)
        self._observed = {name: i for i, name in enumerate(sample.names)}
        self._latent = {name: j for j, name in enumerate(names)}
        loadings, errors, intercepts = self._matrices(values)

        # M is the same for any Σ = ΛΦΛᵀ + Θ in the place of Θ, and this one is regular where Θ is not.
        factor_variances = 1 / (loadings**2 / sample.cov.diagonal()[:, None]).sum(0)
        precision = regular_inverse((loadings * factor_variances) @ loadings.T + errors)
        inner = None if precision is None else regular_inverse(loadings.T @ precision @ loadings)
        if precision is None or inner is None:
            raise EstimationError(
                f"The indicators{sample.where} cannot tell the factors apart: the loadings are linearly dependent. "
                f"{ONE_STEP}"
            )
        self.matrix = inner @ loadings.T @ precision
        self._remainder = precision - precision @ loadings @ self.matrix
        self._error = self.matrix @ errors @ self.matrix.T

        of_scores = self.matrix @ sample.cov @ self.matrix.T
        self.correction = _correction(of_scores, self._error, sample.n)
        """c."""
        self._centred_mean = sample.mean - intercepts
        self._true_score_cov = sample.cov - self.correction * errors
        self.mean = self.matrix @ self._centred_mean
        self.cov = of_scores - self.correction * self._error

    def _matrices(self, values: Array) -> tuple[Array, Array, Array]:
        """Λ, Θ and ν."""
        size = len(self._observed)
        loadings = np.zeros((size, len(self._latent)))
        errors = np.zeros((size, size))
        intercepts = np.zeros(size)
        for name in self._latent.keys() & self._observed.keys():
            loadings[self._observed[name], self._latent[name]] = 1.0
        for p, value in zip(self.parameters, values, strict=True):
            if p.is_loading:
                loadings[self._observed[p.rhs], self._latent[p.lhs]] = value
            elif p.is_intercept:
                intercepts[self._observed[p.lhs]] = value
            else:
                i = self._observed[p.lhs]
                j = self._observed[p.rhs]
                errors[i, j] = errors[j, i] = value
        return loadings, errors, intercepts

    def by_moment(self) -> Array:
        """The derivative of the factors' moments (columns) with respect to the observed ones (rows)."""
        observed = self.sample.layout
        first, second = observed.pairs
        left, right = self.layout.pairs
        columns = self.matrix.T
        by_cov = (
            columns[first][:, left] * columns[second][:, right] + columns[second][:, left] * columns[first][:, right]
        )
        by_cov *= observed.halves[:, None]
        return linalg.block_diag(columns, by_cov) if observed.means else by_cov

    def by_parameter(self) -> Array:
        """The same with respect to `parameters`.

        dM = −M·dΛ·M + M·Θ·Mᵀ·dΛᵀ·Q − M·dΘ·Q, where Q = Θ⁻¹·(I − Λ·M).
        """
        matrix = self.matrix
        derivative = np.zeros((len(self.parameters), self.layout.size))
        for index, p in enumerate(self.parameters):
            by_mean = np.zeros(len(matrix))
            half_of_cov = np.zeros(self.cov.shape)
            if p.is_intercept:
                change = np.zeros(matrix.shape)
                by_mean -= matrix[:, self._observed[p.lhs]]
            elif p.is_loading:
                i = self._observed[p.rhs]
                j = self._latent[p.lhs]
                change = outer(self._error[:, j], self._remainder[i]) - outer(matrix[:, i], matrix[j])
            else:
                i = self._observed[p.lhs]
                j = self._observed[p.rhs]
                half = 0.5 if i == j else 1.0
                change = -half * (outer(matrix[:, i], self._remainder[j]) + outer(matrix[:, j], self._remainder[i]))
                half_of_cov -= half * self.correction * outer(matrix[:, i], matrix[:, j])
            half_of_cov += change @ self._true_score_cov @ matrix.T
            derivative[index] = self.layout.vector(by_mean + change @ self._centred_mean, half_of_cov + half_of_cov.T)
        return derivative


def _correction(of_scores: Array, error: Array, n: float) -> float:
    """Fuller's (1987, section 2.5): with λ the least root of |MSMᵀ − λ·MΘMᵀ|, c = min(1, λ − 1/(N − 1))."""
    if not is_positive_definite(of_scores):
        return 1.0
    inverse_of_least = linalg.eigh(error, of_scores, eigvals_only=True)[-1]
    margin = 1 / (n - 1)
    return 1.0 if inverse_of_least * (1 + margin) <= 1 else float(1 / inverse_of_least - margin)


# The second step of the local method: the structural part, fitted to the factors' moments.


class FactorMoments(EstimatedMoments):
    """All groups' estimates of the factors' moments."""

    def __init__(self, parts: Parts, sample: Sample, blocks: Sequence[Measurement], values: Array) -> None:
        super().__init__(sample)
        self.blocks = blocks
        self.names = [block.roles.observed for block in parts.structure.table.blocks]
        measured = np.concatenate([block.part.indices for block in blocks])
        groups = np.array([parts.whole.parameters[i].block for i in measured])
        self._places = [np.flatnonzero(groups == group) for group in range(len(sample.groups))]
        self.mappings = []
        for group, names, places in zip(sample.groups, self.names, self._places, strict=True):
            indices = measured[places]
            self.mappings.append(Mapping(group, names, [parts.whole.parameters[i] for i in indices], values[indices]))

    def group_sample(self, index: int) -> GroupSample:
        observed = self.observed.groups[index]
        names = self.names[index]
        mapping = self.mappings[index]
        if not observed.is_observed.all():
            raise EstimationError(
                f"Some variables are never observed together{observed.where}, and the local method needs every "
                "covariance. Use sam_method='global'."
            )
        if not is_positive_definite(mapping.cov):
            involved = listing(names[i] for i in weakest_combination(mapping.cov))
            raise EstimationError(
                f"The estimated covariance matrix of {involved}{observed.where} is not positive definite. "
                "Use sam_method='global'."
            )
        return self.with_moments(index, names, mapping.mean, mapping.cov)

    @lazy
    def _first_step_influence(self) -> Array:
        return np.hstack([block.influence for block in self.blocks])

    def influence(self, group: int) -> Array:
        """Through the group's observed moments, and through the measurement model."""
        mapping = self.mappings[group]
        direct = self.direct_influence(group, mapping.by_moment())
        return direct + self._first_step_influence[:, self._places[group]] @ mapping.by_parameter()


# Both steps, as an estimator of the whole model.


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps(OptimizerResult):
    """The whole model at the estimates of both steps, which do not minimize its loss."""

    blocks: tuple[Measurement, ...]
    second: FittedModel
    """The structural part on the factors' moments, or else the whole model with its measurement part fixed."""
    moments: FactorMoments | None
    """None for the global method."""


class SamEstimator(MaximumLikelihood):
    """Each step is fitted by ML, with the `usual` settings."""

    fits_batches = False

    def __init__(self, parts: Parts, is_local: bool, usual: Settings, builder: MomentBuilder) -> None:
        self.parts = parts
        self.is_local = is_local
        self.usual = usual
        self.builder = builder

    @lazy
    def second_settings(self) -> Settings:
        """For the second step's inference. Two fits are nested only if their first steps are the same."""
        blocks = sorted(" with ".join(sorted(part.factors)) for part in self.parts.blocks)
        count = sum(compile_model(part.table).size for part in self.parts.blocks)
        terms = {
            "sam_method=": "local" if self.is_local else "global",
            "their measurement models": f"{', '.join(blocks)}: {count} parameters",
        }
        indicators = {
            name for part in self.parts.blocks for block in part.table.blocks for name in block.roles.observed
        }
        return moment_settings(self.usual, terms, indicators)

    def solve(self, problem: Problem) -> Steps:
        model = compile_model(self.parts.whole) if isinstance(problem.model, RecodedModel) else problem.model
        thorough = isinstance(problem, Search) and problem.thorough
        sample = Sample(tuple(problem.samples), self.builder)
        values = np.zeros(len(model.table.parameters))
        blocks = tuple(measure(part, sample, self.usual, thorough) for part in self.parts.blocks)
        for block in blocks:
            values[list(block.part.indices)] = block.fitted.values[: len(block.part.indices)]

        structural = list(self.parts.structure.indices)
        moments = None
        if self.is_local:
            moments = FactorMoments(self.parts, sample, blocks, values)
            second = fit_step(self.parts.structure.table, moments.sample(), self.second_settings, thorough)
            values[structural] = second.values[: len(structural)]
        else:
            second = solve(self._given_measurement(values), sample, self.usual, thorough=thorough)
            values[structural] = second.values[structural]

        loss = MomentLoss(model, [self.discrepancy(group) for group in sample.groups])
        fits = [*(block.fitted for block in blocks), second]
        return Steps(
            loss.at(model.parametrization.nearest(values)),
            converged=all(fitted.converged for fitted in fits),
            iterations=sum(fitted.descent.iterations for fitted in fits),
            active=_active(model, fits),
            statistic=np.nan if self.is_local else None,
            blocks=blocks,
            second=second,
            moments=moments,
        )

    def _given_measurement(self, values: Array) -> Model:
        whole = self.parts.whole
        structural = set(self.parts.structure.indices)
        parameters = [
            p if index in structural else p._replace(status=Status.FIXED, value=float(values[index]))
            for index, p in enumerate(whole.parameters)
        ]
        formulas = replace(whole.formulas, constraints=self.parts.structure.table.formulas.constraints)
        return compile_model(replace(whole, parameters=tuple(parameters), formulas=formulas))


def _active(model: Model, fits: Sequence[FittedModel]) -> tuple[int, ...]:
    """The whole model's restrictions that hold with equality in either step."""
    texts = {fitted.model.restrictions.texts[place] for fitted in fits for place in fitted.descent.active}
    return tuple(place for place, text in enumerate(model.restrictions.texts) if text in texts)
