"""The tests, fit measures and modification indices, without those that are not valid for the estimator."""

import math
from functools import partial
from typing import Any

from semsyntax.common.output import pvalue_text
from semsyntax.estimation.corrections.registry import TESTS, TestMethod, TestResult
from semsyntax.estimation.fitted import FittedModel
from semsyntax.reports.document import Block, Note, Row, Table, count, decimal, facts, measured, without_empty_columns
from semsyntax.reports.reported_fit import Failures, ReportedFit, additions
from semsyntax.results.measures.catalogue import measure_names
from semsyntax.results.measures.indices import has_robust_indices
from semsyntax.syntax.statements import INTERCEPT

_INDICES = {
    "cfi": "Comparative Fit Index (CFI)",
    "tli": "Tucker-Lewis Index (TLI)",
    "rmsea": "RMSEA",
    "rmsea_ci_lower": "RMSEA 90% interval, lower",
    "rmsea_ci_upper": "RMSEA 90% interval, upper",
    "rmsea_pvalue": "P-value, H0: RMSEA <= 0.05",
}
_TEST_COLUMNS = ["", "Statistic", "df", "df2", "P-value"]
_SUFFIXES = {"Standard": "", "Scaled": "_scaled", "Robust": "_robust"}
_OTHERS = {
    "srmr": "Standardized root mean square residual (SRMR)",
    "srmr_within": "SRMR, within clusters",
    "srmr_between": "SRMR, between clusters",
    "logl": "Loglikelihood, user model (H0)",
    "unrestricted_logl": "Loglikelihood, unrestricted model (H1)",
    "aic": "Akaike (AIC)",
    "bic": "Bayesian (BIC)",
    "bic2": "Sample-size adjusted Bayesian (SABIC)",
}


def shown_tests(fitted: FittedModel) -> list[TestMethod]:
    """In the order of display. T is chi-square only for an efficient estimator."""
    standard = [TESTS["standard"]] if fitted.estimator.efficient else []
    asked = fitted.settings.tests
    scaled_first = sorted(asked, key=lambda method: not method.scales)
    if _prefers_scaled(fitted):
        return scaled_first + standard
    added = additions(fitted).tests
    return list(dict.fromkeys([*standard, *added, *(asked if standard or added else scaled_first)]))


def _prefers_scaled(fitted: FittedModel) -> bool:
    return fitted.settings.model_type.usual_indices == "scaled"


def main_test(fitted: FittedModel) -> TestMethod | None:
    """The one test to report, if there is room for only one; None if the fit asked for no valid test."""
    standard = TESTS["standard"] if fitted.estimator.efficient else None
    return fitted.scaled_method or next(iter(fitted.settings.tests), standard)


def index_kinds(fitted: FittedModel) -> dict[str, str]:
    """The valid versions of CFI, TLI and RMSEA: a title, and the suffix of their names."""
    if fitted.df <= 0 or math.isnan(fitted.statistic):
        return {}
    standard = {"Standard": fitted.estimator.efficient}
    scaled = {"Scaled": fitted.scaled_method is not None}
    valid = scaled | standard if _prefers_scaled(fitted) else standard | scaled
    # With continuous data they estimate the estimator's own discrepancy, which for ULS has units.
    valid["Robust"] = (fitted.estimator.efficient or _prefers_scaled(fitted)) and has_robust_indices(fitted)
    return {title: _SUFFIXES[title] for title in valid if valid[title]}


def tests_section(whole: FittedModel, failures: Failures) -> list[Block]:
    fitted = whole.tested
    if not fitted.converged:
        return []
    if not fitted.has_chi_square:
        return [
            Note(
                f"There is no chi-square, CFI or RMSEA for {fitted.settings.model_type.title}. Report its "
                "log-likelihood, AIC and BIC, and test it against a nested model with compare(). "
                "Its AIC and BIC count the means, and "
                "side_by_side() and compare() count them for the other models too."
            )
        ]
    df = ("Degrees of freedom", count(fitted.df))
    if fitted.df <= 0:
        pairs = [("Test statistic", decimal(fitted.statistic))] * (fitted.df == 0 and fitted.estimator.efficient)
        return [
            facts("Model Test", [*pairs, df]),
            Note("The model has no degrees of freedom left, so its fit cannot be tested."),
        ]
    results = {
        method: failures.attempt(f"The test '{method.name}'", partial(fitted.test, method))
        for method in shown_tests(fitted)
    }
    rows = [(method.title, *_test_cells(result)) for method, result in results.items() if result is not None]
    columns = [*_TEST_COLUMNS, "Scaling", "Shift"]
    table = without_empty_columns("Model Test", columns, rows) if rows else facts("Model Test", [df])
    if not fitted.identified:
        note = "The model is not identified, so the degrees of freedom and all that follows from them are wrong."
    elif not fitted.estimator.efficient:
        valid = "satorra_bentler" if fitted.sample.has_rows else "browne_residual_nt"
        remedy = "" if fitted.settings.tests else f" For a valid test, use test='{valid}'."
        note = (
            f"The unscaled {fitted.estimator.name} statistic is not chi-square distributed, so it and the "
            f"indices based on it are left out.{remedy}"
        )
    elif ignored := fitted.settings.model_type.ignored_by_standard_test:
        note = f"The standard test takes no account of {ignored}; do not report it or its indices."
    else:
        return [table]
    return [table, Note(note)]


def _test_cells(test: TestResult) -> tuple[str, ...]:
    correction = decimal(test.scaling_factor), decimal(test.shift)
    return decimal(test.stat) or "NA", count(test.df), count(test.df2), pvalue_text(test.pvalue), *correction


def measures_section(fit: ReportedFit) -> list[Block]:
    fitted = fit._fitted.tested
    if not fitted.converged:
        return []
    known = measure_names(fitted)
    names = [name for name in _OTHERS if name in known]
    if "srmr_within" in names:
        # It is the sum of the two levels' SRMRs, to which the customary cutoffs do not apply.
        names.remove("srmr")
    values = fit.fit_measures(*names)
    pairs = [(_OTHERS[name], decimal(values[name]) or "NA") for name in names]
    topics = {"Residuals": "srmr" in known, "Information Criteria": "aic" in known}
    return [*_indices(fit), facts(" and ".join(filter(topics.get, topics)), pairs)]


def _indices(fit: ReportedFit) -> list[Block]:
    kinds = index_kinds(fit._fitted.tested)
    if not kinds:
        return []
    baseline = {"baseline_chisq": "Baseline model, test statistic", "baseline_df": "Baseline model, df"}
    suffixes = kinds.values()
    names = [name + suffix for name in _INDICES for suffix in suffixes]
    names += [name + suffix for name in baseline for suffix in suffixes if suffix != "_robust"]
    values = fit.fit_measures(*names)

    def cell(name: str) -> str:
        if name not in values:
            return ""
        if "pvalue" in name:
            return pvalue_text(values[name]) or "NA"
        return (count if name.startswith("baseline_df") else decimal)(values[name]) or "NA"

    rows = [(title, *(cell(name + suffix) for suffix in suffixes)) for name, title in (_INDICES | baseline).items()]
    return [without_empty_columns("Fit Measures", ["", *kinds], rows)]


# The tables that a summary has only when asked: all tests, and the modification indices.


# The 5% point of chi-square with one degree of freedom.
_NOTABLE = 3.841
_MOST = 30


def all_tests_section(fit: ReportedFit) -> list[Block]:
    """The tests that apply and have a p-value, without their scaling factors, so that they fit 80 columns."""
    fitted = fit._fitted
    if not fitted.converged or fitted.df <= 0:
        return []
    titles = {method.name: method.title for method in (*TESTS, *fitted.settings.tests)}
    tests: Any = fit.tests().dropna(subset="pvalue")
    rows = [(titles[test.Index], *_test_cells(test)) for test in tests.itertuples()]
    return [
        without_empty_columns("All Tests", _TEST_COLUMNS, rows),
        Note("Choose the test to report before you see this table. Each has assumptions of its own."),
    ]


def modification_section(fit: ReportedFit) -> list[Block]:
    if not fit._fitted.converged:
        return []
    indices = fit.modification_indices()
    statistic = "mi_robust" if "mi_robust" in indices else "mi"
    notable = indices[indices[statistic] > _NOTABLE].sort_values(statistic, ascending=False)
    if notable.empty:
        return [Note(f"No modification index is above {_NOTABLE:.2f}.")]
    places = [column for column in ("group", "level") if column in indices]
    statistics = list(dict.fromkeys(["mi", statistic]))
    rows = []
    for index in notable.head(_MOST).to_dict("records"):
        name = f"{index['lhs']} ~ 1" if index["op"] == INTERCEPT else f"{index['lhs']} {index['op']} {index['rhs']}"
        sizes = [decimal(index[column]) for column in statistics]
        change = measured(index["epc"], abs(index["epc"]) / index["mi"] ** 0.5 if index["mi"] > 0 else 1.0)
        rows.append(Row((name, *(str(index[place]) for place in places), *sizes, change, decimal(index["sepc_all"]))))
    columns = ("", *map(str.capitalize, places), *("MI", "MI.robust")[: len(statistics)], "EPC", "SEPC.all")
    shown = f"the {_MOST} largest of the {len(notable)}" if len(notable) > _MOST else "those"
    return [
        Table("Modification Indices", columns, tuple(rows), 1 + len(places)),
        Note(f"These are {shown} above {_NOTABLE:.2f}. modification_indices() has all {len(indices)}."),
    ]
