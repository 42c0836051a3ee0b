"""Optional dependencies, imported when first needed."""

import importlib
from types import ModuleType

from semsyntax.common.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra brings it. `purpose` starts the sentence: "Reading Excel files"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In the semsyntax source folder, run: pip install ".[{extra}]"'
        ) from error
