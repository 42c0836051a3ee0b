"""A fitted model with everything that went into it."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.threads import threads_for
from semsyntax.compiler.model import Model, compile_model
from semsyntax.compiler.recoded import well_conditioned
from semsyntax.corrections.optimum import Optimum
from semsyntax.corrections.registry import TESTS, ErrorMethod, TestMethod, TestResult
from semsyntax.estimators.discrepancy import Moments
from semsyntax.estimators.moment_loss import Descent
from semsyntax.optimizer.admissibility import inadmissible_parts
from semsyntax.optimizer.optima import ONE_START, Starts
from semsyntax.optimizer.search import Search
from semsyntax.optimizer.start import independence_values
from semsyntax.options.settings import Settings
from semsyntax.sample.sample import Sample
from semsyntax.spec.independence import independence_table
from semsyntax.spec.table import ParameterTable


class FittedModel(Optimum):
    def __init__(self, descent: Descent, sample: Sample, settings: Settings, starts: Starts = ONE_START) -> None:
        super().__init__(descent, settings.estimator, settings.information)
        self.sample, self.settings = sample, settings
        self.table: ParameterTable = self.model.table
        self.values: Array = self.point.values
        """The value of every row of the table."""
        self.converged = descent.converged
        self.starts = starts
        """How many starts were tried, and where they ended."""
        self.kept: dict[Any, Any] = {}
        """Costly results of later stages, such as resampling draws, by a key of their choice."""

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
        return self.covariance_by(self.settings.se)

    def covariance_by(self, method: ErrorMethod) -> Array:
        size = self.model.size
        if not self.converged or not size:
            return np.full((size, size), np.nan)
        self.settings.situation.require(method.needs, f"se='{method.name}'")
        with working(self.table):
            found = np.asarray(method.compute(self), dtype=float)
        if found.shape != (size, size):
            raise EstimationError(f"se='{method.name}' gave a matrix of shape {found.shape}, not {(size, size)}.")
        return found

    def test(self, method: TestMethod) -> TestResult:
        if method not in self.kept:
            self.settings.situation.require(method.needs, f"The test '{method.name}'")
            if self.df <= 0 or math.isnan(self.statistic):
                self.kept[method] = TestResult(self.statistic, self.df, math.nan)
            else:
                with working(self.table):
                    self.kept[method] = method.compute(self)
        return self.kept[method]

    @property
    def standard_test(self) -> TestResult:
        return self.test(TESTS["standard"])

    @lazy
    def scaled_method(self) -> TestMethod | None:
        """The first test asked for that rescales T. The scaled and robust fit measures follow it."""
        return next((method for method in self.settings.tests if method.scales), None)

    def refit(self, table: ParameterTable, start: Array | None = None, thorough: bool = True) -> "FittedModel":
        """Another model for the same variables, fitted to the same sample in the same way."""
        settings = replace(self.settings, switches=table.switches)
        return solve(compile_model(table), self.sample, settings, start, thorough)

    @lazy
    def baseline(self) -> "FittedModel":
        table, known = independence_table(self.table), self._independence
        if known is None:
            return self.refit(table, thorough=False)
        return self.refit(table, independence_values(table, known))

    @lazy
    def baseline_test(self) -> TestResult:
        """The standard test of `baseline`, without fitting it where its estimates have a closed form."""
        discrepancies = self.point.loss.discrepancies
        if self._independence is None or not all(discrepancy.is_complete for discrepancy in discrepancies):
            return self.baseline.standard_test
        stat = sum(d.sample.count * d.at(m).value for d, m in zip(discrepancies, self._independence, strict=True))
        roles = [block.roles for block in self.table.blocks]
        df = sum(math.comb(len(r.observed), 2) - math.comb(len(r.covariates), 2) for r in roles)
        return TestResult.chi_square(max(float(stat), 0.0), df)

    @lazy
    def _independence(self) -> list[Moments] | None:
        found = []
        for discrepancy, block in zip(self.point.loss.discrepancies, self.table.blocks, strict=True):
            covariates = np.array([block.roles.observed.index(name) for name in block.roles.covariates], dtype=np.intp)
            if (moments := discrepancy.independence(covariates)) is None:
                return None
            found.append(moments)
        return found

    def row_jacobian(self, rows: Array) -> Array:
        """The derivative of the given rows' values with respect to θ."""
        jacobian = self.model.parametrization.jacobian(rows)
        for place, row in enumerate(rows.tolist() if self.derived_jacobians else ()):
            if row in self.derived_jacobians:
                jacobian[place] = self.derived_jacobians[row]
        return jacobian

    def pull_back(self, by_row: Array) -> Array:
        """Derivatives with respect to all rows → with respect to θ; one function a row."""
        used = np.flatnonzero(by_row.any(0))
        return by_row[:, used] @ self.row_jacobian(used)

    @lazy
    def derived_jacobians(self) -> Mapping[int, Array]:
        found: dict[int, Array] = {}
        for block, cells, moments in zip(self.model.blocks, self.model.maps, self.point.implied, strict=True):
            if (jacobian := moments.derived_jacobian()) is not None:
                found.update(zip(block.derived_rows.tolist(), cells.spread(jacobian), strict=True))
        return found

    def standard_errors(self, jacobian: Array, covariance: Array | None = None) -> Array:
        """By the delta method, for functions of θ; NaN for one that is constant or that the data leave open."""
        covariance = self.covariance if covariance is None else covariance
        variances = np.einsum("ij,ij->i", jacobian @ covariance, jacobian)
        # What a constraint holds still keeps a variance of rounding size, beside the one it would have alone.
        alone = jacobian**2 @ self.parameter_scale**2 * self.point.loss.unit / self.n
        return np.sqrt(np.where((variances > 1e-11 * alone) & ~self.undetermined(jacobian), variances, np.nan))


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
        search = Search(
            well_conditioned(model, sample.groups), sample.groups, start, thorough and start is None, settings.rstarts
        )
        descent = settings.estimator.solve(search)
    return FittedModel(descent, sample, settings, search.starts)
