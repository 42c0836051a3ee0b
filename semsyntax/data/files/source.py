"""A local file's bytes, the format that they show, and the errors of the libraries that read it."""

import importlib
import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from semsyntax.common.errors import DataError, SemError
from semsyntax.common.wording import listing, suggestion

MAX_UNPACKED_BYTES = 2**31

_PACKED = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma", rb"PK\x03\x04": "zip"}
_READ = {
    rb"\xd0\xcf\x11\xe0": "Excel",
    rb"\$FL[23]@\(#\)": "SPSS",
    rb"(?s).{40}ASCII SPSS PORT FILE|.{456,480}SPSSPORT": "SPSS portable",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01": "Stata",
    rb"PAR1[\x00-\x08\x0e-\x1f]": "Parquet",
}
_UNSUPPORTED = {
    rb"RD[XAB][23]\n|[XB]\n.\x00\x00|A\n[23](\n\d{6}){2}\n": "an R data file. In R, save the data with write.csv",
    rb"\x00{12}\xc2\xea\x81\x63|\*\*COMPRESSED\*\*": "a SAS catalog or CPORT file. Give the .sas7bdat data set",
    rb"(?s)7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar(\x00|  \x00)": "an archive. Unpack it first",
    rb"%PDF-": "a PDF document. Save it as plain text",
    rb"\{\\rtf": "a rich-text document. Save it as plain text",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)": "a web page or XML. Save it as CSV or .xlsx",
    rb'\s*(\[\s*)?\{\s*"': "JSON. Load it with pandas.read_json",
}
# Zip archives, by a member. JASP comes first, because its older files have jamovi's members too.
_UNSUPPORTED_ZIP = {
    "analyses.json": "a JASP file. In JASP, choose Export Data in the main menu and save it as CSV",
    "internal.sqlite": "a JASP file. In JASP, choose Export Data in the main menu and save it as CSV",
    "xdata.json": "a jamovi file. In jamovi, choose Export in the main menu and save it as CSV or SPSS",
    "word/document.xml": "a Word document. Save it as plain text",
}
_TABLE_NAME = re.compile(
    r"(?i)(?!read.?me|licen[sc]e|codebook).*\.([ct]sv|tab|txt|dat|xls[xmb]?|ods|z?sav|por|dta|sas7bdat|xpt|parquet)"
)


@dataclass(frozen=True)
class Source:
    content: bytes
    kind: str


def load(path: str | os.PathLike[str]) -> Source:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A path is needed, not a value of type {type(path).__name__}.")
    if re.match(r"[A-Za-z][\w+.-]+://", str(path)):
        raise DataError("Only local files are read. Download it, and give the path of the copy.")
    content = _bytes(Path(os.path.expanduser(path)))
    kind = _kind(content)
    if kind == "Excel" and content.startswith(b"PK"):
        _verify_workbook(content)
    if kind not in _PACKED.values():
        return Source(content, kind)
    with reading(kind):
        # Seeking keeps nothing, so a file past the limit raises its error without filling the memory.
        with _opened(content, kind) as stream:
            size = stream.seek(MAX_UNPACKED_BYTES + 1)
        if size > MAX_UNPACKED_BYTES:
            raise DataError(f"It unpacks to more than {MAX_UNPACKED_BYTES // 2**30} GB. Unpack it first.")
        # From Python 3.12 on, zipfile does not verify the checksum of a stream in which it has sought.
        with _opened(content, kind) as stream:
            content = stream.read(size + 1)
    kind = _kind(content)
    if kind in _PACKED.values():
        raise DataError("It holds another compressed file. Unpack it first.")
    return Source(content, kind)


def _verify_workbook(content: bytes) -> None:
    """The Excel reader stops at a sheet's last cell, before the checksum of that member is compared."""
    with reading("Excel"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise DataError(f"It unpacks to more than {MAX_UNPACKED_BYTES // 2**30} GB. Export it as CSV.")
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(f"the checksum of {damaged} is wrong")


def _bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise DataError("It is a folder. Give the path of a file in it.")
        return path.read_bytes()
    except FileNotFoundError:
        folder = path.absolute().parent
        nearest = suggestion(path.name, os.listdir(folder)) if os.access(folder, os.R_OK) else ""
        raise DataError(f"There is no such file in '{folder}'.{nearest}") from None
    except PermissionError:
        raise DataError("Permission is denied. If another program has it open, close it there.") from None
    except (OSError, ValueError) as error:
        raise DataError(f"The path cannot be opened: {getattr(error, 'strerror', error)}.") from None


def _opened(content: bytes, packing: str) -> IO[bytes]:
    if packing != "zip":
        return importlib.import_module(packing).open(io.BytesIO(content))
    archive = zipfile.ZipFile(io.BytesIO(content))
    # macOS adds a hidden twin of every file.
    files = [name for name in archive.namelist() if not name.endswith("/") and not Path(name).name.startswith(".")]
    tables = [name for name in files if _TABLE_NAME.fullmatch(Path(name).name)] or files
    if len(tables) != 1:
        raise DataError(f"It is a zip archive of {listing(tables) or 'nothing'}, not of one table. Unpack it first.")
    return archive.open(tables[0])


def _kind(content: bytes) -> str:
    start = content[:512]
    for signature, what in _UNSUPPORTED.items():
        if re.match(signature, start):
            raise DataError(f"It is {what}.")
    kind = next((kind for signature, kind in (_PACKED | _READ).items() if re.match(signature, start)), "text")
    if kind != "zip":
        return kind
    with reading("workbook and zip"):
        members = set(zipfile.ZipFile(io.BytesIO(content)).namelist())
    for member, what in _UNSUPPORTED_ZIP.items():
        if member in members:
            raise DataError(f"It is {what}.")
    return "Excel" if members & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} else "zip"


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """A damaged file makes these libraries raise errors of almost any type, Rust's panics too; all become one."""
    try:
        yield
    except (SemError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        fix = "Pass the right encoding=" if "encod" in str(error) or "codec" in str(error) else "Save it again"
        raise DataError(
            f"It starts as {kind} files do, but is damaged, protected or of another kind ({error}). "
            f"{fix}, or export it as CSV."
        ) from error
