"""The two public readers."""

import os
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pandas as pd

from semsyntax.common.errors import DataError, ModelSyntaxError, SemError
from semsyntax.data.files.encoding import to_utf8
from semsyntax.data.files.options import MissingCodes, ReadOptions
from semsyntax.data.files.source import load
from semsyntax.data.files.stored import read_stored
from semsyntax.data.files.text import read_text
from semsyntax.data.files.workbook import read_workbook


def read_data(
    path: str | os.PathLike[str],
    *,
    missing: MissingCodes | None = None,
    names: str | Iterable[str] | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    labels: bool | str | Iterable[str] = True,
) -> pd.DataFrame:
    """Read a local text, Excel, SPSS, Stata, SAS or Parquet file, also a zipped one. The content decides the format.

    Most files need no option. One that can be read in two ways raises a `DataError` that names the
    line, the value and the option that settles it.

    Args:
        path: The file. A web address raises an error.
        missing: Your own missing-value codes: one, a list, or a dict of them by column.
            A code such as -99 stays a number unless it is named here or declared in the file.
            Text also matches the value labels of SPSS and Stata.
        names: The column names, as a list or one string. They replace the header, if there is one.
        header: The line or spreadsheet row that holds the names, counted from 1; 0 if there is none.
        separator: The character between the fields of a text file; " " is any run of blanks and tabs.
        decimal: The decimal mark, "." or ",". The other one then separates thousands.
            By default, each column shows its own.
        encoding: The encoding of a file that does not mark its own, such as "cp1251".
        sheet: The name of an Excel sheet, or of a data set in a SAS transport file.
        labels: For SPSS and Stata value labels. True follows each variable's measurement level,
            False keeps all codes, and a list of names gives labels to just those variables.

    Returns:
        One row a case.

    Raises:
        DataError: If the file is absent, cannot be read, or can be read in two ways.
        SpecificationError: If an option has none of its possible values.
        MissingExtraError: For a format other than text, without the `files` extra.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("study.dat").write_text("1.50 3 -999")
        >>> ss.read_data("study.dat", names="y1 y2 y3", missing=-999)
            y1  y2  y3
        0  1.5   3 NaN
    """
    options = ReadOptions(missing, names, header, separator, decimal, encoding, sheet, labels)
    with _naming(path, DataError):
        source = load(path)
        options.check_applicable(source.kind)
        if source.kind == "text":
            return read_text(source.content, options)
        if source.kind == "Excel":
            return read_workbook(source.content, options)
        return read_stored(source, options)


def read_model(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """Read a local model file, in any encoding that `read_data` knows.

    Args:
        path: The file.
        encoding: The encoding of a file that does not mark its own, such as "cp1251".

    Returns:
        The text, with a plain line feed for every line end.

    Raises:
        ModelSyntaxError: If the file is absent or holds no text.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("model.txt").write_text("größe =~ y1 + y2 + y3", encoding="utf-16")
        >>> ss.read_model("model.txt")
        'größe =~ y1 + y2 + y3'
    """
    with _naming(path, ModelSyntaxError):
        source = load(path)
        if source.kind != "text":
            raise DataError(f"It holds {source.kind} data, not a model. Are the two files swapped?")
        # Column names are composed in the same way, so that the two always match.
        return unicodedata.normalize("NFC", to_utf8(source.content, encoding).decode())


@contextmanager
def _naming(path: object, kind: type[SemError]) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        shown = f" '{os.fspath(path)[:300]}'" if isinstance(path, str | os.PathLike) else " the file"
        raise kind(f"Cannot read{shown}. {error}") from error.__cause__
