"""The models of a measurement invariance analysis.

For ordinal items the sequence and its identification are those of Wu and Estabrook (2016).
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from semsyntax.spec.equality import Key, idle_partial_note
from semsyntax.spec.parameter import Parameter, Status, key_of
from semsyntax.spec.roles import Roles
from semsyntax.spec.table import ParameterTable, build_table
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import Relation, Statement

_ADDED = {"thresholds": "thresholds", "metric": "loadings", "scalar": "intercepts", "strict": "residuals"}
STEP_NAMES = ("configural", *_ADDED)


@dataclass(frozen=True)
class Step:
    name: str
    equal: tuple[str, ...]
    """All that is equal across groups, in the words of `group_equal`."""


def possible_steps(table: ParameterTable) -> list[Step]:
    """The sequence, as far as the model has the parameters for it."""
    steps = [Step("configural", ())]
    for name, kind in _ADDED.items():
        if name == "scalar" and not table.switches.meanstructure:
            break
        if name == "strict" and table.categories and table.switches.parameterization == "delta":
            break
        if name != "thresholds" or table.categories:
            steps.append(Step(name, (*steps[-1].equal, kind)))
    return steps


def step_table(statements: Sequence[Statement], configural: ParameterTable, step: Step) -> ParameterTable:
    """What `group_equal` gives, less the identifying restrictions that equal loadings make needless."""
    switches = replace(configural.switches, group_equal=step.equal)
    table = build_table(statements, configural.blocks, switches, configural.categories)
    # Here, unlike in a single fit, a marker in `group_partial` is freed.
    idle = idle_partial_note(table.parameters, switches)
    table = replace(table, notes=tuple(note for note in table.notes if note not in idle))
    if "loadings" not in step.equal:
        return table
    partial = partial_keys(table)
    needless = [_needless(table, block.roles, step, partial) for block in table.blocks]
    return table.with_parameters(
        [p.freed() if p.block and p.key in needless[p.block] and _is_default(p) else p for p in table.parameters]
    )


def partial_keys(table: ParameterTable) -> set[Key]:
    """The parameters that `group_partial` names, by label or by formula."""
    keys: set[Key] = set()
    for entry in table.switches.group_partial:
        labelled = {p.key for p in table.parameters if p.label == entry}
        keys |= labelled or {key_of(s.lhs, s.op, s.rhs) for s in parse(entry) if isinstance(s, Relation)}
    return keys


def _is_default(p: Parameter) -> bool:
    return p.status is Status.FIXED and (p.op == "=~" or not p.written)


def _needless(table: ParameterTable, roles: Roles, step: Step, partial: set[Key]) -> set[Key]:
    """A marker that is named as not invariant, and the scales of items with fewer than two equal thresholds."""
    keys = {(f, "=~", names[0]) for f, names in roles.indicators.items() if names} & partial
    shared = Counter(p.lhs for p in table.parameters if p.op == "|" and not p.block and p.key not in partial)
    unscaled = {item for item in table.categories if shared[item] < 2}
    scale = "~~" if table.switches.parameterization == "theta" else "~*~"
    items, anchors = set(), set()
    for factor, names in roles.indicators.items():
        equal = [name for name in names if (factor, "=~", name) not in partial]
        items |= unscaled.intersection(equal)
        # Until the intercepts are equal too, one item has to carry the factor's scale to the other groups.
        if "intercepts" not in step.equal and unscaled.issuperset(equal):
            anchors.update([name for name in equal if name not in anchors][:1])
    scales = {(item, scale, item) for item in items - anchors}
    return keys | (scales & partial if "residuals" in step.equal else scales)
