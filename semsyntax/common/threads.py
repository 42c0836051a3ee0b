"""Holding the BLAS to one thread.

numpy and scipy each bring a thread pool of their own. On small matrices the two mostly wait for each other, which
can make a fit ten times slower.
"""

import contextlib
import threading
from functools import cache

import scipy.linalg  # noqa: F401  (the controller sees only libraries that are loaded)
from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    """Found once: the scan of the loaded libraries takes longer than a small fit."""
    return ThreadpoolController().select(user_api="blas")


class _OneThread(threading.local):
    """The thread that lowers a limit restores it, since threadpoolctl 3.8 ignores other threads in the meantime."""

    _lock = threading.Lock()

    def __init__(self) -> None:
        self._depth = 0
        self._restore = contextlib.ExitStack()

    def __enter__(self) -> None:
        if not self._depth:
            with self._lock:
                self._lower()
        self._depth += 1

    def __exit__(self, *error: object) -> None:
        self._depth -= 1
        if not self._depth:
            with self._lock:
                self._restore.close()

    def _lower(self) -> None:
        counts = [(pool, pool.get_num_threads()) for pool in _blas().lib_controllers]
        threaded = [(pool, count) for pool, count in counts if count not in (None, 1)]
        if not threaded:
            return
        # The end of a `limit` block lets other threads set limits again. This one has no libraries, because `limit`
        # describes each of them first, which a small fit would feel.
        self._restore.enter_context(_blas().select(user_api=[]).limit())
        for pool, count in threaded:
            pool.set_num_threads(1)
            if pool.get_num_threads() == 1:
                self._restore.callback(pool.set_num_threads, count)


ONE_THREAD = _OneThread()
_THREADS_PAY_FROM = 200


def threads_for(variables: int) -> contextlib.AbstractContextManager[None]:
    """One thread for a model of few variables, and the user's setting for a large one."""
    return ONE_THREAD if variables < _THREADS_PAY_FROM else contextlib.nullcontext()
