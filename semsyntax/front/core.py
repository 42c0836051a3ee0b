"""The part of `Fit` that gives the estimates, the tests and the fit measures."""

from collections.abc import Callable, Hashable
from typing import Any, NoReturn

import pandas as pd

from semsyntax.common.distributions import check_level
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose
from semsyntax.comparison.baseline import baseline_notes, own_baseline
from semsyntax.comparison.pseudo import pseudo_chi_square
from semsyntax.comparison.published import check_alpha
from semsyntax.corrections.eigenvalue_tests import eigenvalues
from semsyntax.engine.fitted import FittedModel, working
from semsyntax.resampling import tables
from semsyntax.results import matrices, standardized, tests
from semsyntax.results.matrices import BentlerWeeksMatrices, ImpliedMoments, RamMatrices
from semsyntax.results.measures.catalogue import fit_measures
from semsyntax.sample.table import COPIES_ON_WRITE


class Core:
    __slots__ = ("_answers", "_fitted", "_problems")
    _answers: dict[Hashable, Any]
    _problems: tuple[str, ...]
    _fitted: FittedModel

    def __init__(self, fitted: FittedModel, problems: tuple[str, ...]) -> None:
        for name, value in (("_fitted", fitted), ("_problems", problems), ("_answers", {})):
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Fit cannot be changed. Fit the model again with other options.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._fitted, self._problems)

    def __repr__(self) -> str:
        s = self._fitted
        test = s.test(s.scaled_method) if s.scaled_method else s.standard_test
        faults = [name for name in ("converged", "identified", "admissible") if not getattr(self, name)]
        return (
            f"<Fit: {s.settings.preset.name}, N = {s.ntotal:.0f}, {'scaled ' if s.scaled_method else ''}"
            f"chi-square = {test.stat:.3f}, df = {test.df:g}{''.join(f', NOT {name}' for name in faults)}>"
        )

    def _kept(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        """A copy of the answer, so that the caller's edits do not reach the one that is kept."""
        if key not in self._answers:
            with working(self._fitted.table):
                self._answers[key] = compute()
        return self._answers[key].copy(deep=not COPIES_ON_WRITE)

    @property
    def converged(self) -> bool:
        """Whether the estimator reached its optimum."""
        return self._fitted.converged

    @property
    def identified(self) -> bool:
        """Whether the data determine every free parameter, near these estimates."""
        return self._fitted.identified

    @property
    def admissible(self) -> bool:
        """Whether the estimates are possible ones: no negative variance, no correlation beyond ±1."""
        return self._fitted.admissible

    @property
    def problems(self) -> tuple[str, ...]:
        """The warnings that fitting gave, the gravest first."""
        return self._problems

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
        return self._parameter_table(choose("type", type, standardized.TYPES), level, interval)

    def _parameter_table(self, kind: str | None, level: float, interval: str | None) -> pd.DataFrame:
        key = kind, check_level(level), tables.interval_name(self._fitted, interval)
        return self._kept(key, lambda: tables.parameter_table(self._fitted, *key))

    def r_squared(self) -> pd.DataFrame:
        """The share of each dependent variable's variance that the model explains."""
        return self._kept("r2", lambda: standardized.r_squared(self._fitted))

    def fit_measures(self, *names: str, baseline: "Core | str | None" = None) -> pd.Series:
        """The named fit measures, or all that apply.

        `baseline`, a fit or model text, replaces the independence model in the incremental indices.
        """
        names = flattened(names)
        if baseline is not None:
            return fit_measures(self._fitted, names, self._baseline(baseline))
        return self._kept(("measures", names), lambda: fit_measures(self._fitted, names))

    def pseudo_chi_square(self, *, baseline: "Core | str | None" = None, alpha: float = 0.05) -> pd.DataFrame:
        """Bentler and Bonett's tests of the `ideal_submodel` and the `measurement_model`: `stat df pvalue verdict`.

        The first asks whether any restriction of this model could fit, and the second whether any structural model
        could, with this measurement model. `baseline` is the most restricted model that counts.
        """
        fitted, alpha = self._fitted, check_alpha(alpha)
        if baseline is not None:
            return pseudo_chi_square(fitted, self._baseline(baseline), alpha)
        return self._kept(("pseudo", alpha), lambda: pseudo_chi_square(fitted, None, alpha))

    def _baseline(self, baseline: "Core | str") -> FittedModel:
        given = given_baseline(baseline)
        assert given is not None
        found = own_baseline(self._fitted, given, "The model")
        for note in baseline_notes(found, [("the model", self._fitted)]):
            warn(note)
        return found

    def tests(self, *names: str) -> pd.DataFrame:
        """The named tests of the model, or all that apply and do not resample: `stat df pvalue` and more."""
        return tests.tests_table(self._fitted, flattened(names))

    def eigenvalues(self) -> pd.Series:
        """The weights λ of the statistic's null distribution Σ λ·χ²₁: the df eigenvalues of UΓ, falling."""
        self._fitted.settings.situation.require(Needs(raw_rows=True), "fit.eigenvalues()")
        return pd.Series(eigenvalues(self._fitted), name="eigenvalue")

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the distinct free parameters' estimates."""
        return matrices.vcov(self._fitted)

    def implied(self) -> ImpliedMoments | dict[Hashable, ImpliedMoments]:
        """Σ(θ) as `.cov` and μ(θ) as `.mean`; for several groups, a dict of them by label."""
        return matrices.by_group(self._fitted, matrices.implied)

    def ram(self) -> RamMatrices | dict[Hashable, RamMatrices]:
        """The estimates as the RAM matrices `.A`, `.S`, `.F` and `.M`; for several groups, a dict by label."""
        return matrices.by_group(self._fitted, matrices.ram)

    def bentler_weeks(self) -> BentlerWeeksMatrices | dict[Hashable, BentlerWeeksMatrices]:
        """The estimates as `.beta`, `.gamma`, `.phi` and `.G`; for several groups, a dict by label."""
        return matrices.by_group(self._fitted, matrices.bentler_weeks)

    def jacobian(self) -> pd.DataFrame | dict[Hashable, pd.DataFrame]:
        """Δ, the derivatives of the implied moments by the free parameters; for several groups, a dict by label."""
        return matrices.by_group(self._fitted, matrices.jacobian)


def given_baseline(baseline: Core | str | None) -> FittedModel | str | None:
    if isinstance(baseline, Core):
        return baseline._fitted
    if baseline is not None and not isinstance(baseline, str):
        raise SpecificationError(f"baseline takes a fit or model text, not a {type(baseline).__name__}.")
    return baseline


def flattened(names: tuple[Any, ...]) -> tuple[str, ...]:
    """Names given one by one, or in lists."""
    return tuple(str(name) for entry in names for name in (entry if isinstance(entry, list | tuple) else [entry]))
