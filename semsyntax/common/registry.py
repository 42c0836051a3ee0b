"""Plugins by name, and what a plugin needs of a fit."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from semsyntax.common.errors import SpecificationError
from semsyntax.common.wording import choose, fold

Plugin = TypeVar("Plugin")


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a method needs. It is checked before fitting, and the error names the remedy."""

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
    `estimator`, `npar` and `df`, as the fitted model will."""


class Registry(Generic[Plugin]):
    instances: ClassVar[list["Registry[Any]"]] = []

    def __init__(self, kind: str, aliases: Mapping[str, str] | None = None) -> None:
        self.kind = kind
        self._aliases = dict(aliases or {})
        self._plugins: dict[str, Plugin] = {}
        self._built_in: dict[str, Plugin] | None = None
        self.instances.append(self)

    def add(self, name: str, plugin: Plugin, replace: bool = False) -> None:
        if not isinstance(name, str) or not name.strip():
            raise SpecificationError(f"The name of a new {self.kind} must be text, not {name!r}.")
        taken = next((known for known in self._plugins if fold(known) == fold(name)), None)
        if taken is not None and not replace:
            raise SpecificationError(f"The {self.kind} '{taken}' exists already. Pass replace=True to replace it.")
        self._plugins[taken or name] = plugin

    def __getitem__(self, name: object) -> Plugin:
        plugins = self._available()
        if not (isinstance(name, str) and name in plugins):
            name = choose(self.kind, name, plugins, self._aliases)
        plugin = plugins[name]
        if isinstance(plugin, _Unavailable):
            raise SpecificationError(
                f"The {self.kind} '{name}' cannot be sent to a worker process ({plugin.reason}). Pass n_jobs=1."
            )
        return plugin

    def __iter__(self) -> Iterator[Plugin]:
        return iter([plugin for plugin in self._available().values() if not isinstance(plugin, _Unavailable)])

    def _available(self) -> dict[str, Plugin]:
        received = _received.get()
        return self._plugins if received is None else self._plugins | received.get(self.kind, {})

    def added_by_user(self) -> dict[str, Plugin]:
        if self._built_in is None:
            return {}
        return {name: plugin for name, plugin in self._plugins.items() if plugin is not self._built_in.get(name)}

    @classmethod
    def mark_built_in(cls) -> None:
        """Called once the package has loaded: whatever is registered afterwards is the user's."""
        for registry in cls.instances:
            registry._built_in = dict(registry._plugins)


_PluginsByRegistry = dict[str, dict[str, Any]]
_received: ContextVar[_PluginsByRegistry | None] = ContextVar("received", default=None)


@dataclass(frozen=True)
class _Unavailable:
    """In place of a plugin that could not be pickled or unpickled. Only a task that uses it fails."""

    reason: str


class UserPlugins:
    """The plugins that the user has registered, to send with a task: a worker process has only the built-in ones."""

    def __init__(self) -> None:
        self._plugins = {registry.kind: registry.added_by_user() for registry in Registry.instances}

    @contextmanager
    def available(self) -> Iterator[None]:
        """For this task only, since a worker may go on to serve other programs."""
        token = _received.set(self._plugins)
        try:
            yield
        finally:
            _received.reset(token)

    def __getstate__(self) -> _PluginsByRegistry:
        return _converted(self._plugins, _pickled)

    def __setstate__(self, state: _PluginsByRegistry) -> None:
        self._plugins = _converted(state, lambda content: pickle.loads(content)[0])


def _pickled(plugin: object) -> bytes:
    """By cloudpickle, which also takes lambdas and what a script or a notebook defines."""
    from joblib import wrap_non_picklable_objects

    # The wrapper treats a bare class differently, so it gets a list.
    return pickle.dumps(wrap_non_picklable_objects([plugin], keep_wrapper=False))


def _converted(plugins: _PluginsByRegistry, convert: Callable[[Any], Any]) -> _PluginsByRegistry:
    def attempt(plugin: Any) -> Any:
        try:
            return plugin if isinstance(plugin, _Unavailable) else convert(plugin)
        except Exception as error:  # The user's objects can raise anything.
            return _Unavailable(str(error))

    return {kind: {name: attempt(plugin) for name, plugin in named.items()} for kind, named in plugins.items()}
