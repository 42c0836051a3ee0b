"""Progress bars for long work, where someone is watching."""

import contextlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

_SECONDS_BEFORE_BAR = 1.0
is_nested: ContextVar[bool] = ContextVar("nested", default=False)
"""Whether the work is one draw or replication of many."""
_advance: ContextVar[Callable[[int], Any] | None] = ContextVar("advance", default=None)


@contextlib.contextmanager
def progress(count: int | None, title: str, unit: str = "fit") -> Iterator[Callable[[int], Any]]:
    """A function that advances the bar. Without a `count`, it only counts."""
    in_notebook = "ipykernel" in sys.modules
    on_terminal = getattr(sys.stderr, "isatty", bool)()
    if is_nested.get() or not (in_notebook or on_terminal):
        yield lambda _: None
        return
    has_widgets = in_notebook and importlib.util.find_spec("ipywidgets") is not None
    tqdm = importlib.import_module("tqdm.auto" if has_widgets else "tqdm").tqdm
    with tqdm(total=count, desc=title, unit=unit, delay=_SECONDS_BEFORE_BAR, leave=False) as bar:
        yield bar.update


@contextlib.contextmanager
def counting_passes() -> Iterator[None]:
    """Show the count of `count_pass` calls, for a fit whose length is not known."""
    with progress(None, "Fitting", " passes over the rows") as advance:
        token = _advance.set(advance)
        try:
            yield
        finally:
            _advance.reset(token)


def count_pass() -> None:
    advance = _advance.get()
    if advance is not None:
        advance(1)
