"""A document as LaTeX, with the packages booktabs and longtable."""

import re
import unicodedata
from collections.abc import Iterator

from semsyntax.reports.document import Block, Document, Figure, Heading, Note, Problem, Table
from semsyntax.reports.formats.characters import visible, width

_ROWS_ON_A_PAGE = 40
# In points: the text on a page with 2 cm margins, a generous character, and the space between two columns.
_TEXT_WIDTH = 480
_CHARACTER = 6
_GAP = 12
_PREAMBLE = r"""\documentclass{article}
\usepackage{iftex}
\ifPDFTeX\usepackage[T1]{fontenc}\usepackage{lmodern}\else\usepackage{fontspec}\fi
\usepackage{booktabs,longtable}
"""
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_MATH = {"~": r"\sim", "<": "<", ">": ">", "|": "|", "−": "-", "≥": r"\geq", "≤": r"\leq", "→": r"\to", "√": r"\surd"}
_MATH |= {
    letter: f"\\{name}" for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True)
}
_MATH |= {digit: f"_{value}" for value, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"${{{formula}}}$" for character, formula in _MATH.items()}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}", "ο": "o"}
    | {"'": r"\textquotesingle{}", '"': r"\texttt{\char34}"}
    # After the \\ that ends a row, these would be read as its options.
    | {"[": "{[}", "*": "{*}"}
)
_NUMBER = re.compile(r"(-?\d+\.\d+)(?:e([-+]\d+))?")


def as_latex(document: Document, standalone: bool = False) -> str:
    body = "\n\n".join(_block(block) for block in document if not isinstance(block, Figure))
    if standalone:
        needed = max((_width(block) for block in document if isinstance(block, Table)), default=0)
        # What runs off the page would be lost, so the page grows instead.
        paper = f",paperwidth={needed + 120}pt" if needed > _TEXT_WIDTH else ""
        geometry = f"\\usepackage[margin=2cm{paper}]{{geometry}}"
        return f"{_PREAMBLE}{geometry}\n\\begin{{document}}\n\n{body}\n\n\\end{{document}}\n"
    return f"% Needs \\usepackage{{booktabs,longtable}}\n{body}\n"


def _width(table: Table) -> int:
    lines = [table.columns, *(row.cells for row in table.rows if not table.is_subheading(row))]
    return sum(_GAP + _CHARACTER * max(map(width, column)) for column in zip(*lines, strict=True))


def _escaped(text: str) -> str:
    return re.sub(r"([-,])(?=\1)", r"\1{}", unicodedata.normalize("NFC", visible(text)).translate(_ESCAPES))


def _with_numbers(cell: str) -> str:
    """True minus signs and powers of ten, in a cell such as `-0.5 (1.2e-05)`."""

    def typeset(match: re.Match[str]) -> str:
        if match[2]:
            return f"${match[1]}\\times10^{{{int(match[2])}}}$"
        return match[1].replace("-", "$-$")

    return _NUMBER.sub(typeset, _escaped(cell))


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"\\{'sub' * (level - 1)}section*{{{_escaped(text)}}}"
        case Problem(text):
            return f"\\noindent\\textbf{{Warning.}} {_escaped(text)}\\par\\medskip"
        case Note(text):
            return f"\\noindent{{\\small {_escaped(text)}\\par}}\\medskip"
    assert isinstance(block, Table)
    return "\n".join(_table(block))


def _table(table: Table) -> Iterator[str]:
    size = len(table.columns)
    is_long = len(table.rows) > _ROWS_ON_A_PAGE
    alignment = "l" * table.names + "r" * (size - table.names)
    yield f"\\begin{{longtable}}[l]{{{alignment}}}" if is_long else f"\\noindent\\begin{{tabular}}{{{alignment}}}"
    yield f"\\multicolumn{{{size}}}{{@{{}}l}}{{\\textbf{{{_escaped(table.title)}}}}} \\\\\n\\toprule"
    if table.has_header:
        yield " & ".join(map(_escaped, table.columns)) + " \\\\\n\\midrule"
    if is_long:
        yield "\\endhead"
    for row in table.rows:
        if table.is_subheading(row):
            yield f"\\multicolumn{{{size}}}{{l}}{{\\textit{{{_escaped(row.cells[0])}}}}} \\\\"
        else:
            cells = [*map(_escaped, row.cells[: table.names]), *map(_with_numbers, row.cells[table.names :])]
            # The braces keep booktabs from reading a name in brackets as the option of a rule.
            yield ("\\quad " if row.nested else "{}" * cells[0].startswith("(")) + " & ".join(cells) + " \\\\"
    yield "\\bottomrule\n" + ("\\end{longtable}" if is_long else "\\end{tabular}\\par\\bigskip")
