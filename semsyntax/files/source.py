"""A local file's bytes, and the format that they show."""

import gzip
import io
import os
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from semsyntax.common.errors import DataError
from semsyntax.common.wording import suggestion

MAX_UNPACKED_BYTES = 2**31
OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_READ = {
    OLD_EXCEL: "Excel",
    rb"\$FL[23]@\(#\)": "SPSS",
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01": "Stata",
    rb"PAR1[\x00-\x08\x0e-\x1f]": "Parquet",
}
_REFUSED = {
    rb"RD[XA][23]\n|X\n\x00\x00": "an R data file. In R, save the data with write.csv",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a compressed archive. Unpack it first",
    rb"%PDF-": "a PDF document. Save it as plain text",
    rb"\{\\rtf": "a rich-text document. Save it as plain text",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)": "a web page or XML. Save it as CSV or .xlsx",
    rb'\s*(\[\s*)?\{\s*"': "JSON. Load it with pandas.read_json",
}


@dataclass(frozen=True)
class Source:
    path: Path
    content: bytes
    kind: str
    unpacked: bool


def load(path: str | os.PathLike[str]) -> Source:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A path is needed, not a value of type {type(path).__name__}.")
    if re.match(r"[A-Za-z][\w+.-]+://", str(path)):
        raise DataError("Only local files are read. Download it, and give the path of the copy.")
    local = Path(os.path.expanduser(path))
    content = _bytes(local)
    if packed := content.startswith(b"\x1f\x8b"):
        content = _unpacked(content)
        if _kind(content) != "text":
            raise DataError("It is a compressed archive. Unpack it first.")
    return Source(local, content, _kind(content), packed)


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


def _unpacked(content: bytes) -> bytes:
    pieces, size = [], 0
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            while size <= MAX_UNPACKED_BYTES and (piece := stream.read(2**24)):
                pieces.append(piece)
                size += len(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"It is a damaged gzip file ({error}). Copy it again.") from None
    if size > MAX_UNPACKED_BYTES:
        raise DataError(f"It unpacks to more than {MAX_UNPACKED_BYTES // 2**30} GB. Unpack it first.")
    return b"".join(pieces)


def _kind(content: bytes) -> str:
    start = content[:512]
    if start.startswith(b"PK\x03\x04"):
        return _zip_kind(content)
    for signature, what in _REFUSED.items():
        if re.match(signature, start):
            raise DataError(f"It is {what}.")
    return next((kind for signature, kind in _READ.items() if re.match(signature, start)), "text")


def _zip_kind(content: bytes) -> str:
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise DataError("It is a damaged workbook or archive. Save or copy it again.") from None
    if "xl/workbook.xml" in members:
        return "Excel"
    if "word/document.xml" in members:
        raise DataError("It is a Word document. Save it as plain text.")
    if "content.xml" in members or "xl/workbook.bin" in members:
        raise DataError("It is an OpenDocument or .xlsb file. Save it as .xlsx or CSV.")
    raise DataError("It is a zip archive. Unpack it first.")
