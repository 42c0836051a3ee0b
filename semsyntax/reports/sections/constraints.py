"""The constraints and bounds, and which of them bind."""

from semsyntax.engine.solution import Solution
from semsyntax.reports.document import Block, Note, Row, Table
from semsyntax.reports.numbers import decimal
from semsyntax.spec.formulas import constraint_text


def constraints_section(solution: Solution) -> list[Block]:
    formulas, restrictions = solution.table.formulas, solution.model.restrictions
    equalities = [constraint for constraint in formulas.constraints if constraint.op == "=="]
    rows, binding = [], False
    if equalities:
        slack, _ = formulas.slack(equalities, solution.values)
        rows += [
            Row((constraint_text(c), decimal(abs(gap)), "equality")) for c, gap in zip(equalities, slack, strict=True)
        ]
    if len(restrictions) > restrictions.equalities:
        slack, _ = restrictions.at(solution.values, solution.model.parametrization)
        for k in range(restrictions.equalities, len(restrictions)):
            active = k in solution.minimum.active
            binding |= active
            status = ("active" if active else "inactive") if solution.converged else ""
            rows.append(Row((restrictions.texts[k], decimal(slack[k]), status)))
    if not rows:
        return []
    note = Note(
        "An active inequality holds its estimate on the boundary. The standard errors treat it as an equality and "
        "the degrees of freedom do not count it, so the tests are approximate."
    )
    return [Table("Constraints", ("", "Slack", "Status"), tuple(rows)), *[note] * binding]
