"""Populations with products and :~, against moments and true values that are known in closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semsyntax as ss

N = 100_000
FACTORS = "X =~ 0.5*x1 + 0.8*x2 + 0.7*x3; Y =~ 2*y1 + 1.6*y2 + 1.4*y3; X ~ 1*1\n"
ITEMS = "X =~ x1 + x2 + x3; Y =~ y1 + y2 + y3\n"


def true_values(population, model, n=300, **options):
    table = ss.monte_carlo(population, model, n, replications=2, seed=1, n_jobs=1, **options).parameters
    return pd.Series(table["true"].to_numpy(), table["lhs"] + table["op"] + table["rhs"])


def slopes(outcome, *regressors):
    design = np.column_stack([np.ones(len(outcome)), *regressors])
    return np.linalg.lstsq(design, outcome, rcond=None)[0]


def test_a_latent_product_has_the_moments_of_a_product_of_normals():
    data = ss.simulate("X =~ 1*x; Z =~ 1*z; X ~~ 0.5*Z; y ~ 0.4*X + 0.6*X:Z", N, seed=1)
    assert list(data) == ["x", "z", "y"]
    assert data.y.mean() == pytest.approx(0.6 * 0.5, abs=0.01)
    assert data.y.var() == pytest.approx(1 + 0.16 + 0.36 * 1.25, abs=0.025)
    assert (data.x * data.z * data.y).mean() == pytest.approx(0.6 * 1.5, abs=0.04)


def test_a_chain_of_a_square_and_products_holds_in_every_case():
    text = "y ~ 2*m:w + b*m; m ~ 0.5*x:x; y ~~ 0*y; m ~~ 0*m; b :~ b0 + data(m)*data(a); b0 := 3"
    data = ss.simulate(text, 50, seed=1)
    assert data.m.to_numpy() == pytest.approx(data.x**2 / 2)
    assert data.y.to_numpy() == pytest.approx(data.m * (2 * data.w + 3 + data.m * data.a))


def test_moderated_moments_follow_a_moderator_that_has_causes_of_its_own():
    text = "y ~ i*1; y ~~ v*y + 0.3*z; z ~ 1*x; i :~ 0.5*data(z)^2; v :~ 0.1 + exp(0.5*data(z))"
    data = ss.simulate(text, N, seed=1)
    residuals = data.y - 0.5 * data.z**2 - 0.3 * (data.z - data.x)
    standardized = residuals / np.sqrt(0.1 + np.exp(0.5 * data.z) - 0.09)
    assert data.z.var() == pytest.approx(2, abs=0.03)
    assert slopes(standardized, data.z, data.x) == pytest.approx([0, 0, 0], abs=0.015)
    assert slopes(standardized**2, data.z) == pytest.approx([1, 0], abs=0.015)


def test_the_first_category_is_the_origin_of_products_and_moderated_paths():
    data = ss.simulate("y ~ 0.3*x + b*t + 0.2*x:t; t | 0*t1; y ~~ 0*y; b :~ 0.5 + data(a)", 50, seed=1)
    treated = data.t.astype(float) - 1
    assert data.y.to_numpy() == pytest.approx(0.3 * data.x + treated * (0.5 + data.a + 0.2 * data.x))


def test_latent_shapes_reach_the_parts_of_a_product():
    data = ss.simulate("y ~ 1*x:z; y ~~ 0*y", 20_000, latent_distribution={"z": stats.uniform()}, seed=1)
    assert data.z.abs().max() == pytest.approx(np.sqrt(3), abs=0.01)
    assert data.y.to_numpy() == pytest.approx(data.x * data.z)


@pytest.mark.parametrize("model", ["y ~ x + z + x:z", "y ~ b*x + z; b :~ b0 + b1*data(z)"])
def test_a_fit_keeps_its_regression_and_its_predictors(model):
    data = ss.simulate("y ~ 0.3*x + 0.5*z + 0.4*x:z + 2*1; x ~ 3*1; z | 0.5*t1", 500, seed=1).astype(float)
    drawn = ss.simulate(ss.sem(model, data), N, seed=2)
    assert set(drawn) == {"x", "y", "z"} and set(drawn.z) == {1, 2}
    expected = slopes(data.y, data.x, data.z, data.x * data.z)
    assert slopes(drawn.y, drawn.x, drawn.z, drawn.x * drawn.z) == pytest.approx(expected, abs=0.06)


def test_a_moderator_outside_the_model_is_drawn_with_the_predictors():
    data = ss.simulate("y ~ b*x; x ~~ 0.6*a; b :~ 0.5*data(a)", 400, seed=1)
    drawn = ss.simulate(ss.sem("y ~ b*x; b :~ b0 + b1*data(a)", data), 1000, seed=2)
    assert len(drawn.merge(data, on=["x", "a"])) == 1000


def test_true_values_are_in_the_units_and_origins_of_the_model():
    # The model's factors are (X − 1)/2 and 2·Y less a constant.
    true = true_values(FACTORS + "Y ~ 0.4*X + 0.3*X:X", ITEMS + "Y ~ b*X + X:X; d := 2*b")
    expected = {"X=~x2": 1.6, "X~~X": 0.25, "Y~~Y": 4, "Y~X": 4 * (0.4 + 0.6), "Y~X:X": 8 * 0.3, "y1~1": 1.4}
    assert true[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)
    assert true["d:=2*b"] == pytest.approx(8) and true.notna().all()


def test_true_values_of_moderated_parameters():
    population = FACTORS + "Y ~ b*X; y1 ~~ v*y1; b :~ 0.4 + 0.2*data(a); v :~ exp(0.3*data(a))"
    model = ITEMS + "Y ~ s*X + m*1; y1 ~~ v*y1; s :~ s0 + s1*data(a); m :~ m1*data(a); v :~ exp(v0 + v1*data(a))"
    true = true_values(population, model)
    expected = {"s:~s0": 1.6, "s:~s1": 0.8, "m:~m1": 0.4, "v:~v0": 0, "v:~v1": 0.3}
    assert true[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)


def test_true_values_of_observed_products():
    assert true_values("y ~ 0.3*x + 0.2*z", "y ~ x + z + x:z").tolist() == pytest.approx([0.3, 0.2, 0, 1])
    true = true_values("y ~ c(0.3, 0.1)*x + 0.2*z + 0.4*x:z", "y ~ x + z + x:z", [99, 99], fixed_x=False)
    assert true["y~x"].tolist() == pytest.approx([0.3, 0.1]) and true["x~~x"].tolist() == pytest.approx([1, 1])
    assert true["x:z~~x:z"].isna().all()
    # The slope of x is that at t = 0 in the model, and at t = 1 in the population.
    true = true_values("y ~ 0.3*x + 0.5*t + 0.2*x:t; t | 0*t1", "y ~ x + t + x:t")
    assert true.tolist() == pytest.approx([0.1, 0.5, 0.2, 1])


def test_true_values_at_two_levels():
    population = "level: 1; X =~ 0.8*a + 1*b + 0.7*c; y ~ 0.4*X + 0.3*X:X\nlevel: 2; y ~~ 0.3*y"
    true = true_values(population, "level: 1; X =~ a + b + c; y ~ X + X:X\nlevel: 2; y ~~ y", 240, cluster_size=6)
    assert [true["y~X"], true["y~X:X"], *true["y~~y"]] == pytest.approx([0.4 / 0.8, 0.3 / 0.64, 1, 0.3])
    # The path of a random slope is 0 at level 1, which is not the true value of a fixed slope.
    slope = "level: 1; y ~ rv('s')*x + 0.2*z\nlevel: 2; y ~~ 0.3*y; s ~ 0.5*1"
    assert true_values(slope, "level: 1; y ~ x + z + x:z\nlevel: 2; y ~~ y", 240, cluster_size=6).isna().all()


def test_a_wrong_model_has_no_true_values():
    assert true_values("y ~ 0.3*x + 0.2*z + 0.01*x:z", "y ~ x + z").isna().all()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("y ~ 1*x:z", {"standardized": True}, "standardized=True is not implemented"),
        ("y ~ 1*x:z", {"skewness": 1}, "with latent_skewness"),
        ("y ~ 1*x:z; y | 0*t1", {}, "Write it, as in 'y ~~ 0.5"),
        ("y ~ 1*x:z; z ~ 0.5*w; z | 0*t1", {}, "z is a latent response"),
        ("y ~ 1*x:z; x:z ~~ 2*x:z", {}, "follow from its parts"),
        ("f =~ 1*x:z + y", {}, "as an indicator or outcome"),
        ("y ~ b*x; b :~ data(y)", {}, "y depends on"),
        ("y ~ b*x; b :~ b1*data(z)", {}, "no value for 'b1'"),
        ("y ~ b*x; b :~ c; c :~ b", {}, "cycle"),
        ("y ~ 1*x; b :~ data(z)", {}, "not the label"),
        ("y ~ 1*x + b*x; b :~ data(z)", {}, "Remove the number"),
        ("f =~ a; y ~ b*x; b :~ data(f)", {}, "names a factor"),
        ("y ~ b*x; b :~ log(data(z))", {}, "no finite value"),
        ("y ~~ v*y; v :~ 1 + data(z)", {}, "negative variance"),
        ("y ~~ c*x; c :~ data(z)", {}, "correlation beyond 1"),
        ("y ~~ v*y; v :~ exp(data(z))", {"latent_kurtosis": 1}, "latent_kurtosis is not implemented"),
    ],
)
def test_unsuitable_populations_are_named(text, options, message):
    with pytest.raises(ss.SpecificationError, match=message):
        ss.simulate(text, 200, seed=1, **options)


@pytest.mark.parametrize(("measures", "latent_term"), [("", ""), ("F =~ 1*f1 + 1*f2 + 1*f3; ", " + 0.2*F:w")])
def test_a_study_integrates_over_the_missing_part_of_a_product_as_a_fit_does(measures, latent_term):
    population = f"{measures}x ~ 0.5*w; y ~ 0.4*x + 0.3*w + 0.5*x:w{latent_term}"
    model = f"{measures}x ~ w; y ~ x + w + x:w{latent_term}"
    holes = {"missing_rate": {"x": 0.4}, "missing_cause": "y"}
    study = ss.monte_carlo(population, model, 2000, missing="ml", replications=3, seed=1, n_jobs=1, **holes)
    slopes = study.parameters.query("op == '~'")
    assert slopes["true"].tolist() == pytest.approx([0.5, 0.4, 0.3, 0.5])
    # As one more normal variable, the product would bias two of these slopes by 0.1.
    assert slopes["bias"].abs().max() < 0.05
    assert study.tests.empty
    assert "Tests" not in repr(study)


def test_a_sample_that_happens_to_be_complete_gets_the_model_of_the_others():
    population = "y ~ 0.4*x + 0.3*w + 0.5*x:w"
    common = {"restricted": "y ~ x + w", "missing": "ml_x", "replications": 4, "seed": 1, "n_jobs": 1}
    rare = ss.monte_carlo(population, "y ~ x + w + x:w", 100, missing_rate={"x": 1e-9}, **common)
    complete = ss.monte_carlo(population, "y ~ x + w + x:w", 100, **{**common, "restricted": None})
    means = rare.parameters.query("model == 'model'")["mean"]
    assert means.tolist() == pytest.approx(complete.parameters["mean"].tolist(), abs=1e-4)
    assert rare.tests.query("model == 'difference'")["replications"].tolist() == [4]
