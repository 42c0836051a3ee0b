"""The tables that a summary has only when asked: all tests, and the modification indices."""

from semsyntax.common.printing import pvalue_text
from semsyntax.corrections.registry import TESTS
from semsyntax.reports.document import Block, Note, Row, Table, without_empty_columns
from semsyntax.reports.numbers import count, decimal, measured
from semsyntax.reports.reported_fit import ReportedFit
from semsyntax.syntax.operators import INTERCEPT

# The 5% point of chi-square with one degree of freedom.
_NOTABLE = 3.841
_MOST = 30


def all_tests_section(fit: ReportedFit) -> list[Block]:
    """The tests that apply and have a p-value, without their scaling factors, so that they fit 80 columns."""
    fitted = fit._fitted
    if not fitted.converged or fitted.df <= 0:
        return []
    titles = {method.name: method.title for method in (*TESTS, *fitted.settings.tests)}
    rows: list[tuple[str, ...]] = []
    for name, test in fit.tests().dropna(subset="pvalue").iterrows():
        cells = decimal(test["stat"]), count(test["df"]), count(test["df2"]), pvalue_text(test["pvalue"])
        rows.append((titles[str(name)], *cells))
    return [
        without_empty_columns("All Tests", ["", "Statistic", "df", "df2", "P-value"], rows),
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
