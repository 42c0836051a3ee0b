"""Progress bars for long work, where someone is watching."""

import contextlib
import importlib.util
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from types import MappingProxyType
from typing import Any

_SECONDS_BEFORE_BAR = 1.0
_PASSES = " passes over the cases"
_ITERATIONS = " iterations"
is_nested: ContextVar[bool] = ContextVar("nested", default=False)
"""Whether the work is one draw or replication of many."""
_counters: ContextVar[Mapping[str, Callable[[int], None]]] = ContextVar("counters", default=MappingProxyType({}))


class _Bar:
    """Made only once the work has taken a while, so that a quick fit does not pay for loading tqdm."""

    def __init__(self, count: int | None, title: str, unit: str) -> None:
        self.options = {"total": count, "desc": title, "unit": unit}
        self.due = time.monotonic() + _SECONDS_BEFORE_BAR
        self.done = 0
        self.shown: Any = None

    def advance(self, steps: int) -> None:
        self.done += steps
        if self.shown is not None:
            self.shown.update(steps)
        elif time.monotonic() >= self.due:
            has_widgets = "ipykernel" in sys.modules and importlib.util.find_spec("ipywidgets") is not None
            tqdm = importlib.import_module("tqdm.auto" if has_widgets else "tqdm").tqdm
            self.shown = tqdm(initial=self.done, leave=False, **self.options)

    def close(self) -> None:
        if self.shown is not None:
            self.shown.close()


@contextlib.contextmanager
def progress(count: int | None, title: str, unit: str = "fit") -> Iterator[Callable[[int], None]]:
    """A function that advances the bar. Without a `count`, it only counts."""
    in_notebook = "ipykernel" in sys.modules
    on_terminal = getattr(sys.stderr, "isatty", bool)()
    if is_nested.get() or not (in_notebook or on_terminal):
        yield lambda _: None
        return
    with contextlib.closing(_Bar(count, title, unit)) as bar:
        yield bar.advance


def counting_passes() -> contextlib.AbstractContextManager[None]:
    """Show the count of `count_pass` calls, for a fit whose length is not known."""
    return _counting("Fitting", _PASSES)


def counting_iterations(title: str) -> contextlib.AbstractContextManager[None]:
    """Show the count of `count_iterations`, for a search whose length is not known."""
    return _counting(title, _ITERATIONS)


def count_pass() -> None:
    _count(_PASSES, 1)


def count_iterations(steps: int = 1) -> None:
    """Starts that move together in a batch count one iteration each."""
    _count(_ITERATIONS, steps)


@contextlib.contextmanager
def _counting(title: str, unit: str) -> Iterator[None]:
    """Only the outermost count is shown, so a search of many short fits has one line."""
    if _counters.get():
        yield
        return
    with progress(None, title, unit) as advance:
        token = _counters.set({unit: advance})
        try:
            yield
        finally:
            _counters.reset(token)


def _count(unit: str, steps: int) -> None:
    advance = _counters.get().get(unit)
    if advance is not None and not is_nested.get():
        advance(steps)
