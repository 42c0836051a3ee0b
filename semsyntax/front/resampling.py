"""The part of `Fit` that resamples."""

import pandas as pd

import semsyntax.resampling.builtin  # noqa: F401
from semsyntax.common.distributions import check_level
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose
from semsyntax.front.core import Core, flattened
from semsyntax.resampling import bootstrap, tables
from semsyntax.resampling.bollen_stine import BollenStine, bollen_stine
from semsyntax.resampling.calibration import Calibration, calibrate
from semsyntax.results.standardized import TYPES


class Resampling(Core):
    __slots__ = ()

    def parameter_estimates(self, *, level: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """One row a parameter: `lhs op rhs label free est se z pvalue ci_lower ci_upper`.

        `interval` is `normal`; `percentile` (the default with se="bootstrap"), `bc` or `bca`, from the bootstrap; or
        `monte_carlo`, for `:=` parameters. The p-value is below 1 − `level` when the interval excludes zero.
        """
        return self._parameter_table(None, level, interval)

    def standardized_solution(
        self, type: str = "std_all", *, level: float = 0.95, interval: str | None = None
    ) -> pd.DataFrame:
        """The estimates for variables of variance 1: `lhs op rhs est_std se z pvalue ci_lower ci_upper`.

        `std_all` standardizes all variables, `std_lv` only the factors, and `std_nox` all but the covariates.
        `interval` is as in `parameter_estimates`; each draw is standardized by its own variances.
        """
        return self._parameter_table(choose("type", type, TYPES), level, interval)

    def _parameter_table(self, kind: str | None, level: float, interval: str | None) -> pd.DataFrame:
        key = kind, check_level(level), tables.interval_name(self._solution, interval)
        return self._kept(key, lambda: tables.parameter_table(self._solution, *key))

    def bootstrap_draws(self, type: str | None = None) -> pd.DataFrame:
        """One row a draw that did not fail: the parameters that vary, then whether the draw is `admissible`.

        `type` standardizes them, as in `standardized_solution`.
        """
        return tables.draws_table(self._solution, None if type is None else choose("type", type, TYPES))

    def bootstrap_counts(self) -> bootstrap.DrawCounts:
        """How many draws were `requested`, `used`, `failed` and `inadmissible`, and their `seed`."""
        return bootstrap.draw_counts(self._solution)

    def bollen_stine(
        self,
        other: Core | None = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
        n_jobs: int | None = None,
    ) -> BollenStine:
        """The Bollen-Stine bootstrap test of this model, or of its difference from a nested `other` fit.

        `draws`, `seed` and `n_jobs` default to the fit's `bootstrap`, `seed` and `n_jobs`.
        """
        if other is not None and not isinstance(other, Core):
            raise SpecificationError(f"other must be another fit, not {other!r}. The number of draws is draws=.")
        return bollen_stine(self._solution, None if other is None else other._solution, draws, seed, n_jobs)

    def calibrate_tests(
        self,
        *names: str,
        alpha: float = 0.05,
        draws: int | None = None,
        seed: int | None = None,
        n_jobs: int | None = None,
    ) -> Calibration:
        """How often each test rejects at level `alpha`, on draws from these data transformed to fit the model.

        No names means all tests that apply. `draws`, `seed` and `n_jobs` default to the fit's own.
        """
        return calibrate(self._solution, flattened(names), alpha, draws, seed, n_jobs)
