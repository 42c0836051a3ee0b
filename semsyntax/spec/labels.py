"""Labels: parameters that share one are equal."""

from collections.abc import Sequence

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import listing, suggestion
from semsyntax.spec.blocks import Block
from semsyntax.spec.parameter import Parameter, Status


def resolve_labels(parameters: list[Parameter]) -> list[Parameter]:
    """Let `equal("f=~x2")` find its parameter, and fix all that share a label with a fixed one."""
    if not any(p.label for p in parameters):
        return parameters
    parameters = _follow_references(parameters)
    fixed: dict[str, Parameter] = {}
    for p in parameters:
        if p.label and p.status is Status.FIXED and fixed.setdefault(p.label, p).value != p.value:
            other = fixed[p.label]
            raise SpecificationError(
                f"The label '{p.label}' is fixed to two values: {other.value:g} in '{other.name}' and "
                f"{p.value:g} in '{p.name}'."
            )
    return [p.fixed_at(fixed[p.label].value) if p.label in fixed else p for p in parameters]


def _follow_references(parameters: list[Parameter]) -> list[Parameter]:
    references = {p.label for p in parameters if "~" in p.label or "|" in p.label}
    if not references:
        return parameters
    rows = {}
    for row, p in enumerate(parameters):
        suffix = f".g{p.block + 1}" if p.block else ""
        rows[f"{p.lhs}{p.op}{p.rhs}{suffix}"] = row
        if p.op == "~~":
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
    relations = blocks[0].relations if len(blocks) > 1 else ()
    labels = {r.modifiers.label[0]: None for r in relations if r.block is None and len(r.modifiers.label) == 1}
    if not labels:
        return []
    first = next(iter(labels))
    return [
        f"A single label makes a parameter equal across groups: {listing(labels)}. Write "
        f"c({first}, {first}) to confirm that, or c({first}1, {first}2) to let the groups differ."
    ]
