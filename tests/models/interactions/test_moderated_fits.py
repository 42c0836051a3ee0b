"""Fits with `:~`, against other models that are the same model and against dense formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import semsyntax as ss
from tests.examples import quietly, row
from tests.models.interactions.support import (
    DESIGNS,
    assert_exact_derivatives,
    assert_same_fit,
    assert_same_rows,
    data_for,
    logl,
    rows,
    with_gaps,
)

DATA = rows()
FACTOR = "X =~ x1 + l*x2 + x3 + z1; X ~~ v*X; x3 ~ n*1\n"
WAVES = range(1, 5)
GROWTH = "i =~ 1*y1 + 1*y2 + 1*y3 + 1*y4; s =~ t1*y1 + t2*y2 + t3*y3 + t4*y4\n"
TIMES = "\n".join(f"t{k} :~ data(time{k})" for k in WAVES)


def panel(n=120, shape=lambda times: times):
    rng = np.random.default_rng(0)
    times = np.arange(4) + rng.uniform(0, 0.9, (n, 4))
    y = rng.normal(5, 1, (n, 1)) + rng.normal(2, 0.6, (n, 1)) * shape(times) + rng.normal(0, 0.3, (n, 4))
    return pd.DataFrame(np.hstack([y, times]), columns=[f"{name}{k}" for name in ("y", "time") for k in WAVES])


@pytest.mark.parametrize("design", DESIGNS)
def test_constant_formulas_give_the_linear_fit(design):
    options = DESIGNS[design]
    data = data_for(options)
    model = FACTOR + "y1 ~ X + w\n"
    with quietly():
        linear = ss.sem(model, data, meanstructure=True, information="observed", **options)
        assert_same_fit(ss.sem(model + "l :~ l0; v :~ exp(v0); n :~ n0 + 0*data(age)", data, **options), linear)


@pytest.mark.parametrize("options", [{}, {"estimator": "MLR", "missing": "ml"}, {"information": "expected"}])
def test_a_dummy_moderator_is_a_model_of_two_groups(options):
    data = with_gaps(DATA) if "missing" in options else DATA
    formulas = "l :~ l0 + l1*data(g); v :~ exp(v0 + v1*data(g)); n :~ n0 + n1*data(g)"
    fit = ss.sem(FACTOR + formulas, data, **options)
    groups = ss.sem(
        "X =~ x1 + c(a, b)*x2 + x3 + z1; X ~~ c(c, d)*X; x3 ~ c(e, f)*1; l1 := b - a; v1 := log(d/c); n1 := f - e",
        data,
        group="g",
        group_equal=["loadings", "intercepts", "residuals", "means"],
        **{"information": "observed", **options},
    )
    assert logl(fit) == pytest.approx(logl(groups), abs=1e-6)
    expected = groups.parameter_estimates().query("op == ':='")[["est", "se"]]
    found = fit.parameter_estimates().set_index("label").loc[["l1", "v1", "n1"], ["est", "se"]]
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-4)
    assert fit.predict().to_numpy() == pytest.approx(groups.predict().to_numpy(), abs=1e-4)
    assert fit.predict(data.iloc[:5]).to_numpy() == pytest.approx(groups.predict().to_numpy()[:5], abs=1e-4)


@pytest.mark.parametrize("mediator", ["", "age ~ z1"])
def test_a_moderated_slope_is_a_product_with_an_observed_variable(mediator):
    model = f"X =~ x1 + x2 + x3; X ~ age; {mediator}\n"
    moderated = ss.sem(model + "y1 ~ b*X + age; b :~ b0 + b1*data(age)", DATA)
    product = ss.sem(model + "y1 ~ b0*X + age + b1*X:age", DATA)
    assert logl(moderated) == pytest.approx(logl(product), abs=1e-6)
    found, expected = (fit.parameter_estimates().set_index("label").loc[["b0", "b1"]] for fit in (moderated, product))
    assert found[["est", "se"]].to_numpy() == pytest.approx(expected[["est", "se"]].to_numpy(), abs=1e-5)
    assert_same_rows(moderated.r_squared(), product.r_squared(), ["r2"], 0.01 if mediator else 1e-5)


def test_the_table_holds_the_mean_of_a_moderated_parameter():
    table = ss.sem(FACTOR + f"l :~ l0 + l1*data(age); at_mean := l0 + l1*{DATA.age.mean()}", DATA).parameter_estimates()
    defined = row(table, "at_mean", ":=")[["est", "se"]].tolist()
    assert row(table, "X", "=~", "x2")[["est", "se"]].tolist() == pytest.approx(defined)


def test_growth_with_each_persons_own_times_and_missed_waves():
    data = panel(40)
    data.loc[::3, ["y4", "time4"]] = np.nan
    fit = ss.growth(GROWTH + TIMES + "; y1 ~~ e*y1; y2 ~~ e*y2; y3 ~~ e*y3; y4 ~~ e*y4", data, missing="ml")
    assert fit.fit_measures("ntotal").iloc[0] == 40
    est = fit.parameter_estimates().set_index(["lhs", "op", "rhs"]).est
    mean = [est["i", "~1", ""], est["s", "~1", ""]]
    cov = [[est["i", "~~", "i"], est["i", "~~", "s"]], [est["i", "~~", "s"], est["s", "~~", "s"]]]
    total = 0.0
    information = np.zeros((2, 2))
    weighted = np.zeros(2)
    for y, times in zip(data.to_numpy()[:, :4], data.to_numpy()[:, 4:], strict=True):
        design = np.column_stack([np.ones(4), times])[~np.isnan(y)]
        sigma = design @ cov @ design.T + est["y1", "~~", "y1"] * np.eye(len(design))
        total += multivariate_normal(design @ mean, sigma).logpdf(y[~np.isnan(y)])
        information += design.T @ np.linalg.solve(sigma, design)
        weighted += design.T @ np.linalg.solve(sigma, y[~np.isnan(y)])
    assert logl(fit) == pytest.approx(total)
    assert mean == pytest.approx(np.linalg.solve(information, weighted))


def test_equal_times_give_the_usual_growth_model():
    data = panel().assign(time1=0, time2=1, time3=2, time4=3)
    usual = "i =~ 1*y1 + 1*y2 + 1*y3 + 1*y4; s =~ 0*y1 + 1*y2 + 2*y3 + 3*y4"
    with quietly():
        assert_same_fit(ss.growth(GROWTH + TIMES, data), ss.growth(usual, data, information="observed"))


def test_a_curve_that_is_not_linear_in_its_coefficient():
    formulas = "\n".join(f"t{k} :~ 1 - exp(-rate*data(time{k}))" for k in WAVES)
    fit = ss.growth(GROWTH + formulas, panel(400, lambda times: 1 - np.exp(-0.7 * times)))
    rate = row(fit.parameter_estimates(), "t1", ":~", "rate")
    assert abs(rate.est - 0.7) < 3 * rate.se < 0.2


def test_a_variance_that_follows_a_predictor():
    def deviance(theta):
        log_variance = theta[2] + theta[3] * DATA.x1
        return np.sum((DATA.y1 - theta[0] - theta[1] * DATA.x1) ** 2 / np.exp(log_variance) + log_variance)

    fit = ss.sem("y1 ~ x1; y1 ~~ v*y1; v :~ exp(a + b*data(x1))", DATA)
    assert logl(fit) == pytest.approx(-(minimize(deviance, np.zeros(4)).fun + len(DATA) * np.log(2 * np.pi)) / 2)


def test_derivatives_with_shared_inputs_groups_weights_and_gaps():
    model = """
        X =~ x1 + c(l, l)*x2 + c(k, k)*x3; Z =~ z1 + c(m, m)*z2 + z3
        X ~~ c(v, v)*X + c(c, d)*Z; Z ~~ c(w, w)*Z
        older :~ (data(age) - 40)/10
        half := k/2
        l :~ half + l1*older; m :~ m0*exp(m1*older); v :~ exp(v0 + v1*older)
        c :~ tanh(r0 + r1*older)*sqrt(v*w)
        l1 == 2*m1
    """
    fit = ss.sem(model, with_gaps(DATA), group="g", missing="ml", sampling_weights="weight")
    assert fit.problems == ()
    assert_exact_derivatives(fit, 1e-6)


def test_the_moderators_unit_and_origin_do_not_matter():
    model = FACTOR + "l :~ l0 + l1*data(age); v :~ exp(v0 + v1*data(age))"
    expected = ss.sem(model, DATA)
    found = ss.sem(model, DATA.assign(age=1000 * (DATA.age + 2000)))
    assert logl(found) == pytest.approx(logl(expected), abs=1e-6)
    tests = [fit.parameter_estimates().set_index("label").z[["l1", "v1"]].tolist() for fit in (found, expected)]
    assert tests[0] == pytest.approx(tests[1], abs=1e-3)


def test_a_formula_replaces_a_default_and_reaches_an_equal_parameter():
    model = 'X =~ l*x1 + equal("X=~x1")*x2 + x3; X ~~ v*X; l :~ l0 + l1*data(g); v :~ exp(v1*data(age))'
    fit = ss.sem(model, DATA, std_lv=True)
    same = ss.sem(model.replace('equal("X=~x1")', "l"), DATA)
    assert fit.fit_measures("npar", "logl").tolist() == pytest.approx(same.fit_measures("npar", "logl").tolist())


def test_nested_formulas_are_compared_whatever_their_names():
    linear = ss.sem(FACTOR, DATA)
    narrower = ss.sem(FACTOR + "v :~ exp(a + b*data(g))", DATA)
    wider = ss.sem(FACTOR + "v :~ v0 + v1*data(g); l :~ l0 + l1*data(age)", DATA)
    table = ss.compare(linear, narrower, wider)
    assert table.nesting.tolist()[1:] == ["nested", "nested"]
    assert table.chisq_diff.iloc[1] == pytest.approx(2 * (logl(wider) - logl(narrower)))


def test_rows_without_the_moderator_are_dropped_and_counted():
    data = DATA.assign(age=DATA.age.mask(DATA.index < 7))
    model = FACTOR + "v :~ exp(v0 + v1*data(age))"
    with pytest.warns(ss.SemWarning, match="7 of the .* lack a value that the model needs in age"):
        fit = ss.sem(model, data, missing="ml")
    assert logl(fit) == pytest.approx(logl(ss.sem(model, DATA.iloc[7:])))
    assert fit.predict(data).X.isna().sum() == 7


def test_a_bootstrap_draws_the_moderator_with_its_row():
    data = DATA.assign(x3=DATA.x3 + 0.2 * DATA.age)
    fit = ss.sem(FACTOR + "n :~ n0 + n1*data(age)", data, se="bootstrap", bootstrap=8, seed=1)
    assert np.abs(fit.bootstrap_draws().iloc[:, -2] - 0.2).max() < 0.04


def test_a_variance_that_is_negative_in_some_rows_is_not_admissible():
    data = DATA.assign(x=np.linspace(0, 1, len(DATA)))
    with pytest.warns(ss.SemWarning, match="x1 has a negative variance in 10% of the cases"):
        fit = ss.sem("X =~ x1 + x2 + x3; x1 ~~ e*x1; e :~ data(x) - 0.1", data)
    assert not fit.admissible


def test_a_fit_serves_as_a_start():
    model = FACTOR + "v :~ exp(v0 + v1*data(age))"
    assert ss.sem(model, DATA, start=ss.sem(model, DATA))._fitted.descent.iterations <= 1


def test_the_mean_of_a_moderated_parameter_has_a_monte_carlo_interval(monkeypatch):
    monkeypatch.setattr("semsyntax.inference.resampling.tables.DRAWS", 1000)
    fit = ss.sem(FACTOR + "l :~ l0 + l1*data(g)", DATA, seed=1)
    expected = fit.parameter_estimates().query("label == 'l'")
    assert_same_rows(fit.parameter_estimates(interval="monte_carlo"), expected, ["ci_lower", "ci_upper"], 0.03)
