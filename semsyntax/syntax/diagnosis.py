"""Messages for text that the grammar rejects: the likely cause, and how to fix it."""

import re

from semsyntax.common.errors import ModelSyntaxError
from semsyntax.syntax.model_text import ModelText, quoted

QUOTED_OR_COMMENT = r"""`[^`\n]*`|"[^"\n]*"|'[^'\n]*'|[#!][^\n]*"""

_OPERATORS = "'=~' (is measured by), '~' (is regressed on) or '~~' (covaries with)"
R_CODE = "This is R code. Pass only the text between its quotes."
DATA_ELSEWHERE = "data() stands only after ':~'. Give a label, as in 'y ~ b*x', and add 'b :~ b0 + b1*data(age)'."
_MPLUS = {"by": "f =~ x1 + x2", "on": "y ~ x1 + x2", "with": "x1 ~~ x2", "pwith": "x1 ~~ x2"}
_OPERATOR = re.compile(r"~|\||[:=] *=|[<>]")
_WORD = re.compile(r"[\w.]+|= *~|~ *\* *~|[:~] *~|[:=] *=|.", re.DOTALL)


def diagnose(source: ModelText, offset: int) -> ModelSyntaxError:
    """The error for a text that cannot go on at `offset`."""
    code = re.sub(QUOTED_OR_COMMENT, _masked, source.text)
    head = code[:offset].rstrip()
    statement = head[max(head.rfind("\n"), head.rfind(";")) + 1 :].lstrip()
    rest = code[offset:].partition("\n")[0].strip()
    # A line break that the grammar skipped still ends a line that cannot go on.
    broken = "\n" in code[len(head) : offset] and not re.search(r"[-+*/^?,(~|=<>:]$", head[-1:])
    if not rest or rest[0] == ";" or (broken and statement and not re.match(r"[^\w.`]", rest)):
        return _unfinished(source, head, statement)
    return source.error(offset, _cause(statement, rest, source.text[offset:], head))


def _masked(match: re.Match[str]) -> str:
    """Hide what is inside quotes and comments, keeping every offset."""
    text = match[0]
    return " " * len(text) if text[0] in "#!" else text[0] + "_" * (len(text) - 2) + text[0]


def _unclosed_bracket(head: str) -> int | None:
    opened: list[int] = []
    for match in re.finditer(r"[()]", head):
        if match[0] == "(":
            opened.append(match.start())
        elif opened:
            opened.pop()
    return opened[-1] if opened else None


def _unfinished(source: ModelText, head: str, statement: str) -> ModelSyntaxError:
    if (bracket := _unclosed_bracket(head)) is not None:
        return source.error(bracket, "This bracket is never closed. Add ')'.")
    if source.text[len(head) :].lstrip(" ").startswith("!="):
        message = "'!' starts a comment, so '!=' is not an operator. Constraints use '==', '<' and '>'."
    elif not statement or statement[-1] in "+-*/^?~|=<>:":
        message = f"The statement ends after {quoted(head[-1:])}. Add what should follow, or remove it."
    elif not _OPERATOR.search(statement):
        message = f"This line has no operator. Use {_OPERATORS}; to continue the line above, join them with '+'."
        if re.search(r"\w\.(lav|txt|sem)$", statement[-5:]):
            message = "This looks like a file's name. Pass the text of the model: Path(name).read_text()."
    else:
        message = _unfinished_term(statement)
    return source.error(len(head), message)


def _unfinished_term(statement: str) -> str:
    if statement[-1] in "\"'":
        return "Quoted text is a label, and needs '*' and a name after it. A name goes in `backticks`."
    if re.search(r"~ *- *1$", statement[-20:]):
        return "To fix the intercept to zero, write '0*1' in place of '-1'."
    return (
        "A term must end in a name. A modifier goes before it and holds for that term alone, as in "
        "-1*x1 + a*x2. A transformed variable must be a column of the data."
    )


def _cause(statement: str, rest: str, typed: str, head: str) -> str:
    word = (_WORD.match(typed) or [""])[0]
    has_operator = bool(_OPERATOR.search(statement))
    in_bracket = _unclosed_bracket(head) is not None
    if re.match(r"(?i:group) *:", statement) and not has_operator:
        return "'group:' takes only a label. Put the formulas on the lines below it."
    if re.search(r"<- *$", statement[-20:]) and word in "\"'":
        return R_CODE
    if word.lower() in _MPLUS and not has_operator:
        return f"{quoted(word)} is Mplus syntax. Write it as in '{_MPLUS[word.lower()]}'."
    if word in "`\"'" and word not in rest[1:]:
        return f"The quote {word} is never closed. Close it on the same line."
    if word == "=":
        return _lone_equals(statement, in_bracket)
    if statement.endswith("-") and word == ">":
        return "Arrows are not operators. Write 'y ~ x' for a regression and 'f =~ x' for a loading."
    if _OPERATOR.search(word):
        return _stray_operator(word, statement, has_operator, in_bracket)
    if word == ")" and not in_bracket:
        return "This bracket closes nothing. Remove it, or add '('."
    if re.match(r"""[\w.`"'(]""", word) and re.match(r"""[\w.`"')]""", statement[-1:]):
        return _missing_link(word, statement, has_operator, in_bracket)
    if word == ",":
        return "Names are joined by '+', not by commas."
    if word == "-":
        return (
            "Terms are joined by '+'. Write '+ -1*x' for a negative value, '+ 0*1' for no intercept, "
            "each name of a range in full, and a name with a hyphen in `backticks`."
        )
    if word == "@":
        return "'@' is Mplus syntax. A fixed value goes before the name, as in 1*x."
    if word == "+" and "~" in statement and re.match(r"""[\w.`"')]""", statement[-1]):
        return _unfinished_term(statement)
    if word in "+*/^?:()" or re.match(r"[\w.]", word):
        return f"{quoted(word)} cannot stand here. Check for a missing name or a doubled sign before it."
    return f"The character {quoted(word)} has no meaning here. A name that holds it goes in `backticks`."


def _lone_equals(statement: str, in_bracket: bool) -> str:
    if in_bracket:
        return "Named arguments are not supported. Give the value alone."
    if statement.endswith(":"):
        return "The left side of ':=' must be one new name."
    if statement.endswith("~"):
        return "'~=' is not an operator. Did you mean '=~'?"
    return (
        "'=' alone is not an operator. Did you mean '=~' (is measured by)? "
        "A regression uses '~', a definition ':=' and a constraint '=='."
    )


def _stray_operator(word: str, statement: str, has_operator: bool, in_bracket: bool) -> str:
    if in_bracket:
        return f"A bracket is still open at {quoted(word)}. Add ')' before it."
    if has_operator:
        return f"{quoted(word)} is a second operator in this statement. Give each statement its own line."
    if not statement:
        return f"{quoted(word)} needs a left side."
    if (statement + word).replace(" ", "").endswith(":~"):
        return "The left side of ':~' must be one parameter's label, at the start of a statement."
    if word.startswith(":"):
        return "The left side of ':=' must be one new name, at the start of a statement."
    return (
        f"{quoted(word)} cannot stand here. If the line above ends in '+' or an operator, "
        "finish it or remove that sign."
    )


def _missing_link(word: str, statement: str, has_operator: bool, in_bracket: bool) -> str:
    if in_bracket:
        return f"A comma, an operator or ')' is missing before {quoted(word)}."
    if statement[-1] == ")" or re.search(r"(?<![\w.])[0-9.]+$", statement[-40:]):
        return f"A '*' is missing before {quoted(word)}. A name that starts with a digit goes in `backticks`."
    if has_operator and not re.search("[~|]", statement):
        return f"An operator such as '*' or '+' is missing before {quoted(word)}."
    missing = "A '+'" if has_operator else "A '+' or an operator such as '=~'"
    return f"{missing} is missing before {quoted(word)}. A name with a space in it goes in `backticks`."
