"""From the parse tree of an expression to an `Expression`."""

import re

from semsyntax.common.wording import suggestion
from semsyntax.syntax import nodes
from semsyntax.syntax.diagnosis import DATA_ELSEWHERE, R_CODE
from semsyntax.syntax.expressions import Expression, Step
from semsyntax.syntax.functions import CONSTANTS, FUNCTIONS, OPERATIONS, REDUCTIONS
from semsyntax.syntax.limits import MAX_EXPRESSION_STEPS
from semsyntax.syntax.model_text import ModelText, quoted
from semsyntax.syntax.nodes import Node


def read_expression(source: ModelText, root: Node, reads_data: bool = False) -> Expression:
    """Flatten the tree into steps, operands first. With `reads_data`, `data(age)` is one of its names."""
    steps: list[Step] = []
    unused: list[int] = []
    pending: list[Node | Step] = [root]
    while pending:
        item = pending.pop()
        if not isinstance(item, tuple):
            is_column = reads_data and nodes.is_call(item, "data")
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
            raise nodes.error_at(
                source,
                root,
                f"This expression is past the limit of {MAX_EXPRESSION_STEPS:,} numbers, labels and "
                "operations. Split it with ':='.",
            )
    names = dict.fromkeys(operand for code, operand in steps if code == "label")
    return Expression("".join(nodes.tokens(root)), tuple(names), tuple(steps))


def _postfix(source: ModelText, node: Node) -> list[Node | Step]:
    match nodes.kind(node):
        case "NUMBER":
            return [("number", nodes.number(node))]
        case "NAME" if node.value in CONSTANTS:
            return [("number", CONSTANTS[node.value])]
        case "NAME" | "BACKTICKED":
            return [("label", nodes.name(source, node))]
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
    raise nodes.error_at(source, node, message)


def _column(source: ModelText, call: Node) -> Step:
    arguments = nodes.arguments(call)
    if len(arguments) != 1 or nodes.kind(arguments[0]) not in (*nodes.NAME_TOKENS, "STRING"):
        message = "data() takes the name of one column. Arithmetic goes outside it, as in (data(age) - 40)/10."
        raise nodes.error_at(source, call, message)
    return "label", f"data({nodes.name(source, arguments[0])})"


def _call(source: ModelText, call: Node) -> list[Node | Step]:
    function = call.children[0].value
    arguments = nodes.arguments(call)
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
    raise nodes.error_at(source, call, message)


def _reduction(source: ModelText, call: Node) -> list[Node | Step]:
    function = call.children[0].value
    arguments = nodes.arguments(call)
    if function == "mean" and len(arguments) > 1:
        # R's mean(a, b) is a: neither that nor the average would be safe to assume.
        raise nodes.error_at(source, call, "mean() takes one vector: write mean(c(a, b)).")
    operands = [
        operand
        for argument in arguments
        for operand in (nodes.arguments(argument) if nodes.is_call(argument, "c") else [argument])
    ]
    if not operands:
        raise nodes.error_at(source, call, f"{function}() needs at least one argument.")
    items = [operands[0]]
    for operand in operands[1:]:
        items += [operand, (REDUCTIONS[function], None)]
    return [*items, ("number", float(len(operands))), ("/", None)] if function == "mean" else items
