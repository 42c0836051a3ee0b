"""Runs the manual's code, and collects what a reader would see."""

import contextlib
import functools
import importlib
import io
import pkgutil
import tempfile
import textwrap
import warnings
from dataclasses import dataclass
from unittest import mock

import pandas as pd

import semsyntax
from semsyntax.common.errors import SemWarning
from semsyntax.common.registry import Registry

DISPLAY = {"precision": 3, "width": 120, "max_columns": 50, "max_rows": 100}


@dataclass
class Example:
    """A piece of code, and the output under it."""

    line: int
    code: str
    shown: str | None
    span: tuple[int, int]
    """Where in the file the output stands, or would stand."""
    indent: str = ""
    printed: str = ""


@contextlib.contextmanager
def sandbox():
    """An empty folder, fixed display options, and registries that forget the manual's plugins."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.chdir(stack.enter_context(tempfile.TemporaryDirectory())))
        for name, value in DISPLAY.items():
            stack.enter_context(pd.option_context(f"display.{name}", value))
        for registry in _registries():
            stack.enter_context(mock.patch.object(registry, "_plugins", dict(registry._plugins)))
        yield


def run(example, path, namespace, mode):
    """Fill in `example.printed`, with the package's warnings among the lines."""
    code = compile("\n" * (example.line - 1) + example.code, str(path), mode)
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as screen:
        warnings.simplefilter("always", SemWarning)
        warnings.showwarning = _print_warning
        exec(code, namespace)
    example.printed = screen.getvalue()


def _print_warning(message, category, *place):
    print(textwrap.fill(f"{category.__name__}: {message}", 100, subsequent_indent="  ", break_on_hyphens=False))


@functools.cache
def _registries():
    """Every module is loaded first, or a sandbox would also forget the built-in methods that register inside it."""
    names = [module.name for module in pkgutil.walk_packages(semsyntax.__path__, "semsyntax.")]
    modules = [importlib.import_module(name) for name in names if name != "semsyntax.__main__"]
    found = {id(value): value for module in modules for value in vars(module).values() if isinstance(value, Registry)}
    return tuple(found.values())
