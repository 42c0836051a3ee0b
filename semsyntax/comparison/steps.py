"""The models of a measurement invariance analysis.

Each step lifts whatever only identified the configural model, makes parameters equal, and puts back the
restrictions that are still needed. So its fit does not depend on how the user scaled the factors. For ordinal
items that gives the sequence of Wu and Estabrook (2016).
"""

from dataclasses import dataclass, replace

from semsyntax.comparison.occasions import Occasions
from semsyntax.comparison.ties import counterparts, tied
from semsyntax.spec.equality import equal_across_groups, partial_keys
from semsyntax.spec.identifying import Restriction, identifying_restrictions, imposed, lifted, needed
from semsyntax.spec.table import ParameterTable
from semsyntax.syntax.operators import INTERCEPT, LOADING

_ADDED = {"thresholds": "thresholds", "metric": "loadings", "scalar": "intercepts", "strict": "residuals"}
STEP_NAMES = ("configural", *_ADDED)


@dataclass(frozen=True)
class Step:
    name: str
    equal: tuple[str, ...]
    """All that is equal across groups and occasions, in the words of `group_equal`."""


def possible_steps(table: ParameterTable) -> list[Step]:
    """The sequence, as far as the model has the parameters for it."""
    steps = [Step("configural", ())]
    for name, kind in _ADDED.items():
        if name == "scalar" and not table.switches.meanstructure:
            break
        if name == "strict" and table.thresholds and table.switches.parameterization == "delta":
            break
        if name != "thresholds" or table.thresholds:
            steps.append(Step(name, (*steps[-1].equal, kind)))
    return steps


def step_table(configural: ParameterTable, step: Step, occasions: Occasions) -> ParameterTable:
    """The model of one step. The first group keeps the user's scaling at the first occasion."""
    if not step.equal:
        return configural
    table = replace(configural.unfinished(), switches=replace(configural.switches, group_equal=step.equal))
    if _origins_matter(table):
        table = _with_zero_means(table)
    identifying = list(dict.fromkeys([*identifying_restrictions(table), *_released_defaults(table)]))
    identifying.sort(key=lambda restriction: _precedence(table, restriction, occasions))
    reference = [r for r in identifying if _place(table, r, occasions) == (0, 0)]
    later = identifying[len(reference) :]
    equal = tied(lifted(table, identifying), counterparts(table, step.equal, occasions), identifying)
    anchored = imposed(equal, reference)
    return imposed(anchored, needed(anchored, later)).finished()


def _origins_matter(table: ParameterTable) -> bool:
    """Whether an item has equal intercepts but unequal loadings. Its lines then cross where the factor is 0."""
    partial = partial_keys(table.switches.group_partial, table.parameters)
    items = [item for _, op, item in partial if op == LOADING]
    return "intercepts" in table.switches.group_equal and any((item, INTERCEPT, "") not in partial for item in items)


def _with_zero_means(table: ParameterTable) -> ParameterTable:
    """The same model, with the origins set by the factors' means."""
    identifying = identifying_restrictions(table)
    origins = [r for r in identifying if table.parameters[r.row].is_intercept]
    unanchored = lifted(table, origins)
    means = []
    for row, p in enumerate(unanchored.parameters):
        if p.is_intercept and p.free and p.lhs in table.blocks[p.block].roles.indicators:
            means.append(Restriction(row, 0.0))
    return imposed(unanchored, needed(unanchored, [*means, *origins]))


def _released_defaults(table: ParameterTable) -> list[Restriction]:
    """What `group_equal` frees. That holds even where the user's own labels already tie the groups together."""
    before = list(table.parameters)
    after = equal_across_groups(before, table.blocks, table.switches)
    return [Restriction(row, p.value) for row, p in enumerate(before) if after[row].free and not p.free]


def _place(table: ParameterTable, restriction: Restriction, occasions: Occasions) -> tuple[int, int]:
    p = table.parameters[restriction.row]
    return p.block, occasions.time.get(p.lhs, 0)


def _precedence(table: ParameterTable, restriction: Restriction, occasions: Occasions) -> tuple[int, ...]:
    """Where one of several restrictions would do, keep the one that leaves the most telling estimates.

    Those are the variances of the factors, not of their items; and the means of the factors that have items, not
    those of the factors above them.
    """
    p = table.parameters[restriction.row]
    roles = table.blocks[p.block].roles
    place = _place(table, restriction, occasions)
    if not p.is_intercept:
        return (*place, 0, p.lhs in roles.indicators)
    is_item = p.lhs not in roles.indicators
    has_items = any(name not in roles.indicators for name in roles.indicators.get(p.lhs, ()))
    return (*place, 1, is_item, has_items, p.lhs not in roles.source_factors)
