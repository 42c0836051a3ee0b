"""The constraints and bounds, and which of them bind."""

from semsyntax.engine.fitted import FittedModel
from semsyntax.reports.document import Block, Note, Row, Table
from semsyntax.reports.numbers import decimal
from semsyntax.spec.formulas import constraint_text


def constraints_section(fitted: FittedModel) -> list[Block]:
    formulas = fitted.table.formulas
    restrictions = fitted.model.restrictions
    equalities = [constraint for constraint in formulas.constraints if constraint.is_equality]
    rows = []
    binding = False
    if equalities:
        slack, _ = formulas.slack(equalities, fitted.values)
        rows += [
            Row((constraint_text(c), decimal(abs(gap)), "equality")) for c, gap in zip(equalities, slack, strict=True)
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
