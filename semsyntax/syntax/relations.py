"""From the parse tree of one formula to its `Relation`s."""

from semsyntax.syntax import nodes
from semsyntax.syntax.limits import MAX_RELATIONS, MAX_VECTOR_ENTRIES
from semsyntax.syntax.model_text import ModelText, quoted
from semsyntax.syntax.modifiers import read_modifiers, refuse_unsupported
from semsyntax.syntax.nodes import Node
from semsyntax.syntax.statements import Modifiers, Relation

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
            raise nodes.error_at(source, left, message)
        rows: list[tuple[str, str, Modifiers, str | None, int, int]] = [
            (op, term.value, _PLAIN, block, *source.locate(term.start_pos or 0))
            if nodes.is_token(term) and term.type == "NAME"
            else (*self._term(term, op, len(terms)), block, *source.locate(nodes.offset(term)))
            for term in terms
        ]
        return [Relation(lhs, *row, level, efa) for lhs, efa in names for row in rows]

    def _left_names(self, left: Node, op: str) -> list[tuple[str, str | None]]:
        """Each with the name of its exploratory block, if it has one."""
        parts = []
        while nodes.kind(left) == "binary" and left.children[1] == "+":
            left, _, last = left.children
            parts.append(last)
        return [self._left_part(part, op) for part in [left, *reversed(parts)]]

    def _left_part(self, node: Node, op: str) -> tuple[str, str | None]:
        if not (nodes.kind(node) == "binary" and node.children[1] == "*" and nodes.is_call(node.children[0], "efa")):
            return self._left_name(node), None
        call, _, factor = node.children
        arguments = nodes.arguments(call)
        kinds = [nodes.kind(argument) for argument in arguments]
        if kinds not in (["STRING"], ["NAME"], ["NUMBER"]):
            raise nodes.error_at(self._source, call, 'efa() takes the name of a block, as in efa("a")*f1.')
        if op != "=~":
            raise nodes.error_at(self._source, call, "efa() belongs only to a formula with '=~'. Leave it out here.")
        name = arguments[0].value
        return self._left_name(factor), name[1:-1] if kinds == ["STRING"] else name

    def _left_name(self, node: Node) -> str:
        if nodes.kind(node) in (*nodes.NAME_TOKENS, "interaction"):
            return self._variable(node)
        tokens = list(nodes.tokens(node))
        if tokens[1:2] == ["("]:
            refuse_unsupported(self._source, tokens[0])
        raise nodes.error_at(
            self._source,
            node,
            f"The left side must be names joined by '+', not {quoted(''.join(tokens))}. "
            "Modifiers go on the right side, and an unusual name goes in `backticks`.",
        )

    def _variable(self, node: Node) -> str:
        if nodes.is_token(node):
            return nodes.name(self._source, node)
        if len(node.children) > 2:
            message = (
                "A product of more than two variables is not supported. Add it to the data as a column if all its "
                "parts are observed. If one is a factor, multiply that by a column that holds the product of the "
                "others. If two are factors, there is no way to write it."
            )
            raise nodes.error_at(self._source, node, message)
        return ":".join(nodes.name(self._source, token) for token in node.children)

    def _term(self, term: Node, op: str, terms: int) -> tuple[str, str, Modifiers]:
        *stack, target = term.children if nodes.kind(term) == "modified" else [term]
        if nodes.kind(target) != "NUMBER":
            return op, self._variable(target), self._modifiers(stack)
        value = nodes.number(target)
        if op == "~" and value in (0, 1):
            # `y ~ 0` is `y ~ 0*1`.
            return "~1", "", self._modifiers(stack if value else [*stack, target])
        if op == "=~" and value == 0 and terms == 1 and not stack:
            return op, "", _PLAIN
        raise nodes.error_at(self._source, target, _misplaced_number(op, target.value))

    def _modifiers(self, stack: list[Node]) -> Modifiers:
        found = read_modifiers(self._source, stack)
        self._vector_entries += len(stack) * max(
            map(len, (found.fixed, found.label, found.start, found.lower, found.upper, found.slope))
        )
        if self._vector_entries > MAX_VECTOR_ENTRIES:
            message = f"The model is past the limit of {MAX_VECTOR_ENTRIES:,} entries in all its modifiers."
            raise nodes.error_at(self._source, stack[0], message)
        return found


def _misplaced_number(op: str, number: str) -> str:
    mend = {
        "~": "To fix an intercept, write 'y ~ 2*1'.",
        "=~": "A factor without indicators is 'f =~ 0' alone, and a factor's mean is 'f ~ 1'.",
        "<~": "To fix a weight, write 'c <~ 2*x'.",
        "~~": "To fix a variance, write 'x ~~ 1*x'.",
        "|": "To fix a threshold, write 'u | 0.5*t1'.",
        "~*~": "To fix a scale, write 'u ~*~ 1*u'.",
    }[op]
    return f"A name is needed here, not the number {quoted(number)}. A value goes before its name. {mend}"
