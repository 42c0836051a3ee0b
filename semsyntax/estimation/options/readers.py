"""One entry of the table of options, and the functions that check what a user passes for it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, get_type_hints

import numpy as np

from semsyntax.common.arguments import check_flag, whole_number
from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose, fold
from semsyntax.estimation.corrections.registry import TESTS
from semsyntax.estimation.estimators.base import ESTIMATORS, Estimator, Preset
from semsyntax.spec.parameter import GROUP_EQUAL

# From what a user passes as an option to its one canonical form.


Reader = Callable[[str, Any], Any]
"""It gets the option's name and its value."""

flag = check_flag


def unchanged(name: str, value: Any) -> Any:
    """For a value that is checked where it is used."""
    return value


def many(name: str, value: Any) -> tuple[Any, ...]:
    is_several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return tuple(value) if is_several else (value,)


def texts(name: str, value: Any) -> tuple[str, ...]:
    entries = many(name, value)
    if not all(isinstance(entry, str) for entry in entries):
        raise SpecificationError(f"{name} must be a string or a list of strings, not {value!r}.")
    return entries


def flag_or_texts(name: str, value: Any) -> bool | tuple[str, ...]:
    return bool(value) if isinstance(value, bool | np.bool_) else texts(name, value)


def count(name: str, value: Any) -> int:
    return whole_number(name, value, least=0)


def one_of(*allowed: str, **aliases: str) -> Reader:
    return lambda name, value: choose(name, value, allowed, aliases)


def some_of(*allowed: str) -> Reader:
    return lambda name, value: tuple(choose(name, entry, allowed) for entry in many(name, value))


def equalities(name: str, value: Any) -> tuple[str, ...]:
    entries = some_of(*GROUP_EQUAL, "all", "none")(name, value)
    if "none" in entries and len(set(entries)) > 1:
        raise SpecificationError(f"{name} has 'none' beside other entries. Leave one of them out.")
    return GROUP_EQUAL if "all" in entries else tuple(entry for entry in entries if entry != "none")


def column(name: str, value: Any) -> object:
    if not isinstance(value, str | Integral) or isinstance(value, bool):
        raise SpecificationError(f"{name} must be the name of one column of the data, not a {type(value).__name__}.")
    return value


def tests(name: str, value: Any) -> tuple[str, ...]:
    """lavaan's `none` saves the time of a robust test; the standard one costs nothing."""
    return tuple(TESTS["standard" if fold(entry) == "none" else entry].name for entry in many(name, value))


def effect_coding(name: str, value: Any) -> tuple[str, ...]:
    both = ("loadings", "intercepts")
    if isinstance(value, bool | np.bool_):
        return both if value else ()
    return some_of(*both)(name, value)


def estimator(name: str, value: Any) -> Preset:
    if isinstance(value, Preset):
        return value
    if isinstance(value, type) and issubclass(value, Estimator):
        raise SpecificationError(f"estimator takes an instance, not a class: write {value.__name__}().")
    return Preset(value.name, value) if isinstance(value, Estimator) else ESTIMATORS[value]


# One entry of the table of options.


Takes = Literal["switch", "word", "words", "words or none", "number", "nothing"]


@dataclass(frozen=True)
class Option:
    topic: str
    """The heading under which the reference and the command line list it."""
    read: Reader
    takes: Takes
    """What follows its flag on the command line; with `nothing`, it has no flag."""
    meaning: str
    default: str = ""
    """In words. Empty if the option does nothing unless it is given."""

    @property
    def description(self) -> str:
        return f"{self.meaning} Default: {self.default}." if self.default else self.meaning


def options_of(table: type) -> dict[str, Option]:
    """The `Option` that annotates each field of a TypedDict."""
    return {name: hint.__metadata__[0] for name, hint in get_type_hints(table, include_extras=True).items()}
