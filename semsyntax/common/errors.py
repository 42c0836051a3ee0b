"""The errors and warnings that users see, and the import of optional dependencies."""

import importlib
import os
import sys
import warnings
from types import ModuleType

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class SemError(Exception):
    """The root of every error that semsyntax raises on purpose."""


class ModelSyntaxError(SemError):
    """The model text cannot be read. `line` and `column` count from 1, where they are known."""

    def __init__(self, message: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(message)
        self.line = line
        self.column = column


class SpecificationError(SemError):
    """The model or an option is readable but makes no sense, or is not supported."""


class DataError(SemError):
    """The data cannot be used as they are."""


class EstimationError(SemError):
    """The method that was asked for cannot work on this model and these data."""


class MissingExtraError(SemError, ImportError):
    """An optional dependency is not installed."""


class SemWarning(UserWarning):
    """The root of every warning that semsyntax gives."""


def warn(message: str) -> None:
    """Give a `SemWarning` that points at the first caller outside the package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE_FOLDER) or frame.f_globals.get("__name__") == "functools"
    ):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, SemWarning, stacklevel=level)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra brings it. `purpose` starts the sentence: "Reading Excel files"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In the semsyntax source folder, run: pip install ".[{extra}]"'
        ) from error
