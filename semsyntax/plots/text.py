"""Text on a plot: what can be shown, and how much room it takes."""

import math
import unicodedata

FONTS = "Helvetica,Arial,Liberation Sans,Nimbus Sans,sans-serif"
NAME_SIZE, NUMBER_SIZE, TITLE_SIZE = 12.0, 10.0, 13.0
INK, FAINT, ALARM = "#000000", "#666666", "#b00020"


def printable(value: object) -> str:
    """One line of text. Control characters, which XML cannot hold, become spaces."""
    return "".join(
        " " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in "\ufffe\uffff" else c for c in str(value)
    )


def number(value: float, digits: int) -> str:
    """With a true minus sign, and an exponent where the digits would fill the plot."""
    if not math.isfinite(value):
        return "NA"
    text = f"{value:z.{digits}f}" if abs(value) < 1e6 else f"{value:.{digits}e}"
    return text.replace("-", "−")


def width_of(text: str, size: float) -> float:
    """A slightly generous width in a sans-serif font. Unlike a measured one, it is the same on every machine."""
    return size * sum(map(_ems, text))


def _ems(character: str) -> float:
    if unicodedata.combining(character):
        return 0.0
    if character in "iljtfI.,:;'!| ":
        return 0.32
    if character in "r*()[]-":
        return 0.42
    if character in "mwMW%@" or unicodedata.east_asian_width(character) in "WF":
        return 1.0
    if character.isupper() or character in "&+<=>":
        return 0.76
    return 0.58 if character.isascii() or character == "−" else 0.72
