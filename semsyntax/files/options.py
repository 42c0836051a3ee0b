"""The options of `read_data`, checked."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

from semsyntax.common.errors import SpecificationError
from semsyntax.files.cells import clean
from semsyntax.files.codes import Codes, MissingCodes, checked_codes

_SEPARATOR_WORDS = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    r"\t": "\t",
    "space": " ",
    "whitespace": " ",
    r"\s+": " ",
}
_APPLIES_TO = {
    "names": ("text", "Excel"),
    "header": ("text", "Excel"),
    "decimal": ("text", "Excel"),
    "separator": ("text",),
    "sheet": ("Excel",),
}


@dataclass(frozen=True)
class Options:
    missing: Codes
    names: tuple[str, ...] | None
    header: int | None
    separator: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    labels: bool | tuple[str, ...]

    def refuse_unused(self, kind: str) -> None:
        for option, kinds in _APPLIES_TO.items():
            if getattr(self, option) is not None and kind not in kinds:
                raise SpecificationError(f"{option}= does not apply to {kind} files. Leave it out.")


def checked_options(
    missing: MissingCodes | None,
    names: str | Iterable[str] | None,
    header: int | None,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    labels: bool | str | Iterable[str],
) -> Options:
    if header is not None and (not isinstance(header, Integral) or header < 0):
        raise SpecificationError(f"header= takes the line of the names, counted from 1, not {header!r}.")
    if header == 0 and names is None:
        raise SpecificationError(
            "header=0 means no header, so it needs names=. For names on the first line, pass header=1."
        )
    if decimal not in (None, ".", ","):
        raise SpecificationError(f"decimal= takes '.' or ',', not {decimal!r}.")
    return Options(
        missing=checked_codes(missing),
        names=None if names is None else _name_list("names", names),
        header=header,
        separator=None if separator is None else _separator(separator),
        decimal=decimal,
        encoding=encoding,
        sheet=None if sheet is None else str(sheet),
        labels=labels if isinstance(labels, bool) else _name_list("labels", labels),
    )


def _name_list(option: str, given: str | Iterable[str]) -> tuple[str, ...]:
    if isinstance(given, str):
        given = re.findall(r"[^\s,;]+", given)
    # A set has no order, so its names would land on arbitrary columns.
    if not isinstance(given, Iterable) or (option == "names" and isinstance(given, set | frozenset)):
        raise SpecificationError(f"{option}= takes a list of column names, not {given!r}.")
    return tuple(clean(str(name)) for name in given)


def _separator(given: object) -> str:
    separator = _SEPARATOR_WORDS.get(str(given).lower(), str(given))
    if not re.fullmatch(r"[\t !#-,/:-@\\^|~]", separator):
        raise SpecificationError(
            f"separator= takes one character such as ',' or ';', or 'tab' or 'space', not {given!r}."
        )
    return separator
