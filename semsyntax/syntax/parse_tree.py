"""From the parse tree to relations, modifiers and expressions."""

import math
import re
from collections.abc import Iterator
from typing import Any, TypeAlias

from semsyntax.common.wording import suggestion
from semsyntax.syntax.diagnosis import DATA_ELSEWHERE
from semsyntax.syntax.expressions import CONSTANTS, FUNCTIONS, OPERATIONS, REDUCTIONS, Expression, Step
from semsyntax.syntax.model_text import (
    MAX_EXPRESSION_STEPS,
    MAX_RELATIONS,
    MAX_STACKED_MODIFIERS,
    MAX_VECTOR_ENTRIES,
    MAX_VECTOR_LENGTH,
    ModelText,
    quoted,
)
from semsyntax.syntax.statements import Modifiers, Relation

# Reading the parse tree. Nothing here recurses, since a long sum is a deep tree.


# A Tree or a Token. Which one stands where is fixed by the grammar, out of a type checker's sight.
# The `value` of a token in quotes or backticks is the text between them, as it was typed.
Node: TypeAlias = Any

NAME_TOKENS = ("NAME", "BACKTICKED")


def is_token(node: Node) -> bool:
    return isinstance(node, str)


def node_type(node: Node) -> str:
    """The grammar's name for the rule or terminal."""
    return node.type if is_token(node) else node.data


def tokens(node: Node) -> Iterator[Node]:
    """The tokens under a node, from left to right."""
    pending = [node]
    while pending:
        node = pending.pop()
        if not is_token(node):
            pending.extend(reversed(node.children))
        else:
            yield node


def offset(node: Node) -> int:
    """Where a node starts."""
    return next(tokens(node)).start_pos


class NodeError(Exception):
    """Its arguments are a node and a message. `parse` makes of them an error that shows the node's line."""


def arguments_of(call: Node) -> list[Node]:
    """The arguments of a call, without its brackets and commas."""
    return call.children[2:-1:2]


def is_call(node: Node, function: str) -> bool:
    return node_type(node) == "call" and node.children[0] == function


def number(token: Node) -> float:
    return float(token.value.removesuffix("L"))


# From the parse tree of an expression to an `Expression`.


def read_expression(root: Node, reads_data: bool = False) -> Expression:
    """Flatten the tree into steps, operands first. With `reads_data`, `data(age)` is one of its names."""
    steps: list[Step] = []
    unused: list[int] = []
    pending: list[Node | Step] = [root]
    while pending:
        item = pending.pop()
        if not isinstance(item, tuple):
            is_column = reads_data and is_call(item, "data")
            pending.extend([_column(item)] if is_column else reversed(_postfix(item)))
            continue
        code, operand = item
        if code in OPERATIONS:
            arity = OPERATIONS[code].arity
            operand = tuple(unused[-arity:])
            del unused[-arity:]
        unused.append(len(steps))
        steps.append((code, operand))
        if len(steps) > MAX_EXPRESSION_STEPS:
            raise NodeError(
                root,
                f"This expression is past the limit of {MAX_EXPRESSION_STEPS:,} numbers, labels and "
                "operations. Split it with ':='.",
            )
    names = dict.fromkeys(operand for code, operand in steps if code == "label")
    return Expression("".join(tokens(root)), tuple(names), tuple(steps))


def _postfix(node: Node) -> list[Node | Step]:
    match node_type(node):
        case "NUMBER":
            return [("number", number(node))]
        case "NAME" if node.value in CONSTANTS:
            return [("number", CONSTANTS[node.value])]
        case "NAME" | "BACKTICKED":
            return [("label", node.value)]
        case "bracket":
            return [node.children[1]]
        case "unary":
            sign, operand = node.children
            return [operand, ("negate", None)] if sign == "-" else [operand]
        case "binary":
            left, sign, right = node.children
            return [left, right, ("^" if sign == "**" else sign.value, None)]
        case "call":
            return _call(node)
        case "STRING":
            message = "Quoted text cannot stand in an expression. Write a label bare, or in `backticks`."
        case _:
            message = "':' cannot stand in an expression. To multiply, write '*'."
    raise NodeError(node, message)


def _column(call: Node) -> Step:
    arguments = arguments_of(call)
    if len(arguments) != 1 or node_type(arguments[0]) not in (*NAME_TOKENS, "STRING"):
        message = "data() takes the name of one column. Arithmetic goes outside it, as in (data(age) - 40)/10."
        raise NodeError(call, message)
    return "label", f"data({arguments[0].value})"


def _call(call: Node) -> list[Node | Step]:
    function = call.children[0].value
    arguments = arguments_of(call)
    if function in REDUCTIONS:
        return _reduction(call, function, arguments)
    if function == "log" and len(arguments) == 2:
        return [arguments[0], ("log", None), arguments[1], ("log", None), ("/", None)]
    if function == "c":
        message = "Arithmetic on c() is not supported. Write out each entry, as in c(-1, -2)*x or sum(a, b)."
    elif function == "data":
        message = DATA_ELSEWHERE
    elif function not in FUNCTIONS:
        known = [*FUNCTIONS, *REDUCTIONS]
        message = (
            f"Unknown function {quoted(function)}.{suggestion(function, known)} The functions are: {', '.join(known)}."
        )
    elif len(arguments) != 1:
        message = f"{function}() takes one argument, not {len(arguments)}."
    else:
        return [arguments[0], (function, None)]
    raise NodeError(call, message)


def _reduction(call: Node, function: str, arguments: list[Node]) -> list[Node | Step]:
    if function == "mean" and len(arguments) > 1:
        # R's mean(a, b) is a: neither that nor the average would be safe to assume.
        raise NodeError(call, "mean() takes one vector: write mean(c(a, b)).")
    operands = [
        operand
        for argument in arguments
        for operand in (arguments_of(argument) if is_call(argument, "c") else [argument])
    ]
    if not operands:
        raise NodeError(call, f"{function}() needs at least one argument.")
    items = [operands[0]]
    for operand in operands[1:]:
        items += [operand, (REDUCTIONS[function], None)]
    return [*items, ("number", float(len(operands))), ("/", None)] if function == "mean" else items


# From what stands before a term's `*` or `?` to its `Modifiers`.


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


def read_modifiers(stack: list[Node]) -> Modifiers:
    """Combine the stacked modifiers of one term."""
    if len(stack) > MAX_STACKED_MODIFIERS:
        message = f"This term is past the limit of {MAX_STACKED_MODIFIERS} modifiers. Is a '*' meant as '+'?"
        raise NodeError(stack[0], message)
    fields: dict[str, tuple[Any, ...]] = {}
    groups = 1
    for node in stack:
        entries = _entries(node, None)
        if groups > 1 and len(entries) not in (1, groups):
            message = f"This modifier has {len(entries)} entries, but the one before it has {groups}."
            raise NodeError(node, message + " Give one entry for each group.")
        groups = max(groups, len(entries))
        for field in dict.fromkeys(field for field, value in entries if value is not None):
            values = tuple(value if target == field else None for target, value in entries)
            fields[field] = _merge(node, field, fields[field], values) if field in fields else values
    if "lower" in fields and "upper" in fields:
        for lower, upper in _pairs(fields["lower"], fields["upper"]):
            if lower is not None and upper is not None and lower > upper:
                message = f"The lower bound, {lower:g}, is above the upper bound, {upper:g}."
                raise NodeError(stack[0], message)
    return Modifiers(**fields)


def _check_supported(function: Node) -> None:
    """Raise if the token names a modifier of lavaan's that has no meaning here."""
    if function.value in _UNSUPPORTED:
        raise NodeError(function, _UNSUPPORTED[function.value])


def _pairs(first: tuple[Any, ...], second: tuple[Any, ...]) -> list[tuple[Any, Any]]:
    return [(first[i % len(first)], second[i % len(second)]) for i in range(max(len(first), len(second)))]


def _merge(node: Node, field: str, old: tuple[Any, ...], new: tuple[Any, ...]) -> tuple[Any, ...]:
    pairs = _pairs(old, new)
    for first, second in pairs:
        if first is not None and second is not None and first is not second and first != second:
            message = f"This term has two {_PLURALS[field]}, {_shown(first)} and {_shown(second)}. Keep one."
            if field == "fixed" and not math.isnan(first + second):
                message += f" For their product, write ({_shown(first)}*{_shown(second)})."
            raise NodeError(node, message)
    return tuple(second if first is None else first for first, second in pairs)


def _shown(value: float | str) -> str:
    return quoted(value) if isinstance(value, str) else "NA" if math.isnan(value) else f"{value:.15g}"


def _entries(node: Node, field: str | None) -> list[_Entry]:
    """One entry a group. `field` is set inside start(), label() and their kin."""
    match node_type(node):
        case "guess":
            return _entries(node.children[0], "start")
        case "bracket":
            return _entries(node.children[1], field)
        case "call":
            return _call_entries(node, field)
        case "NAME" if node.value == "NA":
            return [("fixed", math.nan) if field in (None, "fixed") else (field or "", None)]
        case "NAME" | "BACKTICKED" | "STRING" if node != "Inf" and field in (None, *_NAMING_FIELDS):
            return [(field or "label", _label(node))]
    return [_number_entry(node, field)]


def _call_entries(call: Node, field: str | None) -> list[_Entry]:
    function = call.children[0].value
    arguments = arguments_of(call)
    _check_supported(call.children[0])
    if function not in _KNOWN_CALLS:
        message = f"Unknown modifier or function {quoted(function)}.{suggestion(function, _KNOWN_CALLS)}"
        raise NodeError(call, message + " The modifiers are: c, rep, " + ", ".join(_FIELD_OF))
    if function == "rep":
        return _repeated(call, field)
    if function in _FIELD_OF:
        if field not in (None, _FIELD_OF[function]):
            message = f"{function}() cannot stand inside another modifier. Stack them: start(1)*lower(0)*x."
            raise NodeError(call, message)
        field = _FIELD_OF[function]
    elif function != "c":
        return [_number_entry(call, field)]
    if not arguments:
        raise NodeError(call, f"{function}() is empty. Give it a value, or remove it.")
    entries: list[_Entry] = []
    for argument in arguments:
        entries += _entries(argument, field)
        _check_length(call, len(entries))
    return entries


def _repeated(call: Node, field: str | None) -> list[_Entry]:
    arguments = arguments_of(call)
    times = _constant(arguments[1]) if len(arguments) == 2 else 0.0
    if not (times >= 1 and times.is_integer()):
        raise NodeError(call, "rep() takes a value and a whole number of times: rep(0, 3).")
    entries = _entries(arguments[0], field)
    _check_length(call, len(entries) * times)
    return entries * int(times)


def _check_length(call: Node, length: float) -> None:
    if length > MAX_VECTOR_LENGTH:
        message = f"This modifier is past the limit of {MAX_VECTOR_LENGTH:,} entries. Give one for each group."
        raise NodeError(call, message)


def _label(token: Node) -> str | None:
    if token.type == "STRING":
        return _BACKTICKED_OR_SPACE.sub(r"\1", token[1:-1]) or None
    return token.value


def _number_entry(node: Node, field: str | None) -> _Entry:
    if field == "label":
        raise NodeError(node, 'A label is a name or quoted text, as in label("a").')
    if field == "slope":
        raise NodeError(node, 'A random slope needs a name, as in rv("s").')
    value = _constant(node)
    if not math.isfinite(value) and (field, value) not in (("lower", -math.inf), ("upper", math.inf)):
        raise NodeError(node, f"This modifier comes to {value}, but it must be a finite number.")
    return field or "fixed", value


def _constant(node: Node) -> float:
    match node_type(node):
        case "NUMBER":
            return number(node)
        case "STRING":
            raise NodeError(node, "A number is needed here. Write it without quotes.")
    expression = read_expression(node)
    if expression.names:
        raise NodeError(
            node,
            f"A number is needed here, but {quoted(expression.names[0])} is a name. To tie a parameter to "
            "others, give it a label of its own and add a constraint, such as b == -a.",
        )
    return float(expression.evaluate({}))


# From the parse tree of one formula to its `Relation`s.


_PLAIN = Modifiers()


class RelationReader:
    """Reads the formulas of one text, and keeps their total size within the limits."""

    def __init__(self, source: ModelText) -> None:
        self._source = source
        self._relations = 0
        self._vector_entries = 0

    def read(self, formula: Node, block: str | None, level: str | None) -> list[Relation]:
        """One relation for each left-hand name and each term, placed at the term."""
        left, operator, *terms = formula.children
        op = operator.value.replace(" ", "")
        names = _left_names(left, op)
        self._relations += len(names) * len(terms)
        if self._relations > MAX_RELATIONS:
            message = f"The model is past the limit of {MAX_RELATIONS:,} pairs of a left and a right name."
            raise NodeError(left, message)
        right_sides = [(self._term(term, op, len(terms)), self._source.locate(offset(term))) for term in terms]
        return [Relation(lhs, *term, block, *place, level, efa) for lhs, efa in names for term, place in right_sides]

    def _term(self, term: Node, op: str, terms: int) -> tuple[str, str, Modifiers]:
        term_type = node_type(term)
        if term_type == "NAME":
            return op, term.value, _PLAIN
        *stack, target = term.children if term_type == "modified" else [term]
        if node_type(target) != "NUMBER":
            return op, _variable(target), self._modifiers(stack)
        value = number(target)
        if op == "~" and value in (0, 1):
            # `y ~ 0` is `y ~ 0*1`.
            return "~1", "", self._modifiers(stack if value else [*stack, target])
        if op == "=~" and value == 0 and terms == 1 and not stack:
            return op, "", _PLAIN
        raise NodeError(target, _misplaced_number(op, target.value))

    def _modifiers(self, stack: list[Node]) -> Modifiers:
        modifiers = read_modifiers(stack)
        longest = max(len(getattr(modifiers, field)) for field in _PLURALS)
        self._vector_entries += len(stack) * longest
        if self._vector_entries > MAX_VECTOR_ENTRIES:
            message = f"The model is past the limit of {MAX_VECTOR_ENTRIES:,} entries in all its modifiers."
            raise NodeError(stack[0], message)
        return modifiers


def _left_names(left: Node, op: str) -> list[tuple[str, str | None]]:
    """Each with the name of its exploratory block, if it has one."""
    parts = []
    while node_type(left) == "binary" and left.children[1] == "+":
        left, _, last = left.children
        parts.append(last)
    return [_left_part(part, op) for part in [left, *reversed(parts)]]


def _left_part(node: Node, op: str) -> tuple[str, str | None]:
    if not (node_type(node) == "binary" and node.children[1] == "*" and is_call(node.children[0], "efa")):
        return _left_name(node), None
    call, _, factor = node.children
    arguments = arguments_of(call)
    types = [node_type(argument) for argument in arguments]
    if types not in (["STRING"], ["NAME"], ["NUMBER"]):
        raise NodeError(call, 'efa() takes the name of a block, as in efa("a")*f1.')
    if op != "=~":
        raise NodeError(call, "efa() belongs only to a formula with '=~'. Leave it out here.")
    name = arguments[0]
    return _left_name(factor), name[1:-1] if types == ["STRING"] else name.value


def _left_name(node: Node) -> str:
    if node_type(node) in (*NAME_TOKENS, "interaction"):
        return _variable(node)
    words = list(tokens(node))
    if words[1:2] == ["("]:
        _check_supported(words[0])
    raise NodeError(
        node,
        f"The left side must be names joined by '+', not {quoted(''.join(words))}. "
        "Modifiers go on the right side, and an unusual name goes in `backticks`.",
    )


def _variable(node: Node) -> str:
    names = [token.value for token in tokens(node)]
    if len(names) > 2:
        message = (
            "A product of more than two variables is not supported. Add it to the data as a column if all its "
            "parts are observed. If one is a factor, multiply that by a column that holds the product of the "
            "others. If two are factors, there is no way to write it."
        )
        raise NodeError(node, message)
    return ":".join(names)


def _misplaced_number(op: str, number: str) -> str:
    advice = {
        "~": "To fix an intercept, write 'y ~ 2*1'.",
        "=~": "A factor without indicators is 'f =~ 0' alone, and a factor's mean is 'f ~ 1'.",
        "<~": "To fix a weight, write 'c <~ 2*x'.",
        "~~": "To fix a variance, write 'x ~~ 1*x'.",
        "|": "To fix a threshold, write 'u | 0.5*t1'.",
        "~*~": "To fix a scale, write 'u ~*~ 1*u'.",
    }[op]
    return f"A name is needed here, not the number {quoted(number)}. A value goes before its name. {advice}"
