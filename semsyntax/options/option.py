"""One row of the table of options."""

from dataclasses import dataclass
from typing import Literal, get_type_hints

from semsyntax.options.readers import Reader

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
