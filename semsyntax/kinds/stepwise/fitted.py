"""The whole model at the estimates of both steps."""

import math
from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.compiler.model import compile_model
from semsyntax.corrections.optimum import Optimum
from semsyntax.corrections.registry import TESTS, TestResult
from semsyntax.engine.fitted import FittedModel, fitted_model, solve
from semsyntax.kinds.stepwise.estimator import Steps, Stepwise
from semsyntax.kinds.stepwise.inference import TwoSteps
from semsyntax.optimizer.optima import Starts
from semsyntax.options.settings import Settings
from semsyntax.sample.sample import Sample
from semsyntax.spec.parameter import Status
from semsyntax.spec.table import ParameterTable


class StepwiseModel(FittedModel):
    descent: Steps
    estimator: Stepwise

    @property
    def tested(self) -> FittedModel:
        return self.descent.second if self.estimator.is_local else self

    @lazy
    def two_steps(self) -> TwoSteps:
        return TwoSteps(self, self.descent, self.estimator.parts)

    @lazy
    def npar(self) -> int:
        return super().npar - self.estimator.parts.released

    @property
    def fits(self) -> list[FittedModel]:
        """The measurement blocks, and then the second step."""
        return [*(block.fitted for block in self.descent.blocks), self.descent.second]

    @lazy
    def null_space(self) -> Array:
        """Each step has to be identified by itself, and an open first step leaves the second open."""
        is_open = np.zeros(len(self.values), dtype=bool)
        for block in self.descent.blocks:
            if not block.fitted.identified:
                is_open[[*block.part.rows, *self.estimator.parts.structure.rows]] = True
        second = self.descent.second
        rows = np.array(self.estimator.parts.structure.rows)
        is_open[rows] |= second.undetermined(
            second.row_jacobian(np.arange(len(rows)) if self.estimator.is_local else rows)
        )
        return np.diag(self.parameter_scale)[:, is_open[self.model.parametrization.representative]]

    @lazy
    def identified(self) -> bool:
        return all(fitted.identified for fitted in self.fits)

    @lazy
    def inverse_expected(self) -> Array:
        """The variance that normal data would give, to which a scaled Wald test refers."""
        return self.n * self.two_steps.twostep()

    @lazy
    def inverse_hessian(self) -> Array:
        return self.inverse_expected

    def refit(self, table: ParameterTable, start: Array | None = None, thorough: bool = True) -> FittedModel:
        """Another model, such as the baseline, is fitted in one step."""
        settings = replace(self.estimator.usual, tests=self.settings.tests)
        return solve(compile_model(table), self.sample, settings, start, thorough)


@fitted_model.register
def _of_steps(descent: Steps, sample: Sample, settings: Settings, starts: Starts) -> FittedModel:
    return StepwiseModel(descent, sample, settings, starts)


def yuan_chan(fitted: FittedModel) -> TestResult:
    """T/c, with c the mean of T over its df (Yuan and Chan 2002). The baseline has the usual scaled test."""
    if not isinstance(fitted, StepwiseModel):
        if fitted.sample.has_rows:
            return fitted.test(TESTS[fitted.settings.kind.usual_scaled_test])
        return TestResult.chi_square(fitted.statistic, fitted.df, scaling_factor=1.0)
    scale = _with_random_covariates(fitted).expected_statistic() / fitted.df
    return TestResult.chi_square(fitted.statistic / scale if scale > 0 else math.nan, fitted.df, scaling_factor=scale)


def _with_random_covariates(fitted: StepwiseModel) -> TwoSteps:
    """The first step is not conditional on the covariates, so their own moments count as estimated in the second."""
    parameters = fitted.table.parameters
    if not any(p.status is Status.COVARIATE for p in parameters):
        return fitted.two_steps
    model = compile_model(
        fitted.table.with_parameters([p.freed() if p.status is Status.COVARIATE else p for p in parameters])
    )
    point = fitted.moments.loss.for_model(model).at(model.parametrization.entries(fitted.values))
    steps = replace(fitted.descent, point=point)
    return TwoSteps(Optimum(steps, fitted.estimator, fitted.information), steps, fitted.estimator.parts)
