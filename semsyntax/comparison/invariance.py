"""The tables of a measurement invariance analysis."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from semsyntax.comparison.blame import equality_tests
from semsyntax.comparison.difference import Difference, Pair, difference
from semsyntax.comparison.occasions import Occasions
from semsyntax.engine.fitted import FittedModel
from semsyntax.results.measures.catalogue import measures

_BLAME_COLUMNS = ["step", "lhs", "op", "rhs", "stat", "df", "pvalue", "pvalue_holm"]


def invariance_table(models: Mapping[str, FittedModel], method: str, alpha: float) -> tuple[pd.DataFrame, list[str]]:
    """One row a step, each set against the one before; and what the user must be told."""
    first = next(iter(models.values()))
    kind = first.settings.kind.usual_indices if first.scaled_method else "standard"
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
    return table, list(dict.fromkeys(notes))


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
