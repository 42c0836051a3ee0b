"""Writing a result to a file."""

import os
from collections.abc import Sequence
from pathlib import Path

from semsyntax.common.errors import SpecificationError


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
