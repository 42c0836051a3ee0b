"""What a likelihood-ratio test must know of two-level models."""

from semsyntax.common.arrays import Array
from semsyntax.comparison.likelihood_ratio import boundary_notes, carried_values
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.twolevel.boundary import BoundarySolution
from semsyntax.kinds.twolevel.kind import TwoLevel
from semsyntax.kinds.twolevel.levels import WITHIN, pairs, slopes_of
from semsyntax.spec.parameter import Key
from semsyntax.syntax.operators import INTERCEPT, REGRESSION


@boundary_notes.register(TwoLevel)
def _boundary_notes(wider: FittedModel, narrower: FittedModel, names: tuple[str, str]) -> list[str]:
    return boundary_notes.usual(wider, narrower, names) + [
        f"The covariance matrix at level 2 is singular in {name}. The degrees of freedom do not count that, so the "
        "p-value is only approximate."
        for name, fitted in zip(names, (wider, narrower), strict=True)
        if isinstance(fitted.descent, BoundarySolution)
    ]


@carried_values.register(TwoLevel)
def _carried_values(wider: FittedModel, narrower: FittedModel) -> Array:
    """A fixed slope becomes the mean of a random one, and an intercept moves to level 2 with its variable."""
    values = carried_values.usual(wider, narrower)
    table = wider.table
    for within, between in pairs(table.blocks):
        sources = {name: (name, INTERCEPT, "") for name in between.roles.observed}
        for slope in slopes_of(within):
            sources[slope.name] = (slope.outcome, REGRESSION, slope.covariate)
        lower = [table.parameters[row] for row in table.block_rows[2 * within.group]]
        at_zero = {parameter.key for parameter in lower if not parameter.free and not parameter.value}
        known = _within_values(narrower, within.label)
        for row in table.block_rows[2 * within.group + 1]:
            source = sources.get(table.parameters[row].lhs)
            if table.parameters[row].is_intercept and source in at_zero:
                values[row] += known.get(source, 0.0)
    return values


def _within_values(fitted: FittedModel, label: object) -> dict[Key, float]:
    """One group's values at level 1, or at its only level."""
    table = fitted.table
    found = {}
    for parameter, value in zip(table.parameters, fitted.values, strict=True):
        block = table.blocks[parameter.block]
        if block.level in (None, WITHIN) and (block.label == label or table.group_count == 1):
            found[parameter.key] = value
    return found
