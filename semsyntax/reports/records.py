"""The results for other programs: strict JSON, and CSV that a spreadsheet can open safely."""

import csv
import io
import json
import math
from collections.abc import Hashable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.inference.resampling.tables import is_bootstrapped
from semsyntax.reports.formats.characters import visible
from semsyntax.reports.reported_fit import Failures, ReportedFit
from semsyntax.reports.sections.estimation import all_problems, case_count
from semsyntax.reports.sections.model_fit import index_kinds, shown_tests
from semsyntax.reports.sections.parameters import Columns

_WITHOUT_CHI_SQUARE = ("npar", "ntotal", "df", "baseline_df", "srmr", "rmr", "crmr")
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_json(fit: ReportedFit, columns: Columns, version: str) -> str:
    """What does not exist, or is infinite, is null."""
    fitted = fit._fitted
    tests = shown_tests(fitted) if fitted.has_chi_square else []
    settings = fitted.settings
    likelihood = "wishart" if settings.unbiased else "normal"
    sample = fitted.sample
    sizes = {group.label: round(case_count(group)) for group in sample.groups}
    record = {
        "semsyntax": version,
        "converged": fitted.converged,
        "identified": fitted.identified,
        "admissible": fitted.admissible,
        "problems": [problem.text for problem in all_problems(fit, Failures())],
        "conventions": {
            "estimator": settings.preset.name,
            "likelihood": likelihood if fitted.estimator.maximizes_likelihood else None,
            "information": settings.information.kind,
            "se": settings.se.name,
            "gamma": settings.gamma,
            **settings.model_type.record(),
        },
        "data": {
            "rows_given": None if sample.index is None else len(sample.index),
            "rows_used": sum(sizes.values()),
            "rows_dropped": sample.dropped,
            "groups": [{"label": label, "rows_used": size} for label, size in sizes.items()],
        },
        "tests": {method.name: vars(fitted.test(method)) for method in tests},
        "fit_measures": _valid_measures(fit),
        "parameters": _parameters(fit, columns).to_dict("records"),
        "r_squared": fit.r_squared().to_dict("records"),
    }
    if is_bootstrapped(fitted):
        from semsyntax.inference.resampling.bootstrap import draw_counts

        record["bootstrap"] = asdict(draw_counts(fitted))
    return json.dumps(_plain(record), indent=2, allow_nan=False) + "\n"


def as_csv(fit: ReportedFit, columns: Columns) -> str:
    """The parameter table. All text is quoted, so that no other separator can split it."""
    table = _parameters(fit, columns)
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerow(table.columns)
    rows = ([_inert(_plain(value)) for value in row] for row in table.itertuples(index=False))
    csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return out.getvalue()


def _inert(value: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, as the operator `=~` does, unless it has an apostrophe."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(_FORMULA_STARTS) + visible(value)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def _parameters(fit: ReportedFit, columns: Columns) -> pd.DataFrame:
    standardized = {kind: fit.standardized_solution(kind)["est_std"] for kind in columns.standardized}
    return fit.parameter_estimates(level=columns.level).assign(**standardized)


def _valid_measures(fit: ReportedFit) -> dict[Hashable, float]:
    """Without those that take T for a chi-square, if it is not one."""
    measures = fit.fit_measures().to_dict()
    if fit._fitted.estimator.efficient:
        return measures
    suffixes = (*index_kinds(fit._fitted).values(), "_scaling_factor")
    return {
        name: value
        for name, value in measures.items()
        if name.startswith(_WITHOUT_CHI_SQUARE) or name.endswith(suffixes)
    }
