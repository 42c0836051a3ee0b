"""Writing a result to a file."""

import os
from pathlib import Path

from semsyntax.common.errors import SpecificationError


def destination(path: object, example: str = "report.html") -> Path:
    """The file, checked before the work that will fill it."""
    if not isinstance(path, str | os.PathLike):
        raise SpecificationError(f"This is written to a file name such as '{example}', not to {path!r}.")
    file = Path(os.path.expanduser(path))
    if os.path.isdir(file):
        raise SpecificationError(f"Cannot write '{file}': it is a folder. Add a file name.")
    if not os.path.isdir(file.parent):
        raise SpecificationError(f"Cannot write '{file}': its folder does not exist.")
    return file


def save(file: Path, content: str | bytes) -> None:
    try:
        file.write_bytes(content.encode() if isinstance(content, str) else content)
    except (OSError, ValueError) as error:
        raise SpecificationError(f"Cannot write '{file}': {getattr(error, 'strerror', error)}.") from error
