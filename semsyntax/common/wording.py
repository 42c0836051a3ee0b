"""Pieces of messages: suggestions, lists of names, and the matching of option values."""

import difflib
from collections.abc import Iterable, Mapping

from semsyntax.common.errors import SpecificationError


def suggestion(name: object, known: Iterable[object]) -> str:
    """The sentence " Did you mean 'x'?" for the nearest known name, or nothing if none is near."""
    by_folded = {str(candidate).casefold(): str(candidate) for candidate in known}
    nearest = difflib.get_close_matches(str(name).casefold()[:200], by_folded, n=1, cutoff=0.5)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""


def listing(names: Iterable[object], most: int = 8) -> str:
    """'a, b and c', cut to 'a, b and 5 more' when there are more than `most`."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def fold(value: object) -> str:
    """The spelling under which an option value is looked up: lower case, with `_` for `.`."""
    return str(value).strip().lower().replace(".", "_")


def choose(option: str, value: object, allowed: Iterable[str], aliases: Mapping[str, str] | None = None) -> str:
    """The entry of `allowed` that `value` names, in any letter case and with `.` or `_`."""
    by_folded = {fold(name): name for name in allowed}
    choice = by_folded.get(fold(value)) or (aliases or {}).get(fold(value))
    if choice is None:
        raise SpecificationError(
            f"Unknown {option} {value!r}.{suggestion(value, by_folded.values())}"
            f" The choices are: {', '.join(by_folded.values())}."
        )
    return choice
