"""A short cut past the grammar, whose tables take far longer to build than a small model takes to fit.

It knows formulas such as `f =~ x1 + a*x2 + 0.5*x3`, and gives nodes like those of the grammar. It rejects
nothing: any other model goes whole to the grammar, which alone defines the language.
"""

import re
from typing import NamedTuple

from semsyntax.syntax.nodes import Node

_NAME = r"[A-Za-z_][A-Za-z0-9_.]*+"
_NUMBER = r"[0-9]++(?:\.[0-9]*+)?+"
_OPERATOR = r"=~|~~|~"
_COMMENT = r"#[^\n]*+"
_GAP = rf"(?:[ \n]++|{_COMMENT})*+"
_TERM = rf"(?:{_NAME}|{_NUMBER})(?: *+\* *+(?:{_NAME}|{_NUMBER}))*+"
_FORMULA = re.compile(
    rf"{_GAP}({_NAME} *+(?:{_OPERATOR}) *+{_TERM}(?:{_GAP}\+{_GAP}{_TERM})*+) *+(?:{_COMMENT})?(?:[\n;]|\Z){_GAP}"
)
_TOKEN = re.compile(rf"(?P<NAME>{_NAME})|(?P<NUMBER>{_NUMBER})|(?P<OPERATOR>{_OPERATOR})|(?P<PLUS>\+)|{_COMMENT}")


class _Token(str):
    """What is read of Lark's token. Importing Lark itself takes longer than a small fit."""

    type: str
    value: str
    start_pos: int
    end_pos: int


class _Tree(NamedTuple):
    data: str
    children: list[Node]


def _token(match: re.Match[str]) -> _Token:
    token = _Token(match[0])
    token.type = str(match.lastgroup)
    token.value = match[0]
    token.start_pos, token.end_pos = match.span()
    return token


def plain_formulas(text: str) -> list[Node] | None:
    """One `relation` node a formula, or None if the text holds anything else."""
    formulas = []
    offset = 0
    while offset < len(text):
        found = _FORMULA.match(text, offset)
        if found is None:
            return None
        formulas.append(_relation(text, *found.span(1)))
        offset = found.end()
    return formulas


def _relation(text: str, start: int, end: int) -> Node:
    found = (match for match in _TOKEN.finditer(text, start, end) if match.lastgroup)
    left, operator, *right = map(_token, found)
    terms: list[list[Node]] = [[]]
    for token in right:
        if token.type == "PLUS":
            terms.append([])
        else:
            terms[-1].append(token)
    return _Tree("relation", [left, operator, *(_Tree("modified", term) if term[1:] else term[0] for term in terms)])
