"""Structural equation models in lavaan's syntax, with robust inference for non-normal data.

The public names are those in `__all__`, here and in `semsyntax.datasets` and `semsyntax.plugins`. The other
modules may change in any release.
"""

import importlib
import typing

__version__ = "0.1.0"

if typing.TYPE_CHECKING:
    from semsyntax.api.public import *  # noqa: F403
else:
    # The package loads when a name is first used, so that a program that only may fit a model starts at once.
    # These need only a part of it.
    _HOMES = dict.fromkeys(("cfa", "sem", "growth", "lavaan"), "api.fitting") | {"read_data": "data.files"}

    def __getattr__(name: str) -> object:
        if name == "datasets":
            return importlib.import_module("semsyntax.datasets")
        if name in _HOMES:
            return globals().setdefault(name, getattr(importlib.import_module(f"semsyntax.{_HOMES[name]}"), name))
        if name == "__all__" or not name.startswith("_"):
            public = importlib.import_module("semsyntax.api.public")
            if name == "__all__" or name in getattr(public, "__all__", ()):
                return globals().setdefault(name, getattr(public, name))
        raise AttributeError(f"module 'semsyntax' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
