"""Holding the BLAS to one thread.

numpy and scipy each bring a thread pool of their own. On small matrices the two mostly wait for each other, which
can make a fit ten times slower.
"""

import contextlib
import threading
from functools import cache

import scipy.linalg  # noqa: F401  (the controller sees only libraries that are loaded)
from threadpoolctl import LibController, ThreadpoolController


@cache
def _blas_pools() -> list[LibController]:
    """Found once: the scan of the loaded libraries takes longer than a small fit."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _OneThread:
    """The setting belongs to the whole process, so the last one to leave restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before: list[tuple[LibController, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                # threadpoolctl's own `limit` describes every library first, which a small fit would feel.
                counts = [(pool, pool.get_num_threads()) for pool in _blas_pools()]
                self._before = [(pool, count) for pool, count in counts if count not in (None, 1)]
                for pool, _ in self._before:
                    pool.set_num_threads(1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for pool, count in self._before:
                    pool.set_num_threads(count)


ONE_THREAD = _OneThread()
_THREADS_PAY_FROM = 200


def threads_for(variables: int) -> contextlib.AbstractContextManager[None]:
    """One thread for a model of few variables, and the user's setting for a large one."""
    return ONE_THREAD if variables < _THREADS_PAY_FROM else contextlib.nullcontext()
