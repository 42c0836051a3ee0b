"""The user's text beside its cleaned copy, its size limits, and errors that point into it."""

import re
import unicodedata
from bisect import bisect_right
from itertools import accumulate

from semsyntax.common.errors import ModelSyntaxError

# The limits on the size of a model text. docs/syntax.md states them.


MAX_CHARACTERS = 1_000_000
MAX_SIGNS = 100_000
MAX_BRACKET_DEPTH = 50
MAX_RELATIONS = 100_000
MAX_EXPRESSION_STEPS = 50_000
MAX_STACKED_MODIFIERS = 20
MAX_VECTOR_LENGTH = 1_000
MAX_VECTOR_ENTRIES = 1_000_000

MINUS_SIGNS = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe58\ufe63\uff0d\u02d7"
_LOOK_ALIKES = {
    "~": "\u02dc\u2053\u223c\u223d\u301c\uff5e",
    "-": MINUS_SIGNS,
    "*": "\u00d7\u204e\u2217\u22c5\u22c6\u2731\ufe61",
    '"': "\u201c\u201d\u201e\u201f\u2033\u00ab\u00bb",
    "'": "\u2018\u2019\u201a\u201b",
    "^": "\u02c6",
    "/": "\u2044\u2215",
    "|": "\u2223",
    ":": "\u2236",
    "<": "\u2264\u2a7d",
    ">": "\u2265\u2a7e",
    " ": "\t\r\f\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))),
}
_FULL_WIDTH = {ord(plain) + 0xFEE0: plain for plain in "!\"#'()*+,/:;<=>?^|"}
_PLAIN = _FULL_WIDTH | {ord(odd): plain for plain, odds in _LOOK_ALIKES.items() for odd in odds}
_ODD_LINE_BREAK = re.compile("\r(?!\n)|[\v\x85\u2028\u2029]")
# The two joiners are part of the spelling of Persian and Indic words, so they stay inside those.
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]|(?<![\u0600-\u0dff])[\u200c\u200d]")
# A tilde that was typeset as an accent over a space or over the "=" before it.
_LOOSE_ACCENT = re.compile("(?<=[ =~*])\u0303")
_EXCERPT_WIDTH = 100


class ModelText:
    """`text` is what the grammar reads; every offset given to a method is an offset into it."""

    def __init__(self, original: str) -> None:
        self._original = original
        self._removed: list[int] = []
        text = original
        if not (text.isascii() and text.replace("\n", "").isprintable()):
            text = _LOOSE_ACCENT.sub("~", _ODD_LINE_BREAK.sub("\n", text).translate(_PLAIN))
            self._removed = [match.start() - count for count, match in enumerate(_INVISIBLE.finditer(text))]
        self._line_starts = [0, *accumulate(len(line) + 1 for line in text.split("\n"))]
        self.text = _INVISIBLE.sub("", text) if self._removed else text

    def _original_offset(self, offset: int) -> int:
        return offset + bisect_right(self._removed, offset)

    def as_typed(self, start: int, end: int) -> str:
        """What the user typed for `text[start:end]`, which must not be empty."""
        return self._original[self._original_offset(start) : self._original_offset(end - 1) + 1]

    def locate(self, offset: int) -> tuple[int, int]:
        """Line and column in the user's text, counted from 1."""
        offset = self._original_offset(offset)
        line = bisect_right(self._line_starts, offset)
        return line, offset - self._line_starts[line - 1] + 1

    def error(self, offset: int, message: str) -> ModelSyntaxError:
        """An error that shows the line, with a caret under the place."""
        line, column = self.locate(offset)
        typed = self._original[self._line_starts[line - 1] : self._line_starts[line] - 1]
        before = typed[: column - 1].lstrip()
        after = typed[column - 1 :].rstrip()
        half = _EXCERPT_WIDTH // 2
        before = _printable(before if len(before) <= half else "..." + before[-half:])
        after = _printable(after if len(after) <= half else after[:half] + "...")
        caret = " " * sum(map(_width, before)) + "^"
        return ModelSyntaxError(
            f"Line {line}, column {column}: {message}\n    {before}{after}\n    {caret}", line, column
        )


def quoted(text: str) -> str:
    """A piece of the user's text, fit to stand in a message."""
    return repr(text[:40] + "..." if len(text) > 40 else str(text))


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _width(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1
