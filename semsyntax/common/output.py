"""How p-values and frames are printed, and how a result is written to a file."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from semsyntax.common.errors import SpecificationError


def pvalue_text(pvalue: float) -> str:
    """Three decimals, or "<0.001", since no p-value is 0. Empty if there is no test."""
    if math.isnan(pvalue):
        return ""
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def frame_formats(frame: pd.DataFrame) -> dict[str, Any]:
    """The arguments of `to_string` and `to_html` for three decimals, with `pvalue_text` in the p-value columns."""
    formatters = {name: pvalue_text for name in frame.columns if "pvalue" in str(name)}
    return {"float_format": "{:z.3f}".format, "formatters": formatters}


def destination(path: object, extensions: Sequence[str] | None = (".html", ".htm")) -> Path:
    """The file, checked before the work that will fill it.

    An extension must be among `extensions`, or the name would promise another format. None allows any.
    """
    example = "output" + (extensions[0] if extensions else ".txt")
    if not isinstance(path, str | os.PathLike):
        raise SpecificationError(f"This is written to a file name such as '{example}', not to {path!r}.")
    file = Path(os.path.expanduser(path))
    if os.path.isdir(file):
        raise SpecificationError(f"Cannot write '{file}': it is a folder. Add a file name.")
    if not os.path.isdir(file.parent):
        raise SpecificationError(f"Cannot write '{file}': its folder does not exist.")
    extension = file.suffix.lower()
    if extension and extensions is not None and extension not in extensions:
        raise SpecificationError(
            f"The format of '{file.name}' is unknown: there is no {extension} output. "
            f"End the name in {', '.join(extensions[:-1])} or {extensions[-1]}."
        )
    return file


def save(file: Path, content: str | bytes) -> None:
    try:
        file.write_bytes(content.encode() if isinstance(content, str) else content)
    except (OSError, ValueError) as error:
        raise SpecificationError(f"Cannot write '{file}': {getattr(error, 'strerror', error)}.") from error
