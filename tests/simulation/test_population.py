import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semsyntax as ss
from semsyntax.simulation.population import population_of
from semsyntax.simulation.shapes import fleishman
from tests.inference.resampling.models import MIMIC, ORDINAL, TWO, H

FACTOR = "f =~ 0.8*a + 0.7*b + 0.6*c"
COV = np.array([[1, 0.56, 0.48], [0.56, 1, 0.42], [0.48, 0.42, 1]])


# From lavaan 0.6.14: cov(simulateData(text, sample.nobs = 500, empirical = TRUE, standardized = ...)) * 499/500.
@pytest.mark.parametrize(
    ("text", "standardized", "first_row", "variances"),
    [
        ("f =~ x1 + 0.5*x2 + x3\ng =~ y1 + y2", False, [2, 0.5, 1, 0, 0], [2, 1.25, 2, 2, 2]),
        ("f =~ start(.3)*x1 + a*x2 + a*x3\nx1 ~~ x2\nx3 ~~ x3", False, [1.09, 0.3, 0.3], [1.09, 2, 2]),
        ("y ~ .3*x + .4*z\nx ~~ 2*x", False, [1.34, 0.6, 0.4], [1.34, 2, 1]),
        ("f =~ x1 + x2 + x3", True, [1, 0.49, 0.49], [1, 1, 1]),
        ("f =~ .6*x1 + .7*x2 + .8*x3\nf ~~ .5*f", True, [1, 0.21, 0.24], [1, 1, 1]),
        ("f =~ .6*x1 + .7*x2 + .8*x3\ng =~ .6*y1 + .7*y2\ng ~ .5*f", True, [1, 0.42, 0.48, 0.18, 0.21], [1] * 5),
    ],
)
def test_text_is_read_as_lavaan_reads_it(text, standardized, first_row, variances):
    cov = population_of(text, 10, {"standardized": standardized}).structures[0].cov
    np.testing.assert_allclose([cov[0], cov.diagonal()], [first_row, variances], atol=1e-12)


def test_a_regression_without_a_value_is_zero_and_says_so():
    with pytest.warns(ss.SemWarning, match="y ~ x"):
        assert population_of("y ~ x", 10, {}).structures[0].cov[0, 1] == 0


def test_fleishmans_table():
    assert fleishman(1.75, 3.75) == pytest.approx((0.92966, 0.39950, -0.03647), abs=1e-5)


def test_skewness_and_kurtosis_leave_the_covariances_alone():
    data = ss.simulate(
        FACTOR, 300_000, standardized=True, skewness=[1, -0.75, 0], kurtosis={"a": 2, "b": 1, "c": -1}, seed=1
    )
    np.testing.assert_allclose(data.cov(), COV, atol=0.012)
    np.testing.assert_allclose(data.skew(), [1, -0.75, 0], atol=0.03)
    np.testing.assert_allclose(data.kurt(), [2, 1, -1], atol=0.15)


def test_cumulants_of_independent_factors_and_errors_add_up():
    options = {"latent_distribution": {"f": stats.chi2(8)}, "latent_kurtosis": {"c": 2}}
    data = ss.simulate(FACTOR, 300_000, standardized=True, seed=1, **options)
    np.testing.assert_allclose(data.cov(), COV, atol=0.012)
    np.testing.assert_allclose(data.skew(), np.array([0.8, 0.7, 0.6]) ** 3, atol=0.03)
    np.testing.assert_allclose(data.kurt(), 1.5 * np.array([0.8, 0.7, 0.6]) ** 4 + [0, 0, 2 * 0.64**2], atol=0.1)


def test_a_shared_scale_gives_students_t():
    data = ss.simulate(FACTOR + "\na ~ 3*1", 50_000, standardized=True, shared_scale_df=5, seed=1)
    assert stats.kstest(data.a, stats.t(5, 3, 0.6**0.5).cdf).pvalue > 0.01
    assert stats.spearmanr((data.a - 3 - 0.56 * data.b) ** 2, data.b**2).statistic > 0.05


def test_thresholds_cut_a_response_of_variance_one():
    data = ss.simulate(FACTOR + "\na | -1*t1 + 0.5*t2", 50_000, seed=1)
    assert data.a.cat.ordered
    np.testing.assert_allclose(data.a.value_counts(normalize=True)[[1, 2, 3]], [0.1587, 0.5328, 0.3085], atol=0.006)


def test_groups():
    data = ss.simulate("y ~ c(0, 2)*1 + c(0.5, -0.5)*x", {"b": 20_000, "a": 10_000}, seed=1)
    assert data.group.value_counts().to_dict() == {"b": 20_000, "a": 10_000}
    np.testing.assert_allclose(data.groupby("group").y.mean(), [2, 0], atol=0.04)
    np.testing.assert_allclose(data.groupby("group").cov().y.xs("x", level=1), [-0.5, 0.5], atol=0.04)
    assert ss.simulate(FACTOR, [2, 1]).group.tolist() == [1, 1, 2]


def test_missing_at_random():
    complete = ss.simulate(FACTOR, 40_000, seed=1)
    data = ss.simulate(FACTOR, 40_000, missing_rate=0.3, missing_cause="a", seed=1)
    pd.testing.assert_frame_equal(data.fillna(complete), complete)
    np.testing.assert_allclose(data.isna().mean(), [0, 0.3, 0.3], atol=0.01)
    assert data.b.mean() < -0.05
    at_random = ss.simulate(FACTOR, 40_000, missing_rate={"b": 0.3}, seed=1)
    assert (at_random.b.mean(), at_random.b.isna().mean()) == pytest.approx((0, 0.3), abs=0.02)


@pytest.mark.parametrize(
    ("model", "data", "n", "options"),
    [
        (TWO, H, 40_000, {}),
        (MIMIC, H, {"Grant-White": 30_000, "Pasteur": 40_000}, {"group": "school"}),
        ("f =~ x4 + x5 + x6\nf ~ x2", ORDINAL, 20_000, {"ordered": True}),
    ],
)
def test_a_sample_from_a_fit_gives_its_estimates_back(model, data, n, options):
    fit = ss.sem(model, data, **options)
    drawn = ss.simulate(fit, n, seed=1).rename(columns={"group": "school"})
    again = ss.sem(model, drawn, **options).parameter_estimates()
    assert ((again.est - fit.parameter_estimates().est) / again.se).abs().max() < 3.5
    assert len(ss.simulate(fit)) == 301
    assert drawn.select_dtypes(float).mean().sub(data.mean(numeric_only=True)).abs().max() < 0.1


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FACTOR, {"skewness": 3, "kurtosis": 1}, "No distribution has"),
        (FACTOR, {"kurtosis": -1.5}, "Fleishman's method cannot give a"),
        (FACTOR, {"skewness": [1, 2]}, "2 values for 3 variables"),
        (FACTOR, {"kurtosis": {"aa": 1}}, "Did you mean 'a'"),
        (FACTOR, {"kurtosis": "high"}, "finite numbers"),
        (FACTOR, {"kurtosis": 1, "latent_kurtosis": 1}, "not both"),
        ("a ~~ 0.95*b", {"skewness": [2, -2], "kurtosis": 7}, "a and b cannot correlate 0.950"),
        ("a ~~ 0.5*b", {"latent_distribution": {"a": stats.chi2(1)}}, "covaries with no other"),
        (FACTOR, {"latent_distribution": {"f": stats.cauchy()}}, "finite variance"),
        (FACTOR, {"shared_scale_df": 2}, "above 2"),
        (FACTOR, {"missing_rate": 20}, "share"),
        (FACTOR, {"missing_rate": {"a": 0.1}, "missing_cause": "a"}, "must stay complete"),
        (FACTOR, {"skewnes": 1}, "Did you mean 'skewness'"),
        (FACTOR, {"n": 10**12}, "limit"),
        (FACTOR, {"n": 10.5}, "whole number"),
        (FACTOR, {"seed": -1}, "seed"),
        ("a ~~ 2*b", {}, "a and b.*not positive definite"),
        ("a ~~ -1*a", {}, "negative variance"),
        ("f =~ 1.2*a + b", {"standardized": True}, "a cannot have a variance of 1"),
        ("a | 1*t1 + 0*t2", {}, "must rise"),
        ("a ~ 1*b\nb ~ 1*a", {}, "feedback loop"),
        ("y ~ 1*x + 1*z + 1*x:z; x ~ 0.5*y", {}, "product"),
        ("y ~ c(1, 2)*x", {}, "one size a group"),
        ("y ~ 0.5*x + b*x\nb == 1", {}, "break the constraint"),
        (H, {}, "model text or a fit"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(ss.SemError, match=message):
        ss.simulate(text, **options)


def test_the_log_odds_of_being_missing_rise_by_one_a_standard_deviation():
    data = ss.simulate("b ~ 0.5*a; a ~~ 9*a", 40_000, missing_rate=0.5, missing_cause="a", seed=1)
    assert data.b[(data.a - 3).abs() < 0.5].isna().mean() == pytest.approx(1 / (1 + np.exp(-1)), abs=0.025)


def test_heavy_tails_leave_a_high_correlation_alone():
    shape = population_of("a ~~ 0.8*b", 10, {"kurtosis": 20}).shapes[0]
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    z = shape.root @ np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    b, _, d = shape.coefficients[:, 0]
    products = (b * z + d * z**3).prod(axis=0)
    assert np.average(products, weights=np.outer(weights, weights).ravel()) == pytest.approx(0.8)
