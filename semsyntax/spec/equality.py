"""Equality of parameters: by labels, across groups, and by effects coding."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from semsyntax.common.errors import ModelSyntaxError, SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.spec.blocks import Block, Roles, group_count
from semsyntax.spec.identifying import imposed, lifted, needed, restrictions_of
from semsyntax.spec.parameter import Key, Parameter, Status, Switches, key_of, position_label
from semsyntax.syntax.parser import parse
from semsyntax.syntax.statements import (
    INTERCEPT,
    LOADING,
    REGRESSION,
    SCALE,
    THRESHOLD,
    WEIGHT,
    Constraint,
    Definition,
    Moderation,
    Relation,
    Statement,
    written_name,
)

if TYPE_CHECKING:
    from semsyntax.spec.table import ParameterTable

# Labels: parameters that share one are equal.


_BARE_LABEL = re.compile(r"(?!(NA|Inf|pi)$)[A-Za-z][A-Za-z0-9_.]*")


def resolve_labels(parameters: list[Parameter], blocks: Sequence[Block]) -> list[Parameter]:
    """Let `equal("f=~x2")` refer to its parameter, and fix all that share a label with a fixed one."""
    if not any(p.label for p in parameters):
        return parameters
    parameters = follow_references(parameters, blocks)
    uses = Counter(p.label for p in parameters if p.label)
    fixed: dict[str, Parameter] = {}
    for p in parameters:
        # The moments of a fixed covariate are those of the sample, so they can be labelled but not restricted.
        if p.status is Status.COVARIATE and p.written and uses[p.label] > 1:
            raise SpecificationError(
                f"'{p.name}' of a fixed covariate cannot share the label '{p.label}'. Pass fixed_x=False."
            )
        if p.label and p.status is Status.FIXED and fixed.setdefault(p.label, p).value != p.value:
            other = fixed[p.label]
            raise SpecificationError(
                f"The label '{p.label}' is fixed to two values: {other.value:g} in '{other.name}' and "
                f"{p.value:g} in '{p.name}'."
            )
    return [p.fixed_at(fixed[p.label].value) if p.label in fixed else p for p in parameters]


def follow_references(parameters: list[Parameter], blocks: Sequence[Block]) -> list[Parameter]:
    references = {p.label for p in parameters if "~" in p.label or "|" in p.label}
    if not references:
        return parameters
    indices = {}
    for place, p in enumerate(parameters):
        suffix = blocks[p.block].suffix
        indices[f"{p.lhs}{p.op}{p.rhs}{suffix}"] = place
        if p.is_second_moment:
            indices[f"{p.rhs}~~{p.lhs}{suffix}"] = place
    for reference in sorted(references):
        if reference not in indices:
            raise SpecificationError(
                f"equal() names '{reference}', which is not a parameter of the model.{suggestion(reference, indices)}"
            )
        target = indices[reference]
        label = parameters[target].label or reference
        parameters = [
            p._replace(label=label) if place == target or p.label == reference else p
            for place, p in enumerate(parameters)
        ]
    return parameters


def shared_label_note(blocks: Sequence[Block]) -> list[str]:
    """One label on a parameter of several groups makes it equal across them, which users may not expect."""
    groups = group_count(blocks)
    relations = [r for block in blocks if block.group == 0 and groups > 1 for r in block.relations]
    single = [r.modifiers.label[0] for r in relations if r.block is None and len(r.modifiers.label) == 1]
    labels = [label for label in dict.fromkeys(single) if label]
    if not labels:
        return []
    first = labels[0]
    same = _vector([first] * groups)
    # These are the names that equal() knows, and the first group keeps the label that := may use.
    different = _vector([first, *(f"{first}.g{number}" for number in range(2, groups + 1))])
    return [
        f"A single label makes a parameter equal across groups: {listing(labels)}. Wherever {first} stands as a "
        f"modifier, write {same} to confirm that, or {different} to let the groups differ."
    ]


def variable_as_label_notes(
    statements: Sequence[Statement], blocks: Sequence[Block], columns: Collection[Hashable]
) -> list[str]:
    """`y ~ a*b` is an interaction in R's formulas. A label that a formula or constraint uses is meant as one."""
    factors = {name for block in blocks for name in block.roles.indicators}
    used = labels_in_formulas(statements)
    notes = []
    for relation in (relation for block in blocks for relation in block.relations):
        labels = relation.modifiers.label
        label = labels[0] if relation.is_regression and len(labels) == 1 else None
        is_variable = label in columns or label in factors
        if label is None or not is_variable or label in used or label == relation.lhs:
            continue
        outcome, first, second = map(written_name, (relation.lhs, label, relation.rhs))
        note = f"In '{outcome} ~ {first}*{second}', {label} only labels the slope, although a variable has that name."
        if ":" in relation.rhs:
            notes.append(f"{note} Give the label another name.")
        else:
            terms = " + ".join(dict.fromkeys([first, second, f"{first}:{second}"]))
            notes.append(f"{note} For an interaction, write '{outcome} ~ {terms}'. Or give the label another name.")
    return list(dict.fromkeys(notes))


def labels_in_formulas(statements: Sequence[Statement]) -> set[str]:
    names: set[str] = set()
    for statement in statements:
        if isinstance(statement, Constraint):
            names.update(statement.lhs.names, statement.rhs.names)
        elif isinstance(statement, Definition | Moderation):
            names.update([statement.name], statement.expression.names)
    return names


def _vector(labels: Sequence[str]) -> str:
    """`c(...)` as model text."""
    entries = [label if _BARE_LABEL.fullmatch(label) else f'"{label}"' for label in labels]
    return f"c({', '.join(entries)})"


# Equality across groups, and what it lets the later groups free.


_SET_OF_OPERATOR = {
    LOADING: "loadings",
    WEIGHT: "composite_weights",
    REGRESSION: "regressions",
    THRESHOLD: "thresholds",
    SCALE: "scales",
}


def kind_of(parameter: Parameter, roles: Roles) -> str:
    """The set of parameters to which this one belongs, as `group_equal` names it, or "covariates" or "auxiliary"."""
    if parameter.lhs in roles.auxiliary:
        return "auxiliary"
    if parameter.op in _SET_OF_OPERATOR:
        return _SET_OF_OPERATOR[parameter.op]
    if parameter.lhs in roles.covariates:
        return "covariates"
    if parameter.is_second_moment and any(parameter.lhs in names for names in roles.composites.values()):
        return "composite_covariances"
    latent = parameter.lhs in roles.indicators
    if parameter.is_intercept:
        return "means" if latent else "intercepts"
    if parameter.lhs == parameter.rhs:
        return "lv_variances" if latent else "residuals"
    if latent != (parameter.rhs in roles.indicators):
        return "mixed_covariances"
    return "lv_covariances" if latent else "residual_covariances"


def _equal_sets(switches: Switches) -> set[str]:
    equal = set(switches.group_equal)
    if "intercepts" in equal:
        # Equal intercepts of latent responses mean nothing while the thresholds can shift.
        equal.add("thresholds")
    return equal


def equal_across_groups(parameters: list[Parameter], blocks: Sequence[Block], switches: Switches) -> list[Parameter]:
    """Apply `group_equal` and `group_partial`."""
    partial = partial_keys(switches.group_partial, parameters)
    equal = _equal_sets(switches)
    if not equal:
        return parameters
    tied = {
        place
        for place, p in enumerate(parameters)
        if kind_of(p, blocks[p.block].roles) in equal and p.key not in partial and p.status is not Status.DERIVED
    }
    of_first_group = [parameters[place] for place in tied if blocks[parameters[place].block].group == 0]
    shared = Counter(p.lhs for p in of_first_group if p.is_threshold)
    released = [
        p.freed() if place not in tied and _is_released(p, blocks[p.block], equal, shared, switches) else p
        for place, p in enumerate(parameters)
    ]
    return _tie(released, blocks, sorted(tied))


def _is_released(p: Parameter, block: Block, equal: set[str], shared: Counter[str], switches: Switches) -> bool:
    """Whether a default that sets a scale or an origin is needed only in the first group.

    For ordinal items the rules are those of Wu and Estabrook (2016): one equal threshold sets the origin of
    the latent response, and two set its scale.
    """
    if block.group == 0 or p.written or p.status is not Status.FIXED:
        return False
    if p.lhs in block.roles.indicators:
        if p.is_intercept:
            return "intercepts" in equal and "means" not in equal
        return p.lhs == p.rhs and switches.std_lv and "loadings" in equal and "lv_variances" not in equal
    if p.is_intercept:
        return shared[p.lhs] >= 1
    return p.lhs == p.rhs and shared[p.lhs] >= 2


def _tie(parameters: list[Parameter], blocks: Sequence[Block], indices: list[int]) -> list[Parameter]:
    by_key: dict[tuple[int | None, Key], list[int]] = {}
    for place in indices:
        level = blocks[parameters[place].block].level
        by_key.setdefault((level, parameters[place].key), []).append(place)
    for members in by_key.values():
        first = parameters[members[0]]
        unlabelled = [place for place in members if not parameters[place].label and parameters[place].free]
        fixed = [parameters[place].value for place in members if not parameters[place].free]
        for place in unlabelled if len(members) > 1 else ():
            label = first.label or position_label(members[0])
            p = parameters[place]
            parameters[place] = p.fixed_at(fixed[0]) if fixed else p._replace(label=label)
    return parameters


def partial_keys(entries: Sequence[str], parameters: Sequence[Parameter]) -> set[Key]:
    """The parameters that `group_partial` names, by label or by formula."""
    if not entries:
        return set()
    names = {p.key: p.name for p in parameters}
    keys = set()
    for entry in entries:
        named = {p.key for p in parameters if p.label == entry}
        with suppress(ModelSyntaxError):
            named = named or {key_of(s.lhs, s.op, s.rhs) for s in parse(entry) if isinstance(s, Relation)}
        if not named or not named <= names.keys():
            raise SpecificationError(
                f"group_partial names '{entry}', which is not a parameter of the model."
                f"{suggestion(entry, names.values())}"
            )
        keys |= named
    return keys


# Defaults that would turn into claims about the data once `group_partial` frees a parameter.


def with_partial_freedom(table: "ParameterTable", coding: Sequence[Statement]) -> "ParameterTable":
    """Lift, in the later groups, what is no longer needed to identify them. `coding` holds effect coding's sums.

    An item that keeps fewer than two equal thresholds may still have its scale from an equal loading or
    intercept. And a sum that is the same in all groups would undo the freeing of one of its terms.
    """
    switches = table.switches
    if not switches.group_partial:
        return table
    partial = partial_keys(switches.group_partial, table.parameters)
    has_equal_thresholds = "thresholds" in _equal_sets(switches)
    candidates = []
    # The fixed parameters come before the constraints.
    for restriction in restrictions_of(table):
        p = table.parameters[restriction.parameter]
        block = table.blocks[p.block]
        is_equal = kind_of(p, block.roles) in switches.group_equal
        if restriction.constraint is None:
            # A fixed scale that would be free if all its item's thresholds were equal.
            is_scale = p.lhs == p.rhs and table.thresholds.get(p.lhs, 0) > 1
            is_tied = is_equal and p.key not in partial
            is_candidate = has_equal_thresholds and is_scale and not p.written and not is_tied
        else:
            is_candidate = is_equal and restriction.constraint in coding
        if block.group and is_candidate:
            candidates.append(restriction)
    if not candidates:
        return table
    unrestricted = lifted(table, candidates)
    return imposed(unrestricted, needed(unrestricted, candidates))


# Effects coding (Little, Slegers and Card 2006): loadings average 1 and intercepts 0.


def effect_coded(
    parameters: list[Parameter], blocks: Sequence[Block], coded: Sequence[str]
) -> tuple[list[Parameter], tuple[Statement, ...]]:
    """The parameters with the factor means freed, and the constraints. A fixed term sets the scale instead."""
    if not coded:
        return parameters, ()
    parameters = list(parameters)
    indices = {(p.block, p.key): place for place, p in enumerate(parameters)}
    ordinal = {p.lhs for p in parameters if p.is_threshold}
    sums: list[tuple[list[int], int]] = []
    for index, block in enumerate(blocks):
        for factor, names in block.roles.indicators.items():
            if names and "loadings" in coded:
                loadings = [indices[index, (factor, LOADING, name)] for name in names]
                sums.append((loadings, len(names)))
            mean = indices.get((index, (factor, INTERCEPT, "")))
            # An item's thresholds would take up any mean, so its factor keeps the mean 0.
            if mean is None or "intercepts" not in coded or not names or ordinal.intersection(names):
                continue
            if not parameters[mean].written:
                parameters[mean] = parameters[mean].freed()
            if parameters[mean].free:
                intercepts = [indices[index, (name, INTERCEPT, "")] for name in names]
                sums.append((intercepts, 0))
    lines = [
        f"{' + '.join(map(position_label, members))} == {total}"
        for members, total in sums
        if all(parameters[place].free for place in members)
    ]
    return parameters, parse("\n".join(lines)) if lines else ()
