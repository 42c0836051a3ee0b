"""Plugins by name, and what a plugin needs of a fit."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose, fold

Plugin = TypeVar("Plugin")


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a method needs. It is checked before fitting, and the refusal names the remedy."""

    raw_rows: bool = False
    """The cases, not just their means and covariances."""
    complete_data: bool = False
    continuous: bool = False
    """No ordinal variable."""
    likelihood: bool = False
    """An estimator that maximizes a likelihood."""
    simple_sample: bool = False
    """No sampling weights and no clusters."""
    downweighting: bool = False
    moments: bool = True
    """A loss that is a discrepancy of sample moments, with its Δ, W and Γ. With False, any likelihood serves."""
    instead: str = ""
    """A sentence on what to do with incomplete or ordinal data, in place of the usual advice."""
    check: Callable[[Any], None] | None = None
    """A function that raises `EstimationError` if the method cannot work. Its argument has the `samples`, the
    `estimator`, `npar` and `df`, as the optimum will."""


class Registry(Generic[Plugin]):
    def __init__(self, kind: str, aliases: Mapping[str, str] | None = None) -> None:
        self.kind = kind
        self._aliases = dict(aliases or {})
        self._plugins: dict[str, Plugin] = {}

    def add(self, name: str, plugin: Plugin, replace: bool = False) -> None:
        if not isinstance(name, str) or not name.strip():
            raise SpecificationError(f"The name of a new {self.kind} must be text, not {name!r}.")
        taken = next((known for known in self._plugins if fold(known) == fold(name)), None)
        if taken is not None and not replace:
            raise SpecificationError(f"The {self.kind} '{taken}' exists already. Pass replace=True to replace it.")
        self._plugins[taken or name] = plugin

    def __getitem__(self, name: object) -> Plugin:
        if isinstance(name, str) and name in self._plugins:
            return self._plugins[name]
        return self._plugins[choose(self.kind, name, self._plugins, self._aliases)]

    def __iter__(self) -> Iterator[Plugin]:
        return iter(list(self._plugins.values()))
