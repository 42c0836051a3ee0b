import numpy as np
import pytest
from scipy import stats

import semsyntax as ss

POPULATION = "f =~ 0.8*a + 0.6*b + 0.7*c + 0.5*d"
MODEL = "f =~ a + b + c + d"


def test_a_regression_has_its_textbook_distribution():
    study = ss.monte_carlo("y ~ 0.2*x", "y ~ b*x\ntwice := 2*b", 100, restricted="y ~ 0*x", replications=200, seed=1)
    slope, variance, twice = (row for _, row in study.parameters.query("model == 'model'").iterrows())
    power = stats.ncf.sf(stats.f.isf(0.05, 1, 98), 1, 98, 0.04 * 99)
    assert (slope.true, variance.true, twice.true) == pytest.approx((0.2, 1, 0.4))
    assert (slope.bias, slope.sd, slope.mean_se) == pytest.approx((0, 97**-0.5, 0.1), abs=0.015)
    assert (slope.coverage, slope.power) == pytest.approx((0.945, power), abs=0.07)
    assert slope.rmse**2 == pytest.approx(slope.bias**2 + slope.sd**2 * 199 / 200)
    assert study.tests.rejection_rate.iloc[-1] == pytest.approx(slope.power, abs=0.03)
    assert study.convergence.converged.tolist() == [200, 200]


def test_the_first_replication_is_the_fit_to_simulates_sample():
    drawing = {"kurtosis": 3, "missing_rate": 0.1, "seed": 3}
    fitting = {"missing": "ml", "estimator": "MLR"}
    study = ss.monte_carlo(
        POPULATION, MODEL, [150, 200], restricted={"group_equal": "loadings"}, replications=2, **drawing, **fitting
    )
    data = ss.simulate(POPULATION, [150, 200], **drawing)
    fits = [ss.cfa(MODEL, data, group="group", group_equal=equal, **fitting) for equal in (None, "loadings")]
    expected = [p for fit in fits for p in fit.tests("standard", "yuan_bentler_mplus").pvalue]
    np.testing.assert_allclose(
        study.statistics.query("replication == 0").pvalue, [*expected, ss.compare(*fits).pvalue.iloc[1]], rtol=1e-6
    )
    assert "Tests at the 5% level" in repr(study)
    assert "<table" in study._repr_html_()


ITEMS = "\na + b + c | -0.5*t1 + 1*t2"


@pytest.mark.parametrize(
    ("population", "model", "options", "true"),
    [
        (POPULATION, MODEL, {}, [0.75, 0.875, 0.625, 1, 1, 1, 1, 0.64]),
        (POPULATION, MODEL, {"std_lv": True, "estimator": "WLS"}, [0.8, 0.6, 0.7, 0.5, 1, 1, 1, 1]),
        (POPULATION + ITEMS, MODEL, {"std_lv": True}, [0.8, 0.6, 0.7, 0.5, *[-0.5, 1] * 3, 1, 0]),
        ("y ~ 0.6*x\nx ~ 1*1\ny | 1*t1", "y ~ x", {}, [0.75, 1.25]),
        ("i =~ 1*a + 1*b + 1*c\ni ~ 2*1", "i =~ 1*a + 1*b + 1*c", {"growth": True}, [1, 1, 1, 1, 2]),
    ],
)
def test_true_values_are_in_the_fitted_models_scale(population, model, options, true):
    study = ss.monte_carlo(population, model, 2000, replications=3, seed=1, **options)
    np.testing.assert_allclose(study.parameters.true, true, atol=1e-6)
    assert study.parameters.bias.abs().max() < 0.15


def test_bootstrap_intervals_are_studied_quietly():
    study = ss.monte_carlo("y ~ 1*x", "y ~ x", 100, se="bootstrap", bootstrap=20, replications=3, seed=1)
    assert study.parameters.power.tolist() == [1, 1]


def test_failures_are_counted_and_named():
    with pytest.warns(ss.SemWarning, match="replications of the model failed.*empty category"):
        study = ss.monte_carlo("y ~ 0.3*x\ny | 0*t1 + 2.2*t2", "y ~ x", 60, replications=10, seed=1)
    assert 10 - study.convergence.failed.item() == study.parameters.replications[0]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("f =~ a + b", {}, "not identified"),
        ("f =~ a + b + e", {}, "'e' is neither"),
        (MODEL, {"restricted": MODEL + "\na ~~ b"}, "not nested"),
        (MODEL, {"method": "standard"}, "restricted="),
        (MODEL, {"replication": 5}, "Did you mean 'replications'"),
        (MODEL, {"replications": 10**9}, "limit"),
        (MODEL, {"n": 3, "replications": 2}, "No replication.*usable cases: 3"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ss.SemError, match=message):
        ss.monte_carlo(POPULATION, model, **options)


def test_a_negative_effect_has_power_too():
    assert ss.monte_carlo("y ~ -1*x", "y ~ x", 100, replications=3, seed=1).parameters.power[0] == 1
