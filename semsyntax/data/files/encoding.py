"""Bytes in any encoding, turned into UTF-8 with plain line ends."""

import codecs
import re

from semsyntax.common.errors import DataError, MissingExtraError, SpecificationError, require, warn

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950, 850)), "gb18030", "mac_roman"]
_SAMPLE_BYTES = 2**16
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_ACCENTED = "[À-ÖØ-öø-ÿŒœŠšŽž]"
# What another code page looks like when it is read as Windows-1252.
_NOT_WESTERN = re.compile(
    rf"{_ACCENTED}{{3}}|\b{_ACCENTED}{{2}}\b|[^\x00-\x7f\xa0]{{4}}|[\ufffdƒˆ˜¤¦¨¬¯¸]|[a-z]Ÿ"
    rf"|[^\W\d_](?!{_ACCENTED})[^\x00-\x7f\xa0\xad’‘´–—…·°µº×][^\W\d_]|[ÂÃ][\xa1-\xbf]"
)


def to_utf8(content: bytes, encoding: str | None) -> bytes:
    """A byte-order mark takes precedence over `encoding`, and that over detection."""
    if encoding is not None:
        _require_known(encoding)
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content[:_SAMPLE_BYTES])
    if known:
        content = _decoded(content, known).encode()
    sample = content[:_SAMPLE_BYTES]
    if len(_CONTROL.findall(sample)) > max(2, len(sample) / 20):
        raise DataError("It is not a text, Excel, SPSS, Stata, SAS or Parquet file. Export it as one of these.")
    if not known and not content.isascii():
        content = _detected(content).encode()
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a").replace(b"\x00", b"")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not content or content.isspace():
        raise DataError("It is empty.")
    return content


def iconv_name(encoding: str) -> str:
    """pyreadstat decodes with iconv, which lacks many of Python's spellings, such as "latin-1"."""
    try:
        name = codecs.lookup(encoding).name.removesuffix("-sig")
    except LookupError:
        return encoding
    return name.replace("iso8859", "iso-8859").replace("euc_", "euc-").replace("mac-roman", "macintosh")


def _require_known(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise SpecificationError(
            f"Unknown encoding {encoding!r}. Usual ones are 'utf-8', 'utf-16', 'cp1252' and 'cp1251'."
        ) from None


def _unmarked_utf16(sample: bytes) -> str | None:
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        raise DataError(
            f"{_place(content, getattr(error, 'start', 0), encoding)} is not valid {encoding}. "
            "Pass the right encoding=, or save the file again as UTF-8."
        ) from None


def _detected(content: bytes) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        place = _place(content, error.start, "utf-8")
    lines = (line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(line for line, _ in zip(lines, range(500), strict=False))
    lenient = sample.decode(errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", lenient)) >= lenient.count("\ufffd"):
        raise DataError(f"{place} is not UTF-8, as the rest of the file is. Type that character again.")
    if not _NOT_WESTERN.search(sample.decode("cp1252", errors="replace")):
        return _decoded(content, "cp1252")
    return _guessed(content, sample, place)


def _guessed(content: bytes, sample: bytes, place: str) -> str:
    problem = f"{place} is not UTF-8. Name the code page, as in encoding='cp1251', or save the file as UTF-8."
    try:
        detector = require("charset_normalizer", "files", "Detecting a code page")
    except MissingExtraError as error:
        raise DataError(f"{problem} {error}") from None
    # Digits and separators say nothing about a language, and would drown the few words.
    words = list(dict.fromkeys(word for word in re.split(rb'[\s,;"]+', sample) if not word.isascii()))
    best = detector.from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise DataError(problem)
    text = _decoded(content, best.encoding)
    warn(
        f"The file does not say its encoding. It was read as {best.encoding}, which gives "
        f"{words[0].decode(best.encoding, 'replace')[:40]!r}. If that is wrong, pass the right encoding=."
    )
    return text


def _place(content: bytes, offset: int, encoding: str) -> str:
    before = re.split("\r\n|\r|\n", content[:offset].decode(encoding, "replace"))
    after = content[offset : offset + 12].decode(encoding, "replace").splitlines()
    return f"Line {len(before)}, at {before[-1][-12:] + ''.join(after[:1])!r},"
