"""From the parse tree to relations, modifiers and expressions."""

import math
import re
from collections.abc import Iterator
from typing import Any, TypeAlias

from semsyntax.common.errors import ModelSyntaxError
from semsyntax.common.wording import suggestion
from semsyntax.syntax.diagnosis import DATA_ELSEWHERE, R_CODE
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
    while not is_token(node):
        node = node.children[0]
    return node.start_pos


def error_at(source: ModelText, node: Node, message: str) -> ModelSyntaxError:
    return source.error(offset(node), message)


def arguments_of(call: Node) -> list[Node]:
    """The arguments of a call, without its brackets and commas."""
    return call.children[2:-1:2]


def is_call(node: Node, function: str) -> bool:
    return node_type(node) == "call" and node.children[0] == function


def name(source: ModelText, token: Node) -> str:
    """The name that a token stands for. Between backticks, every character is kept as it was typed."""
    if token.type == "NAME":
        return token.value
    return source.as_typed(token.start_pos, token.end_pos)[1:-1]


def number(token: Node) -> float:
    return float(token.value.removesuffix("L"))


# From the parse tree of an expression to an `Expression`.


def read_expression(source: ModelText, root: Node, reads_data: bool = False) -> Expression:
    """Flatten the tree into steps, operands first. With `reads_data`, `data(age)` is one of its names."""
    steps: list[Step] = []
    unused: list[int] = []
    pending: list[Node | Step] = [root]
    while pending:
        item = pending.pop()
        if not isinstance(item, tuple):
            is_column = reads_data and is_call(item, "data")
            pending.extend([_column(source, item)] if is_column else reversed(_postfix(source, item)))
            continue
        code, operand = item
        if code in OPERATIONS:
            arity = OPERATIONS[code].arity
            operand = tuple(unused[-arity:])
            del unused[-arity:]
        unused.append(len(steps))
        steps.append((code, operand))
        if len(steps) > MAX_EXPRESSION_STEPS:
            raise error_at(
                source,
                root,
                f"This expression is past the limit of {MAX_EXPRESSION_STEPS:,} numbers, labels and "
                "operations. Split it with ':='.",
            )
    names = dict.fromkeys(operand for code, operand in steps if code == "label")
    return Expression("".join(tokens(root)), tuple(names), tuple(steps))


def _postfix(source: ModelText, node: Node) -> list[Node | Step]:
    match node_type(node):
        case "NUMBER":
            return [("number", number(node))]
        case "NAME" if node.value in CONSTANTS:
            return [("number", CONSTANTS[node.value])]
        case "NAME" | "BACKTICKED":
            return [("label", name(source, node))]
        case "bracket":
            return [node.children[1]]
        case "unary":
            sign, operand = node.children
            return [operand, ("negate", None)] if sign == "-" else [operand]
        case "binary":
            left, sign, right = node.children
            return [left, right, ("^" if sign == "**" else sign.value, None)]
        case "call":
            return _call(source, node)
        case "STRING" if re.search(r"<- *$", source.text[: node.start_pos]):
            # R's assignment, model <- '...', reads as an inequality with a minus sign.
            message = R_CODE
        case "STRING":
            message = "Quoted text cannot stand in an expression. Write a label bare, or in `backticks`."
        case _:
            message = "':' cannot stand in an expression. To multiply, write '*'."
    raise error_at(source, node, message)


def _column(source: ModelText, call: Node) -> Step:
    arguments = arguments_of(call)
    if len(arguments) != 1 or node_type(arguments[0]) not in (*NAME_TOKENS, "STRING"):
        message = "data() takes the name of one column. Arithmetic goes outside it, as in (data(age) - 40)/10."
        raise error_at(source, call, message)
    return "label", f"data({name(source, arguments[0])})"


def _call(source: ModelText, call: Node) -> list[Node | Step]:
    function = call.children[0].value
    arguments = arguments_of(call)
    if function in REDUCTIONS:
        return _reduction(source, call)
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
    raise error_at(source, call, message)


def _reduction(source: ModelText, call: Node) -> list[Node | Step]:
    function = call.children[0].value
    arguments = arguments_of(call)
    if function == "mean" and len(arguments) > 1:
        # R's mean(a, b) is a: neither that nor the average would be safe to assume.
        raise error_at(source, call, "mean() takes one vector: write mean(c(a, b)).")
    operands = [
        operand
        for argument in arguments
        for operand in (arguments_of(argument) if is_call(argument, "c") else [argument])
    ]
    if not operands:
        raise error_at(source, call, f"{function}() needs at least one argument.")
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


def read_modifiers(source: ModelText, stack: list[Node]) -> Modifiers:
    """Combine the stacked modifiers of one term."""
    if len(stack) > MAX_STACKED_MODIFIERS:
        message = f"This term is past the limit of {MAX_STACKED_MODIFIERS} modifiers. Is a '*' meant as '+'?"
        raise error_at(source, stack[0], message)
    fields: dict[str, tuple[Any, ...]] = {}
    groups = 1
    for node in stack:
        entries = _entries(source, node, None)
        if groups > 1 and len(entries) not in (1, groups):
            message = f"This modifier has {len(entries)} entries, but the one before it has {groups}."
            raise error_at(source, node, message + " Give one entry for each group.")
        groups = max(groups, len(entries))
        for field in dict.fromkeys(field for field, value in entries if value is not None):
            values = tuple([value if target == field else None for target, value in entries])
            fields[field] = _merge(source, node, field, fields[field], values) if field in fields else values
    if "lower" in fields and "upper" in fields:
        for lower, upper in _pairs(fields["lower"], fields["upper"]):
            if lower is not None and upper is not None and lower > upper:
                message = f"The lower bound, {lower:g}, is above the upper bound, {upper:g}."
                raise error_at(source, stack[0], message)
    return Modifiers(**fields)


def check_supported(source: ModelText, function: Node) -> None:
    """Raise if the token names a modifier of lavaan's that has no meaning here."""
    if function.value in _UNSUPPORTED:
        raise error_at(source, function, _UNSUPPORTED[function.value])


def _pairs(first: tuple[Any, ...], second: tuple[Any, ...]) -> list[tuple[Any, Any]]:
    return [(first[i % len(first)], second[i % len(second)]) for i in range(max(len(first), len(second)))]


def _merge(source: ModelText, node: Node, field: str, old: tuple[Any, ...], new: tuple[Any, ...]) -> tuple[Any, ...]:
    pairs = _pairs(old, new)
    for first, second in pairs:
        if first is not None and second is not None and first is not second and first != second:
            message = f"This term has two {_PLURALS[field]}, {_shown(first)} and {_shown(second)}. Keep one."
            if field == "fixed" and not math.isnan(first + second):
                message += f" For their product, write ({_shown(first)}*{_shown(second)})."
            raise error_at(source, node, message)
    return tuple(second if first is None else first for first, second in pairs)


def _shown(value: float | str) -> str:
    return quoted(value) if isinstance(value, str) else "NA" if math.isnan(value) else f"{value:.15g}"


def _entries(source: ModelText, node: Node, field: str | None) -> list[_Entry]:
    """One entry a group. `field` is set inside start(), label() and their kin."""
    match node_type(node):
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
    arguments = arguments_of(call)
    check_supported(source, call.children[0])
    if function not in _KNOWN_CALLS:
        message = f"Unknown modifier or function {quoted(function)}.{suggestion(function, _KNOWN_CALLS)}"
        raise error_at(source, call, message + " The modifiers are: c, rep, " + ", ".join(_FIELD_OF))
    if function == "rep":
        return _repeated(source, call, field)
    if function in _FIELD_OF:
        if field not in (None, _FIELD_OF[function]):
            message = f"{function}() cannot stand inside another modifier. Stack them: start(1)*lower(0)*x."
            raise error_at(source, call, message)
        field = _FIELD_OF[function]
    elif function != "c":
        return [_number_entry(source, call, field or "fixed")]
    if not arguments:
        raise error_at(source, call, f"{function}() is empty. Give it a value, or remove it.")
    entries: list[_Entry] = []
    for argument in arguments:
        entries += _entries(source, argument, field)
        _check_length(source, call, len(entries))
    return entries


def _repeated(source: ModelText, call: Node, field: str | None) -> list[_Entry]:
    arguments = arguments_of(call)
    times = _constant(source, arguments[1]) if len(arguments) == 2 else 0.0
    if not (times >= 1 and times.is_integer()):
        raise error_at(source, call, "rep() takes a value and a whole number of times: rep(0, 3).")
    entries = _entries(source, arguments[0], field)
    _check_length(source, call, len(entries) * times)
    return entries * int(times)


def _check_length(source: ModelText, call: Node, length: float) -> None:
    if length > MAX_VECTOR_LENGTH:
        message = f"This modifier is past the limit of {MAX_VECTOR_LENGTH:,} entries. Give one for each group."
        raise error_at(source, call, message)


def _label(source: ModelText, token: Node) -> str | None:
    if token.type == "STRING":
        return _BACKTICKED_OR_SPACE.sub(r"\1", token.value[1:-1]) or None
    return name(source, token)


def _number_entry(source: ModelText, node: Node, field: str) -> _Entry:
    if field == "label":
        raise error_at(source, node, 'A label is a name or quoted text, as in label("a").')
    if field == "slope":
        raise error_at(source, node, 'A random slope needs a name, as in rv("s").')
    value = _constant(source, node)
    if not math.isfinite(value) and (field, value) not in (("lower", -math.inf), ("upper", math.inf)):
        raise error_at(source, node, f"This modifier comes to {value}, but it must be a finite number.")
    return field, value


def _constant(source: ModelText, node: Node) -> float:
    match node_type(node):
        case "NUMBER":
            return number(node)
        case "STRING":
            raise error_at(source, node, "A number is needed here. Write it without quotes.")
    expression = read_expression(source, node)
    if expression.names:
        raise error_at(
            source,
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
        source = self._source
        left, operator, *terms = formula.children
        op = operator.value.replace(" ", "")
        names = self._left_names(left, op)
        self._relations += len(names) * len(terms)
        if self._relations > MAX_RELATIONS:
            message = f"The model is past the limit of {MAX_RELATIONS:,} pairs of a left and a right name."
            raise error_at(source, left, message)
        right_sides = [(self._term(term, op, len(terms)), source.locate(offset(term))) for term in terms]
        return [Relation(lhs, *term, block, *place, level, efa) for lhs, efa in names for term, place in right_sides]

    def _left_names(self, left: Node, op: str) -> list[tuple[str, str | None]]:
        """Each with the name of its exploratory block, if it has one."""
        parts = []
        while node_type(left) == "binary" and left.children[1] == "+":
            left, _, last = left.children
            parts.append(last)
        return [self._left_part(part, op) for part in [left, *reversed(parts)]]

    def _left_part(self, node: Node, op: str) -> tuple[str, str | None]:
        if not (node_type(node) == "binary" and node.children[1] == "*" and is_call(node.children[0], "efa")):
            return self._left_name(node), None
        call, _, factor = node.children
        arguments = arguments_of(call)
        types = [node_type(argument) for argument in arguments]
        if types not in (["STRING"], ["NAME"], ["NUMBER"]):
            raise error_at(self._source, call, 'efa() takes the name of a block, as in efa("a")*f1.')
        if op != "=~":
            raise error_at(self._source, call, "efa() belongs only to a formula with '=~'. Leave it out here.")
        name = arguments[0].value
        return self._left_name(factor), name[1:-1] if types == ["STRING"] else name

    def _left_name(self, node: Node) -> str:
        if node_type(node) in (*NAME_TOKENS, "interaction"):
            return self._variable(node)
        words = list(tokens(node))
        if words[1:2] == ["("]:
            check_supported(self._source, words[0])
        raise error_at(
            self._source,
            node,
            f"The left side must be names joined by '+', not {quoted(''.join(words))}. "
            "Modifiers go on the right side, and an unusual name goes in `backticks`.",
        )

    def _variable(self, node: Node) -> str:
        if is_token(node):
            return name(self._source, node)
        if len(node.children) > 2:
            message = (
                "A product of more than two variables is not supported. Add it to the data as a column if all its "
                "parts are observed. If one is a factor, multiply that by a column that holds the product of the "
                "others. If two are factors, there is no way to write it."
            )
            raise error_at(self._source, node, message)
        return ":".join(name(self._source, token) for token in node.children)

    def _term(self, term: Node, op: str, terms: int) -> tuple[str, str, Modifiers]:
        term_type = node_type(term)
        if term_type == "NAME":
            return op, term.value, _PLAIN
        *stack, target = term.children if term_type == "modified" else [term]
        if node_type(target) != "NUMBER":
            return op, self._variable(target), self._modifiers(stack)
        value = number(target)
        if op == "~" and value in (0, 1):
            # `y ~ 0` is `y ~ 0*1`.
            return "~1", "", self._modifiers(stack if value else [*stack, target])
        if op == "=~" and value == 0 and terms == 1 and not stack:
            return op, "", _PLAIN
        raise error_at(self._source, target, _misplaced_number(op, target.value))

    def _modifiers(self, stack: list[Node]) -> Modifiers:
        modifiers = read_modifiers(self._source, stack)
        longest = max(len(getattr(modifiers, field)) for field in _PLURALS)
        self._vector_entries += len(stack) * longest
        if self._vector_entries > MAX_VECTOR_ENTRIES:
            message = f"The model is past the limit of {MAX_VECTOR_ENTRIES:,} entries in all its modifiers."
            raise error_at(self._source, stack[0], message)
        return modifiers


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
