"""A fitted model with everything that went into it, and the parameters that it reports."""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import singledispatch, update_wrapper
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, TypeVarTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.progress import counting_passes
from semsyntax.common.threads import threads_for
from semsyntax.data.sample import Sample
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.corrections.registry import TESTS, ErrorMethod, TestMethod, TestResult
from semsyntax.estimation.estimators.discrepancy import Moments
from semsyntax.estimation.optimizer.search import Search
from semsyntax.estimation.optimizer.solutions import ONE_START, Starts, inadmissible_parts
from semsyntax.estimation.optimizer.start import independence_values
from semsyntax.estimation.options.settings import Settings
from semsyntax.likelihood.loss import OptimizerResult
from semsyntax.spec.compiler.blocks import Implied
from semsyntax.spec.compiler.model import Model, compile_model
from semsyntax.spec.compiler.recoded import well_conditioned
from semsyntax.spec.parameter import Parameter
from semsyntax.spec.table import ParameterTable, independence_table, related_covariates

# The parameters that users see, as a map from θ.


class Reported:
    """As it stands here, what is reported is what was optimized. A subclass maps it to something else, as by rotation.

    Tables, `:=`, standardization, intervals, draws, effects, scores and diagrams all read from here. The
    parameters are those of the optimized table, in their order, though one may be free here that was fixed there.
    """

    def __init__(self, optimum: Optimum) -> None:
        self.optimum = optimum
        self.mixed: dict[tuple[int, str], tuple[str, ...]] = {}
        """By block and name, the variables that the map mixes a variable with, itself included."""

    @property
    def is_optimized(self) -> bool:
        return not self.mixed

    @property
    def model(self) -> Model:
        """Its table says which parameters count as free, and its blocks where they stand."""
        return self.optimum.model

    @property
    def table(self) -> ParameterTable:
        return self.model.table

    @property
    def values(self) -> Array:
        """The value of every parameter."""
        return self.optimum.point.values

    @lazy
    def implied(self) -> Sequence[Implied]:
        """Each block's moments, those of its factors included."""
        return self.optimum.point.implied if self.is_optimized else self.model.implied(self.values.copy())

    def jacobian(self, indices: Array) -> Array:
        """The derivative of the given parameters' values with respect to θ."""
        return self.optimum.parameter_jacobian(indices)

    def pull_back(self, by_parameter: Array) -> Array:
        """Derivatives with respect to all parameters → with respect to θ, with a row for each function."""
        used = np.flatnonzero(by_parameter.any(0))
        return by_parameter[:, used] @ self.jacobian(used)

    @property
    def npar(self) -> int:
        """The number of free parameters, as the information criteria count it.

        As in lavaan, the moments of covariates do not count under `fixed_x`, even if they have to be estimated, as
        for a covariate with a latent part at each of two levels.
        """
        table = self.optimum.model.table
        count = self.optimum.npar
        if not table.switches.fixed_x or table.blocks[0].level is None:
            return count
        for p in table.parameters:
            covariates = table.blocks[p.block].roles.covariates
            is_of_covariates = p.lhs in covariates and (p.is_intercept or p.rhs in covariates)
            count -= is_of_covariates and p.free and not p.written
        return count

    def covariance(self, of_theta: Array) -> Array:
        """The covariance matrix of θ from which the reported standard errors come."""
        return of_theta

    def of_draws(self, values: Array) -> Array:
        """The optimized values of other samples (in rows) → their reported values, aligned to these estimates."""
        return values

    def align_with(self, reference: "Reported") -> None:
        """Make any arbitrary choice, such as an order, as another fit of the model has. Call it before all else."""

    def align_with_loadings(self, loading: Callable[[Hashable, str, str], float]) -> None:
        """The same for a population, which gives its loading of a group, a factor and an item."""

    def mixed_with(self, block: int, name: str) -> tuple[str, ...]:
        """The variables that the map mixes this one with, itself included; none if it leaves the variable alone."""
        return self.mixed.get((block, name), ())

    def changes(self, parameter: Parameter) -> bool:
        """Whether the parameter means something else here than in the optimized model. It need not be in the table."""
        return bool(self.mixed_with(parameter.block, parameter.lhs) or self.mixed_with(parameter.block, parameter.rhs))

    def cross_loadings(self) -> Collection[int]:
        """The indices of the loadings whose items belong to the scale of another factor."""
        return ()

    def small_loadings(self, cutoff: float) -> Collection[int]:
        """The indices of the loadings that a path diagram leaves out."""
        return ()

    def problems(self) -> list[str]:
        """Warnings about the map."""
        return []


# The fitted model.


Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


class FittedModel(Optimum):
    def __init__(
        self, descent: OptimizerResult, sample: Sample, settings: Settings, starts: Starts = ONE_START
    ) -> None:
        super().__init__(descent, settings.estimator, settings.information)
        self.sample = sample
        self.settings = settings
        self.table: ParameterTable = self.model.table
        self.values: Array = self.point.values
        """The value of every parameter of the table, as it was optimized. What users see is in `reported`."""
        self.converged = descent.converged
        self.starts = starts
        """How many starts were tried, and their solutions."""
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
        """The fit that the tests, the fit measures and the residuals are of, if that is only a part of this one."""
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
        """The covariance matrix of the estimates of θ, by the method that `se=` chose."""
        return self.reported.covariance(self.covariance_by(self.settings.se))

    def covariance_by(self, method: ErrorMethod) -> Array:
        size = self.model.size
        if not self.converged or not size:
            return np.full((size, size), np.nan)
        self.settings.require(method.needs, f"se='{method.name}'")
        with working(self.table):
            covariance = np.asarray(method.compute(self), dtype=float)
        if covariance.shape != (size, size):
            raise EstimationError(f"se='{method.name}' gave a matrix of shape {covariance.shape}, not {(size, size)}.")
        return covariance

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
        table = independence_table(self.table)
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
        by_group = []
        for discrepancy, block in zip(self.moments.loss.discrepancies, self.table.blocks, strict=True):
            related = related_covariates(block.roles, self.table.switches)
            covariates = np.array([block.roles.observed.index(name) for name in related], dtype=np.intp)
            if (moments := discrepancy.independence(covariates)) is None:
                return None
            by_group.append(moments)
        return by_group

    def standard_errors(self, jacobian: Array, covariance: Array | None = None) -> Array:
        """By the delta method, for functions of θ; NaN for one that is constant or not identified."""
        covariance = self.covariance if covariance is None else covariance
        variances = np.einsum("ij,ij->i", jacobian @ covariance, jacobian)
        # A function that a constraint fixes keeps a variance of rounding size, relative to its unconstrained one.
        unconstrained = jacobian**2 @ self.parameter_scale**2 * self.point.loss.unit / self.n
        varies = variances > 1e-11 * unconstrained
        return np.sqrt(np.where(varies & ~self.undetermined(jacobian), variances, np.nan))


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

    `start` holds a value for every parameter. A fit that has one, or is not `thorough`, is one of many: it tries other
    starts only after non-convergence or an inadmissible solution, and never random ones.
    """
    with working(model.table):
        if settings.model_type.has_moments:
            model = well_conditioned(model, sample.groups)
        search = Search(model, sample.groups, start, thorough and start is None, settings.rstarts)
        with nullcontext() if settings.model_type.has_moments else counting_passes():
            descent = settings.model_type.solve(search, settings.estimator)
    return fitted_model(descent, sample, settings, search.starts)


@singledispatch
def fitted_model(descent: OptimizerResult, sample: Sample, settings: Settings, starts: Starts) -> FittedModel:
    """An estimator whose estimates minimize no loss registers a class of its own for it."""
    return FittedModel(descent, sample, settings, starts)


# Functions of a fit for which a model type may have a version of its own.


Others = ParamSpec("Others")


class by_model_type(Generic[Others, Result]):
    """Like `functools.singledispatch`, on the model type of the fit that is the first argument.

    A model type's package decorates its version with `@function.register(ItsModelType)`, and may call `function.usual`.
    """

    def __init__(self, usual: Callable[Concatenate[FittedModel, Others], Result]) -> None:
        self.usual = usual
        self._versions = singledispatch(usual)
        self.register = self._versions.register
        update_wrapper(self, usual)

    def __call__(self, fitted: FittedModel, /, *args: Others.args, **kwargs: Others.kwargs) -> Result:
        return self._versions.dispatch(type(fitted.settings.model_type))(fitted, *args, **kwargs)

    def __reduce__(self) -> str:
        """By name, as a function is pickled: a fit's cache has these among its keys."""
        return self.usual.__qualname__
