"""A calendar year gives the fit of the centred year, and standardized solutions depend on no origin."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.advice.following import said, sem
from tests.models.interactions.support import assert_same_rows, logl

# The variance of X follows the year, which makes a small sample look skewed at times.
pytestmark = pytest.mark.filterwarnings("ignore:.*skewed")


def years(n=200, seed=2):
    rng = np.random.default_rng(seed)
    year = rng.integers(-2, 3, n).astype(float)
    w = rng.normal(size=n)
    x = rng.normal(size=n) * np.exp(0.1 * year) + 0.3 * year
    z = rng.normal(size=n) - 0.2 * year
    y = 0.4 * x + 0.1 * year + 0.15 * x * year + 0.2 * x * z + rng.normal(0, 0.7, n)
    items = {f"{name}{k}": factor + rng.normal(0, 0.6, n) for name, factor in (("x", x), ("z", z)) for k in "123"}
    return pd.DataFrame(items).assign(year=year, y=y, w=w, g=np.arange(n) % 2, c=np.arange(n) // 4)


DATA = years()
GAPS = DATA.assign(x1=DATA.x1.mask(DATA.index % 7 == 0), y=DATA.y.mask(DATA.index % 9 == 1))
X = "X =~ x1 + x2 + x3; X ~ year; "
PRODUCT = X + "y ~ X + year + b*X:year"
TWO_FACTORS = X + "Z =~ z1 + z2 + z3; Z ~ year; X ~~ Z; y ~ X + Z + year + X:year + b*X:Z"
BIAS = """
    X =~ x1 + l*x2 + x3; X ~ year; X ~~ v*X; x2 ~ n*1
    l :~ l0 + b*data(year); n :~ n0 + n1*data(year); v :~ exp(v0 + v1*data(year))
"""
SLOPE = X + "y ~ s*X + year; s :~ s0 + b*data(year)"
CASES = {
    "product": (PRODUCT, {}),
    "two factors": (TWO_FACTORS, {}),
    "observed product": (X + "y ~ X + year + w + year:w + b*X:year", {}),
    "squared year": (PRODUCT + " + year:year", {}),
    "FIML": (PRODUCT, {"missing": "ml", "estimator": "MLR"}),
    "random covariate": (PRODUCT, {"fixed_x": False, "std_lv": True}),
    "bound": (PRODUCT + "; b > 0.1", {"rstarts": 0}),
    "groups": (PRODUCT.replace("b*", "c(b, b)*"), {"group": "g", "cluster": "c"}),
    "invariance": (
        PRODUCT.replace("b*", "c(b, b)*"),
        {"group": "g", "group_equal": ["loadings", "intercepts"], "group_partial": "y ~ 1"},
    ),
    "item bias": (BIAS, {}),
    "moderated mean": (BIAS.replace("X ~ year", "X ~ m*1; m :~ m1*data(year)"), {"estimator": "MLR"}),
    "slope": (SLOPE, {}),
    "quadratic": ("y ~ s*x1; s :~ s0 + s1*data(year) + b*data(year)^2", {}),
    "correlation": ("x1 ~~ c*y + v1*x1; y ~~ v2*y; r :~ tanh(r0 + b*data(year)); c :~ r*sqrt(v1*v2)", {}),
}


def labelled(fit, label):
    return fit.parameter_estimates().query("label == @label")[["est", "se"]].iloc[0].tolist()


@pytest.mark.parametrize(("model", "options"), CASES.values(), ids=CASES)
def test_the_calendar_year_gives_the_fit_of_the_centred_year(model, options):
    data = GAPS if "missing" in options else DATA
    near = ss.sem(model, data, **options)
    far = ss.sem(model, data.assign(year=data.year + 2000), **options)
    assert logl(far) == pytest.approx(logl(near), abs=0.005)
    assert labelled(far, "b") == pytest.approx(labelled(near, "b"), rel=1e-3, nan_ok=True)
    expected = near.standardized_solution().query("op != '~1' and not (op == '~~' and rhs in ('year:w', 'year:year'))")
    assert_same_rows(far.standardized_solution(), expected, ["est_std", "se"], tolerance=5e-4)


def test_estimates_and_errors_are_those_at_the_users_origin():
    """At the year 0, X has the mean 0. The centred model gives the same figures by the delta method."""
    model = "X =~ x1 + x2 + x3; X ~ a*year; y ~ s*X + t*year + b*X:year; y ~ i*1"
    at_zero = "; s0 := s - 2000*b; t0 := t - 2000*a*b; i0 := i - 2000*(a*s + t) + 2000^2*a*b"
    near = ss.sem(model + at_zero, DATA)
    far = ss.sem(model + "; s2000 := s + 2000*b", DATA.assign(year=DATA.year + 2000))
    for name in "sti":
        assert labelled(far, name) == pytest.approx(labelled(near, name + "0"), rel=1e-4)
    assert labelled(far, "s2000") == pytest.approx(labelled(near, "s"), rel=1e-4)
    shift = 2000 * labelled(far, "a")[0]
    assert (far.predict().X - shift).tolist() == pytest.approx(near.predict().X.tolist(), abs=1e-3)


@pytest.mark.parametrize("model", [PRODUCT, SLOPE])
def test_bootstrap_and_likelihood_ratio_do_not_depend_on_the_origin(model):
    linear = X + "y ~ X + year"
    found = []
    for data in (DATA, DATA.assign(year=DATA.year + 2000)):
        fit = ss.sem(model, data)
        resampled = ss.sem(model, data, se="bootstrap", bootstrap=4, seed=1)
        difference = ss.compare(fit, ss.sem(linear, data, meanstructure=True)).chisq_diff.iloc[-1]
        found.append([resampled.vcov().loc["b", "b"], difference, fit.wald_test("b == 0").stat])
    assert found[1] == pytest.approx(found[0], rel=1e-3)


def test_times_of_measurement_may_be_dates():
    rng = np.random.default_rng(1)
    times = np.arange(4) + rng.uniform(0, 0.9, (150, 4))
    scores = rng.normal(5, 1, (150, 1)) + rng.normal(2, 0.5, (150, 1)) * times + rng.normal(0, 0.6, (150, 4))
    model = "i =~ 1*y1 + 1*y2 + 1*y3 + 1*y4; s =~ l1*y1 + l2*y2 + l3*y3 + l4*y4; s ~~ v*s; s ~ m*1"
    model += "".join(f"; l{k} :~ data(t{k})" for k in "1234")
    columns = [name + k for name in "yt" for k in "1234"]
    near, far = (ss.growth(model, pd.DataFrame(np.hstack([scores, times + at]), columns=columns)) for at in (0, 2020))
    assert logl(far) == pytest.approx(logl(near), abs=1e-4)
    assert labelled(far, "v") + labelled(far, "m") == pytest.approx(labelled(near, "v") + labelled(near, "m"), rel=1e-4)


@pytest.mark.parametrize(
    ("formula", "centred"),
    [("b*data(year)", "b*(2000 + data(year))"), ("s0 + b*log(data(year))", "s0 + b*log(1 + data(year)/2000)")],
)
def test_a_model_that_centring_would_change_is_fitted_as_written(formula, centred):
    near = ss.sem(f"y ~ s*x1; s :~ {centred}", DATA)
    far = ss.sem(f"y ~ s*x1; s :~ {formula}", DATA.assign(year=DATA.year + 2000))
    assert logl(far) == pytest.approx(logl(near), abs=1e-4)
    assert labelled(far, "b") == pytest.approx(labelled(near, "b"), rel=1e-3)


@pytest.mark.parametrize("formula", ["s0 + s1 + b*data(year)", "s0 + s1 + b*log(data(year))"])
def test_a_far_origin_does_not_hide_that_a_model_is_not_identified(formula):
    message = said(sem(f"y ~ s*x1; s :~ {formula}", DATA.assign(year=DATA.year + 2000)))
    assert "cannot determine s :~ s0 and s :~ s1;" in message


def test_a_formula_that_overflows_at_the_year_zero_works_when_centred():
    model = "y ~~ v*y; v :~ v0*exp(b*data(year))"
    data = DATA.assign(y=DATA.y * np.exp(DATA.year)).iloc[:40]
    assert "subtract a typical value" in said(sem(model, data.assign(year=data.year + 2000), rstarts=0))
    assert not said(sem(model, data))


@pytest.mark.parametrize("model", ["X =~ x1 + x2 + x3; X ~ b*year + w; y ~ X + year", "x1 ~ year + w + b*year:w"])
@pytest.mark.parametrize("options", [{"meanstructure": True}, {"missing": "ml"}, {"ordered": ["x1"]}])
def test_the_calendar_year_in_linear_models(model, options):
    data = GAPS if "missing" in options else DATA
    if "ordered" in options:
        data = data.assign(**{name: np.digitize(data[name], [-0.7, 0.5]) for name in options["ordered"]})
    near, far = (ss.sem(model, data.assign(year=data.year + at), **options) for at in (0, 2000))
    assert labelled(far, "b") == pytest.approx(labelled(near, "b"), rel=1e-3)


@pytest.mark.parametrize("model", [PRODUCT, SLOPE])
def test_standardized_slopes_are_those_at_the_means(model):
    """With exact indicators they are the least-squares slopes of standardized variables and their product."""
    data = DATA.assign(x1=DATA.x1 + 3, year=DATA.year + 5)
    exact = model.replace("x1 + x2 + x3", "x1").replace("X ~ year", "X ~ year + 1; x1 ~ 0*1")
    fit = ss.sem(exact, data)
    standard = (data - data.mean()) / data.std(ddof=0)
    design = np.column_stack([standard.x1, standard.year, standard.x1 * standard.year, np.ones(len(data))])
    expected = np.linalg.lstsq(design, standard.y, rcond=None)[0][:2]
    # The model's variance of y takes X as normal, so it is not quite the sample's.
    expected *= data.y.std(ddof=0) / np.sqrt(fit.implied().cov.loc["y", "y"])
    found = fit.standardized_solution().query("lhs == 'y' and op == '~'").est_std.iloc[:2]
    assert found.tolist() == pytest.approx(expected, abs=1e-5)
