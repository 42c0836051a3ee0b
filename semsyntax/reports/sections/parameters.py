"""The estimates under the headings that lavaan's users know, and the constraints."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from semsyntax.common.output import pvalue_text
from semsyntax.common.wording import listing
from semsyntax.estimation.fitted import FittedModel
from semsyntax.reports.document import Block, Heading, Note, Row, Table, decimal, measured, table_if_any
from semsyntax.reports.reported_fit import Failures, ReportedFit
from semsyntax.results.tables import estimates, wald_columns, with_every_row
from semsyntax.spec.formulas import constraint_text
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.statements import COVARIANCE, INTERCEPT, LOADING, MODERATION, REGRESSION, SCALE, THRESHOLD, WEIGHT

PLUGIN_MODEL_TYPES = {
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


def _standardized_products_note(fitted: FittedModel) -> list[Block]:
    """Why the standardized slope of a product's part may differ from its estimate, even in sign."""
    blocks = fitted.model.blocks
    slopes = [p for p in fitted.table.parameters if p.is_regression and not blocks[p.block].is_linear]
    products = dict.fromkeys(p.rhs for p in slopes if ":" in p.rhs)
    if not products:
        return []
    return [
        Note(
            f"For the parts of {listing(products)}, a standardized slope is that at the mean of the other part, while "
            "the estimate is the slope at 0. A product is standardized by the standard deviations of its parts."
        )
    ]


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
        group = f"Group {block.group + 1} [{block.label}]" if table.group_count > 1 else ""
        level = f"Level {block.level}" if block.level else ""
        if group or level:
            blocks.append(Heading(", ".join(filter(None, [group, level]))))
        blocks += [Table(title, header, rows, names) for title, rows in _block_rows(fitted, index, cells).items()]
        if r_squared is not None:
            shares = [
                (entry["variable"], decimal(entry["r2"]) or "NA")
                for entry in r_squared.to_dict("records")
                if entry.get("group", block.label) == block.label and entry.get("level") == block.level
            ]
            blocks += table_if_any("R-Square", ("", "Estimate"), shares)
    if table.formulas.definitions:
        blocks += common_heading(table)
        defined = zip(table.formulas.definitions, cells[len(table.parameters) :], strict=True)
        blocks += table_if_any("Defined Parameters", header, ((d.name, *row) for d, row in defined), names)
    if "ci.lower" in columns:
        blocks.append(Note(f"The confidence intervals are at the {100 * wanted.level:g}% level."))
    if not columns.keys().isdisjoint(_STANDARDIZED.values()):
        blocks += _standardized_products_note(fitted)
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


def _block_rows(fitted: FittedModel, index: int, cells: Sequence[tuple[str, ...]]) -> dict[str, tuple[Row, ...]]:
    """The rows of a block's tables, by title."""
    parameters = fitted.reported.table.parameters
    shown = [(parameters[k], cells[k]) for k in fitted.table.block_indices[index] if not parameters[k].hidden]
    explained = {p.rhs if p.is_loading else p.lhs for p, _ in shown if p.is_path}

    def dotted(name: str) -> str:
        return f".{name}" if name in explained else name

    sections: dict[str, dict[str, list[Row]]] = {kind: {} for kind in PLUGIN_MODEL_TYPES}
    for p, of_parameter in shown:
        if p.status is Status.COVARIATE or p.lhs in fitted.table.auxiliary:
            continue
        kind = kind_of(p)
        left = dotted(p.lhs) if kind in (COVARIANCE, INTERCEPT, "variance") else p.lhs
        if kind in _NESTED:
            heading = f"{left} {kind}"
            rows = sections[kind].setdefault(heading, [Row((heading,))])
            name = dotted(p.rhs) if kind == COVARIANCE else p.rhs
        else:
            rows = sections[kind].setdefault("", [])
            name = f"{left}|{p.rhs}" if kind == THRESHOLD else left
        rows.append(Row((name, *of_parameter), nested=kind in _NESTED))
    return {
        PLUGIN_MODEL_TYPES[kind]: tuple(chain(*by_heading.values()))
        for kind, by_heading in sections.items()
        if by_heading
    }


def common_heading(table: ParameterTable) -> list[Block]:
    """The heading of what belongs to no single block, if there are several."""
    return [Heading("All groups" if table.group_count > 1 else "All levels")] if len(table.blocks) > 1 else []


# The constraints and bounds, and which of them bind.


def constraints_section(fitted: FittedModel) -> list[Block]:
    formulas = fitted.table.formulas
    restrictions = fitted.model.restrictions
    equalities = [constraint for constraint in formulas.constraints if constraint.is_equality]
    slack, _ = formulas.slack(equalities, fitted.values)
    rows = [(constraint_text(c), decimal(abs(off)), "equality") for c, off in zip(equalities, slack, strict=True)]
    binding = False
    if len(restrictions) > restrictions.equalities:
        slack, _ = restrictions.at(fitted.values, fitted.model.parametrization)
        # `bounds=` adds one for every variance, which is listed only if it binds.
        is_written = [constraint.line > 0 for constraint in restrictions.constraints]
        is_written += [fitted.table.parameters[index].written for index, _, _ in restrictions.bounds]
        for k in range(restrictions.equalities, len(restrictions)):
            active = k in fitted.descent.active
            binding |= active
            if active or is_written[k]:
                status = ("active" if active else "inactive") if fitted.converged else ""
                rows.append((restrictions.texts[k], decimal(slack[k]), status))
    note = Note(
        "An active inequality holds its estimate on the boundary. The standard errors treat it as an equality and "
        "the degrees of freedom do not count it, so the tests are approximate."
    )
    return table_if_any("Constraints", ("", "Slack", "Status"), rows) + [note] * binding
