"""The estimates under the headings that lavaan's users know, and the constraints."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semsyntax.common.output import pvalue_text
from semsyntax.estimation.fitted import FittedModel
from semsyntax.reports.document import Block, Heading, Note, Row, Table, decimal, measured
from semsyntax.reports.reported_fit import Failures, ReportedFit
from semsyntax.results.tables import estimates, wald_columns, with_every_row
from semsyntax.spec.formulas import constraint_text
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT, LOADING, MODERATION, REGRESSION, SCALE, THRESHOLD, WEIGHT

KINDS = {
    LOADING: "Latent Variables",
    WEIGHT: "Composites",
    REGRESSION: "Regressions",
    COVARIANCE: "Covariances",
    INTERCEPT: "Intercepts",
    THRESHOLD: "Thresholds",
    "variance": "Variances",
    SCALE: "Scales",
    MODERATION: "Moderated Parameters",
}
_NESTED = (LOADING, WEIGHT, REGRESSION, COVARIANCE, MODERATION)
_STANDARDIZED = {"std_lv": "Std.lv", "std_all": "Std.all", "std_nox": "Std.nox"}


@dataclass(frozen=True)
class Columns:
    """What to show beside each estimate and its test."""

    standardized: tuple[str, ...] = ()
    ci: bool = False
    level: float = 0.95
    rsquare: bool = False
    cutoff: float = 0.3
    """The size below which a loading matrix has a blank."""


def kind_of(p: Parameter) -> str:
    return "variance" if p.is_variance else p.op


def estimates_of(fit: ReportedFit, failures: Failures, level: float = 0.95) -> pd.DataFrame:
    """The fit's table; if its standard errors fail, the bare estimates."""
    table = failures.attempt("The standard errors", lambda: fit.parameter_estimates(level=level))
    if table is not None:
        return with_every_row(fit._fitted, table)
    est = estimates(fit._fitted)
    return pd.DataFrame({"est": est, **wald_columns(est, np.full(len(est), np.nan), level)})


def parameters_section(fit: ReportedFit, wanted: Columns, failures: Failures) -> list[Block]:
    fitted = fit._fitted
    table = fitted.reported.table
    columns = _cells(fit, wanted, failures)
    if any(p.label for p in table.parameters):
        labels = [f"({p.label})" if p.label else "" for p in table.parameters]
        columns = {"Label": labels + [""] * len(table.formulas.definitions)} | columns
    cells = list(zip(*columns.values(), strict=True))
    header = ("", *columns)
    names = 1 + ("Label" in columns)
    r_squared = failures.attempt("R-square", fit.r_squared) if wanted.rsquare else None

    blocks: list[Block] = []
    for index, block in enumerate(table.blocks):
        if len(table.blocks) > 1:
            blocks.append(Heading(_block_title(table, index)))
        blocks += [Table(title, header, rows, names) for title, rows in _block_rows(fitted, index, cells)]
        if r_squared is not None:
            blocks += _r_squared(r_squared, block.label, block.level)
    if table.formulas.definitions:
        if len(table.blocks) > 1:
            blocks.append(Heading(whole_title(table)))
        defined = zip(table.formulas.definitions, cells[len(table.parameters) :], strict=True)
        blocks.append(Table("Defined Parameters", header, tuple(Row((d.name, *row)) for d, row in defined), names))
    if "ci.lower" in columns:
        blocks.append(Note(f"The confidence intervals are at the {100 * wanted.level:g}% level."))
    return blocks


def _cells(fit: ReportedFit, wanted: Columns, failures: Failures) -> dict[str, list[str]]:
    table = estimates_of(fit, failures, wanted.level)
    se = table["se"].tolist()
    columns = {"Estimate": [text or "NA" for text in map(measured, table["est"].tolist(), se)]}
    if table["se"].notna().any():
        # A blank would pass for a fixed parameter.
        free = table["free"].eq(True).tolist()
        columns["Std.Err"] = [measured(value, value) or "NA" * is_free for value, is_free in zip(se, free, strict=True)]
        columns["z-value"] = list(map(decimal, table["z"].tolist()))
        columns["P(>|z|)"] = list(map(pvalue_text, table["pvalue"].tolist()))
        for side in ("lower", "upper") if wanted.ci else ():
            columns[f"ci.{side}"] = list(map(measured, table[f"ci_{side}"].tolist(), se))
    if wanted.standardized:
        columns |= failures.attempt("The standardized solution", lambda: _standardized(fit, wanted)) or {}
    return columns


def _standardized(fit: ReportedFit, wanted: Columns) -> dict[str, list[str]]:
    columns = {}
    for kind in wanted.standardized:
        table = with_every_row(fit._fitted, fit.standardized_solution(kind))
        values = table["est_std"].tolist()
        # Only std_all is free of the data's units.
        texts = map(decimal, values) if kind == "std_all" else map(measured, values, table["se"].tolist())
        columns[_STANDARDIZED[kind]] = [text or "NA" for text in texts]
    return columns


def _block_rows(
    fitted: FittedModel, index: int, cells: Sequence[tuple[str, ...]]
) -> Iterator[tuple[str, tuple[Row, ...]]]:
    parameters = fitted.reported.table.parameters
    shown = [(row, parameters[row]) for row in fitted.table.block_rows[index] if not parameters[row].hidden]
    explained = {p.rhs if p.is_loading else p.lhs for _, p in shown if p.is_path}

    def dotted(name: str) -> str:
        return f".{name}" if name in explained else name

    sections: dict[str, dict[str, list[Row]]] = {kind: {} for kind in KINDS}
    for row, p in shown:
        if p.status is Status.COVARIATE or p.lhs in fitted.table.auxiliary:
            continue
        kind = kind_of(p)
        left = dotted(p.lhs) if kind in (COVARIANCE, INTERCEPT, "variance") else p.lhs
        if kind in _NESTED:
            heading = f"{left} {kind}"
            name = dotted(p.rhs) if kind == COVARIANCE else p.rhs
        else:
            heading = ""
            name = f"{left}|{p.rhs}" if kind == THRESHOLD else left
        sections[kind].setdefault(heading, []).append(Row((name, *cells[row]), nested=bool(heading)))
    for kind, by_heading in sections.items():
        rows = [row for heading, under in by_heading.items() for row in [Row((heading,))] * bool(heading) + under]
        if rows:
            yield KINDS[kind], tuple(rows)


def _block_title(table: ParameterTable, index: int) -> str:
    block = table.blocks[index]
    parts = [f"Group {block.group + 1} [{block.label}]"] if table.group_count > 1 else []
    if block.level is not None:
        parts.append(f"Level {block.level}")
    return ", ".join(parts)


def whole_title(table: ParameterTable) -> str:
    """The heading of what belongs to no single block."""
    return "All groups" if table.group_count > 1 else "All levels"


def _r_squared(table: pd.DataFrame, label: Hashable, level: int | None) -> list[Block]:
    for column, value in (("group", label), ("level", level)):
        if column in table:
            table = table[table[column] == value]
    rows = tuple(Row((name, decimal(r2) or "NA")) for name, r2 in zip(table["variable"], table["r2"], strict=True))
    return [Table("R-Square", ("", "Estimate"), rows)] if rows else []


# The constraints and bounds, and which of them bind.


def constraints_section(fitted: FittedModel) -> list[Block]:
    formulas = fitted.table.formulas
    restrictions = fitted.model.restrictions
    equalities = [constraint for constraint in formulas.constraints if constraint.is_equality]
    rows = []
    binding = False
    if equalities:
        slack, _ = formulas.slack(equalities, fitted.values)
        rows += [
            Row((constraint_text(c), decimal(abs(off)), "equality")) for c, off in zip(equalities, slack, strict=True)
        ]
    if len(restrictions) > restrictions.equalities:
        slack, _ = restrictions.at(fitted.values, fitted.model.parametrization)
        # `bounds=` adds one for every variance, which is listed only if it binds.
        is_written = [constraint.line > 0 for constraint in restrictions.constraints]
        is_written += [fitted.table.parameters[row].written for row, _, _ in restrictions.bounds]
        for k in range(restrictions.equalities, len(restrictions)):
            active = k in fitted.descent.active
            if not (active or is_written[k]):
                continue
            binding |= active
            status = ("active" if active else "inactive") if fitted.converged else ""
            rows.append(Row((restrictions.texts[k], decimal(slack[k]), status)))
    if not rows:
        return []
    note = Note(
        "An active inequality holds its estimate on the boundary. The standard errors treat it as an equality and "
        "the degrees of freedom do not count it, so the tests are approximate."
    )
    return [Table("Constraints", ("", "Slack", "Status"), tuple(rows)), *[note] * binding]
