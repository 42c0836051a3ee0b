"""Spells a function's `**options` out, for `help()` and for completion in notebooks."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar

from semsyntax.options.option import Option
from semsyntax.options.table import OPTIONS

Function = TypeVar("Function", bound=Callable[..., Any])


def taking(options: Mapping[str, Option]) -> Callable[[Function], Function]:
    """A decorator that adds each option to the signature, and its description to the docstring."""

    def spell_out(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        added = {name: option for name, option in options.items() if name not in signature.parameters}
        keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in added]
        parameters = [*own, *keywords, rest.replace(annotation=rest.empty)]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        function.__doc__ = "\n\n".join([inspect.getdoc(function) or "", *_sections(added)])
        return function

    return spell_out


with_options = taking(OPTIONS)


def _sections(options: Mapping[str, Option]) -> list[str]:
    by_topic: dict[str, list[str]] = {}
    for name, option in options.items():
        by_topic.setdefault(option.topic, []).append(_entry(name, option.description))
    return ["\n".join([f"Options ({topic}):", *entries]) for topic, entries in by_topic.items()]


@cache
def _entry(name: str, description: str) -> str:
    return textwrap.fill(
        f"{name}: {description}", 112, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False
    )
