"""Reading the parse tree. Nothing here recurses, since a long sum is a deep tree."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from semsyntax.common.errors import ModelSyntaxError
from semsyntax.syntax.model_text import ModelText

# A Tree or a Token. Which one stands where is fixed by the grammar, out of a type checker's sight.
Node: TypeAlias = Any

NAME_TOKENS = ("NAME", "BACKTICKED")


def is_token(node: Node) -> bool:
    return isinstance(node, str)


def kind(node: Node) -> str:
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


def arguments(call: Node) -> list[Node]:
    """The arguments of a call, without its brackets and commas."""
    return call.children[2:-1:2]


def is_call(node: Node, function: str) -> bool:
    return kind(node) == "call" and node.children[0] == function


def name(source: ModelText, token: Node) -> str:
    """The name that a token stands for. Between backticks, every character is kept as it was typed."""
    if token.type == "NAME":
        return token.value
    return source.as_typed(token.start_pos, token.end_pos)[1:-1]


def number(token: Node) -> float:
    return float(token.value.removesuffix("L"))
