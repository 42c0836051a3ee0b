"""Fits with latent products, against linear models that are the same model and against closed forms."""

import copy
import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import semsyntax as ss
from semsyntax.common import progress
from semsyntax.estimation.optimizer.solutions import with_usual_signs
from semsyntax.inference.resampling.refits import Orientation
from tests.examples import quietly, row
from tests.models.interactions.support import (
    DESIGNS,
    LINEAR,
    MEASUREMENT,
    PRODUCT,
    assert_exact_derivatives,
    assert_same_fit,
    assert_same_rows,
    data_for,
    logl,
    product_rows,
    rows,
    with_gaps,
)

DATA = rows()
MODELS = {
    "product": PRODUCT,
    "surface": PRODUCT + " + X:X + Z:Z",
    "mediator": MEASUREMENT + "Z ~ X + age + X:age; Y ~ X + Z + Z:X",
}


@pytest.fixture(scope="module")
def fit():
    return ss.sem(PRODUCT, DATA)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_coefficient_of_zero_gives_the_linear_fit(design):
    options = DESIGNS[design]
    data = data_for(options)
    with quietly():
        linear = ss.sem(LINEAR + " + w", data, meanstructure=True, information="observed", **options)
        assert_same_fit(ss.sem(LINEAR + " + w + 0*X:Z + 0*X:w", data, **options), linear)


def test_a_product_with_a_dummy_is_a_model_of_two_groups():
    fit = ss.sem("X =~ x1 + x2 + x3; X ~ g; y1 ~ X + g + X:g", DATA)
    groups = ss.sem(
        "X =~ x1 + x2 + x3; y1 ~ c(b0, b1)*X; change := b1 - b0",
        DATA,
        group="g",
        group_equal=["loadings", "intercepts", "residuals", "lv_variances"],
        group_partial=["y1 ~ 1"],
        information="observed",
    )
    assert logl(fit) == pytest.approx(logl(groups), abs=1e-6)
    change = row(groups.parameter_estimates(), "change", ":=")[["est", "se"]].tolist()
    assert row(fit.parameter_estimates(), "y1", "~", "X:g")[["est", "se"]].tolist() == pytest.approx(change, abs=1e-5)


def test_a_dummy_may_have_a_free_mean_and_variance():
    fit = ss.sem("X =~ x1 + x2 + x3; X ~~ g; y1 ~ X + g + X:g", DATA)
    given = ss.sem("X =~ x1 + x2 + x3; X ~ g; y1 ~ X + g + X:g", DATA)
    assert fit.identified
    expected = given.parameter_estimates().query("rhs == 'X:g'")
    assert_same_rows(fit.parameter_estimates(), expected, ["est", "se"])


def test_factors_without_error_give_least_squares():
    fit = ss.sem("X =~ x1; Z =~ z1; y1 ~ X + Z + X:Z", DATA)
    x = DATA.x1 - DATA.x1.mean()
    z = DATA.z1 - DATA.z1.mean()
    slopes = np.linalg.lstsq(np.column_stack([x, z, x * z, np.ones(len(x))]), DATA.y1, rcond=None)[0]
    assert fit.parameter_estimates().query("op == '~'").est.tolist() == pytest.approx(slopes[:3], abs=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_doubling_the_nodes_hardly_moves_the_likelihood(name):
    fitted = ss.sem(MODELS[name], rows(product=0.8))._fitted
    assert fitted.converged
    loss = fitted.point.loss
    doubled = copy.copy(loss)
    doubled.groups = [group.with_nodes(group.nodes * [2, 1]) for group in loss.groups]
    assert doubled.at(fitted.point.theta).log_likelihood == pytest.approx(fitted.point.log_likelihood, abs=0.01)


def test_a_square_whose_rows_have_two_narrow_peaks():
    rng = np.random.default_rng(1)
    x = rng.normal(size=200)
    data = pd.DataFrame(x[:, None] + 1.5 * rng.normal(size=(200, 3)), columns=["x1", "x2", "x3"])
    data["y"] = x**2 + 0.4 * rng.normal(size=200)
    fit = ss.sem("X =~ x1 + x2 + x3; y ~ X + X:X", data, rstarts=0)
    est = fit.parameter_estimates().set_index(["lhs", "op", "rhs"]).est
    grid = np.linspace(-7, 7, 1401)[:, None]
    density = norm.pdf(grid, 0, np.sqrt(est["X", "~~", "X"]))
    for name in data:
        slope = est["y", "~", "X"] + est["y", "~", "X:X"] * grid if name == "y" else est["X", "=~", name]
        density = density * norm.pdf(data[name], est[name, "~1", ""] + slope * grid, np.sqrt(est[name, "~~", name]))
    assert logl(fit) == pytest.approx(np.log(0.01 * density.sum(0)).sum(), abs=0.01)


def test_further_starts_that_reach_one_optimum_are_not_told_apart():
    assert len(ss.sem(PRODUCT, DATA, rstarts=1)._fitted.starts.statistics) == 1


def test_a_group_may_have_no_product():
    fit = ss.sem(f"group: 0\n{PRODUCT}\ngroup: 1\n{LINEAR}", DATA, group="g")
    apart = [ss.sem(PRODUCT, DATA[DATA.g == 0]), ss.sem(LINEAR, DATA[DATA.g == 1])]
    assert logl(fit) == pytest.approx(sum(map(logl, apart)), abs=0.005)


def test_derivatives_with_groups_weights_and_gaps():
    model = MEASUREMENT + "Y ~ c(a, b)*X + Z + age + c(c, d)*X:Z + X:age; a + c == 2*d"
    options = {"group": "g", "group_equal": "loadings", "missing": "ml", "sampling_weights": "weight"}
    assert_exact_derivatives(ss.sem(model, with_gaps(DATA), **options), 2e-3)


def test_r_squared_counts_the_variance_of_the_product(fit):
    est = fit.parameter_estimates().set_index(["lhs", "op", "rhs"]).est
    a, b, c = (est["Y", "~", name] for name in ("X", "Z", "X:Z"))
    xx, zz, xz = (est[first, "~~", second] for first, second in ("XX", "ZZ", "XZ"))
    explained = a**2 * xx + b**2 * zz + 2 * a * b * xz + c**2 * (xx * zz + xz**2)
    total = explained + est["Y", "~~", "Y"]
    assert fit.r_squared().set_index("variable").r2["Y"] == pytest.approx(explained / total)
    assert row(fit.standardized_solution(), "Y", "~", "X:Z").est_std == pytest.approx(c * np.sqrt(xx * zz / total))
    assert fit.implied().cov.loc["y1", "y1"] == pytest.approx(total + est["y1", "~~", "y1"])
    assert fit.implied("latent").cov.loc["X:Z", "X:Z"] == pytest.approx(xx * zz + xz**2)
    assert fit.implied().mean["y1"] == pytest.approx(est["y1", "~1", ""] + c * xz)


def test_standardized_errors_are_those_of_a_definition():
    model = MEASUREMENT + (
        "Y ~ a*X + b*Z + c*X:Z; X ~~ xx*X + xz*Z; Z ~~ zz*Z; Y ~~ e*Y\n"
        "beta := c*sqrt(xx*zz/(a^2*xx + b^2*zz + 2*a*b*xz + c^2*(xx*zz + xz^2) + e))"
    )
    fit = ss.sem(model, DATA, estimator="MLR")
    defined = row(fit.parameter_estimates(), "beta", ":=")
    assert row(fit.standardized_solution(), "Y", "~", "X:Z").se == pytest.approx(defined.se, rel=1e-6)


@settings(max_examples=4)
@given(st.lists(st.integers(-3, 3), min_size=9, max_size=9), st.floats(-1e3, 1e3), st.booleans())
def test_units_origins_and_scaling_do_not_matter(fit, powers, origin, std_lv):
    other = ss.sem(PRODUCT, (DATA.iloc[:, :9] + origin) * 10.0 ** np.array(powers), std_lv=std_lv)
    assert logl(other) + len(DATA) * np.log(10) * sum(powers) == pytest.approx(logl(fit), abs=0.005)
    expected = fit.standardized_solution().query("op != '~1'")
    assert_same_rows(other.standardized_solution(), expected, ["est_std", "se"])


def test_a_moderator_with_a_far_origin():
    model = "X =~ x1 + x2 + x3; Y =~ y1 + y2 + y3; Y ~ X + age + X:age"
    expected = ss.sem(model, DATA).parameter_estimates().query("rhs == 'X:age'")
    found = ss.sem(model, DATA.assign(age=DATA.age + 2000)).parameter_estimates()
    assert_same_rows(found, expected, ["est", "se"], 1e-6)


@pytest.mark.parametrize("estimator", ["ML", "MLR"])
def test_the_likelihood_ratio_against_the_linear_model(estimator):
    data = rows(product=0.4)
    wider = ss.sem(PRODUCT, data, estimator=estimator)
    linear = ss.sem(LINEAR, data, estimator=estimator)
    test = ss.compare(linear, wider).iloc[-1]
    assert (test.df_diff, test.nesting) == (1, "nested")
    fixed = ss.compare(ss.sem(LINEAR + " + 0*X:Z", data, estimator=estimator), wider).iloc[-1]
    assert test.chisq_diff == pytest.approx(fixed.chisq_diff, rel=1e-3)
    if estimator == "ML":
        assert test.chisq_diff == pytest.approx(2 * (logl(wider) - logl(linear)))


def test_a_negative_scaling_factor_gives_way_to_the_ratio_of_the_variances():
    data = rows(product=0.8)
    linear = ss.sem(LINEAR, data, estimator="MLR")
    fits = [ss.sem(PRODUCT, data, estimator=estimator) for estimator in ("ML", "MLR")]
    with pytest.warns(ss.SemWarning, match="The test given is 'satorra_2000_scaled'"):
        test = ss.compare(linear, fits[1]).iloc[-1]
    plain, robust = (row(fit.parameter_estimates(), "Y", "~", "X:Z").se for fit in fits)
    assert test.chisq_diff == pytest.approx(2 * (logl(fits[1]) - logl(linear)) * (plain / robust) ** 2)


@pytest.mark.parametrize("constraint", ["c == 0.1", "c < 0.1", "exp(c) == exp(0.1)"])
def test_a_constraint_gives_the_fit_of_a_fixed_value(constraint):
    fit = ss.sem(f"{LINEAR} + c*X:Z; {constraint}", DATA, rstarts=0)
    assert logl(fit) == pytest.approx(logl(ss.sem(LINEAR + " + 0.1*X:Z", DATA)), abs=0.005)


def test_a_part_that_is_only_in_a_product_is_no_final_outcome():
    table = ss.sem(MEASUREMENT + "Z ~ X; Y ~ X + Z:age", DATA).parameter_estimates()
    assert table.query("op == '~~' and lhs != rhs").empty


def test_a_column_or_factor_named_like_a_product_is_none():
    data = DATA.assign(**{"X:Z": DATA.age})
    assert ss.sem(PRODUCT, data).fit_measures("df").iloc[0] == 32


def test_factor_scores_are_posterior_means(fit):
    est = fit.parameter_estimates().set_index(["lhs", "op", "rhs"]).est
    case = DATA.iloc[0]
    x, z, y = np.meshgrid(*[np.linspace(-5, 5, 51)] * 3, indexing="ij")
    precision = np.linalg.inv([[est["X", "~~", "X"], est["X", "~~", "Z"]], [est["X", "~~", "Z"], est["Z", "~~", "Z"]]])
    distance = precision[0, 0] * x**2 + 2 * precision[0, 1] * x * z + precision[1, 1] * z**2
    residual = y - est["Y", "~", "X"] * x - est["Y", "~", "Z"] * z - est["Y", "~", "X:Z"] * x * z
    distance += residual**2 / est["Y", "~~", "Y"]
    for name in DATA.columns[:9]:
        factor = {"x": x, "z": z, "y": y}[name[0]]
        error = case[name] - est[name, "~1", ""] - est[name[0].upper(), "=~", name] * factor
        distance += error**2 / est[name, "~~", name]
    expected = [np.average(values, weights=np.exp(-distance / 2)) for values in (x, z, y, x * z)]
    assert fit.predict().iloc[0].tolist() == pytest.approx(expected, abs=1e-5)
    assert fit.predict(DATA.iloc[:1]).iloc[0].tolist() == pytest.approx(expected, abs=1e-5)


def test_a_product_turns_with_its_part():
    fitted = ss.sem(PRODUCT, DATA, std_lv=True)._fitted
    is_turned = [("X" in p.lhs) != ("X" in p.rhs) for p in fitted.table.parameters]
    turned = np.where(is_turned, -fitted.values, fitted.values)
    assert Orientation(fitted).align(turned[None])[0] == pytest.approx(fitted.values)
    point = fitted.point.loss.accurate_at(turned).at(fitted.model.parametrization.nearest(turned))
    end = with_usual_signs(type(fitted.descent)(point, True, 0))
    assert end.point.values == pytest.approx(fitted.values)


def test_a_bootstrap_draw_is_a_fit_to_other_rows(fit):
    drawn = ss.sem(PRODUCT, DATA, se="bootstrap", bootstrap=12, seed=1)
    with quietly():
        ratios = drawn.standardized_solution().se / fit.standardized_solution().se
    assert 0.7 < ratios.median() < 1.4


def test_the_summary_says_what_to_report(fit):
    text = " ".join(str(pickle.loads(pickle.dumps(fit)).summary(standardized=True)).split())
    assert "There is no chi-square" in text
    assert "Report its log-likelihood" in text
    assert "Dimensions of integration 1" in text


def test_a_long_fit_shows_progress(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys, "stderr", terminal)
    ss.sem(PRODUCT, DATA)
    assert "passes over the" in terminal.getvalue()


def test_two_squares_with_a_second_peak_among_the_outer_nodes():
    data = product_rows(np.random.default_rng(27), 80, product=-1, reliability=0.3)
    with quietly():
        fitted = ss.sem(MODELS["surface"], data, rstarts=0)._fitted
    dense = copy.copy(fitted.point.loss)
    dense.groups = [dense.groups[0].with_nodes(np.tile([64, True], (80, 1)))]
    assert fitted.point.log_likelihood == pytest.approx(dense.at(fitted.point.theta).log_likelihood, abs=0.01)
