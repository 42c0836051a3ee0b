"""The options of `read_data`, checked."""

import re
from collections.abc import Iterable
from numbers import Integral

from semsyntax.common.errors import SpecificationError
from semsyntax.data.files.cells import clean
from semsyntax.data.files.codes import Codes, MissingCodes

_SEPARATOR_WORDS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "whitespace": " "}
_SEPARATOR_PATTERNS = {r"\t": "\t", r"\s+": " "}
_TAKEN_BY = {
    "text": ("names", "header", "decimal", "separator"),
    "Excel": ("names", "header", "decimal", "sheet"),
    "SAS transport": ("sheet",),
}


class ReadOptions:
    def __init__(
        self,
        missing: MissingCodes | None,
        names: str | Iterable[str] | None,
        header: int | None,
        separator: str | None,
        decimal: str | None,
        encoding: str | None,
        sheet: str | None,
        labels: bool | str | Iterable[str],
    ) -> None:
        if header is not None and (not isinstance(header, Integral) or header < 0):
            raise SpecificationError(f"header= takes the line of the names, counted from 1, not {header!r}.")
        if header == 0 and names is None:
            raise SpecificationError(
                "header=0 means no header, so it needs names=. For names on the first line, pass header=1."
            )
        if decimal not in (None, ".", ","):
            raise SpecificationError(f"decimal= takes '.' or ',', not {decimal!r}.")
        self.missing = Codes(missing)
        self.names = None if names is None else _name_list("names", names)
        self.header = header
        self.separator = None if separator is None else _separator(separator)
        self.decimal = decimal
        self.encoding = encoding
        self.sheet = None if sheet is None else str(sheet)
        self.labels = labels if isinstance(labels, bool) else _name_list("labels", labels)

    def refuse_unused(self, kind: str) -> None:
        for option in (*_TAKEN_BY["text"], *_TAKEN_BY["Excel"]):
            if getattr(self, option) is not None and option not in _TAKEN_BY.get(kind, ()):
                raise SpecificationError(f"{option}= does not apply to {kind} files. Leave it out.")


def _name_list(option: str, given: str | Iterable[str]) -> tuple[str, ...]:
    if isinstance(given, str):
        given = re.findall(r"[^\s,;]+", given)
    # A set has no order, so its names would land on arbitrary columns.
    if not isinstance(given, Iterable) or (option == "names" and isinstance(given, set | frozenset)):
        raise SpecificationError(f"{option}= takes a list of column names, not {given!r}.")
    return tuple(clean(str(name)) for name in given)


def _separator(given: object) -> str:
    separator = (_SEPARATOR_WORDS | _SEPARATOR_PATTERNS).get(str(given).lower(), str(given))
    if not re.fullmatch(r"[\t !#-,/:-@\\^|~]", separator):
        raise SpecificationError(
            f"separator= takes one character such as ',' or ';', or 'tab' or 'space', not {given!r}."
        )
    return separator
