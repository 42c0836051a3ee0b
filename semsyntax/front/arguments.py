"""Arguments that may be given in several shapes."""

from typing import Any


def flattened(names: tuple[Any, ...]) -> tuple[str, ...]:
    """Names given one by one, or in lists."""
    return tuple(str(name) for entry in names for name in (entry if isinstance(entry, list | tuple) else [entry]))
