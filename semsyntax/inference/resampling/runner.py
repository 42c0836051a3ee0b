"""Long work in fixed chunks, each with its own random numbers, on any joblib back end."""

import contextlib
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from enum import IntEnum
from typing import TypeVar

import numpy as np

from semsyntax.common.arguments import check_jobs, whole_number
from semsyntax.common.errors import warn
from semsyntax.common.progress import is_nested, progress
from semsyntax.common.registry import UserPlugins
from semsyntax.common.threads import ONE_THREAD
from semsyntax.estimation.fitted import FittedModel

# Random numbers that depend only on the seed and the number of the draw.


class Purpose(IntEnum):
    """Each use of one seed has its own stream."""

    RESAMPLING = 0
    PARAMETERS = 1
    SIMULATION = 2


def generators(seed: int, purpose: Purpose, draws: Iterable[int]) -> Iterator[np.random.Generator]:
    """For each draw, a generator at that draw's own place in a counter-based stream. Each is valid until the next."""
    bits = np.random.Philox(np.random.SeedSequence(seed, spawn_key=(int(purpose),)))
    generator = np.random.Generator(bits)
    state = bits.state
    for draw in draws:
        state["state"]["counter"][2] = draw
        bits.state = state
        yield generator


def seed_or_fresh(seed: object) -> int:
    return int(np.random.default_rng().integers(2**63)) if seed is None else whole_number("seed", seed, 0)


def seed_of(fitted: FittedModel) -> int:
    """The fit's seed. A fit without one gets one for good, so that all its results come from the same draws."""
    return fitted.cached(_seed)


def _seed(fitted: FittedModel) -> int:
    return seed_or_fresh(fitted.settings.seed)


# Long work in fixed chunks: on any joblib back end, with a progress bar where someone is watching.


Result = TypeVar("Result")


def run(work: Callable[[range], Result], count: int, size: int, n_jobs: int | None, title: str) -> list[Result]:
    """`work` on each run of `size` draws, in order. The chunks never depend on the workers, so nor do the results."""
    if n_jobs is not None:
        check_jobs("n_jobs", n_jobs)
    parts = [range(start, min(start + size, count)) for start in range(0, count, size)]
    outcomes = []
    with progress(count, title) as advance, ONE_THREAD, contextlib.closing(_results(work, parts, n_jobs)) as results:
        for result, part in zip(results, parts, strict=True):
            outcomes.append(result)
            advance(len(part))
    return outcomes


def report(message: str) -> None:
    """Warn, unless this is one replication of a larger study."""
    if not is_nested.get():
        warn(message)


def _results(work: Callable[[range], Result], parts: list[range], n_jobs: int | None) -> Generator[Result, None, None]:
    # Unless joblib is loaded, nobody can have chosen a back end.
    if is_nested.get() or n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        yield from (_chunk(work, part) for part in parts)
        return
    import joblib

    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator", batch_size=1)
    except ValueError:  # This back end returns everything at the end.
        parallel = joblib.Parallel(n_jobs)
    plugins = UserPlugins()
    yield from parallel(joblib.delayed(_chunk_on_worker)(work, part, plugins) for part in parts)


def _chunk_on_worker(work: Callable[[range], Result], part: range, plugins: UserPlugins) -> Result:
    with plugins.available():
        return _chunk(work, part)


def _chunk(work: Callable[[range], Result], part: range) -> Result:
    token = is_nested.set(True)
    try:
        with ONE_THREAD, np.errstate(all="ignore"):
            return work(part)
    finally:
        is_nested.reset(token)
