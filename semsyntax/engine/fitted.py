"""A fitted model with everything that went into it."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from functools import singledispatch
from typing import Any, TypeVar, TypeVarTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.progress import counting_passes
from semsyntax.common.threads import threads_for
from semsyntax.compiler.model import Model, compile_model
from semsyntax.compiler.recoded import well_conditioned
from semsyntax.corrections.optimum import Optimum
from semsyntax.corrections.registry import TESTS, ErrorMethod, TestMethod, TestResult
from semsyntax.engine.reported import Reported
from semsyntax.estimators.discrepancy import Moments
from semsyntax.losses.end import Descent
from semsyntax.optimizer.admissibility import inadmissible_parts
from semsyntax.optimizer.optima import ONE_START, Starts
from semsyntax.optimizer.search import Search
from semsyntax.optimizer.start import independence_values
from semsyntax.options.settings import Settings
from semsyntax.sample.sample import Sample
from semsyntax.spec.independence import related_covariates
from semsyntax.spec.table import ParameterTable

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


class FittedModel(Optimum):
    def __init__(self, descent: Descent, sample: Sample, settings: Settings, starts: Starts = ONE_START) -> None:
        super().__init__(descent, settings.estimator, settings.information)
        self.sample = sample
        self.settings = settings
        self.table: ParameterTable = self.model.table
        self.values: Array = self.point.values
        """The value of every row of the table, as it was optimized. What users see is in `reported`."""
        self.converged = descent.converged
        self.starts = starts
        """How many starts were tried, and where they ended."""
        self._cache: dict[Hashable, Any] = {}

    def cached(self, function: Callable[["FittedModel", *Arguments], Result], *arguments: *Arguments) -> Result:
        """`function(self, *arguments)`, computed once. The arguments must be hashable."""
        key = (function, *arguments)
        if key not in self._cache:
            with working(self.table):
                self._cache[key] = function(self, *arguments)
        result: Result = self._cache[key]
        return result

    @lazy
    def reported(self) -> Reported:
        with working(self.table):
            maps = (rules.reported(self) for rules in self.table.rules)
            return next(filter(None, maps), None) or Reported(self)

    @property
    def tested(self) -> "FittedModel":
        """The fit that the tests, the fit measures and the residuals judge, if that is only a part of this one."""
        return self

    @property
    def compared(self) -> "FittedModel":
        """The fit whose statistic a difference test uses."""
        return self.tested

    @lazy
    def identified(self) -> bool:
        return not self.null_space.size and self.df >= 0

    @lazy
    def inadmissible_parts(self) -> list[str]:
        return inadmissible_parts(self.point)

    @property
    def admissible(self) -> bool:
        return not self.inadmissible_parts

    @lazy
    def covariance(self) -> Array:
        """The covariance matrix of the estimates of θ, by the fit's own method."""
        return self.reported.covariance(self.covariance_by(self.settings.se))

    def covariance_by(self, method: ErrorMethod) -> Array:
        size = self.model.size
        if not self.converged or not size:
            return np.full((size, size), np.nan)
        self.settings.require(method.needs, f"se='{method.name}'")
        with working(self.table):
            found = np.asarray(method.compute(self), dtype=float)
        if found.shape != (size, size):
            raise EstimationError(f"se='{method.name}' gave a matrix of shape {found.shape}, not {(size, size)}.")
        return found

    def test(self, method: TestMethod) -> TestResult:
        return self.cached(_test, method)

    @property
    def standard_test(self) -> TestResult:
        return self.test(TESTS["standard"])

    @lazy
    def scaled_method(self) -> TestMethod | None:
        """The first test asked for that rescales T. The scaled and robust fit measures follow it."""
        return next((method for method in self.settings.tests if method.scales), None)

    def refit(self, table: ParameterTable, start: Array | None = None, thorough: bool = True) -> "FittedModel":
        """Another model for the same variables, fitted to the same sample in the same way."""
        return solve(compile_model(table), self.sample, self.settings, start, thorough)

    @lazy
    def baseline(self) -> "FittedModel":
        table = self.settings.kind.baseline_table(self.table)
        known = self._independence
        if known is None:
            return self.refit(table, thorough=False)
        return self.refit(table, independence_values(table, known))

    @lazy
    def baseline_test(self) -> TestResult:
        """The standard test of `baseline`, without fitting it where its estimates have a closed form."""
        if self._independence is None or math.isnan(self.point.statistic):
            return self.baseline.standard_test
        stat = 0.0
        for discrepancy, moments in zip(self.moments.loss.discrepancies, self._independence, strict=True):
            stat += discrepancy.sample.count * float(discrepancy.at(moments).value)
        df = 0
        for block in self.table.blocks:
            related = related_covariates(block.roles, self.table.switches)
            df += math.comb(len(block.roles.observed), 2) - math.comb(len(related), 2)
        return TestResult.chi_square(max(stat, 0.0), df)

    @lazy
    def _independence(self) -> list[Moments] | None:
        if not self.has_moments or self.table.auxiliary:
            return None
        found = []
        for discrepancy, block in zip(self.moments.loss.discrepancies, self.table.blocks, strict=True):
            related = related_covariates(block.roles, self.table.switches)
            covariates = np.array([block.roles.observed.index(name) for name in related], dtype=np.intp)
            if (moments := discrepancy.independence(covariates)) is None:
                return None
            found.append(moments)
        return found

    def standard_errors(self, jacobian: Array, covariance: Array | None = None) -> Array:
        """By the delta method, for functions of θ; NaN for one that is constant or that the data leave open."""
        covariance = self.covariance if covariance is None else covariance
        variances = np.einsum("ij,ij->i", jacobian @ covariance, jacobian)
        # What a constraint holds still keeps a variance of rounding size, beside the one it would have alone.
        alone = jacobian**2 @ self.parameter_scale**2 * self.point.loss.unit / self.n
        return np.sqrt(np.where((variances > 1e-11 * alone) & ~self.undetermined(jacobian), variances, np.nan))


def _test(fitted: FittedModel, method: TestMethod) -> TestResult:
    fitted.settings.require(method.needs, f"The test '{method.name}'")
    if fitted.df <= 0 or math.isnan(fitted.statistic):
        return TestResult(fitted.statistic, fitted.df, math.nan)
    return method.compute(fitted)


@contextmanager
def working(table: ParameterTable) -> Iterator[None]:
    """The conditions for numerical work: no threads for a small model, and NaN as a result, not a warning."""
    with threads_for(len(table.blocks[0].roles.observed)), np.errstate(all="ignore"):
        yield


def solve(
    model: Model, sample: Sample, settings: Settings, start: Array | None = None, thorough: bool = True
) -> FittedModel:
    """Fit a compiled model.

    `start` holds a value for every row. A fit that has one, or is not `thorough`, is one of many: it tries other
    starts only to get out of trouble, and never random ones.
    """
    with working(model.table):
        if settings.kind.has_moments:
            model = well_conditioned(model, sample.groups)
        search = Search(model, sample.groups, start, thorough and start is None, settings.rstarts)
        with nullcontext() if settings.kind.has_moments else counting_passes():
            descent = settings.kind.solve(search, settings.estimator)
    return fitted_model(descent, sample, settings, search.starts)


@singledispatch
def fitted_model(descent: Descent, sample: Sample, settings: Settings, starts: Starts) -> FittedModel:
    """An estimator whose end is not an optimum registers a class of its own for it."""
    return FittedModel(descent, sample, settings, starts)
