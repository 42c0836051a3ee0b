import io
import sys

import joblib
import numpy as np
import pytest

import semsyntax as ss
from semsyntax.common import progress
from semsyntax.inference.resampling import runner
from tests.inference.resampling.models import ONE, TWO, H


def everything(n_jobs):
    class Own(ss.plugins.LeastSquares):
        def weight(self, sample):
            return ss.plugins.DiagonalWeight(sample.units**-2)

    shared = {"seed": 7, "n_jobs": n_jobs}
    batched = ss.cfa(TWO, H, se="bootstrap", bootstrap=600, **shared)
    single = ss.cfa(ONE, H, estimator=Own(), se="bootstrap", bootstrap=25, **shared)
    study = ss.monte_carlo(batched, TWO, 200, estimator="MLM", replications=22, **shared)
    return [
        batched.bootstrap_draws().to_numpy(float),
        single.bootstrap_draws().to_numpy(float),
        batched.calibrate_tests("satorra_bentler", draws=65).pvalues.to_numpy(),
        study.statistics.stat.to_numpy(),
    ]


@pytest.fixture(scope="module")
def serial():
    return everything(1)


def assert_identical(found, expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_give_identical_results(serial, backend):
    with joblib.parallel_config(backend=backend):
        assert_identical(everything(2), serial)


def test_a_dask_cluster_gives_identical_results(serial):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, worker_dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        assert_identical(everything(-1), serial)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] >= 8


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "shown"), [(Terminal(), True), (io.StringIO(), False)])
def test_the_bar_shows_only_on_a_terminal(monkeypatch, stream, shown):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    assert runner.run(len, 25, 10, 1, "Counting") == [10, 10, 5]
    assert ("Counting" in stream.getvalue()) == shown


def test_an_interrupted_bootstrap_leaves_the_fit_usable():
    class Interrupted(ss.plugins.LeastSquares):
        calls = 0

        def weight(self, sample):
            self.calls += 1
            if self.calls == 4:
                raise KeyboardInterrupt
            return ss.plugins.DiagonalWeight(np.ones(sample.layout.size))

    fit = ss.cfa(ONE, H, estimator=Interrupted(), bootstrap=6, seed=1)
    with pytest.raises(KeyboardInterrupt):
        fit.bootstrap_draws()
    assert fit.bootstrap_draws().equals(ss.cfa(ONE, H, estimator="ULS", bootstrap=6, seed=1).bootstrap_draws())
