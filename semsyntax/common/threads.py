"""Holding OpenBLAS to one thread.

numpy and scipy each bring a thread pool of their own. On small matrices the two mostly wait for each other, which
can make a fit ten times slower. threadpoolctl does this job more widely, but is not among the dependencies.
"""

import contextlib
import ctypes
import threading
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import scipy
from numpy.linalg import _umath_linalg
from scipy.linalg import cython_blas

Control = tuple[Callable[[], int], Callable[[int], None]]


@cache
def _controls() -> list[Control]:
    """The functions that get and set the number of threads, for each OpenBLAS in use; none for another BLAS."""
    # A module's symbols include those of the libraries that it links to, except on Windows.
    paths = [_umath_linalg.__file__, cython_blas.__file__]
    for package in (np, scipy):
        paths += map(str, Path(f"{package.__path__[0]}.libs").glob("*openblas*.dll"))
    found: list[Control] = []
    for path, prefix, suffix in product(paths, ("scipy_openblas", "openblas"), ("64_", "")):
        with contextlib.suppress(OSError, AttributeError):
            library = ctypes.CDLL(path)
            found.append((library[f"{prefix}_get_num_threads{suffix}"], library[f"{prefix}_set_num_threads{suffix}"]))
    return found


class _OneThread:
    """The setting belongs to the whole process, so the last one to leave restores it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._before: list[tuple[Callable[[int], None], int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = [
                    (set_count, count) for get_count, set_count in _controls() if (count := get_count()) > 1
                ]
                for set_count, _ in self._before:
                    set_count(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for set_count, count in self._before:
                    set_count(count)


ONE_THREAD = _OneThread()
_THREADS_PAY_FROM = 200


def threads_for(variables: int) -> contextlib.AbstractContextManager[None]:
    """One thread for a model of few variables, and the user's setting for a large one."""
    return ONE_THREAD if variables < _THREADS_PAY_FROM else contextlib.nullcontext()
