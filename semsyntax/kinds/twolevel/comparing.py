"""What a likelihood-ratio test must know of two-level models."""

from semsyntax.common.arrays import Array
from semsyntax.comparison.likelihood_ratio import carried_values, parameter_count, score_trace
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.twolevel.by_level import groups_of, point_of
from semsyntax.kinds.twolevel.kind import TwoLevel
from semsyntax.kinds.twolevel.levels import WITHIN, pairs, slopes_of
from semsyntax.spec.parameter import Key
from semsyntax.syntax.operators import INTERCEPT, REGRESSION


def _conditioned_moments(fitted: FittedModel) -> list[set[Key]]:
    """For each block, the fixed moments that are not in the likelihood. The others are estimates, though fixed."""
    groups = groups_of(fitted)
    found = []
    for block, given in zip(fitted.table.blocks, point_of(fitted).loss.given_moments, strict=True):
        split = set(groups[block.group].variables.split)
        found.append({key for key in given if split.isdisjoint((key[0], key[2]))})
    return found


@parameter_count.register(TwoLevel)
def _parameter_count(fitted: FittedModel) -> int:
    """With the moments of the fixed covariates that are at both levels."""
    given = sum(map(len, point_of(fitted).loss.given_moments))
    return fitted.npar + given - sum(map(len, _conditioned_moments(fitted)))


@score_trace.register(TwoLevel)
def _score_trace(fitted: FittedModel) -> float:
    """Those moments have the share that they have in the unrestricted model."""
    trace = score_trace.usual(fitted)
    if _parameter_count(fitted) == fitted.npar:
        return trace
    loss = point_of(fitted).loss
    return trace + loss.trace_beside(_conditioned_moments(fitted)) - loss.trace_beside(loss.given_moments)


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
