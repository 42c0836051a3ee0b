"""Several fits in one table, a column each."""

import math
from collections import ChainMap
from collections.abc import Mapping
from functools import partial
from itertools import chain, combinations

from semsyntax.common.output import pvalue_text
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.inference.comparison.comparability import likelihood_difference, parameter_count
from semsyntax.reports.document import Document, Note, Problem, Row, Table, count, decimal, measured
from semsyntax.reports.reported_fit import Failures, ReportedFit
from semsyntax.reports.sections.estimation import all_problems
from semsyntax.reports.sections.model_fit import index_kinds, main_test
from semsyntax.reports.sections.parameters import PLUGIN_MODEL_TYPES, estimates_of, kind_of
from semsyntax.results.measures.catalogue import criteria, measure_names
from semsyntax.results.tables import with_every_row
from semsyntax.spec.parameter import Status

_FIT_ROWS = (
    *("Estimator", "Standard errors", "N", "Free parameters", "Test", "Statistic", "df", "df2", "P-value"),
    *("Version of the indices", "CFI", "TLI", "RMSEA", "RMSEA 90% interval", "SRMR", "AIC", "BIC"),
)
_SECTIONS = PLUGIN_MODEL_TYPES | {":=": "Defined Parameters"}
# The group, the kind of parameter, and what makes it the same parameter in another fit.
Key = tuple[str, str, tuple[str, ...]]


def side_by_side_document(fits: Mapping[str, ReportedFit], standardized: str | None) -> Document:
    problems = []
    measures = {}
    cells = []
    for name, fit in fits.items():
        failures = Failures()
        measures[name] = _fit_column(fit, failures)
        cells.append(_estimate_column(fit, standardized, failures))
        problems += [Problem(f"{name}: {problem.text}") for problem in all_problems(fit, failures)]
    tested = {name: fit._fitted.tested for name, fit in fits.items()}
    notes = _criteria_notes(tested, measures)
    if in_steps := listing(name for name, fit in fits.items() if tested[name] is not fit._fitted):
        text = f"For {in_steps}, the free parameters, the test and the fit measures are of the structural part alone."
        notes.insert(0, text)
    header = ("", *fits)
    rows = [(title, *(column.get(title, "") for column in measures.values())) for title in _FIT_ROWS]
    fit_table = Table("Fit", header, tuple(Row(row) for row in rows if any(row[1:])))
    title = f"Standardized Estimates ({standardized})" if standardized else "Estimates"
    legend = Note("Standard errors are in parentheses. An empty cell is a parameter that the model does not have.")
    return (*problems, fit_table, *map(Note, notes), Table(title, header, _estimate_rows(cells)), legend)


def _criteria_notes(models: Mapping[str, FittedModel], columns: Mapping[str, dict[str, str]]) -> list[str]:
    """Say which criteria cannot be compared, and put those that can on one count of parameters, in `columns`."""
    likelihoods = {name: fitted for name, fitted in models.items() if columns[name].get("AIC")}
    uncounted = {name: parameter_count(fitted) - fitted.reported.npar for name, fitted in likelihoods.items()}
    differences = {
        (first, second): likelihood_difference(likelihoods[first], likelihoods[second])
        for first, second in combinations(likelihoods, 2)
    }
    notes = []
    if any(why is None and uncounted[first] != uncounted[second] for (first, second), why in differences.items()):
        for name, fitted in likelihoods.items():
            npar = parameter_count(fitted)
            aic, bic, _ = criteria(fitted.log_likelihood, npar, fitted.ntotal)
            columns[name] |= {"Free parameters": count(npar), "AIC": decimal(aic), "BIC": decimal(bic)}
        recounted = listing(name for name in likelihoods if uncounted[name])
        notes.append(
            f"Free parameters, AIC and BIC count all that each likelihood estimates, the means too. For {recounted} "
            "they are therefore larger than in fit_measures()."
        )
    pairs: dict[str, list[str]] = {}
    for (first, second), why in differences.items():
        if why is not None:
            pairs.setdefault(why, []).append(f"{first} and {second}")
    notes += [f"AIC and BIC cannot be compared between {', or '.join(both)}: {why}." for why, both in pairs.items()]
    return notes


def _fit_column(fit: ReportedFit, failures: Failures) -> dict[str, str]:
    fitted = fit._fitted.tested
    settings = fit._fitted.settings
    column = {
        "Estimator": settings.preset.name,
        "Standard errors": settings.se.title,
        "N": count(round(fitted.ntotal)),
        "Free parameters": count(fitted.reported.npar),
        "df": count(fitted.df) if fitted.has_chi_square else "",
    }
    if not fitted.converged:
        return column | {"Test": "not converged"}
    method = main_test(fitted) if fitted.df > 0 else None
    if method and (test := failures.attempt(f"The test '{method.name}'", partial(fitted.test, method))):
        column |= {"Test": method.title, "Statistic": decimal(test.stat), "P-value": pvalue_text(test.pvalue)}
        column |= {"df": count(test.df), "df2": count(test.df2)}
    return column | (failures.attempt("The fit measures", partial(_measures, fit)) or {})


def _measures(fit: ReportedFit) -> dict[str, str]:
    known = measure_names(fit._fitted.tested)
    names: list[str] = [name for name in ("srmr", "aic", "bic") if name in known]
    column = {name.upper(): decimal(value) for name, value in fit.fit_measures(*names).items()}
    # In alphabetical order, the most corrected version comes first.
    for kind, suffix in sorted(index_kinds(fit._fitted.tested).items()):
        names = [name + suffix for name in ("cfi", "tli", "rmsea", "rmsea_ci_lower", "rmsea_ci_upper")]
        cfi, tli, rmsea, lower, upper = map(decimal, fit.fit_measures(*names).tolist())
        if rmsea:
            interval = f"[{lower}, {upper}]" if lower and upper else ""
            indices = {"CFI": cfi, "TLI": tli, "RMSEA": rmsea, "RMSEA 90% interval": interval}
            return column | indices | {"Version of the indices": kind.lower()}
    return column


def _estimate_column(fit: ReportedFit, standardized: str | None, failures: Failures) -> dict[Key, tuple[str, str]]:
    """Each parameter's name and cell."""
    table = fit._fitted.reported.table
    if standardized is None:
        estimates = estimates_of(fit, failures)
    else:
        solution = failures.attempt("The standardized solution", partial(fit.standardized_solution, standardized))
        if solution is None:
            return {}
        estimates = with_every_row(fit._fitted, solution)
    cells = list(map(_cell, estimates["est_std" if standardized else "est"], estimates["se"]))
    column: dict[Key, tuple[str, str]] = {}
    for p, cell in zip(table.parameters, cells, strict=False):
        if not p.hidden and p.status is not Status.COVARIATE and p.lhs not in table.auxiliary:
            column[table.place(p.block), kind_of(p), p.key] = p.name, cell
    for definition, cell in zip(table.formulas.definitions, cells[len(table.parameters) :], strict=True):
        column["", ":=", (definition.name,)] = definition.name, cell
    return column


def _cell(est: float, se: float) -> str:
    return (measured(est, se) or "NA") + ("" if math.isnan(se) else f" ({measured(se, se)})")


def _estimate_rows(columns: list[dict[Key, tuple[str, str]]]) -> tuple[Row, ...]:
    # A covariance keeps the spelling of the first fit that has it.
    names = ChainMap(*columns)
    keys = dict.fromkeys(chain(*columns))
    rows = []
    for place in dict.fromkeys(key[0] for key in keys):
        for kind, title in _SECTIONS.items():
            section = [key for key in keys if key[:2] == (place, kind)]
            if section:
                rows.append(Row((title + place,)))
            for key in section:
                cells = (column[key][1] if key in column else "" for column in columns)
                rows.append(Row((names[key][0], *cells), nested=True))
    return tuple(rows)
