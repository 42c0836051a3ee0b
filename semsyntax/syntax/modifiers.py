"""From what stands before a term's `*` or `?` to its `Modifiers`."""

import math
import re
from typing import Any, TypeAlias

from semsyntax.common.wording import suggestion
from semsyntax.syntax import nodes
from semsyntax.syntax.arithmetic import read_expression
from semsyntax.syntax.diagnosis import DATA_ELSEWHERE
from semsyntax.syntax.functions import FUNCTIONS, REDUCTIONS
from semsyntax.syntax.limits import MAX_STACKED_MODIFIERS, MAX_VECTOR_LENGTH
from semsyntax.syntax.model_text import ModelText, quoted
from semsyntax.syntax.nodes import Node
from semsyntax.syntax.statements import Modifiers

# What is said for one group: a field of Modifiers and its value.
_Entry: TypeAlias = tuple[str, float | str | None]

_FIELD_OF = {name: name for name in ("fixed", "label", "start", "lower", "upper")} | {"equal": "label", "rv": "slope"}
_NAMING_FIELDS = ("label", "slope")
_KNOWN_CALLS = (*_FIELD_OF, "c", "rep", *FUNCTIONS, *REDUCTIONS)
_UNSUPPORTED = {
    "efa": 'efa() stands before each factor on the left side: efa("a")*f1 + efa("a")*f2 =~ x1 + x2 + x3.',
    "data": DATA_ELSEWHERE,
    "prior": "Priors, prior(), are not supported, as there is no Bayesian estimator. Remove the modifier.",
}
_PLURALS = {
    "fixed": "fixed values",
    "label": "labels",
    "start": "start values",
    "lower": "lower bounds",
    "upper": "upper bounds",
    "slope": "random slopes",
}
_BACKTICKED_OR_SPACE = re.compile(r"`([^`]*)`|\s+")


def read_modifiers(source: ModelText, stack: list[Node]) -> Modifiers:
    """Combine the stacked modifiers of one term."""
    if len(stack) > MAX_STACKED_MODIFIERS:
        message = f"This term is past the limit of {MAX_STACKED_MODIFIERS} modifiers. Is a '*' meant as '+'?"
        raise nodes.error_at(source, stack[0], message)
    fields: dict[str, tuple[Any, ...]] = {}
    groups = 1
    for node in stack:
        entries = _entries(source, node, None)
        if groups > 1 and len(entries) not in (1, groups):
            message = f"This modifier has {len(entries)} entries, but the one before it has {groups}."
            raise nodes.error_at(source, node, message + " Give one entry for each group.")
        groups = max(groups, len(entries))
        for field in dict.fromkeys(field for field, value in entries if value is not None):
            values = tuple([value if given == field else None for given, value in entries])
            fields[field] = _merge(source, node, field, fields[field], values) if field in fields else values
    if "lower" in fields and "upper" in fields:
        for lower, upper in _pairs(fields["lower"], fields["upper"]):
            if lower is not None and upper is not None and lower > upper:
                message = f"The lower bound, {lower:g}, is above the upper bound, {upper:g}."
                raise nodes.error_at(source, stack[0], message)
    return Modifiers(**fields)


def refuse_unsupported(source: ModelText, function: Node) -> None:
    """Raise if the token names a modifier of lavaan's that has no meaning here."""
    if function.value in _UNSUPPORTED:
        raise nodes.error_at(source, function, _UNSUPPORTED[function.value])


def _pairs(first: tuple[Any, ...], second: tuple[Any, ...]) -> list[tuple[Any, Any]]:
    return [(first[i % len(first)], second[i % len(second)]) for i in range(max(len(first), len(second)))]


def _merge(source: ModelText, node: Node, field: str, old: tuple[Any, ...], new: tuple[Any, ...]) -> tuple[Any, ...]:
    pairs = _pairs(old, new)
    for first, second in pairs:
        if first is not None and second is not None and first is not second and first != second:
            message = f"This term has two {_PLURALS[field]}, {_shown(first)} and {_shown(second)}. Keep one."
            if field == "fixed" and not math.isnan(first + second):
                message += f" For their product, write ({_shown(first)}*{_shown(second)})."
            raise nodes.error_at(source, node, message)
    return tuple(second if first is None else first for first, second in pairs)


def _shown(value: float | str) -> str:
    return quoted(value) if isinstance(value, str) else "NA" if math.isnan(value) else f"{value:.15g}"


def _entries(source: ModelText, node: Node, field: str | None) -> list[_Entry]:
    """One entry a group. `field` is set inside start(), label() and their kin."""
    match nodes.kind(node):
        case "guess":
            return _entries(source, node.children[0], "start")
        case "bracket":
            return _entries(source, node.children[1], field)
        case "call":
            return _call_entries(source, node, field)
        case "NAME" if node.value == "NA":
            return [("fixed", math.nan) if field in (None, "fixed") else (field or "", None)]
        case "NAME" | "BACKTICKED" | "STRING" if node.value != "Inf" and field in (None, *_NAMING_FIELDS):
            return [(field or "label", _label(source, node))]
    return [_number_entry(source, node, field or "fixed")]


def _call_entries(source: ModelText, call: Node, field: str | None) -> list[_Entry]:
    function = call.children[0].value
    arguments = nodes.arguments(call)
    refuse_unsupported(source, call.children[0])
    if function not in _KNOWN_CALLS:
        message = f"Unknown modifier or function {quoted(function)}.{suggestion(function, _KNOWN_CALLS)}"
        raise nodes.error_at(source, call, message + " The modifiers are: c, rep, " + ", ".join(_FIELD_OF))
    if function == "rep":
        return _repeated(source, call, field)
    if function in _FIELD_OF:
        if field not in (None, _FIELD_OF[function]):
            message = f"{function}() cannot stand inside another modifier. Stack them: start(1)*lower(0)*x."
            raise nodes.error_at(source, call, message)
        field = _FIELD_OF[function]
    elif function != "c":
        return [_number_entry(source, call, field or "fixed")]
    if not arguments:
        raise nodes.error_at(source, call, f"{function}() is empty. Give it a value, or remove it.")
    entries: list[_Entry] = []
    for argument in arguments:
        entries += _entries(source, argument, field)
        _check_length(source, call, len(entries))
    return entries


def _repeated(source: ModelText, call: Node, field: str | None) -> list[_Entry]:
    arguments = nodes.arguments(call)
    times = _constant(source, arguments[1]) if len(arguments) == 2 else 0.0
    if not (times >= 1 and times.is_integer()):
        raise nodes.error_at(source, call, "rep() takes a value and a whole number of times: rep(0, 3).")
    entries = _entries(source, arguments[0], field)
    _check_length(source, call, len(entries) * times)
    return entries * int(times)


def _check_length(source: ModelText, call: Node, length: float) -> None:
    if length > MAX_VECTOR_LENGTH:
        message = f"This modifier is past the limit of {MAX_VECTOR_LENGTH:,} entries. Give one for each group."
        raise nodes.error_at(source, call, message)


def _label(source: ModelText, token: Node) -> str | None:
    if token.type == "STRING":
        return _BACKTICKED_OR_SPACE.sub(r"\1", token.value[1:-1]) or None
    return nodes.name(source, token)


def _number_entry(source: ModelText, node: Node, field: str) -> _Entry:
    if field == "label":
        raise nodes.error_at(source, node, 'A label is a name or quoted text, as in label("a").')
    if field == "slope":
        raise nodes.error_at(source, node, 'A random slope needs a name, as in rv("s").')
    value = _constant(source, node)
    if not math.isfinite(value) and (field, value) not in (("lower", -math.inf), ("upper", math.inf)):
        raise nodes.error_at(source, node, f"This modifier comes to {value}, but it must be a finite number.")
    return field, value


def _constant(source: ModelText, node: Node) -> float:
    match nodes.kind(node):
        case "NUMBER":
            return nodes.number(node)
        case "STRING":
            raise nodes.error_at(source, node, "A number is needed here. Write it without quotes.")
    expression = read_expression(source, node)
    if expression.names:
        raise nodes.error_at(
            source,
            node,
            f"A number is needed here, but {quoted(expression.names[0])} is a name. To tie a parameter to "
            "others, give it a label of its own and add a constraint, such as b == -a.",
        )
    return float(expression.evaluate({}))
