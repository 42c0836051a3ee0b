"""What the user has registered is there on a worker, for that task only."""

import pickle
import threading

import joblib
import numpy as np
import pytest

import semsyntax as ss
from semsyntax.common.registry import UserPlugins
from semsyntax.estimation.corrections.registry import TESTS
from tests.manual.running import sandbox
from tests.models.test_new_kind import PLUGIN

POPULATION = "f =~ .8*x1 + .7*x2 + .6*x3; g =~ .8*x4 + .7*x5 + .6*x6; f ~~ .3*g"
TWO = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
EXPLORATORY = 'efa("a")*f + efa("a")*g =~ x1 + x2 + x3 + x4 + x5 + x6'
DATA = ss.simulate(POPULATION, 300, standardized=True, seed=1)


@pytest.fixture(autouse=True)
def plugins():
    class Diagonal(ss.plugins.LeastSquares):
        def weight(self, sample):
            return ss.plugins.DiagonalWeight(sample.units**-2)

    with sandbox():
        exec(PLUGIN, {"__name__": "manual"})
        ss.register_rotation("quartic", lambda loadings: (-(loadings**4).sum() / 4, -(loadings**3)), orthogonal=True)
        ss.register_test("half", lambda optimum: ss.TestResult.chi_square(optimum.statistic / 2, optimum.df))
        ss.register_test("swain", lambda optimum: ss.TestResult.chi_square(optimum.statistic / 3, 1), replace=True)
        ss.register_standard_errors("doubled", lambda optimum: 4 * optimum.linearization.bread / optimum.n)
        ss.register_estimator(Diagonal(), name="DIAGONAL", se="doubled", test="half")
        lock = threading.Lock()
        ss.register_test("locked", lambda optimum: ss.TestResult.chi_square(lock.locked(), 1))
        yield


def study(model, n_jobs, **options):
    return ss.monte_carlo(POPULATION, model, 300, standardized=True, replications=2, seed=1, n_jobs=n_jobs, **options)


def figures(n_jobs):
    studies = [
        study(EXPLORATORY, n_jobs, rotation="quartic"),
        study(TWO, n_jobs, estimator="DIAGONAL"),
        study(TWO, n_jobs, test="swain"),
    ]
    resampled = {"se": "bootstrap", "bootstrap": 4, "seed": 1, "n_jobs": n_jobs}
    fits = [
        ss.efa(DATA, 2, rotation="quartic", **resampled),
        ss.cfa("f =~ x1 + x2 + x3", DATA, t_df=5, **resampled),
    ]
    calibration = ss.cfa(TWO, DATA, seed=1, n_jobs=n_jobs).calibrate_tests("half", "swain", draws=20)
    tables = [table for each in studies for table in (each.parameters, each.statistics)]
    tables += [fit.bootstrap_draws() for fit in fits] + [calibration.pvalues]
    return np.concatenate([table.select_dtypes("number").to_numpy(float).ravel() for table in tables])


@pytest.mark.filterwarnings("ignore::semsyntax.SemWarning")
def test_joblib_workers_have_every_type_of_plugin():
    np.testing.assert_allclose(figures(2), figures(1), atol=1e-10)


@pytest.mark.filterwarnings("ignore::semsyntax.SemWarning")
def test_dask_workers_have_every_type_of_plugin():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, worker_dashboard_address=None
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        found = figures(-1)
    np.testing.assert_allclose(found, figures(1), atol=1e-10)


def test_a_plugin_that_cannot_be_pickled_stops_only_the_work_that_needs_it():
    with pickle.loads(pickle.dumps(UserPlugins())).available():
        assert TESTS["half"].name == "half"
        with pytest.raises(ss.SpecificationError, match=r"'locked' cannot be sent to a worker .* Pass n_jobs=1"):
            TESTS["locked"]
    assert "locked" in set(study(TWO, 1, test="locked").statistics["test"])
