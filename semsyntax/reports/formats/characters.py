"""Characters that would break a line, move a cursor or stop a terminal."""

import unicodedata

_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "…": "...", "‘": "'", "’": "'", "“": '"', "”": '"'}
    | {"→": "->", "±": "+/-", "≥": ">=", "≤": "<="}
)
# Persian and the Indic scripts spell with these.
_JOINERS = "\u200c\u200d"


def visible(text: str) -> str:
    r"""Control and format characters spelled out, as in `\x1b`."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in _JOINERS else _spelled(c) for c in text)


def _spelled(character: str) -> str:
    return " " if unicodedata.category(character) == "Zs" else ascii(character)[1:-1]


def encodable(text: str, encoding: str) -> str:
    r"""The text with a stand-in for each character that the encoding lacks: `-` for `−`, `\u8996` for `視`."""
    if text.isascii():
        return text
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return text.translate(_PLAIN).encode(encoding, "backslashreplace").decode(encoding)
    return text


def width(text: str) -> int:
    """The number of terminal cells: two for a wide East Asian character, none for a combining mark."""
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF")
        for c in unicodedata.normalize("NFC", text)
        if unicodedata.category(c) not in ("Mn", "Me", "Cf")
    )


def padded(text: str, size: int, left: bool) -> str:
    fill = " " * (size - width(text))
    return text + fill if left else fill + text
