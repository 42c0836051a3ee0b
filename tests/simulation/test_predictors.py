"""Populations with binary and skewed predictors, or rotated factors: against the data, and textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semsyntax as ss
from semsyntax.simulation.population import population_of
from semsyntax.simulation.predictors import Predictors, cut_moments

MIMIC = "f =~ a + b + c; f ~ t + x"


def pilot(n=800):
    generator = np.random.default_rng(0)
    t = (generator.random(n) < 0.15) * 1.0
    x = generator.exponential(size=n) + t
    factor = 0.5 * t + 0.6 * x + generator.normal(size=n)
    items = {name: factor + generator.normal(size=n) for name in "abc"}
    return pd.DataFrame({"t": t, "x": x, **items, "u": factor > 1.8, "site": np.arange(n) % 2, "weight": 1 + 2 * t})


PILOT = pilot()


@pytest.mark.parametrize("options", [{}, {"fixed_x": False}, {"correlation": True}, {"sampling_weights": "weight"}])
def test_a_sample_from_a_fit_has_the_datas_predictors_and_the_models_moments(options):
    fit = ss.sem(MIMIC, PILOT, meanstructure=True, **options)
    drawn = ss.simulate(fit, 40_000, seed=1)
    weights = PILOT.weight if "sampling_weights" in options else None
    assert set(zip(drawn.t, drawn.x, strict=True)) == set(zip(PILOT.t, PILOT.x, strict=True))
    assert drawn.t.mean() == pytest.approx(np.average(PILOT.t, weights=weights), abs=0.007)
    again = ss.sem(MIMIC, drawn.assign(weight=1.0), meanstructure=True, **options).parameter_estimates()
    assert ((again.est - fit.parameter_estimates().est) / again.se).abs().max() < 3.5


def test_each_group_keeps_its_own_predictors():
    data = PILOT.assign(t=np.where(PILOT.site == 1, 1 - PILOT.t, PILOT.t))
    drawn = ss.simulate(ss.sem("a ~ t", data, group="site"), [10_000] * 2, seed=1)
    np.testing.assert_allclose(drawn.groupby("group").t.mean(), data.groupby("site").t.mean(), atol=0.012)


def test_predictors_that_the_model_holds_uncorrelated_are_drawn_independently():
    drawn = ss.simulate(ss.sem("a ~ t + x; t ~~ t + 0*x; x ~~ x", PILOT), 20_000, seed=1)
    assert set(drawn.t) == {0, 1}
    assert drawn.t.corr(drawn.x) == pytest.approx(0, abs=0.025)


def test_predictors_missing_at_random_keep_their_share():
    data = PILOT.assign(x=PILOT.x.mask((PILOT.t == 1) & (PILOT.site == 1)))
    fit = ss.sem("a ~ t + x", data, missing="ml_x")
    drawn = ss.simulate(fit, 40_000, seed=1)
    assert set(drawn.t) == {0, 1}
    assert data.dropna().t.mean() < 0.1
    assert (drawn.t.mean(), drawn.a.mean()) == pytest.approx((PILOT.t.mean(), PILOT.a.mean()), rel=0.04)


def test_outcomes_get_their_shape_beside_a_dummy():
    drawn = ss.simulate(ss.sem("a ~ t + x", PILOT), 400_000, skewness=0.8, kurtosis=1.5, seed=1)
    assert set(drawn.t) == {0, 1}
    assert drawn.a.skew() == pytest.approx(0.8, abs=0.02)
    assert drawn.a.kurt() == pytest.approx(1.5, abs=0.1)


def test_a_predictor_that_an_option_names_takes_that_shape():
    drawn = ss.simulate(ss.sem("a ~ t + x", PILOT), 100_000, skewness={"x": -0.5}, kurtosis={"x": 1}, seed=1)
    assert set(drawn.t) == {0, 1}
    assert drawn.x.skew() == pytest.approx(-0.5, abs=0.05)
    np.testing.assert_allclose(drawn.cov(), PILOT[drawn.columns].cov(), rtol=0.05)


def test_a_study_of_the_fits_size_has_the_fits_standard_error():
    fit = ss.sem("u ~ t", PILOT, ordered="u")
    slope = fit.parameter_estimates().iloc[0]
    studied = ss.monte_carlo(fit, "u ~ t", replications=15, seed=1).parameters.iloc[0]
    assert studied.true == pytest.approx(slope.est)
    assert studied.mean_se == pytest.approx(slope.se, rel=0.04)


def test_a_predictor_with_a_threshold_has_the_power_of_a_t_test():
    study = ss.monte_carlo("y ~ 0.5*t; t | 0*t1", "y ~ t", 128, meanstructure=True, replications=200, seed=1)
    np.testing.assert_allclose(study.parameters.true, [0.5, 1, -0.5])
    slope = study.parameters.iloc[0]
    # Cohen's d of 0.5 with 64 cases a group.
    assert (slope.bias, slope.coverage, slope.power) == pytest.approx((0, 0.95, 0.80), abs=0.06)


def test_correlated_categorical_predictors():
    text = "y ~ 0.5*t + 0.2*z + 0.3*x; t | 1.5*t1; t ~ 1*1; z | -1*t1 + 1*t2; t ~~ 0.5*z + 0.4*x"
    drawn = ss.simulate(text, 200_000, standardized=True, seed=1).astype(float)
    both = stats.multivariate_normal.cdf([0.5, -1], cov=[[1, 0.5], [0.5, 1]])
    assert ((drawn.t == 1) & (drawn.z == 1)).mean() == pytest.approx(both, abs=0.003)
    assert drawn.t.cov(drawn.x) == pytest.approx(0.4 * stats.norm.pdf(0.5), abs=0.004)
    assert (drawn.y.var(), drawn.x.var(), drawn.x.mean()) == pytest.approx((1, 1, 0), abs=0.012)
    design = np.column_stack([np.ones(len(drawn)), drawn.t - 1, drawn.z - 1, drawn.x])
    np.testing.assert_allclose(np.linalg.lstsq(design, drawn.y, rcond=None)[0], [0, 0.5, 0.2, 0.3], atol=0.015)


def test_moments_of_category_numbers():
    cov = np.array([[4, 1.2, 1], [1.2, 1, -0.3], [1, -0.3, 2]])
    mean = np.array([1, -0.5, 3])
    cuts = {"a": np.array([0, 2.5]), "b": np.array([-1, 0, 0.4])}
    values = np.random.default_rng(0).multivariate_normal(mean, cov, 400_000)
    for place, own in enumerate(cuts.values()):
        values[:, place] = 1 + np.digitize(values[:, place], own)
    cut_mean, cut_cov = cut_moments("abc", mean, cov, cuts)
    np.testing.assert_allclose(cut_mean, values.mean(axis=0), atol=0.007)
    np.testing.assert_allclose(cut_cov, np.cov(values.T), atol=0.01)


def test_an_item_used_as_a_covariate_has_the_slope_of_its_categories():
    study = ss.monte_carlo("f =~ 0.8*y + 0.5*t; t | 0*t1", "y ~ t", 100, replications=2, seed=1)
    assert study.parameters.true[0] == pytest.approx(0.4 * stats.norm.pdf(0) / 0.25)


BLOCK = 'efa("a")*f1 + efa("a")*f2 =~ x1 + x2 + x3 + x4 + x5 + x6; y ~ f1 + f2'


@pytest.mark.parametrize("sizes", [1000, [1000, 1000]])
def test_rotated_factors_take_the_populations_order_and_signs(sizes):
    population = "f2 =~ .8*x1 + .7*x2 + .6*x3; f1 =~ -.8*x4 + -.7*x5 + .6*x6; f1 ~~ .3*f2; y ~ .4*f1 + .2*f2"
    options = {"rotation": "oblimin", "standardized": True, "seed": 1}
    table = ss.monte_carlo(population, BLOCK, sizes, replications=4, **options).parameters
    true = table.groupby(["lhs", "op", "rhs"]).true.mean()
    np.testing.assert_allclose(true["f1", "=~"], [0, 0, 0, -0.8, -0.7, 0.6], atol=1e-5)
    np.testing.assert_allclose(true["f2", "=~"], [0.8, 0.7, 0.6, 0, 0, 0], atol=1e-5)
    np.testing.assert_allclose([true["f1", "~~", "f2"], *true["y", "~"]], [0.3, 0.4, 0.2], atol=1e-5)
    assert table.bias.abs().max() < 0.08


def test_a_rotated_fit_is_its_own_population():
    fit = ss.sem(BLOCK.replace("y ~", "x9 ~"), ss.datasets.holzinger_swineford())
    table = ss.monte_carlo(fit, BLOCK.replace("y ~", "x9 ~"), replications=2, seed=1).parameters
    np.testing.assert_allclose(table.true, fit.parameter_estimates().query("free").est, atol=1e-5)


def test_a_study_takes_only_the_columns_that_hold_the_populations_labels():
    fit = ss.sem("a ~ x", PILOT, group="site")
    studies = [ss.monte_carlo(fit, "a ~ x", group=name, replications=2, seed=1) for name in ("site", "group", None)]
    assert all(study.parameters.equals(studies[0].parameters) for study in studies)
    with pytest.warns(ss.SemWarning, match="Did you mean 'site'"):
        ss.monte_carlo(fit, "a ~ x", group="sitte", replications=2)
    with pytest.warns(ss.SemWarning, match="cluster='school'"):
        ss.monte_carlo("level: 1; y ~~ y; level: 2; y ~~ y", "y ~~ y", cluster_size=5, cluster="school")


def test_cumulants_of_a_dummy():
    dummy = Predictors(("t",), np.array([[0.0], [1.0]]), np.array([4, 1]))
    effect = stats.bernoulli(0.2)
    skewness, kurtosis = effect.stats("sk")
    third, fourth = dummy.cumulants(np.array([[2.0]]))
    assert (third[0], fourth[0]) == pytest.approx((8 * skewness * effect.std() ** 3, 16 * kurtosis * effect.var() ** 2))


def test_other_values_of_a_predictor_leave_the_regression_alone():
    structure = population_of("y ~ 2*t + 1*1; t ~ 3*1", 10, {}).structures[0]
    changed = structure.with_predictors([Predictors(("t",), np.array([[0.0], [1.0]]), np.array([4, 1]))])
    np.testing.assert_allclose(changed.mean, [1.4, 0.2])
    np.testing.assert_allclose(changed.cov, [[1.64, 0.32], [0.32, 0.16]])


def test_alignment_with_the_population_does_not_depend_on_units():
    # In its large units, x1's cross-loading would outweigh all the others.
    population = """
        f1 =~ 10*x1 + .7*x4 + .7*x5 + .7*x6; f2 =~ 80*x1 + -.7*x2 + -.7*x3 + -.7*x7; x1 ~~ 3600*x1; f1 ~~ -.5*f2
    """
    model = BLOCK.replace("; y ~ f1 + f2", " + x7")
    table = ss.monte_carlo(population, model, 2000, rotation="varimax", replications=2, seed=1).parameters
    true = table.groupby(["lhs", "op", "rhs"]).true.mean()
    assert true["f1", "=~", "x4"] > 0.6
    assert true["f2", "=~", "x2"] < -0.6
