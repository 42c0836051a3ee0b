"""The shapes of the public functions' arguments, and their options spelled out for `help()`."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, Literal, TypeAlias, TypeVar

from semsyntax.estimation.options.readers import Option
from semsyntax.estimation.options.table import OPTIONS


def flattened(names: tuple[Any, ...]) -> tuple[str, ...]:
    """Names given one by one, or in lists."""
    return tuple(str(name) for entry in names for name in (entry if isinstance(entry, list | tuple) else [entry]))


# The values that an editor offers for an argument. Other spellings are accepted too, hence the `str` in each.


Interval: TypeAlias = Literal["normal", "percentile", "bc", "bca", "monte_carlo"] | str
Standardization: TypeAlias = Literal["std_all", "std_lv", "std_nox"] | str
ResidualType: TypeAlias = Literal["cor", "raw", "standardized"] | str
ScoreMethod: TypeAlias = Literal["regression", "bartlett"] | str
TestForm: TypeAlias = Literal["standard", "robust", "scaled", "adjusted", "mixture"] | str
DifferenceTest: TypeAlias = (
    Literal[
        "standard",
        "satorra_bentler_2001",
        "satorra_bentler_2010",
        "satorra_2000",
        "mixture",
        "browne_residual_adf",
        "browne_residual_nt",
    ]
    | str
)


# Spells a function's `**options` out, for `help()` and for completion in notebooks.


Function = TypeVar("Function", bound=Callable[..., Any])


def taking(options: Mapping[str, Option]) -> Callable[[Function], Function]:
    """A decorator that adds each option to the signature, and its description to the docstring."""

    def spell_out(function: Function) -> Function:
        signature = inspect.signature(function)
        *named, rest = signature.parameters.values()
        added = {name: option for name, option in options.items() if name not in signature.parameters}
        keywords = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in added]
        parameters = [*named, *keywords, rest.replace(annotation=rest.empty)]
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
