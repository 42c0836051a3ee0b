"""The whole model at the estimates of both steps."""

import math
from dataclasses import fields, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.data.sample import GroupSample, Sample
from semsyntax.estimation.corrections.linearization import Linearization
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.corrections.registry import TESTS, TestResult
from semsyntax.estimation.estimators.discrepancy import MomentLoss
from semsyntax.estimation.fitted import FittedModel, fitted_model, solve
from semsyntax.likelihood.loss import OptimizerResult
from semsyntax.models.fiml.sample import IncompleteSample
from semsyntax.models.sam.inference import TwoSteps
from semsyntax.models.sam.influence import EstimatedMoments, IncompleteEstimatedSample
from semsyntax.models.sam.parts import with_free_covariates
from semsyntax.models.sam.steps import SamEstimator, Steps
from semsyntax.spec.compiler.model import compile_model
from semsyntax.spec.compiler.recoded import well_conditioned
from semsyntax.spec.parameter import Status
from semsyntax.spec.table import ParameterTable


class SamModel(FittedModel):
    descent: Steps
    estimator: SamEstimator

    @property
    def tested(self) -> FittedModel:
        return self.descent.second if self.estimator.is_local else self

    @property
    def compared(self) -> FittedModel:
        return self.second_step

    @lazy
    def two_steps(self) -> TwoSteps:
        return TwoSteps(self, self.descent, self.estimator.parts)

    @lazy
    def second_step(self) -> FittedModel:
        """The fit of the structural part, with a Γ that allows for the first step."""
        return self.descent.second if self.estimator.is_local else _given_measurement(self)

    @lazy
    def with_free_metric(self) -> FittedModel:
        """The global method's second step, with the factors' means and variances free that only set their metric.

        A new path to a factor would free its variance, and its mean if the predictor has one.
        """
        step = self.second_step
        structure = self.estimator.parts.structure
        parameters = list(step.table.parameters)
        intercepts = [parameters[index] for index in structure.indices if parameters[index].is_intercept]
        groups_with_means = {p.block for p in intercepts if p.free or p.value}
        for index, parameter in zip(structure.indices, structure.table.parameters, strict=True):
            if not parameter.is_intercept or parameter.block in groups_with_means:
                parameters[index] = parameter
        if not self.converged or tuple(parameters) == step.table.parameters:
            return step
        freed = step.refit(step.table.with_parameters(parameters), step.values)
        return _GivenMeasurement(freed.descent, step.sample, self)

    @lazy
    def npar(self) -> int:
        return super().npar - self.estimator.parts.released

    @property
    def fits(self) -> list[FittedModel]:
        """The measurement blocks, and then the second step."""
        return [*(block.fitted for block in self.descent.blocks), self.descent.second]

    @lazy
    def null_space(self) -> Array:
        """Each step has to be identified by itself, and the second is not if the first is not."""
        is_undetermined = np.zeros(len(self.values), dtype=bool)
        for block in self.descent.blocks:
            if not block.fitted.identified:
                is_undetermined[[*block.part.indices, *self.estimator.parts.structure.indices]] = True
        second = self.descent.second
        structural = np.array(self.estimator.parts.structure.indices)
        is_undetermined[structural] |= second.undetermined(
            second.parameter_jacobian(np.arange(len(structural)) if self.estimator.is_local else structural)
        )
        return np.diag(self.parameter_scale)[:, is_undetermined[self.model.parametrization.representative]]

    @lazy
    def identified(self) -> bool:
        return all(fitted.identified for fitted in self.fits)

    @lazy
    def inverse_expected(self) -> Array:
        """The variance that normal data would give, to which a scaled Wald test refers."""
        return self.n * self.two_steps.twostep

    @lazy
    def sandwich(self) -> Array:
        """The covariance matrix of the estimates by the sandwich of the method's estimating equations."""
        return self.two_steps.local if self.estimator.is_local else self.two_steps.twostep_robust

    @lazy
    def inverse_hessian(self) -> Array:
        return self.inverse_expected

    def refit(self, table: ParameterTable, start: Array | None = None, thorough: bool = True) -> FittedModel:
        """Another model, such as the baseline, is fitted in one step."""
        settings = replace(self.estimator.usual, tests=self.settings.tests)
        return solve(compile_model(table), self.sample, settings, start, thorough)


def as_sam(fitted: FittedModel) -> SamModel:
    assert isinstance(fitted, SamModel)
    return fitted


fitted_model.register(Steps, SamModel)


def yuan_chan(fitted: FittedModel) -> TestResult:
    """T/c, with c the mean of T over its df (Yuan and Chan 2002). The baseline has the usual scaled test."""
    if not isinstance(fitted, SamModel):
        if fitted.sample.has_rows:
            return fitted.test(TESTS[fitted.settings.model_type.defaults.difference_test])
        return TestResult.chi_square(fitted.statistic, fitted.df, scaling_factor=1.0)
    scale = _with_random_covariates(fitted).expected_statistic() / fitted.df
    return TestResult.chi_square(fitted.statistic / scale if scale > 0 else math.nan, fitted.df, scaling_factor=scale)


def _with_random_covariates(fitted: SamModel) -> TwoSteps:
    """The first step is not conditional on the covariates, so their own moments count as estimated in the second."""
    if not any(p.status is Status.COVARIATE for p in fitted.table.parameters):
        return fitted.two_steps
    model = compile_model(with_free_covariates(fitted.table))
    point = fitted.moments.loss.for_model(model).at(model.parametrization.entries(fitted.values))
    steps = replace(fitted.descent, point=point)
    return TwoSteps(Optimum(steps, fitted.estimator, fitted.information), steps, fitted.estimator.parts)


class _AdjustedMoments(EstimatedMoments):
    """s − Δ₁·(θ̂₁ − θ₁). To first order, the global method's second step is a one-step fit to these moments."""

    def __init__(self, fitted: SamModel) -> None:
        super().__init__(fitted.sample)
        self.two_steps = fitted.two_steps

    def influence(self, group: int) -> Array:
        direct = self.direct_influence(group, np.eye(self.observed.groups[group].layout.size))
        return direct - self.two_steps.on_implied_moments(group)

    def group_sample(self, index: int) -> GroupSample:
        observed = self.observed.groups[index]
        group = self.with_moments(index, observed.names, observed.mean, observed.cov)
        if not isinstance(observed, IncompleteSample):
            return group
        shared = {field.name: getattr(group, field.name) for field in fields(group)}
        return IncompleteEstimatedSample(**shared, patterns=observed.patterns, has_maximum=observed.has_maximum)


def _given_measurement(whole: SamModel) -> FittedModel:
    second = whole.descent.second
    sample = _AdjustedMoments(whole).sample()
    settings = whole.estimator.second_settings
    model = well_conditioned(compile_model(with_free_covariates(second.table)), sample.groups)
    loss = MomentLoss(model, [settings.estimator.discrepancy(group) for group in sample.groups])
    point = loss.at(model.parametrization.entries(second.values))
    return _GivenMeasurement(OptimizerResult(point, whole.converged, 0, second.descent.active), sample, whole)


class _GivenMeasurement(FittedModel):
    """The whole model with its measurement part fixed, and with the Γ of the adjusted moments."""

    def __init__(self, descent: OptimizerResult, sample: Sample, whole: SamModel) -> None:
        # This test makes `compare` use Satorra's (2000) factor. The 2001 factor is a difference of two traces over all
        # of the whole model's df, and so noisy that it rejected 9% of true models.
        settings = replace(whole.estimator.second_settings, tests=(TESTS["scaled_shifted"],))
        super().__init__(descent, sample, settings)
        self.whole = whole

    @lazy
    def expected(self) -> Linearization:
        """With values missing at random, only the observed information is consistent, so it stands in."""
        is_fiml = self.whole.sample.source.keeps_incomplete
        weights = [evaluation.curvature if is_fiml else evaluation.weight for evaluation in self.moments.evaluations]
        return Linearization(self.moments, self.shares, weights, self._sample_gammas, self._tangent)

    @lazy
    def df(self) -> int:
        return self.whole.df

    @lazy
    def identified(self) -> bool:
        return self.whole.identified

    @lazy
    def baseline(self) -> FittedModel:
        return self.whole.baseline
