"""The options of a call, checked against the table and put in their canonical forms."""

from collections.abc import Mapping
from typing import Any

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import fold, suggestion
from semsyntax.options import of_lavaan
from semsyntax.options.completion import NAMING
from semsyntax.options.registry import KINDS
from semsyntax.options.table import OPTIONS


def read_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, each in its one canonical form. A plugin's own are left for it to read."""
    of_plugins = {name for kind in KINDS for name in kind.options}
    own = {}
    translated = {}
    for name, value in given.items():
        if name in OPTIONS or name in of_plugins:
            own[name] = value
        elif fold(name) in of_lavaan.KNOWN:
            translated.update(of_lavaan.in_our_terms(fold(name), value))
        else:
            known = [*OPTIONS, *of_plugins, *of_lavaan.TRANSLATED]
            raise SpecificationError(f"Unknown option '{name}'.{suggestion(fold(name), known)}")
    own = {name: value for name, value in own.items() if not selects_default(name, value)}
    return {name: _canonical(name, value) for name, value in (translated | own).items()}


def selects_default(name: str, value: Any) -> bool:
    """Whether an option with this value is as good as left out."""
    if name == "group_equal" and isinstance(value, str) and not value:
        return True
    return value is None or (name not in NAMING and of_lavaan.is_default(value))


def _canonical(name: str, value: Any) -> Any:
    if name not in OPTIONS:
        return value
    try:
        return OPTIONS[name].read(name, value)
    except SpecificationError as error:
        raise of_lavaan.lacked_value(name, value) or error from None
