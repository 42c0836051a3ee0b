"""`compare`, `side_by_side`, `fit_increments` and `invariance`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any, Unpack

import pandas as pd

from semsyntax.api.arguments import DifferenceTest, with_options
from semsyntax.api.fit import Fit, given_baseline
from semsyntax.common.errors import SpecificationError, warn
from semsyntax.common.output import frame_formats
from semsyntax.common.progress import counting_iterations
from semsyntax.common.registry import Needs
from semsyntax.common.wording import choose, listing
from semsyntax.data.sample import Sample
from semsyntax.estimation.fitted import FittedModel, solve
from semsyntax.estimation.options.reading import read_options
from semsyntax.estimation.options.settings import Settings
from semsyntax.estimation.options.table import FitOptions
from semsyntax.estimation.pipeline import prepare
from semsyntax.estimation.problems import problems_of
from semsyntax.inference.comparison.difference import method_for, without_local_minima
from semsyntax.inference.comparison.hierarchy import comparison_table, increments_table, printed_increments
from semsyntax.inference.comparison.invariance import (
    STEP_NAMES,
    Equal,
    invariance_table,
    noninvariance_table,
    possible_steps,
    step_table,
)
from semsyntax.inference.comparison.occasions import GivenOccasions, Occasions, check_categories, occasions_of
from semsyntax.inference.comparison.published import check_alpha
from semsyntax.reports.document import count
from semsyntax.reports.reported_fit import standardizations
from semsyntax.reports.side_by_side import side_by_side_document
from semsyntax.reports.summary import Summary
from semsyntax.spec.compiler.model import compile_model
from semsyntax.spec.equality import partial_keys
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Statement

Fits = Fit | Sequence[Fit] | Mapping[str, Fit]
_MOST_SCORE_TESTS = 5


def compare(*fits: Fits, method: DifferenceTest | None = None, baseline: Fit | str | None = None) -> pd.DataFrame:
    """Chi-square difference tests of nested models. It checks that they are nested, and warns if not.

    If a model has two levels, latent products or `:~`, the tests are likelihood-ratio tests. A two-level model may be
    compared with its one-level model.

    Args:
        *fits: Two or more, one by one, or in a dict to name the rows.
        method: `standard`, `satorra_bentler_2001`, `satorra_bentler_2010`, `satorra_2000`, `mixture`,
            `browne_residual_adf` or `browne_residual_nt`. For likelihood ratios: `standard`, `satorra_bentler_2001` or
            `satorra_2000_scaled`. By default, the test that goes with the fits' own.
        baseline: A fit or model text, in place of the independence model in the two index differences.

    Returns:
        One row a model, by rising df, each set against the row above: `df chisq aic bic chisq_diff df_diff pvalue
        nfi_diff nnfi_diff method nesting`.

    Raises:
        SpecificationError: If there are fewer than two fits, or their estimators differ.
        DataError: If they are not fitted to the same data.

    Examples:
        >>> data = ss.datasets.holzinger_swineford()
        >>> free = ss.cfa("f =~ x1 + x2 + x3 + x9", data)
        >>> equal = ss.cfa("f =~ x1 + a*x2 + a*x3 + x9", data)
        >>> ss.compare({"free": free, "equal": equal})[["df", "chisq_diff", "pvalue"]].round(3)
               df  chisq_diff  pvalue
        model
        free    2         NaN     NaN
        equal   3       4.017   0.045
    """
    return _with_warnings(*comparison_table(_compared(fits, "compare", 2), method, given_baseline(baseline)))


def fit_increments(
    *fits: Fits,
    method: DifferenceTest | None = None,
    baseline: Fit | str | None = None,
    alpha: float = 0.05,
    chisq: Mapping[str, float] | pd.Series | None = None,
    df: Mapping[str, int] | pd.Series | None = None,
) -> pd.DataFrame:
    """Bentler and Bonett's (1980) table: the test and the increments in fit for every pair, with the baseline.

    Args:
        *fits: As in `compare`.
        method: The difference test, as in `compare`.
        baseline: A fit or model text in place of the independence model; with `chisq`, the null model's name.
        alpha: The level for the column `differentiating`; see `differentiating_parameters`.
        chisq: In place of fits, printed unscaled chi-squares by model. The models are taken to be nested.
        df: Their degrees of freedom, by the same names.

    Returns:
        The columns `restricted wider chisq_diff df_diff pvalue nfi_diff nnfi_diff method nesting differentiating`.

    Raises:
        SpecificationError: If the models cannot be compared, or fits are mixed with printed figures.

    Examples:
        >>> chisq = {"null": 400.0, "one": 60.0, "two": 10.0}
        >>> df = {"null": 15, "one": 9, "two": 8}
        >>> ss.fit_increments(chisq=chisq, df=df, baseline="null")["nfi_diff"].round(3).tolist()
        [0.85, 0.975, 0.125]
    """
    if chisq is not None or df is not None:
        if fits or method not in (None, "standard"):
            raise SpecificationError(
                "With chisq= and df=, fit_increments takes no fits and gives the standard test. For printed scaled "
                "statistics, use scaled_difference."
            )
        return _with_warnings(*printed_increments(chisq, df, baseline, check_alpha(alpha)))
    models = _compared(fits, "fit_increments", 1)
    return _with_warnings(*increments_table(models, method, given_baseline(baseline), check_alpha(alpha)))


def _with_warnings(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    for note in dict.fromkeys(notes):
        warn(note)
    return table


def _named(fits: Sequence[Fits], function: str, least: int, prefix: str = "model") -> dict[str, Fit]:
    """The fits by name. Those that have none are numbered."""
    named: dict[str, Fit] = {}
    for entry in fits:
        several = entry if isinstance(entry, list | tuple) else [entry]
        for name, fit in entry.items() if isinstance(entry, Mapping) else [(None, fit) for fit in several]:
            if not isinstance(fit, Fit):
                raise SpecificationError(
                    f"{function} takes fits, the results of cfa, sem or growth, one by one or in a dict by name, not "
                    f"a {type(fit).__name__}. Its options must be named."
                )
            label = f"{prefix} {len(named) + 1}" if name is None else str(name)
            if label in named:
                raise SpecificationError(f"Two fits have the name '{label}'. Each needs a name of its own.")
            named[label] = fit
    if len(named) < least:
        raise SpecificationError(f"{function} takes fits. It needs {least} or more fits, and was given {len(named)}.")
    return named


def _compared(fits: Sequence[Fits], function: str, least: int) -> dict[str, FittedModel]:
    return {name: fit._fitted.compared for name, fit in _named(fits, function, least).items()}


@dataclass(frozen=True, eq=False, repr=False)
class Invariance:
    """The result of `invariance`. It prints as text and renders as HTML in a notebook."""

    table: pd.DataFrame
    """By step: `df chisq cfi rmsea srmr chisq_diff df_diff pvalue cfi_diff rmsea_diff verdict method indices`,
    then the test to report as `test test_stat test_df test_pvalue`, and `tli rmsea_ci_lower rmsea_ci_upper`."""
    fits: dict[str, Fit]
    """The fit of each step."""
    blame: pd.DataFrame
    """The score test of each equality of each rejected step: `step lhs op rhs stat df pvalue pvalue_holm`.
    A two-level model adds `level`."""
    problems: tuple[str, ...]
    """The warnings that the analysis gave."""
    occasions: tuple[tuple[str, ...], ...] = ()
    """The names of each repeated factor and item, as they were matched."""

    def __repr__(self) -> str:
        parts = [f"{title}\n{frame.to_string(na_rep='', **frame_formats(frame))}" for title, frame in self._sections()]
        warnings = [f"Warning: {problem}" for problem in self.problems]
        return "\n\n".join([*warnings, "\n".join(self._heading()), *parts])

    def _repr_html_(self) -> str:
        parts = [f"<p><b>Warning:</b> {escape(problem)}</p>" for problem in self.problems]
        parts.append(f"<p>{'<br>'.join(map(escape, self._heading()))}</p>")
        for title, frame in self._sections():
            parts.append(f"<p>{escape(title)}</p>{frame.to_html(na_rep='', **frame_formats(frame))}")
        return "".join(parts)

    def _heading(self) -> list[str]:
        fitted = next(iter(self.fits.values()))._fitted
        groups = fitted.sample.groups
        sizes = [round(group.n) if group.cases is None else len(group.cases) for group in groups]
        lines = [f"Measurement invariance ({fitted.settings.preset.name}, N = {sum(sizes)})"]
        if len(groups) > 1:
            described = (f"{group.label} (n = {size})" for group, size in zip(groups, sizes, strict=True))
            lines.append(f"Groups: {', '.join(described)}")
        if partial := fitted.table.switches.group_partial:
            lines.append(f"Allowed to differ: {', '.join(partial)}")
        return lines

    def _fit_section(self) -> tuple[str, pd.DataFrame]:
        table = self.table.rename_axis(None)
        test = listing(table["test"].dropna().unique()) or "none"
        limits = zip(table["rmsea_ci_lower"], table["rmsea_ci_upper"], strict=True)
        columns = {
            "chisq": table["test_stat"],
            "df": table["test_df"].map(count),
            "pvalue": table["test_pvalue"],
            **{name: table[name] for name in ("cfi", "tli", "rmsea")},
            "rmsea 90% CI": [f"[{lower:.3f}, {upper:.3f}]" if lower <= upper else "" for lower, upper in limits],
            "srmr": table["srmr"],
        }
        return f"Fit of each model (test: {test}; indices: {table['indices'].iloc[0]})", pd.DataFrame(columns)

    def _difference_section(self) -> tuple[str, pd.DataFrame]:
        later = self.table.iloc[1:].rename_axis(None)
        verdicts = []
        rejected = None
        for step, verdict in later["verdict"].items():
            # A step includes the equalities of all before it, so it cannot hold once one of them has failed.
            follows_rejection = rejected is not None and verdict in ("not rejected", "equivalent")
            verdicts.append(f"fails, as {rejected} does" if follows_rejection else verdict)
            if verdict == "rejected" and rejected is None:
                rejected = step
        shown = later[["chisq_diff", "df_diff", "pvalue", "cfi_diff", "rmsea_diff"]]
        methods = listing(later["method"].dropna().unique()) or "none"
        title = f"Each step against the one before (test: {methods})"
        return title, shown.assign(df_diff=later["df_diff"].map(count), verdict=verdicts)

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        sections = [self._fit_section(), self._difference_section()]
        if self.occasions:
            numbered = [dict(enumerate(names, 1)) for names in self.occasions]
            matched = pd.DataFrame(numbered, index=[""] * len(numbered)).fillna("")
            sections.append(("Matched across occasions", matched))
        for step, tests in self.blame.groupby("step", sort=False):
            names = (tests["lhs"] + " " + tests["op"].replace("~1", "~ 1") + " " + tests["rhs"]).str.strip()
            if "level" in tests:
                names += " [level " + tests["level"].astype(str) + "]"
            largest = tests[["stat", "df", "pvalue", "pvalue_holm"]].set_axis(list(names)).head(_MOST_SCORE_TESTS)
            sections.append((f"Largest score tests of the equalities in the {step} step", largest))
        return sections


@with_options
def invariance(
    model: str,
    data: Any = None,
    *,
    occasions: GivenOccasions | None = None,
    steps: Sequence[str] | None = None,
    method: DifferenceTest | None = None,
    alpha: float = 0.05,
    **options: Unpack[FitOptions],
) -> Invariance:
    """Test a factor model for measurement invariance across groups, over time, or both.

    The steps are `configural`, `thresholds` (for ordinal items), `metric`, `scalar` and `strict`. Each is tested
    against the one before (Meredith 1993; for ordinal items, Wu and Estabrook 2016). In a two-level model, each step
    makes its parameters equal at both levels.

    Args:
        model: The configural model, with its factors scaled in any way.
        data: One row a case, with each occasion in columns of its own. Or pass `sample_cov`.
        occasions: One factor's names in the order of time, or a list or dict of such lists. Indicators are matched
            by name if only a prefix or suffix tells the occasions apart, and else by their order in the model,
            except those that have a list of their own here. Each item's residuals covary across occasions.
        steps: The steps to fit; all by default.
        method: The difference test, as in `compare`.
        alpha: The level at which a step is rejected.
        **options: Those of `cfa`, except `group_equal`. `group_partial` names the parameters that may differ,
            also over time. `parameterization` defaults to `theta`.

    Returns:
        The table of tests, each step's fit, and the score tests that point to the non-invariant parameters.

    Raises:
        SpecificationError: If there are neither groups nor occasions, or the occasions' items cannot be matched.

    Examples:
        >>> model = "dem60 =~ y1 + y2 + y3 + y4; dem65 =~ y5 + y6 + y7 + y8"
        >>> result = ss.invariance(model, ss.datasets.political_democracy(), occasions=["dem60", "dem65"])
        >>> result.table["df"].tolist()
        [15, 18, 21, 25]
    """
    statements = parse(model)
    given = read_options(options)
    alpha = check_alpha(alpha)
    repeated = occasions_of(occasions, statements)
    configural, sample, settings = _configural([*statements, *repeated.covariances], data, given, repeated)
    chosen, notes = _chosen_steps(configural, steps)
    solutions = {}
    with counting_iterations("Fitting the steps"):
        for name, equal in chosen.items():
            solutions[name] = fitted = solve(compile_model(step_table(configural, equal, repeated)), sample, settings)
            if not fitted.has_chi_square:
                settings.require(Needs(), "invariance")
            method = method_for(fitted, method)
        # The steps stay in their order even where a later one has fewer degrees of freedom.
        solutions |= without_local_minima(solutions)
    fits = {name: Fit(fitted, problems_of(fitted)) for name, fitted in solutions.items()}
    table, test_notes = invariance_table(solutions, str(method), alpha)
    problems = (*repeated.notes, *_step_problems(fits), *notes, *test_notes)
    blame = noninvariance_table(solutions, table, repeated)
    return Invariance(_with_warnings(table, problems), fits, blame, problems, repeated.series)


def _configural(
    statements: Sequence[Statement], data: Any, given: Mapping[str, Any], occasions: Occasions
) -> tuple[ParameterTable, Sample, Settings]:
    if given.get("group_equal"):
        raise SpecificationError("invariance sets group_equal itself. Leave it out; steps= picks the models.")
    if given.get("std_ov"):
        raise SpecificationError("std_ov would erase the differences that invariance tests. Leave it out.")
    options = {"parameterization": "theta", "meanstructure": data is not None or "sample_mean" in given, **given}
    # A single fit does not accept this option with one group.
    partial = options.pop("group_partial", ())
    # Or mimic="Mplus" would set it.
    options["group_equal"] = ()
    table, sample, settings = prepare(statements, data, options)
    settings.require(Needs(moments=not settings.model_type.is_linear), "invariance")
    if table.group_count < 2 and not occasions.series:
        raise SpecificationError(
            "invariance needs two or more groups or occasions: pass group=, occasions=, or sample_cov as a dict "
            "by group label."
        )
    if given.get("correlation") or any(block.roles.composites for block in table.blocks):
        raise SpecificationError(
            "invariance is not implemented with correlation=True or composites. Fit the steps with group_equal=, "
            "and use compare."
        )
    if not any(block.roles.latent for block in table.blocks):
        raise SpecificationError("invariance needs a measurement model: a factor defined with =~.")
    partial_keys(partial, table.parameters)
    cases = sample.groups[0].cases
    check_categories(occasions, {} if cases is None else cases.categories)
    return replace(table, switches=replace(table.switches, group_partial=partial)), sample, settings


def _chosen_steps(table: ParameterTable, wanted: Sequence[str] | None) -> tuple[dict[str, Equal], list[str]]:
    possible = possible_steps(table)
    if not table.switches.meanstructure:
        reason = "The scalar and strict steps need the means: pass sample_mean, or leave out meanstructure=False."
    else:
        reason = "The strict step for ordinal items needs parameterization='theta'."
    if wanted is None:
        return possible, [] if "strict" in possible else [f"{reason} The table stops short."]
    names = {choose("step", name, STEP_NAMES) for name in (wanted if pd.api.types.is_list_like(wanted) else [wanted])}
    if absent := names - possible.keys():
        raise SpecificationError("The thresholds step needs ordinal items." if "thresholds" in absent else reason)
    if len(names) < 2:
        raise SpecificationError(f"steps must name two or more of {listing(possible)}.")
    return {name: equal for name, equal in possible.items() if name in names}, []


def _step_problems(fits: Mapping[str, Fit]) -> list[str]:
    """Each problem once, with the steps that have it unless all do."""
    steps: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for problem in fit.problems:
            steps.setdefault(problem, []).append(name)
    return [
        problem if len(names) == len(fits) else f"In the {listing(names)} step{'s' * (len(names) > 1)}: {problem}"
        for problem, names in steps.items()
    ]


def side_by_side(*fits: Fit | Mapping[Any, Fit], standardized: bool | str = False) -> Summary:
    """The fit and the estimates of several models, a column each. To test nested models, use `compare`.

    Args:
        *fits: One by one, or in a dict by name.
        standardized: True for `std_all`, or `std_lv` or `std_nox`.

    Returns:
        An object to print or to show in a notebook. It converts to HTML, Markdown and LaTeX.

    Raises:
        SpecificationError: If something is no fit, or two have one name.

    Examples:
        >>> data = ss.datasets.holzinger_swineford()
        >>> fits = {name: ss.cfa("f =~ x1 + x2 + x3 + x9", data, estimator=name) for name in ("ML", "GLS")}
        >>> table = ss.side_by_side(fits, standardized=True).to_latex()
    """
    kinds = standardizations(standardized, ("std_all",))
    named = _named(fits, "side_by_side", 1, "Model")
    if not all(map(str.strip, named)):
        raise SpecificationError("Each fit in side_by_side needs a name of its own that is not blank.")
    return Summary(side_by_side_document(named, kinds[0] if kinds else None))
