"""The entry to the language: `parse`."""

import re
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from semsyntax.common.errors import ModelSyntaxError
from semsyntax.syntax import parse_tree as nodes
from semsyntax.syntax.diagnosis import QUOTED_OR_COMMENT, R_CODE, diagnose
from semsyntax.syntax.expressions import CONSTANTS
from semsyntax.syntax.model_text import MAX_BRACKET_DEPTH, MAX_CHARACTERS, MAX_SIGNS, ModelText
from semsyntax.syntax.parse_tree import Node, NodeError, RelationReader, read_expression
from semsyntax.syntax.statements import Constraint, Definition, Moderation, Relation, Statement

if TYPE_CHECKING:
    from lark import Lark

# A short cut past the grammar, whose tables take far longer to build than a small model takes to fit.
#
# It knows formulas such as `f =~ x1 + a*x2 + 0.5*x3`, and gives nodes like those of the grammar. It rejects
# nothing: any other model goes whole to the grammar, which alone defines the language.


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
        match = _FORMULA.match(text, offset)
        if match is None:
            return None
        formulas.append(_relation(text, *match.span(1)))
        offset = match.end()
    return formulas


def _relation(text: str, start: int, end: int) -> Node:
    matches = (match for match in _TOKEN.finditer(text, start, end) if match.lastgroup)
    left, operator, *right = map(_token, matches)
    terms: list[list[Node]] = [[]]
    for token in right:
        if token.type == "PLUS":
            terms.append([])
        else:
            terms[-1].append(token)
    return _Tree("relation", [left, operator, *(_Tree("modified", term) if term[1:] else term[0] for term in terms)])


# The checks on the text, and its statements.


_EMPTY_BLOCK = {
    "group": "This group has no formula. Write its model below it.",
    "level": (
        "This level has no formula. Write its model below it; 'y ~~ y' gives y a variance there. "
        "With groups, each 'group:' line comes before its levels."
    ),
}


def parse(text: str) -> tuple[Statement, ...]:
    """Read a model in lavaan's syntax. It needs no data: no default is filled in, and no name is checked.

    Args:
        text: The model.

    Returns:
        The statements. A formula gives one `Relation` for each left-hand name and each term.

    Raises:
        ModelSyntaxError: If the text cannot be read. It has the `line` and the `column`.

    Examples:
        >>> [(each.lhs, each.op, each.rhs) for each in ss.parse("f =~ x1 + x2")]
        [('f', '=~', 'x1'), ('f', '=~', 'x2')]
    """
    source = _checked_source(text)
    parsed = plain_formulas(source.text) or _by_grammar(source)
    if not parsed:
        raise ModelSyntaxError("The model is empty. Give at least one formula, such as 'f =~ x1 + x2 + x3'.")
    try:
        statements = _statements(source, parsed)
        if "pi" in source.text or "Inf" in source.text:
            _check_shadowed_constants(parsed, statements)
        return statements
    except NodeError as error:
        node, message = error.args
    position = nodes.offset(node)
    # R's assignment, model <- '...', reads as an inequality with a minus sign.
    if nodes.node_type(node) == "STRING" and re.search(r"<- *$", source.text[:position]):
        message = R_CODE
    raise source.error(position, message)


def _by_grammar(source: ModelText) -> list[Node]:
    from lark import UnexpectedInput, UnexpectedToken

    try:
        tree = _parser().parse(source.text)
    except UnexpectedInput as error:
        at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
        position = len(source.text) if at_end else error.pos_in_stream or 0
    else:
        for token in nodes.tokens(tree):
            if token.type in ("STRING", "BACKTICKED"):
                token.value = source.as_typed(token.start_pos, token.end_pos)[1:-1]
        return tree.children
    # Raised outside the handler: dask pickles an error's context too, and lark's error cannot be pickled.
    raise diagnose(source, position)


@cache
def _parser() -> "Lark":
    from lark import Lark

    # The wheel holds the grammar inside the package; a checkout holds it beside the package.
    package = Path(__file__).parent.parent
    installed = package / "grammar" / "model.lark"
    path = installed if installed.is_file() else package.parent / "grammar" / "model.lark"
    return Lark(path.read_text(encoding="utf-8"), parser="lalr", start="model", maybe_placeholders=False)


def _checked_source(text: object) -> ModelText:
    if not isinstance(text, str):
        advice = "The model comes first, then the data."
        if isinstance(text, Path):
            advice = "Read the file first: path.read_text()."
        elif isinstance(text, bytes):
            advice = "Decode it first: text.decode()."
        elif isinstance(text, list | tuple):
            advice = 'Join the lines first: "\\n".join(lines).'
        raise ModelSyntaxError(f"The model must be a string, not {type(text).__name__}. {advice}")
    if len(text) > MAX_CHARACTERS:
        raise ModelSyntaxError(
            f"The model has {len(text):,} characters, past the limit of {MAX_CHARACTERS:,}. "
            "Check that it is the model and not the data."
        )
    source = ModelText(text)
    if len(text) > MAX_SIGNS:
        _check_signs(source)
    if source.text.count("(") > MAX_BRACKET_DEPTH:
        _check_depth(source)
    return source


def _check_signs(source: ModelText) -> None:
    """Counting is far quicker than parsing, and bounds its time."""
    code = re.sub(QUOTED_OR_COMMENT, "", source.text)
    signs = sum(map(code.count, "+-*/^?,(:~|=<>"))
    if signs > MAX_SIGNS:
        raise ModelSyntaxError(
            f"The model has {signs:,} signs such as '+', '*' and '~', past the limit of {MAX_SIGNS:,}. "
            "Leave out what the defaults already say."
        )


def _check_depth(source: ModelText) -> None:
    depth = 0
    for match in re.finditer(QUOTED_OR_COMMENT + "|[()]", source.text):
        depth = max(0, depth + (match[0] == "(") - (match[0] == ")"))
        if depth > MAX_BRACKET_DEPTH:
            message = f"Brackets are nested past the limit of {MAX_BRACKET_DEPTH}. Close or remove some."
            raise source.error(match.start(), message)


def _statements(source: ModelText, parsed: list[Node]) -> tuple[Statement, ...]:
    statements: list[Statement] = []
    reader = RelationReader(source)
    block = level = None
    empty: tuple[str, Node] | None = None
    for node in parsed:
        match nodes.node_type(node):
            case "relation":
                statements += reader.read(node, block, level)
                empty = None
            case "BLOCK":
                keyword, label = _heading(source, node)
                if empty is not None and (empty[0], keyword) != ("group", "level"):
                    break
                block, level = (label, None) if keyword == "group" else (block, label)
                empty = (keyword, node)
            case _:
                statements.append(_equation(source, node))
    if empty is not None:
        raise NodeError(empty[1], _EMPTY_BLOCK[empty[0]])
    return tuple(statements)


def _equation(source: ModelText, node: Node) -> Definition | Moderation | Constraint:
    place = source.locate(nodes.offset(node))
    left = node.children[0]
    right = node.children[-1]
    if node.data == "definition":
        return Definition(left.value, read_expression(right), *place)
    if node.data == "moderation":
        return Moderation(left.value, read_expression(right, reads_data=True), *place)
    sign = node.children[1][0]
    op = "==" if sign == "=" else sign
    return Constraint(read_expression(left), op, read_expression(right), *place)


def _heading(source: ModelText, header: Node) -> tuple[str, str]:
    """The keyword and the label."""
    keyword, _, label = header.value.rstrip().partition(":")
    keyword = keyword.strip().lower()
    label = label.lstrip()
    if keyword not in _EMPTY_BLOCK:
        raise NodeError(header, f"'{keyword}:' blocks are not supported. Use 'group:'.")
    if label:
        # The label must equal a value in the data, so its dashes and quotes stay as they were typed.
        end = header.start_pos + len(header.value.rstrip())
        typed = source.as_typed(end - len(label), end)
        label = typed[1:-1] if label[0] == label[-1] and label[0] in "\"'`" else typed
    if not label:
        raise NodeError(header, f"'{keyword}:' needs the {keyword}'s label or number: '{keyword}: 1'.")
    return keyword, label


def _check_shadowed_constants(parsed: list[Node], statements: tuple[Statement, ...]) -> None:
    """With a label called `pi`, a bare `pi` in an expression could mean either."""
    labels = {label for each in statements if isinstance(each, Relation) for label in each.modifiers.label}
    labels |= {each.name for each in statements if isinstance(each, Definition | Moderation)}
    shadowed = labels & CONSTANTS.keys()
    for node in parsed if shadowed else ():
        if nodes.node_type(node) in ("definition", "moderation", "constraint"):
            for token in list(nodes.tokens(node))[node.data != "constraint" :]:
                if str(token) in shadowed:
                    message = f"'{token}' is both a constant and a label. For the label, write `{token}`."
                    raise NodeError(token, message)
