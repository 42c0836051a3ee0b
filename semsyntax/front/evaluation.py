"""The part of `Fit` that diagnoses the model."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from semsyntax.common.distributions import check_level
from semsyntax.corrections.registry import TestResult
from semsyntax.diagnostics.effects import effects
from semsyntax.diagnostics.factor_scores.scores import factor_scores
from semsyntax.diagnostics.reliability.coefficients import reliability
from semsyntax.diagnostics.residuals.tables import covariance_residuals, mean_residuals
from semsyntax.diagnostics.score_tests.modification import modification_indices
from semsyntax.diagnostics.score_tests.score import ScoreTest, score_test
from semsyntax.diagnostics.score_tests.wald import wald_test
from semsyntax.front.core import Core
from semsyntax.results.matrices import by_group


class Evaluation(Core):
    __slots__ = ()

    def modification_indices(self) -> pd.DataFrame:
        """What freeing each fixed or absent parameter would gain, largest first: `lhs op rhs mi epc sepc_all`.

        A robust fit adds `mi_robust`, the generalized score test of the same parameter.
        """
        return self._kept("modification", lambda: modification_indices(self._fitted))

    def score_test(
        self,
        add: str | Sequence[str] | None = None,
        release: str | int | Sequence[str | int] | None = None,
        *,
        robust: bool | None = None,
        method: str | None = None,
    ) -> ScoreTest:
        """Whether new parameters or lifted equalities would improve the fit; with neither, all equalities.

        Args:
            add: Model text with the parameters to free.
            release: Equalities, named by label, parameter, text or number.
            robust: Whether to give the generalized test. By default it is given when the fit is robust.
            method: `standard`; `robust`, the generalized test; Satorra's (2000) `scaled` or `adjusted` form; or
                `mixture`, the standard statistic against its large-sample distribution.

        Returns:
            The joint test's `stat`, `df` and `pvalue`, and a `table` that tests each constraint alone.

        Examples:
            >>> import semsyntax as ss
            >>> model = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
            >>> fit = ss.cfa(model, ss.datasets.holzinger_swineford(), estimator="MLM")
            >>> round(fit.score_test("visual =~ x9; x7 ~~ x8", method="scaled").stat, 2)
            27.5
        """
        return score_test(self._fitted, add, release, robust, method)

    def wald_test(self, constraints: str | Sequence[str], *, method: str | None = None) -> TestResult:
        """The joint test of equalities that the model does not impose.

        Args:
            constraints: Equalities between labels, such as `a == b` or `a*b == 0`, and `:=` definitions.
            method: As in `score_test`. By default the test uses the fit's own standard errors.

        Returns:
            The test's `stat`, `df` and `pvalue`.

        Examples:
            >>> import semsyntax as ss
            >>> model = "visual =~ x1 + a*x2 + b*x3; textual =~ x4 + c*x5 + d*x6; speed =~ x7 + x8 + x9"
            >>> fit = ss.cfa(model, ss.datasets.holzinger_swineford(), estimator="MLM")
            >>> round(fit.wald_test("a == b; c == d", method="adjusted").df, 2)
            1.78
        """
        return wald_test(self._fitted, constraints, method)

    def residuals(self, type: str = "cor") -> pd.DataFrame | dict[Hashable, pd.DataFrame]:
        """Sample less implied covariances: `raw`, `cor` or `standardized`; for several groups, a dict by label."""
        return by_group(self._fitted, partial(covariance_residuals, kind=type))

    def mean_residuals(self, type: str = "cor") -> pd.Series | dict[Hashable, pd.Series]:
        """As `residuals`, for the means, and with ordinal variables for the thresholds and slopes."""
        return by_group(self._fitted, partial(mean_residuals, kind=type))

    def predict(self, data: Any = None, method: str = "regression", *, group: Hashable = None) -> pd.DataFrame:
        """Factor scores of the fitted rows or of `data`, on their own index: `regression` or `bartlett`.

        With ordinal variables they are empirical Bayes modes. `group` names the column of `data` that holds
        the group labels, if it is not the one that the fit used.
        """
        return factor_scores(self._fitted, data, method, group)

    def effects(self, *, standardized: bool = False, indicators: bool = False, level: float = 0.95) -> pd.DataFrame:
        """The total, direct and indirect effect of `rhs` on `lhs`, with standard errors by the delta method.

        `lhs` is each outcome of a regression; with `indicators`, each variable that an arrow points to.
        """
        key = bool(standardized), bool(indicators), check_level(level)
        return self._kept(("effects", key), lambda: effects(self._fitted, *key))

    def reliability(self) -> pd.DataFrame:
        """One row a factor: alpha, omega, the average variance extracted, and HTMT with each other factor."""
        return self._kept("reliability", lambda: reliability(self._fitted))
