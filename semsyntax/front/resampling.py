"""The part of `Fit` that resamples."""

import pandas as pd

import semsyntax.resampling.builtin  # noqa: F401
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose
from semsyntax.front.core import Core, flattened
from semsyntax.resampling import bootstrap, tables
from semsyntax.resampling.bollen_stine import BollenStine, bollen_stine
from semsyntax.resampling.calibration import Calibration, calibrate
from semsyntax.results.standardized import TYPES


class Resampling(Core):
    __slots__ = ()

    def bootstrap_draws(self, type: str | None = None) -> pd.DataFrame:
        """One row a draw that did not fail: the parameters that vary, then whether the draw is `admissible`.

        `type` standardizes them, as in `standardized_solution`.
        """
        return tables.draws_table(self._fitted, None if type is None else choose("type", type, TYPES))

    def bootstrap_counts(self) -> bootstrap.DrawCounts:
        """How many draws were `requested`, `used`, `failed` and `inadmissible`, and their `seed`."""
        return bootstrap.draw_counts(self._fitted)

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
        return bollen_stine(self._fitted, None if other is None else other._fitted, draws, seed, n_jobs)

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
        return calibrate(self._fitted, flattened(names), alpha, draws, seed, n_jobs)
