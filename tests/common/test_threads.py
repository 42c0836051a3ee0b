import pytest
from threadpoolctl import ThreadpoolController

import semsyntax as ss
from semsyntax.common import threads
from semsyntax.common.threads import ONE_THREAD
from tests.models import HOLZINGER, holzinger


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
