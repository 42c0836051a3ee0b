"""The tables of a measurement invariance analysis."""

import contextlib
import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from semsyntax.common.errors import EstimationError
from semsyntax.comparison.blame import equality_tests
from semsyntax.comparison.difference import Difference, Pair, difference
from semsyntax.comparison.occasions import Occasions
from semsyntax.corrections.registry import TESTS, TestResult
from semsyntax.engine.fitted import FittedModel
from semsyntax.results.measures.catalogue import measures

_BLAME_COLUMNS = ["step", "lhs", "op", "rhs", "stat", "df", "pvalue", "pvalue_holm"]
# Past both of these, a fit is poor by any customary rule (Bentler and Bonett 1980; Browne and Cudeck 1993).
_POOR_CFI = 0.90
_POOR_RMSEA = 0.08


def invariance_table(models: Mapping[str, FittedModel], method: str, alpha: float) -> tuple[pd.DataFrame, list[str]]:
    """One row a step, each set against the one before; and what the user must be told."""
    first = next(iter(models.values()))
    # The robust indices estimate the estimator's own discrepancy, which for ULS has units.
    corrected = first.settings.kind.usual_indices if first.estimator.efficient else "scaled"
    kind = corrected if first.scaled_method else "standard"
    own = [_indices(fitted, first.baseline, kind) for fitted in models.values()]
    tests = [Difference(math.nan, 0)]
    notes = list[str]()
    for (before, wider), (name, narrower) in pairwise(models.items()):
        tests.append(difference(Pair(wider, narrower, (f"'{before}'", f"'{name}'")), method))
        # Steps that are equivalent are expected for items with few categories, and the verdict says so.
        notes += tests[-1].notes if tests[-1].nesting != "equivalent" else ()
    table = pd.DataFrame(own, pd.Index(list(models), name="step"))
    table["chisq_diff"] = [test.stat for test in tests]
    table["df_diff"] = table["df"].diff()
    table["pvalue"] = [test.pvalue for test in tests]
    table["cfi_diff"], table["rmsea_diff"] = table["cfi"].diff(), table["rmsea"].diff()
    table["verdict"] = [math.nan, *(_verdict(test, alpha) for test in tests[1:])]
    table["method"] = [test.method or math.nan for test in tests]
    table["indices"] = kind
    details = [_details(fitted, first.baseline, kind) for fitted in models.values()]
    table = table.join(pd.DataFrame(details, table.index))
    return table, list(dict.fromkeys([*_poor_fit_note(table, alpha), *notes]))


def blame_table(models: Mapping[str, FittedModel], table: pd.DataFrame, occasions: Occasions) -> pd.DataFrame:
    """For each rejected step, the score tests of the equalities that no earlier step has tested."""
    rows = []
    tested = set(next(iter(models.values())).table.switches.group_equal)
    for name, fitted in list(models.items())[1:]:
        equal = set(fitted.table.switches.group_equal)
        verdict = table.loc[name, "verdict"]
        if verdict == "rejected":
            rows += [{"step": name} | row for row in _with_holm(equality_tests(fitted, equal - tested, occasions))]
        if verdict != "equivalent":
            tested = equal
    return pd.DataFrame(rows, columns=_BLAME_COLUMNS)


def _indices(fitted: FittedModel, baseline: FittedModel, kind: str) -> dict[str, Any]:
    suffix = "" if kind == "standard" else f"_{kind}"
    cfi, rmsea, srmr = measures(fitted, [f"cfi{suffix}", f"rmsea{suffix}", "srmr"], baseline).values()
    return {"df": fitted.df, "chisq": fitted.statistic, "cfi": cfi, "rmsea": rmsea, "srmr": srmr}


def _details(fitted: FittedModel, baseline: FittedModel, kind: str) -> dict[str, Any]:
    """The model's own test, in the version that is valid for its estimator, and the other indices of a report."""
    valid = [TESTS["standard"]] if fitted.estimator.efficient else fitted.settings.tests
    method = fitted.scaled_method or next(iter(valid), None)
    test = TestResult(math.nan, fitted.df, math.nan)
    if method is not None:
        with contextlib.suppress(EstimationError):
            test = fitted.test(method)
    columns = {"test": method.name if method else math.nan}
    suffix = "" if kind == "standard" else f"_{kind}"
    names = ["tli", "rmsea_ci_lower", "rmsea_ci_upper"]
    indices = dict(zip(names, measures(fitted, [name + suffix for name in names], baseline).values(), strict=True))
    return {**columns, "test_stat": test.stat, "test_df": test.df, "test_pvalue": test.pvalue, **indices}


def _poor_fit_note(table: pd.DataFrame, alpha: float) -> list[str]:
    first = table.iloc[0]
    if not (first["test_pvalue"] < alpha and first["cfi"] < _POOR_CFI and first["rmsea"] > _POOR_RMSEA):
        return []
    return [
        f"The {table.index[0]} model fits poorly (CFI = {first['cfi']:.3f}, RMSEA = {first['rmsea']:.3f}). The later "
        "steps assume that it holds, so one that is not rejected is no evidence of invariance. Revise the model first."
    ]


def _verdict(test: Difference, alpha: float) -> str:
    if test.nesting in ("equivalent", "not nested"):
        return str(test.nesting)
    return "no test" if math.isnan(test.pvalue) else "rejected" if test.pvalue < alpha else "not rejected"


def _with_holm(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Holm's (1979) adjustment, for rows in the order of their p-values."""
    adjusted = 0.0
    for place, row in enumerate(rows):
        adjusted = max(adjusted, min((len(rows) - place) * row["pvalue"], 1.0))
        row["pvalue_holm"] = adjusted
    return rows
