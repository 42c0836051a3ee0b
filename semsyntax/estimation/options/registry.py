"""The plugin points for kinds of model, and for devices that go with any of them."""

import importlib
import pkgutil
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from semsyntax.common.errors import SpecificationError
from semsyntax.common.registry import Registry
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.options.kind import Kind, Request, not_built
from semsyntax.spec.blocks import Block
from semsyntax.spec.rules import Rules
from semsyntax.syntax.statements import Statement


class Device(Rules):
    """Rules that the model text or an option asks for, whatever the kind of data: exploratory factors, say."""

    name: ClassVar[str]
    title: ClassVar[str]
    """As a refusal names it, before "is not implemented with"."""

    def __init__(self, request: Request) -> None:
        """Keep what the rules need of the request, but not the data."""

    @classmethod
    def claims(cls, request: Request) -> bool:
        """Whether the request uses this device."""
        return False

    def check(self, kind: Kind, options: Mapping[str, Any]) -> None:
        """Refuse the kinds and the options with which the device is not built."""
        if not kind.has_moments:
            raise not_built(self.title, kind.title, "Leave one of them out.")

    def blocks(self, blocks: Sequence[Block]) -> Sequence[Block]:
        """The blocks, with the roles that the device gives to their variables."""
        return blocks

    def rules(self, groups: Sequence[GroupSample]) -> Rules:
        """The device itself, unless its rules depend on the samples."""
        return self


KINDS: Registry[type[Kind]] = Registry("kind of model")
"""Those that users have added."""


def known_kinds(request: Request | None = None) -> list[type[Kind]]:
    """The built-in ones that the request shows a sign of, or else all of them; then the users' own."""
    added = list(KINDS)
    replaced = {kind.name for kind in added}
    return [kind for kind in _built_in("KINDS", request) if kind.name not in replaced] + added


def known_devices(request: Request) -> list[type[Device]]:
    return _built_in("DEVICES", request)


def _built_in(table: str, request: Request | None) -> list[Any]:
    """They stand above the engine, and are found by name, so that a worker that imports only the engine has them."""
    signs = getattr(importlib.import_module("semsyntax.models.builtin"), table)
    return [pkgutil.resolve_name(path) for path, shows in signs.items() if request is None or shows(request)]


def register_kind(kind: type[Kind], *, replace: bool = False) -> None:
    """Make a kind of model available to `cfa`, `sem` and the like.

    The manual's page "Adding a kind of model" has a whole example.

    Args:
        kind: A subclass of `plugins.LikelihoodKind`. It fits every request that its `claims` accepts.
        replace: Whether it may take the place of a kind of the same name.

    Raises:
        SpecificationError: If it is no such class, or its name is taken.

    Examples:
        >>> class Student(ss.plugins.LikelihoodKind):
        ...     name = "multivariate t"
        ...     options = ("t_df",)
        ...
        ...     @classmethod
        ...     def claims(cls, request):
        ...         return "t_df" in request.options
        ...
        ...     def loss(self, model, samples): ...
        >>> ss.register_kind(Student)
    """
    if not (isinstance(kind, type) and issubclass(kind, Kind)) or kind.name == Kind.name:
        raise SpecificationError(
            f"register_kind takes a subclass of ss.plugins.LikelihoodKind that has a name of its own, not {kind!r}."
        )
    if not replace and any(kind.name == other.name for other in _built_in("KINDS", None)):
        raise SpecificationError(f"The kind of model '{kind.name}' exists already. Pass replace=True to replace it.")
    KINDS.add(kind.name, kind, replace)


def kind_for(request: Request) -> Kind:
    """The one kind that serves the request. Two that both claim it are refused by name."""
    claimants = [kind(request) for kind in known_kinds(request) if kind.claims(request)]
    included = {name for kind in claimants for name in kind.includes}
    owners = [kind for kind in claimants if kind.name not in included]
    if len(owners) < 2:
        return owners[0] if owners else Kind(request)
    first, second = owners[:2]
    remedy = first.remedies.get(second.name) or second.remedies.get(first.name) or "Leave one of them out."
    subject = second.title
    if subject.startswith("a "):
        subject = f"A {subject[2:]}"
    raise not_built(subject, first.title, remedy)


def devices_for(request: Request, kind: Kind) -> tuple[Device, ...]:
    devices = tuple(device(request) for device in known_devices(request) if device.claims(request))
    for device in devices:
        device.check(kind, request.options)
    return devices


def rules_of_population(statements: Sequence[Statement]) -> tuple[Rules, ...]:
    """Those by which model text is read when there are no data, to simulate some."""
    return tuple(rules for kind in known_kinds() for rules in kind.population_rules(statements))
