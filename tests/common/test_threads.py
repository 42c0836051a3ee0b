from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

import semsyntax as ss
from semsyntax.common import threads
from semsyntax.common.threads import ONE_THREAD
from tests.examples import HOLZINGER, holzinger


@pytest.fixture
def counts():
    """The thread counts of the OpenBLAS libraries, which start at two."""
    import scipy.linalg  # noqa: F401

    pools = ThreadpoolController().select(internal_api="openblas")
    if not pools.info():
        pytest.skip("numpy uses another BLAS")
    with pools.limit(limits=2):
        yield lambda: {pool["num_threads"] for pool in pools.info()}


def test_the_limit_nests_and_is_lifted_after_an_error(counts):
    with pytest.raises(ZeroDivisionError), ONE_THREAD:
        with ONE_THREAD:
            pass
        assert counts() == {1}
        raise ZeroDivisionError
    assert counts() == {2}


def test_a_small_fit_runs_on_one_thread_and_leaves_the_setting(counts):
    seen = []

    class Watching(ss.plugins.LeastSquares):
        def weight(self, sample):
            seen.append(counts())
            return ss.plugins.DiagonalWeight(1 / sample.gamma.diagonal())

    ss.cfa(HOLZINGER, holzinger(), estimator=Watching()).fit_measures()
    assert seen == [{1}, {1}]
    assert counts() == {2}


def test_the_loaded_libraries_are_scanned_only_once(counts, monkeypatch):
    with ONE_THREAD:
        pass
    monkeypatch.setattr(threads, "ThreadpoolController", lambda: pytest.fail("scanned again"))
    with threads.threads_for(3):
        assert counts() == {1}


def test_a_large_model_keeps_the_users_threads(counts):
    with threads.threads_for(500):
        assert counts() == {2}


def test_fits_in_two_threads_leave_the_limits_to_others():
    """The first thread to start is the first to end, and stays alive."""
    pools = ThreadpoolController().select(internal_api="openblas")

    def counts():
        return {pool["num_threads"] for pool in pools.info()}

    def limited():
        with pools.limit(limits=3):
            return counts()

    before = max(counts(), default=None)
    if before is None:
        pytest.skip("numpy uses another BLAS")
    with ThreadPoolExecutor(1) as setter:
        # A limit set by a thread that has ended is held by nobody.
        setter.submit(pools.limit, limits=2).result()
    try:
        with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
            first.submit(ONE_THREAD.__enter__).result()
            second.submit(ONE_THREAD.__enter__).result()
            assert second.submit(counts).result() == {1}
            first.submit(ONE_THREAD.__exit__).result()
            second.submit(ONE_THREAD.__exit__).result()
            assert counts() == {2}
            assert limited() == {3}
    finally:
        with ThreadPoolExecutor(1) as setter:
            setter.submit(pools.limit, limits=before).result()
