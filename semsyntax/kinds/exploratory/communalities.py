"""Bounds on residual variances that are no parameters, as under the delta parameterization or `correlation=True`."""

from dataclasses import replace

from semsyntax.kinds.exploratory.turning import Turning
from semsyntax.spec.formulas import formulas_of
from semsyntax.spec.parameter import Status, position_label
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Constraint


def with_bounded_communalities(table: ParameterTable, leader: Turning) -> ParameterTable:
    """Σⱼ λᵢⱼ² ≤ 1 for each item whose derived residual variance is bounded at 0, and is 1 less that sum."""
    own = leader.set
    parameters = [table.parameters[row] for row in table.block_rows[own.block]]
    bounded = {p.lhs for p in parameters if p.is_variance and p.status is Status.DERIVED and p.lower == 0}
    # An ordinal item's scale factor sets its variance. Under correlation=True, the variance is 1 whatever the scale.
    bounded -= {p.lhs for p in parameters if p.is_scale and p.lhs in table.thresholds and (p.free or p.value != 1)}
    bounded -= {p.rhs for p in parameters if p.is_loading and p.lhs not in own.factors}
    bounded -= table.blocks[own.block].roles.dependent
    places = [place for place, item in enumerate(own.items) if item in bounded]
    if not places or not set(own.factors) <= set(table.blocks[own.block].roles.source_factors):
        return table
    sums = [" + ".join(f"{position_label(row)}^2" for row in leader.loadings[place].tolist()) for place in places]
    constraints = list(table.formulas.constraints)
    for place, constraint in zip(places, parse("\n".join(f"{total} < 1" for total in sums)), strict=True):
        assert isinstance(constraint, Constraint)
        title = f"communality of {own.items[place]}{table.place(own.block)}"
        constraints.append(replace(constraint, lhs=replace(constraint.lhs, text=title), line=0))
    return replace(table, formulas=formulas_of([*table.formulas.definitions, *constraints], table.parameters))


def without_bounded_communalities(table: ParameterTable) -> ParameterTable:
    written = tuple(c for c in table.formulas.constraints if c.line or c.is_equality)
    return replace(table, formulas=replace(table.formulas, constraints=written))
