"""Labels: parameters that share one are equal."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.spec.blocks import Block, group_count
from semsyntax.spec.parameter import Parameter, Status
from semsyntax.syntax.statements import Constraint, Definition, Moderation, Statement
from semsyntax.syntax.writing import written_name

_BARE_LABEL = re.compile(r"(?!(NA|Inf|pi)$)[A-Za-z][A-Za-z0-9_.]*")


def resolve_labels(parameters: list[Parameter], blocks: Sequence[Block]) -> list[Parameter]:
    """Let `equal("f=~x2")` find its parameter, and fix all that share a label with a fixed one."""
    if not any(p.label for p in parameters):
        return parameters
    parameters = follow_references(parameters, blocks)
    _check_fixed_covariates(parameters)
    fixed: dict[str, Parameter] = {}
    for p in parameters:
        if p.label and p.status is Status.FIXED and fixed.setdefault(p.label, p).value != p.value:
            other = fixed[p.label]
            raise SpecificationError(
                f"The label '{p.label}' is fixed to two values: {other.value:g} in '{other.name}' and "
                f"{p.value:g} in '{p.name}'."
            )
    return [p.fixed_at(fixed[p.label].value) if p.label in fixed else p for p in parameters]


def _check_fixed_covariates(parameters: Sequence[Parameter]) -> None:
    """Their moments are those of the sample, so they can be labelled but not restricted."""
    uses = Counter(p.label for p in parameters if p.label)
    for p in parameters:
        if p.status is Status.COVARIATE and p.written and uses[p.label] > 1:
            raise SpecificationError(
                f"'{p.name}' of a fixed covariate cannot share the label '{p.label}'. Pass fixed_x=False."
            )


def follow_references(parameters: list[Parameter], blocks: Sequence[Block]) -> list[Parameter]:
    references = {p.label for p in parameters if "~" in p.label or "|" in p.label}
    if not references:
        return parameters
    rows = {}
    for row, p in enumerate(parameters):
        suffix = blocks[p.block].suffix
        rows[f"{p.lhs}{p.op}{p.rhs}{suffix}"] = row
        if p.is_second_moment:
            rows[f"{p.rhs}~~{p.lhs}{suffix}"] = row
    for reference in sorted(references):
        if reference not in rows:
            raise SpecificationError(
                f"equal() names '{reference}', which is not a parameter of the model.{suggestion(reference, rows)}"
            )
        target = rows[reference]
        label = parameters[target].label or reference
        parameters = [
            p._replace(label=label) if row == target or p.label == reference else p for row, p in enumerate(parameters)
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
    used = _labels_in_formulas(statements)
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


def _labels_in_formulas(statements: Sequence[Statement]) -> set[str]:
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
