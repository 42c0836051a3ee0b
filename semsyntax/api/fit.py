"""The result of fitting a model. Each method checks its arguments, and delegates the work.

What a fit and its summary do not need is imported where it is used, so that a short program starts soon.
"""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar, TypeVarTuple, Unpack, overload

import pandas as pd

from semsyntax.api.arguments import Interval, ResidualType, ScoreMethod, Standardization, TestForm, flattened
from semsyntax.api.call import Call, UpdateOptions
from semsyntax.common.arguments import check_flag
from semsyntax.common.distributions import check_level
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.output import destination, save
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose, fold, listing
from semsyntax.data.columns import COPIES_ON_WRITE
from semsyntax.estimation.corrections.registry import TestResult
from semsyntax.estimation.corrections.scaled import eigenvalues
from semsyntax.estimation.fitted import FittedModel, working
from semsyntax.estimation.problems import problems_of
from semsyntax.inference.resampling.tables import covariance_of, draws_table, interval_name, parameter_table
from semsyntax.reports.headline import headline
from semsyntax.reports.outline import REPORT_TITLE, report_document, summary_document
from semsyntax.reports.reported_fit import check_cutoff, standardizations
from semsyntax.reports.sections.parameters import Columns
from semsyntax.reports.summary import Summary
from semsyntax.results import matrices, standardized
from semsyntax.results.matrices import BentlerWeeksMatrices, ImpliedMoments, LisrelMatrices, RamMatrices, by_group
from semsyntax.results.measures.catalogue import fit_measures
from semsyntax.results.standardized import standardized_solution
from semsyntax.results.tables import tests_table, without_auxiliaries, without_hidden

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from semsyntax.inference.resampling.bollen_stine import BollenStine
    from semsyntax.inference.resampling.bootstrap import DrawCounts
    from semsyntax.inference.resampling.calibration import Calibration
    from semsyntax.plots.diagram import Diagram
    from semsyntax.results.diagnostics.score_tests import ScoreTest
    from semsyntax.results.diagnostics.simple_slopes import SimpleSlopes, Values

Arguments = TypeVarTuple("Arguments")
Table = TypeVar("Table", pd.DataFrame, pd.Series)

_LEVELS = {"1": 1, "within": 1, "2": 2, "between": 2}


class Fit:
    """A fitted model, as `cfa`, `sem` and the other fitting functions return it.

    It cannot be changed. Anything beyond the estimates is computed when first asked for, then kept. Parameter tables
    are keyed by `lhs`, `op` and `rhs`, and by `group` or `level` if there are several; an intercept has the `op` `~1`.
    A method that is not implemented for the type of model at hand raises a `SemError` that says so.
    """

    __slots__ = ("_call", "_fitted", "_problems")
    _call: Call | None
    _fitted: FittedModel
    _problems: tuple[str, ...]

    def __init__(self, fitted: FittedModel, problems: tuple[str, ...], call: Call | None = None) -> None:
        object.__setattr__(self, "_call", call)
        object.__setattr__(self, "_fitted", fitted)
        object.__setattr__(self, "_problems", problems)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Fit cannot be changed. Use fit.update() to fit it with other options.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._fitted, self._problems, self._call)

    def __repr__(self) -> str:
        return f"<Fit: {headline(self._fitted)}>"

    def _table(self, function: Callable[[FittedModel, *Arguments], Table], *arguments: *Arguments) -> Table:
        """A copy of the cached result, so that the caller's edits do not affect it."""
        table = self._fitted.cached(function, *arguments).copy(deep=not COPIES_ON_WRITE)
        if function is parameter_table or function is standardized_solution:
            table = without_hidden(self._fitted, table)
        if self._fitted.table.auxiliary and isinstance(table, pd.DataFrame):
            return without_auxiliaries(self._fitted, table)
        return table

    @property
    def _tested(self) -> "Fit":
        """The fit that is tested: this one, or the structural part after the local method of `sam`."""
        tested = self._fitted.tested
        return self if tested is self._fitted else Fit(tested, ())

    @property
    def converged(self) -> bool:
        """Whether the estimator converged to a solution."""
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
        """The warnings that fitting gave, the most serious first."""
        return self._problems

    def update(
        self, add: str | None = None, *, model: str | None = None, data: Any = None, **options: Unpack[UpdateOptions]
    ) -> "Fit":
        """A new fit, by the same function, with the same model, data and options but for those given.

        Args:
            add: Model text to add. If the model has `group:` or `level:` blocks, it starts with the heading of one.
            model: Model text in place of the old.
            data: Other data. A fit that was pickled needs them.
            **options: Options to change, those of `sam` included. None brings back an option's default.

        Returns:
            The new fit. This one stays as it is.

        Raises:
            SpecificationError: If the fit is not of `cfa`, `sem`, `growth`, `lavaan` or `sam`.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.update("x2 ~~ x3", group="school").fit_measures("df").tolist()
            [2.0]
        """
        if self._call is None:
            raise SpecificationError("Only a fit of cfa, sem, growth, lavaan or sam can be updated.")
        call = self._call.updated(add, model, data, options)
        return announced(call.fitted(), call)

    def coef(self) -> pd.Series:
        """The estimates of the distinct free parameters, in the order of `vcov()`.

        Returns:
            A Series by label, or by `lhs op rhs` without blanks, with `.g2` and on for the later groups.

        Examples:
            >>> ss.sem("x1 ~ b*x2 + x3", ss.datasets.holzinger_swineford()).coef().round(3).to_dict()
            {'b': 0.165, 'x1~x3': 0.396, 'x1~~x1': 1.061}
        """
        return matrices.coef(self._fitted)

    def parameter_estimates(
        self, *, level: float = 0.95, interval: Interval | None = None, standardized: bool | Standardization = False
    ) -> pd.DataFrame:
        """The estimates with their standard errors, tests and confidence intervals.

        Args:
            level: Of the intervals.
            interval: `normal`; `percentile` (the default with `se="bootstrap"`), `bc` or `bca`, from the bootstrap;
                or `monte_carlo`, for `:=` parameters.
            standardized: Adds the columns `std_lv`, `std_all` and `std_nox`, or the one that it names.

        Returns:
            One row for each parameter: `lhs op rhs label free est se z pvalue ci_lower ci_upper`. The p-value is below
            1 − `level` when the interval excludes zero. A fixed parameter's standard error is NaN.

        Raises:
            SpecificationError: If `level` is not between 0 and 1, or the interval is unknown.
            EstimationError: If the interval needs raw data or standard errors that the fit lacks.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.parameter_estimates()[["lhs", "op", "rhs", "est", "se"]].head(3).round(3)
              lhs  op rhs    est     se
            0   f  =~  x1  1.000    NaN
            1   f  =~  x2  0.669  0.114
            2   f  =~  x3  0.921  0.133
        """
        table = self._parameter_table(None, level, interval)
        for name in standardizations(standardized, ("std_lv", "std_all", "std_nox")):
            table[name] = self._table(standardized_solution, name)["est_std"]
        return table

    def standardized_solution(
        self, type: Standardization = "std_all", *, level: float = 0.95, interval: Interval | None = None
    ) -> pd.DataFrame:
        """The estimates for variables of variance 1, with standard errors and intervals.

        Args:
            type: `std_all` standardizes all variables, `std_lv` only the factors, and `std_nox` all but the covariates.
            level: Of the intervals.
            interval: As in `parameter_estimates`. Each draw is standardized by its own variances.

        Returns:
            One row for each parameter: `lhs op rhs est_std se z pvalue ci_lower ci_upper`.

        Raises:
            SpecificationError: If an argument has none of its possible values.
            EstimationError: If the interval needs raw data or standard errors that the fit lacks.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.standardized_solution()[["lhs", "op", "rhs", "est_std", "se"]].head(3).round(3)
              lhs  op rhs  est_std     se
            0   f  =~  x1    0.688  0.054
            1   f  =~  x2    0.457  0.059
            2   f  =~  x3    0.654  0.054
        """
        return self._parameter_table(choose("type", type, standardized.TYPES), level, interval)

    def _parameter_table(self, standardization: str | None, level: float, interval: str | None) -> pd.DataFrame:
        level = check_level(level)
        return self._table(parameter_table, standardization, level, interval_name(self._fitted, interval))

    def loadings(self, value: str = "est", *, standardized: bool = True) -> pd.DataFrame | dict[Hashable, pd.DataFrame]:
        """The loadings as a matrix of variables by factors.

        Args:
            value: What the cells hold: `est`, `se`, `z`, `pvalue`, `ci_lower` or `ci_upper`.
            standardized: Whether they come from `standardized_solution()` or from `parameter_estimates()`.

        Returns:
            A DataFrame; for several groups, a dict of them by label. A loading that the model lacks has the
            estimate 0, and NaN for the rest.

        Raises:
            SpecificationError: If the model has no factor.

        Examples:
            >>> fit = ss.efa(ss.datasets.holzinger_swineford(), 2, ov_names=["x1", "x2", "x3", "x4", "x5", "x6"])
            >>> fit.loadings().loc["x5"].round(2).tolist()
            [-0.12, 0.9]
        """
        column = choose("value", value, matrices.VALUES)
        if check_flag("standardized", standardized):
            table = self.standardized_solution().rename(columns={"est_std": "est"})
        else:
            table = self.parameter_estimates()
        return by_group(self._fitted, partial(matrices.loading_matrix, cells=table[column]))

    def loading_table(self, *, cutoff: float = 0.3, level: float = 0.95, sort: bool = False) -> Summary:
        """The tables of exploratory factors that a paper reports, as text, HTML, Markdown or LaTeX.

        They are the standardized loadings with the communalities, the variance explained and the correlations.

        Args:
            cutoff: The size below which a loading is blank.
            level: A star marks an estimate whose confidence interval at this level excludes zero.
            sort: Whether to order the variables by their main factors and their loadings.

        Returns:
            The tables, after any warnings about the fit.

        Raises:
            SpecificationError: If the model has no exploratory factor.

        Examples:
            >>> fit = ss.efa(ss.datasets.holzinger_swineford(), 2, ov_names=["x1", "x2", "x3", "x4", "x5", "x6"])
            >>> "Communality" in fit.loading_table(cutoff=0.4).to_latex()
            True
        """
        from semsyntax.models.exploratory.display import loading_document

        return Summary(loading_document(self, check_cutoff(cutoff), check_level(level), check_flag("sort", sort)))

    def r_squared(self) -> pd.DataFrame:
        """The share of each dependent variable's variance that the model explains.

        Returns:
            One row for each variable: `variable r2`.

        Examples:
            >>> fit = ss.sem("x4 ~ x1; x5 ~ x4 + x1", ss.datasets.holzinger_swineford())
            >>> fit.r_squared().round(3)
              variable     r2
            0       x4  0.139
            1       x5  0.538
        """
        return self._table(standardized.r_squared)

    def icc(self) -> pd.DataFrame:
        """The intraclass correlations of a two-level model, from its unrestricted estimates.

        Returns:
            A row for each variable that is at both levels: its `within` and `between` variances, and
            `icc` = between/(within + between).

        Raises:
            SpecificationError: If the model has one level.

        Examples:
            >>> population = "level: 1; y ~~ 3*y; level: 2; y ~~ 1*y"
            >>> data = ss.simulate(population, 20_000, cluster_size=10, seed=1)
            >>> fit = ss.sem("level: 1; y ~~ y; level: 2; y ~~ y", data, cluster="cluster")
            >>> fit.icc()
              variable  within  between    icc
            0        y   2.979    1.031  0.257
        """
        from semsyntax.models.twolevel.results import intraclass_correlations

        self._require_levels("fit.icc()")
        return self._table(intraclass_correlations)

    def _require_levels(self, what: str) -> None:
        if self._fitted.table.blocks[0].level is None:
            raise SpecificationError(f"{what} is for a two-level model, which has level: blocks and cluster=.")

    def _level(self, level: object) -> int:
        """1 or 2, from that number or its name."""
        self._require_levels("level=")
        if fold(level) not in _LEVELS:
            raise SpecificationError(f"level must be 1 ('within') or 2 ('between'), not {level!r}.")
        return _LEVELS[fold(level)]

    def _level_measures(self, level: int, names: Sequence[str]) -> pd.Series:
        from semsyntax.models.twolevel.level_fit import level_measures

        measures = self._fitted.cached(level_measures, level)
        wanted = [fold(name) for name in names]
        if wanted in ([], ["all"]):
            wanted = list(measures)
        for name in wanted:
            if name not in measures:
                available = listing(measures, most=40)
                raise SpecificationError(f"There is no '{name}' for one level. Its measures are {available}.")
        return pd.Series({name: measures[name] for name in wanted}, dtype=float)

    def fit_measures(
        self, *names: str, baseline: "Fit | str | None" = None, level: int | str | None = None
    ) -> pd.Series:
        """The named fit measures, or all that apply.

        Args:
            *names: Such as `"cfi"` and `"rmsea"`.
            baseline: A fit or model text, to replace the independence model in the incremental indices.
            level: 1 or 2, for the fit of that level of a two-level model, with the other level saturated.

        Returns:
            The measures, by name.

        Raises:
            SpecificationError: If this fit has no such measure.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x4", ss.datasets.holzinger_swineford())
            >>> fit.fit_measures("chisq", "df")
            chisq    11.798
            df        2.000
            dtype: float64
        """
        names = flattened(names)
        if level is not None:
            if baseline is not None:
                raise SpecificationError("The fit of one level has its own baseline. Leave out baseline=.")
            return self._level_measures(self._level(level), names)
        if baseline is not None:
            return fit_measures(self._fitted.tested, names, self._baseline(baseline))
        return self._tested._table(fit_measures, names)

    def pseudo_chi_square(self, *, baseline: "Fit | str | None" = None, alpha: float = 0.05) -> pd.DataFrame:
        """Bentler and Bonett's (1980) tests of whole families of models, without fitting them.

        `ideal_submodel` asks whether any restriction of this model could fit, and `measurement_model` whether any
        structural model could, with this measurement model.

        Args:
            baseline: The most restricted model that counts, as a fit or model text. By default, independence.
            alpha: The level of the verdicts.

        Returns:
            A row for each of the two tests: `stat df pvalue verdict`.

        Raises:
            SpecificationError: If `alpha` is not between 0 and 1.
            EstimationError: If the fit did not converge or is not identified.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.pseudo_chi_square()[["stat", "df", "pvalue"]].round(3)
                                stat  df  pvalue
            test
            ideal_submodel     2.756   5   0.738
            measurement_model  2.756   2   0.252
        """
        from semsyntax.inference.comparison.increments import pseudo_chi_square
        from semsyntax.inference.comparison.published import check_alpha

        fitted = self._fitted.tested
        alpha = check_alpha(alpha)
        if baseline is not None:
            return pseudo_chi_square(fitted, self._baseline(baseline), alpha)
        return self._tested._table(pseudo_chi_square, None, alpha)

    def _baseline(self, baseline: "Fit | str") -> FittedModel:
        from semsyntax.inference.comparison.increments import baseline_notes, user_baseline

        given = given_baseline(baseline)
        assert given is not None
        null_model = user_baseline(self._fitted.tested, given, "The model")
        for note in baseline_notes(null_model, [("the model", self._fitted.tested)]):
            warn(note)
        return null_model

    def tests(self, *names: str) -> pd.DataFrame:
        """Tests of the model, side by side. They need not be the ones that the fit was made with.

        Args:
            *names: Such as `satorra_bentler` or `peba`. No name means all that apply and do not resample.

        Returns:
            One row for each test: `stat df pvalue scaling_factor shift df2`.

        Raises:
            SpecificationError: If a name is unknown.
            EstimationError: If a named test does not apply to this fit; the message says why.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.tests("standard", "satorra_bentler")[["stat", "df", "pvalue"]].round(3)
                              stat   df  pvalue
            test
            standard         2.756  2.0   0.252
            satorra_bentler  2.821  2.0   0.244
        """
        return tests_table(self._fitted.tested, flattened(names))

    def eigenvalues(self) -> pd.Series:
        """The weights λ of the statistic's null distribution Σ λ·χ²₁. All are 1 if the usual chi-square holds.

        Returns:
            The eigenvalues of UΓ, one for each degree of freedom, in descending order.

        Raises:
            EstimationError: If the fit has no raw data.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.eigenvalues().round(2).tolist()
            [1.13, 0.83]
        """
        self._fitted.tested.settings.require(Needs(raw_rows=True), "fit.eigenvalues()")
        return pd.Series(eigenvalues(self._fitted.tested), name="eigenvalue")

    def vcov(self, *, standardized: bool | Standardization = False, defined: bool = False) -> pd.DataFrame:
        """The covariance matrix of the distinct free parameters' estimates.

        Args:
            standardized: `True` for `std_all`, or `"std_lv"` or `"std_nox"`: that of every standardized estimate that
                varies.
            defined: Whether to add the `:=` parameters, as the last rows.

        Returns:
            A square frame, labelled as `coef()` is.

        Raises:
            SpecificationError: If `standardized` has none of its possible values.

        Examples:
            >>> fit = ss.sem("x2 ~ a*x1; x3 ~ b*x2; ab := a*b", ss.datasets.holzinger_swineford())
            >>> list(fit.vcov(defined=True))
            ['a', 'b', 'x2~~x2', 'x3~~x3', 'ab']
        """
        types = standardizations(standardized, ("std_all",))
        if not check_flag("defined", defined) and not types:
            return matrices.vcov(self._fitted)
        return self._table(covariance_of, types[0] if types else None, bool(defined))

    def implied(self, variables: str = "observed") -> ImpliedMoments | dict[Hashable, ImpliedMoments]:
        """The moments that the estimates imply.

        Args:
            variables: `observed`, for Σ(θ) and μ(θ); `latent`, for the factors; or `all`. In the last two, an ordinal
                item stands for its latent response before scaling, and nothing is conditional on the covariates.

        Returns:
            `.cov`, `.cor` and `.mean`; for several groups, a dict of them by label.

        Raises:
            SpecificationError: If `variables` is none of the three.

        Examples:
            >>> fit = ss.cfa("visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6", ss.datasets.holzinger_swineford())
            >>> fit.implied("latent").cor.round(3).loc["visual"].tolist()
            [1.0, 0.461]
        """
        variables = choose("variables", variables, ("observed", "latent", "all"), {"ov": "observed", "lv": "latent"})
        if variables == "observed":
            return by_group(self._fitted, matrices.implied)
        return by_group(self._fitted, partial(matrices.implied_by_paths, variables=variables))

    def lisrel(self) -> LisrelMatrices | dict[Hashable, LisrelMatrices]:
        """The estimates in LISREL's matrices, laid out as lavaan's `lavInspect(fit, "est")`.

        Returns:
            `.lambda_`, `.theta`, `.psi`, `.beta`, `.nu` and `.alpha`, and for ordinal data `.tau`, `.delta` and
            `.gamma`; for several groups, a dict of them by label.

        Examples:
            >>> ss.cfa("f =~ x1 + x2 + x3", ss.datasets.holzinger_swineford()).lisrel().lambda_["f"].round(3).tolist()
            [1.0, 0.778, 1.107]
        """
        return by_group(self._fitted, matrices.lisrel)

    def ram(self) -> RamMatrices | dict[Hashable, RamMatrices]:
        """The estimates as the matrices of the reticular action model (McArdle and McDonald 1984).

        Returns:
            The paths `.A`, covariances `.S`, filter `.F` and means `.M`; for several groups, a dict by label.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.ram().A["f"].round(2).to_dict()
            {'x1': 1.0, 'x2': 0.67, 'x3': 0.92, 'x9': 0.66, 'f': 0.0}
        """
        return by_group(self._fitted, matrices.ram)

    def bentler_weeks(self) -> BentlerWeeksMatrices | dict[Hashable, BentlerWeeksMatrices]:
        """The estimates as the matrices of Bentler and Weeks (1980), which EQS uses.

        Returns:
            `.beta`, `.gamma`, `.phi`, `.G` and `.mean`; for several groups, a dict by label.

        Examples:
            >>> fit = ss.sem("x4 ~ x1; x5 ~ x4 + x1", ss.datasets.holzinger_swineford())
            >>> fit.bentler_weeks().gamma.round(2)
                  x1  e(x4)  e(x5)
            x4  0.37    1.0    0.0
            x5  0.03    0.0    1.0
        """
        return by_group(self._fitted, matrices.bentler_weeks)

    def jacobian(self) -> pd.DataFrame | dict[Hashable, pd.DataFrame]:
        """Δ, the derivatives of the implied moments at the estimates.

        Returns:
            A row for each moment and a column for each distinct free parameter; for several groups, a dict by label.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.jacobian().shape
            (10, 8)
        """
        return by_group(self._fitted, matrices.jacobian)

    def modification_indices(self) -> pd.DataFrame:
        """What freeing each fixed or absent parameter would gain.

        Returns:
            One row for each parameter, largest first: `lhs op rhs mi epc sepc_all`. A robust fit adds `mi_robust`, the
            generalized score test of the same parameter.

        Raises:
            EstimationError: If the fit did not converge or is not identified.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9; g =~ x4 + x5 + x6", ss.datasets.holzinger_swineford())
            >>> fit.modification_indices()[["lhs", "op", "rhs", "mi", "epc"]].head(1).round(2)
              lhs  op rhs    mi   epc
            0  x3  ~~  x5  8.84 -0.14
        """
        from semsyntax.results.diagnostics.modification import modification_indices

        return self._tested._table(modification_indices)

    def score_test(
        self,
        add: str | Sequence[str] | None = None,
        release: str | int | Sequence[str | int] | None = None,
        *,
        robust: bool | None = None,
        method: TestForm | None = None,
    ) -> "ScoreTest":
        """Whether new parameters or lifted equalities would improve the fit; with neither, all equalities.

        Args:
            add: Model text with the parameters to free.
            release: Equalities, named by label, parameter, text or number.
            robust: Whether to give the generalized test. By default it is given when the fit is robust.
            method: `standard`; `robust`, the generalized test; Satorra's (2000) `scaled` or `adjusted` form; or
                `mixture`, the standard statistic against its large-sample distribution.

        Returns:
            The joint test's `stat`, `df` and `pvalue`, and a `table` that tests each constraint alone.

        Raises:
            SpecificationError: If there is nothing to test, or a parameter cannot be added or released.
            EstimationError: If the fit did not converge or is not identified.

        Examples:
            >>> model = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
            >>> fit = ss.cfa(model, ss.datasets.holzinger_swineford(), estimator="MLM")
            >>> round(fit.score_test("visual =~ x9; x7 ~~ x8", method="scaled").stat, 2)
            27.5
        """
        from semsyntax.results.diagnostics.score_tests import score_test

        return score_test(self._fitted.tested, add, release, robust, method)

    def wald_test(self, constraints: str | Sequence[str], *, method: TestForm | None = None) -> TestResult:
        """The joint test of equalities that the model does not impose.

        Args:
            constraints: Equalities between labels, such as `a == b` or `a*b == 0`, and `:=` definitions.
            method: As in `score_test`. By default the test uses the fit's standard errors.

        Returns:
            The test's `stat`, `df` and `pvalue`.

        Raises:
            ModelSyntaxError: If the text cannot be read.
            SpecificationError: If a label is unknown, or the equalities contradict each other.
            EstimationError: If the fit did not converge, is not identified or has no standard errors.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + a*x2 + b*x3 + x9", ss.datasets.holzinger_swineford())
            >>> round(fit.wald_test("a == b").pvalue, 3)
            0.061
        """
        from semsyntax.results.diagnostics.score_tests import wald_test

        return wald_test(self._fitted, constraints, method)

    def residuals(self, type: ResidualType = "cor") -> pd.DataFrame | dict[Hashable, pd.DataFrame]:
        """The sample covariances or correlations, less the implied ones.

        Args:
            type: `cor` for correlations, `raw` for covariances, or `standardized` for z values.

        Returns:
            A symmetric matrix; for several groups, a dict of them by label.

        Raises:
            SpecificationError: If `type` is none of these.
            EstimationError: If the fit did not converge or is not identified.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.residuals().round(2)
                  x1    x2    x3    x9
            x1  0.00 -0.02 -0.01  0.03
            x2 -0.02  0.00  0.04 -0.03
            x3 -0.01  0.04  0.00 -0.02
            x9  0.03 -0.03 -0.02  0.00
        """
        from semsyntax.results.diagnostics.residuals import covariance_residuals

        return by_group(self._fitted.tested, partial(covariance_residuals, kind=type))

    def mean_residuals(self, type: ResidualType = "cor") -> pd.Series | dict[Hashable, pd.Series]:
        """As `residuals`, for the means, and with ordinal variables for the thresholds and slopes.

        Args:
            type: `raw`; `cor`, which divides by the sample's standard deviation; or `standardized` for z values.

        Returns:
            One value for each moment; for several groups, a dict of them by label.

        Raises:
            SpecificationError: If the model has no means, or `type` is none of these.
            EstimationError: If the fit did not converge or is not identified.

        Examples:
            >>> fit = ss.cfa("f =~ x4 + x5 + x6; x4 + x6 ~ a*1", ss.datasets.holzinger_swineford())
            >>> fit.mean_residuals("raw").round(2).to_dict()
            {'x4~1': 0.53, 'x5~1': 0.1, 'x6~1': -0.35}
        """
        from semsyntax.results.diagnostics.residuals import mean_residuals

        return by_group(self._fitted.tested, partial(mean_residuals, kind=type))

    def predict(
        self,
        data: Any = None,
        method: ScoreMethod = "regression",
        *,
        group: Hashable = None,
        level: int | str | None = None,
    ) -> pd.DataFrame:
        """Factor scores. With ordinal variables they are empirical Bayes modes.

        Args:
            data: Other cases to score. By default, the fitted ones.
            method: `regression` or `bartlett`.
            group: The column of `data` that holds the group labels, if it is not the one that the fit used.
            level: In a two-level model, 2 gives the scores of each cluster: its slopes, factors and between parts.

        Returns:
            A column for each factor, on the index of the cases, or on the clusters' labels.

        Raises:
            SpecificationError: If the model has no factor.
            EstimationError: If it did not converge, or is not identified.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3", ss.datasets.holzinger_swineford())
            >>> fit.predict().head(2)
                   f
            0 -0.710
            1 -0.063
        """
        from semsyntax.results.diagnostics.factor_scores import factor_scores

        if level is not None and self._level(level) == 2:
            from semsyntax.models.twolevel.results import cluster_scores

            return cluster_scores(self._fitted, data, method)
        return factor_scores(self._fitted, data, method, group)

    def effects(self, *, standardized: bool = False, indicators: bool = False, level: float = 0.95) -> pd.DataFrame:
        """The total, direct and indirect effect of `rhs` on `lhs`, with standard errors by the delta method.

        With products or `:~`, they are the effects at the moderators' means.

        Args:
            standardized: Whether to give them for variables of variance 1.
            indicators: Whether `lhs` is each variable that an arrow points to, not only the outcomes of regressions.
            level: Of the intervals.

        Returns:
            Three rows for each pair: `lhs op rhs effect est se z pvalue ci_lower ci_upper`.

        Raises:
            SpecificationError: If the model has no regression, and `indicators` is off.
            EstimationError: If the fit did not converge or is not identified.

        Examples:
            >>> fit = ss.sem("x4 ~ x1; x5 ~ x4 + x1", ss.datasets.holzinger_swineford())
            >>> fit.effects().query("lhs == 'x5' and rhs == 'x1'")[["effect", "est", "se"]].round(3)
                 effect    est     se
            6     total  0.324  0.061
            7    direct  0.026  0.047
            8  indirect  0.298  0.046
        """
        from semsyntax.results.diagnostics.effects import effects

        return self._table(effects, bool(standardized), bool(indicators), check_level(level))

    def simple_slopes(
        self,
        predictor: str | None = None,
        moderator: str | None = None,
        outcome: str | None = None,
        *,
        at: "Values" = None,
        level: float = 0.95,
    ) -> "SimpleSlopes":
        """The slope of one part of a product at values of the other, and the values at which it is significant.

        A random slope with a predictor at level 2, and a path with `:~`, count as products.

        Args:
            predictor: The part whose slope is wanted; by default the first.
            moderator: The other part.
            outcome: What the product predicts. All three may be left out if only one product fits.
            at: The moderator's values. By default they are its mean and one standard deviation to either side, or a
                dummy's two values.
            level: Of the intervals, and of the Johnson-Neyman region.

        Returns:
            The slopes in `table`, and the Johnson-Neyman intervals of the moderator in `region`.

        Raises:
            SpecificationError: If no product fits the names, or several do.

        Examples:
            >>> fit = ss.sem("x1 ~ x2 + x3 + x2:x3", ss.datasets.holzinger_swineford())
            >>> fit.simple_slopes("x3", at=[4, 8]).table["est"].round(2).tolist()
            [0.64, 0.19]
        """
        from semsyntax.results.diagnostics.simple_slopes import simple_slopes

        with working(self._fitted.table):
            return simple_slopes(self._fitted, predictor, moderator, outcome, at, check_level(level))

    def reliability(self) -> pd.DataFrame:
        """The reliability and validity of each factor's sum of items.

        Returns:
            One row for each factor: `alpha omega omega_implied omega_observed ave`, and `htmt_` and `htmt2_`
            with each factor.

        Raises:
            SpecificationError: If no factor has observed indicators.
            EstimationError: If the fit did not converge or is not identified.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.reliability()[["alpha", "omega", "ave"]].round(3)
                    alpha  omega    ave
            factor
            f       0.667  0.675  0.349
        """
        from semsyntax.results.diagnostics.reliability import reliability

        # Not cached, so that every call warns of reverse-keyed items.
        with working(self._fitted.table):
            return reliability(self._fitted)

    def bootstrap_draws(self, type: Standardization | None = None) -> pd.DataFrame:
        """The estimates in each bootstrap draw. The draws are made now if they were not needed before.

        Args:
            type: Standardizes them, as in `standardized_solution`.

        Returns:
            One row for each draw that did not fail: the parameters that vary, then whether the draw is `admissible`.

        Raises:
            SpecificationError: If `type` is unknown.
            EstimationError: If the fit has no raw data.

        Examples:
            >>> fit = ss.sem("x4 ~ x1", ss.datasets.holzinger_swineford(), se="bootstrap", bootstrap=200, seed=1)
            >>> fit.bootstrap_draws()["x4 ~ x1"].quantile([0.025, 0.975]).round(2).tolist()
            [0.23, 0.5]
        """
        return draws_table(self._fitted, None if type is None else choose("type", type, standardized.TYPES))

    def bootstrap_counts(self) -> "DrawCounts":
        """What became of the bootstrap draws.

        Returns:
            How many were `requested`, `used`, `failed` and `inadmissible`, and their `seed`.

        Raises:
            EstimationError: If the fit has no raw data.

        Examples:
            >>> fit = ss.sem("x4 ~ x1", ss.datasets.holzinger_swineford(), se="bootstrap", bootstrap=200, seed=1)
            >>> fit.bootstrap_counts().used
            200
        """
        from semsyntax.inference.resampling.bootstrap import draw_counts

        return draw_counts(self._fitted)

    def bollen_stine(
        self,
        other: "Fit | None" = None,
        *,
        draws: int | None = None,
        seed: int | None = None,
        n_jobs: int | None = None,
    ) -> "BollenStine":
        """The bootstrap test of Bollen and Stine (1992), from data that are transformed so that the model holds.

        Args:
            other: A nested fit, to test the difference between the two.
            draws: Their number; by default the fit's `bootstrap`.
            seed: By default the fit's.
            n_jobs: The number of workers; by default the fit's.

        Returns:
            The `stat`, `df` and `pvalue`, and the statistic's `draws`.

        Raises:
            SpecificationError: If `other` is no fit.
            EstimationError: If the fit has no raw data, or there is nothing to test.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> round(fit.bollen_stine(draws=200, seed=1).pvalue, 2)
            0.29
        """
        from semsyntax.inference.resampling.bollen_stine import bollen_stine

        if other is not None and not isinstance(other, Fit):
            raise SpecificationError(f"other must be another fit, not {other!r}. The number of draws is draws=.")
        return bollen_stine(self._fitted, None if other is None else other._fitted, draws, seed, n_jobs)

    def calibrate_tests(
        self,
        *names: str,
        alpha: float = 0.05,
        draws: int | None = None,
        seed: int | None = None,
        n_jobs: int | None = None,
    ) -> "Calibration":
        """How often each test rejects a true model, on draws from these data transformed to fit it.

        Args:
            *names: The tests. No name means all that apply.
            alpha: The level at which they reject.
            draws: Their number; by default the fit's `bootstrap`.
            seed: By default the fit's.
            n_jobs: The number of workers; by default the fit's.

        Returns:
            A `table` of rejection rates and verdicts, and every draw's `pvalues`.

        Raises:
            SpecificationError: If a test is unknown, or `alpha` is not between 0 and 1.
            EstimationError: If the fit has no raw data, or there is nothing to test.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.calibrate_tests("standard", draws=100, seed=1).table["rejection_rate"].round(2).to_dict()
            {'standard': 0.05}
        """
        from semsyntax.inference.resampling.calibration import calibrate

        return calibrate(self._fitted, flattened(names), alpha, draws, seed, n_jobs)

    def summary(
        self,
        *,
        fit_measures: bool = True,
        standardized: bool | Standardization = False,
        rsquare: bool = False,
        ci: bool = False,
        level: float = 0.95,
        cutoff: float = 0.3,
        tests: bool = False,
        modindices: bool = False,
    ) -> Summary:
        """The problems, conventions, data, tests and estimates.

        Args:
            fit_measures: Show CFI, TLI, RMSEA, SRMR and the information criteria.
            standardized: Add the columns Std.lv and Std.all, or the one named: `std_all`, `std_lv` or `std_nox`.
            rsquare: Add R² for each dependent variable.
            ci: Add confidence intervals.
            level: Of those intervals.
            cutoff: The size below which a standardized loading is blank in the matrix of exploratory factors.
            tests: Add every test that applies and does not resample.
            modindices: Add the largest modification indices.

        Returns:
            An object to print or to show in a notebook. It converts to HTML, Markdown and LaTeX.

        Raises:
            SpecificationError: If an argument has none of its possible values.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> "Std.all" in str(fit.summary(standardized=True))
            True
        """
        types = standardizations(standardized, ("std_lv", "std_all"))
        columns = Columns(
            types, check_flag("ci", ci), check_level(level), check_flag("rsquare", rsquare), check_cutoff(cutoff)
        )
        document = summary_document(
            self,
            columns,
            fit_measures=check_flag("fit_measures", fit_measures),
            all_tests=check_flag("tests", tests),
            modindices=check_flag("modindices", modindices),
        )
        return Summary(document)

    @overload
    def report(self, path: None = None, *, level: float = 0.95) -> str: ...

    @overload
    def report(self, path: str | os.PathLike[str], *, level: float = 0.95) -> None: ...

    def report(self, path: str | os.PathLike[str] | None = None, *, level: float = 0.95) -> str | None:
        """One HTML page that needs no other file: problems, fit, estimates, diagram and conventions.

        Args:
            path: The file to write.
            level: Of the confidence intervals.

        Returns:
            The page, if there is no `path`.

        Raises:
            SpecificationError: If the file cannot be written.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.report("fit.html")
        """
        from semsyntax import __version__
        from semsyntax.reports.formats.html import as_page

        file = None if path is None else destination(path)
        document = report_document(self, check_level(level), lambda: self.diagram(standardized=True).svg(), __version__)
        page = as_page(document, REPORT_TITLE)
        if file is None:
            return page
        save(file, page)
        return None

    def case_weights(self) -> pd.DataFrame:
        """How far each case lies from the centre, and how much it counts under `downweight`.

        Returns:
            Each case's `weight` and Mahalanobis `distance`, on the input's index. Without `downweight` every weight
            is 1. Cases that the fit left out have NaN.

        Raises:
            EstimationError: For ordinal variables, and for summary statistics.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford(), downweight="huber")
            >>> fit.case_weights().nsmallest(2, "weight").round(2)
                 weight  distance
            162    0.72      4.26
            267    0.75      4.13
        """
        from semsyntax.reports.distances import case_weights

        return self._table(case_weights)

    def diagram(
        self,
        *,
        standardized: bool | Standardization = False,
        estimates: bool = True,
        variances: bool = True,
        intercepts: bool = False,
        stars: bool = False,
        digits: int = 2,
        names: Mapping[str, str] | None = None,
        direction: str = "right",
        group: Hashable = None,
        cutoff: float = 0.3,
    ) -> "Diagram":
        """The path diagram, with one panel for each group. It shows in a notebook, and `.save(path)` writes it.

        Args:
            standardized: `True` for `std_all`, or `"std_lv"` or `"std_nox"`.
            estimates: Whether to write numbers at all.
            variances: Whether to draw variances and residual variances.
            intercepts: Whether to write the observed variables' intercepts. Factors' means are always written.
            stars: Whether to mark p < .05, .01 and .001, by the tests of `parameter_estimates()`.
            digits: The number of decimals.
            names: Text to show instead of variables' names. It may have several lines.
            direction: `"right"` or `"down"`, from causes to effects.
            group: The label of the one group to draw.
            cutoff: The size below which a standardized loading of an exploratory factor is left out.

        Returns:
            The diagram. Drawing it needs the `plot` extra.

        Raises:
            SpecificationError: If an argument has none of its possible values, or the model is too large to draw.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> fit.diagram(standardized=True, names={"f": "Visual"}).save("model.svg")
        """
        from semsyntax.plots.diagram import Diagram
        from semsyntax.plots.graph import graph_of
        from semsyntax.plots.options import DiagramOptions

        options = DiagramOptions(
            standardized=standardized,
            estimates=estimates,
            variances=variances,
            intercepts=intercepts,
            stars=stars,
            digits=digits,
            names={} if names is None else names,
            direction=direction,
            group=group,
            cutoff=check_cutoff(cutoff),
        )
        return Diagram(graph_of(self._fitted, options))

    def plot_residuals(self, type: ResidualType = "cor", *, group: Hashable = None, ax: Any = None) -> "Figure":
        """A heat map of the residuals, with one panel for each group.

        Args:
            type: As in `residuals`.
            group: The label of the one group to draw.
            ax: The matplotlib Axes to draw on, or a list with one for each panel.

        Returns:
            The matplotlib figure.

        Raises:
            SpecificationError: If the type or the group is unknown.
            EstimationError: If the fit did not converge or is not identified.
            MissingExtraError: Without the `plot` extra.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> figure = fit.plot_residuals("standardized")
        """
        from semsyntax.plots.figures import plot_residuals

        return plot_residuals(self.residuals(type), self._fitted.table, type, group, ax)

    def plot_interaction(
        self,
        predictor: str | None = None,
        moderator: str | None = None,
        outcome: str | None = None,
        *,
        type: str = "lines",
        at: "Values" = None,
        level: float = 0.95,
        group: Hashable = None,
        ax: Any = None,
    ) -> "Figure":
        """The regression `lines` at values of the moderator, or the slope along it with its Johnson-Neyman `region`.

        Args:
            predictor: The part of the product whose slope is shown; by default the first.
            moderator: The other part.
            outcome: What the product predicts. All three may be left out if only one product fits.
            type: `lines` or `region`.
            at: The moderator's value for each line, as in `simple_slopes`.
            level: Of the band and the region.
            group: The label of the one group to draw.
            ax: The matplotlib Axes to draw on, or a list with one for each panel.

        Returns:
            The matplotlib figure.

        Raises:
            SpecificationError: If no product fits the names, or several do.
            MissingExtraError: Without the `plot` extra.

        Examples:
            >>> fit = ss.sem("x1 ~ x2 + x3 + x2:x3", ss.datasets.holzinger_swineford())
            >>> figure = fit.plot_interaction("x3", type="region")
        """
        from semsyntax.plots.figures import plot_interaction
        from semsyntax.results.diagnostics.simple_slopes import probed

        interaction = probed(self._fitted, predictor, moderator, outcome)
        return plot_interaction(self._fitted.table, interaction, type, at, check_level(level), group, ax)

    def plot_distances(self, *, group: Hashable = None, ax: Any = None) -> "Figure":
        """Each case's distance in `case_weights()`, coloured by its weight. The farthest cases are named.

        Args:
            group: The label of the one group to draw.
            ax: The matplotlib Axes to draw on, or a list with one for each panel.

        Returns:
            The matplotlib figure.

        Raises:
            EstimationError: For ordinal variables, and for summary statistics.
            MissingExtraError: Without the `plot` extra.

        Examples:
            >>> fit = ss.cfa("f =~ x1 + x2 + x3 + x9", ss.datasets.holzinger_swineford())
            >>> figure = fit.plot_distances()
        """
        from semsyntax.plots.figures import plot_distances

        labels = self._fitted.sample.labels
        return plot_distances(self.case_weights(), labels, group, ax)


def announced(fitted: FittedModel, call: Call | None = None) -> Fit:
    """The `Fit` of a fitted model, after a warning for each of its problems."""
    with working(fitted.table):
        problems = problems_of(fitted)
    for problem in problems:
        warn(problem)
    return Fit(fitted, problems, call)


def given_baseline(baseline: Fit | str | None) -> FittedModel | str | None:
    if isinstance(baseline, Fit):
        return baseline._fitted.tested
    if baseline is not None and not isinstance(baseline, str):
        raise SpecificationError(f"baseline takes a fit or model text, not a {type(baseline).__name__}.")
    return baseline
