"""The fit of several numbers of factors, in one table."""

import math
from collections.abc import Mapping
from itertools import pairwise

import pandas as pd

from semsyntax.common.printing import pvalue_text
from semsyntax.comparison.difference import Difference, Pair, difference, method_for
from semsyntax.engine.fitted import FittedModel, working
from semsyntax.reports.document import Block, Note, without_empty_columns
from semsyntax.reports.numbers import count, decimal
from semsyntax.results.measures.catalogue import fit_measures

_MEASURES = ("npar", "chisq", "df", "pvalue", "cfi", "tli", "rmsea", "srmr", "aic", "bic")
_CORRECTED = ("chisq_scaled", "df_scaled", "pvalue_scaled")
_INDICES = ("cfi", "tli", "rmsea")
_FORMATS = {"df": count, "df_diff": count, "pvalue": pvalue_text, "pvalue_diff": pvalue_text}
_TITLES = {
    "chisq": "Chi-square",
    "df": "df",
    "pvalue": "p",
    "chisq_diff": "Difference",
    "df_diff": "df",
    "pvalue_diff": "p",
}


def comparison_of(models: Mapping[int, FittedModel]) -> tuple[pd.DataFrame, list[str]]:
    """One row for each number of factors, and what the user must be told."""
    first = next(iter(models.values()))
    names = list(_MEASURES)
    if first.scaled_method is not None:
        names += [*_CORRECTED, *(f"{index}_{first.settings.kind.usual_indices}" for index in _INDICES)]
    rows = [fitted.cached(fit_measures, ()).reindex(names) for fitted in models.values()]
    table = pd.DataFrame(rows, pd.Index(list(models), name="nfactors"))

    tests = [Difference(math.nan, 0)]
    for (fewer, narrower), (more, wider) in pairwise(models.items()):
        pair = Pair(wider, narrower, (f"the {more}-factor model", f"the {fewer}-factor model"))
        with working(wider.table):
            tests.append(difference(pair, method_for(first, None)))
    table["chisq_diff"] = [test.stat for test in tests]
    table["df_diff"] = -table["df"].diff()
    table["pvalue_diff"] = [test.pvalue for test in tests]
    table["method"] = [test.method or math.nan for test in tests]
    table["converged"] = [fitted.converged for fitted in models.values()]
    table["admissible"] = [fitted.admissible for fitted in models.values()]
    # Each fit's own problems name a variance that is at its bound.
    notes = [note[0].upper() + note[1:] for test in tests for note in test.notes if "bound is active" not in note]
    return table, list(dict.fromkeys(notes))


def comparison_blocks(table: pd.DataFrame) -> list[Block]:
    """The corrected figures stand in for the plain ones, if there are any."""
    shown = table.copy()
    versions = []
    for name in ("chisq", "df", "pvalue", *_INDICES):
        for version in ("scaled", "robust"):
            if f"{name}_{version}" in table:
                shown[name] = table[f"{name}_{version}"]
                versions.append(version)
    blocks: list[Block] = [
        _table("Fit by Number of Factors", shown[["chisq", "df", "pvalue", *_INDICES, "srmr"]]),
        _table("Against the Row Above", shown[["chisq_diff", "df_diff", "pvalue_diff", "aic", "bic"]]),
    ]
    if versions:
        methods = ", ".join(table["method"].dropna().unique())
        differences = f" The differences are tested by {methods}." if methods else ""
        blocks.append(Note(f"The chi-square is scaled, and CFI, TLI and RMSEA are {versions[-1]}.{differences}"))
    return blocks


def _table(title: str, columns: pd.DataFrame) -> Block:
    header = ["Factors", *(_TITLES.get(name, name.upper()) for name in columns)]
    formats = [_FORMATS.get(name, decimal) for name in columns]
    rows = []
    for number, *values in columns.itertuples():
        rows.append((str(number), *(shown(value) for shown, value in zip(formats, values, strict=True))))
    return without_empty_columns(title, header, rows)
