"""Long work in fixed chunks: on any joblib back end, with a progress bar where someone is watching."""

import contextlib
import importlib.util
import sys
from collections.abc import Callable, Generator, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from semsyntax.common.counts import check_jobs
from semsyntax.common.errors import warn
from semsyntax.common.threads import ONE_THREAD

Result = TypeVar("Result")

_SECONDS_BEFORE_BAR = 1.0
_nested: ContextVar[bool] = ContextVar("nested", default=False)


def run(work: Callable[[range], Result], count: int, size: int, n_jobs: int | None, title: str) -> list[Result]:
    """`work` on each run of `size` draws, in order. The chunks never depend on the workers, so nor do the results."""
    if n_jobs is not None:
        check_jobs("n_jobs", n_jobs)
    parts = [range(start, min(start + size, count)) for start in range(0, count, size)]
    found = []
    with _progress(count, title) as advance, ONE_THREAD, contextlib.closing(_results(work, parts, n_jobs)) as results:
        for result, part in zip(results, parts, strict=True):
            found.append(result)
            advance(len(part))
    return found


def report(message: str) -> None:
    """Warn, unless this is one replication of a larger study."""
    if not _nested.get():
        warn(message)


def _results(work: Callable[[range], Result], parts: list[range], n_jobs: int | None) -> Generator[Result, None, None]:
    # Unless joblib is loaded, nobody can have chosen a back end.
    if _nested.get() or n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        yield from (_chunk(work, part) for part in parts)
        return
    import joblib

    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator", batch_size=1)
    except ValueError:  # This back end returns everything at the end.
        parallel = joblib.Parallel(n_jobs)
    yield from parallel(joblib.delayed(_chunk)(work, part) for part in parts)


def _chunk(work: Callable[[range], Result], part: range) -> Result:
    token = _nested.set(True)
    try:
        with ONE_THREAD, np.errstate(all="ignore"):
            return work(part)
    finally:
        _nested.reset(token)


@contextlib.contextmanager
def _progress(count: int, title: str) -> Iterator[Callable[[int], Any]]:
    in_notebook = "ipykernel" in sys.modules
    on_terminal = getattr(sys.stderr, "isatty", bool)()
    if _nested.get() or not (in_notebook or on_terminal):
        yield lambda _: None
        return
    has_widgets = in_notebook and importlib.util.find_spec("ipywidgets") is not None
    tqdm = importlib.import_module("tqdm.auto" if has_widgets else "tqdm").tqdm
    with tqdm(total=count, desc=title, unit="fit", delay=_SECONDS_BEFORE_BAR, leave=False) as bar:
        yield bar.update
