import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semsyntax as ss
from semsyntax.models.ordinal.results import sum_variance
from tests.conformance.runner import load
from tests.results.diagnostics.fits import THREE, named, quiet


def test_htmt_against_semtools():
    """htmt(model, data), with and without htmt2 and ordered."""
    table = named("MLR").reliability()
    assert_allclose(table.htmt_visual, [np.nan, 0.424, 0.467], atol=6e-4)
    assert_allclose(table.htmt2_speed, [0.387, 0.280, np.nan], atol=6e-4)
    assert named("ord").reliability().htmt2_f1["f2"] == pytest.approx(0.389, abs=6e-4)


def test_cross_loadings_against_semtools():
    table = quiet("visual =~ x1 + x2 + x3 + x9\ntextual =~ x4\nspeed =~ x7 + x8 + x9", "holzinger").reliability()
    assert_allclose(table.loc["visual"][:5], [0.66660, 0.65972, 0.60206, 0.59431, np.nan], atol=1e-4)
    assert np.isnan(table.alpha["textual"])


def test_a_fixed_zero_loading_is_no_indicator():
    assert_allclose(quiet(THREE + "visual =~ 0*x9", "holzinger").reliability(), named("MLR").reliability(), atol=1e-5)


def test_the_variance_of_a_mixed_sum_against_simulation():
    cov = np.array([[1, 0.5, 0.8], [0.5, 1, 0.4], [0.8, 0.4, 2]])
    z = np.random.default_rng(1).multivariate_normal(np.zeros(3), cov, 400_000)
    total = np.digitize(z[:, 0], [-1, 0.5]) + (z[:, 1] > 0.3) + z[:, 2]
    assert sum_variance(cov, [[-1, 0.5], [0.3], []]) == pytest.approx(total.var(), rel=6e-3)


def test_a_path_model_has_none():
    with pytest.raises(ss.SpecificationError, match="no factor"):
        named("path-mlm").reliability()


PUPILS = load("holzinger.csv")
LIKERT = load("likert.csv")
BIFACTOR = "g =~ x1 + x2 + x3 + x4 + x5 + x6 + x9; s =~ x4 + x5 + x6; g ~~ 0*s"


@pytest.mark.parametrize(
    ("model", "data", "options", "reversed_items"),
    [
        (THREE, PUPILS, {}, ["x5"]),
        (THREE, PUPILS, {"group": "school"}, ["x1", "x8"]),
        (BIFACTOR, PUPILS, {}, ["x5"]),
        ("f =~ q1 + q2 + q3 + q4 + s1", LIKERT, {"ordered": ["q1", "q2", "q3", "q4"]}, ["q2", "s1"]),
        ("f =~ q1 + q2 + q3 + q4", LIKERT, {"ordered": True, "parameterization": "theta"}, ["q3", "q4"]),
    ],
)
def test_reverse_keyed_items_are_reversed_and_named(model, data, options, reversed_items):
    right = ss.cfa(model, data, **options).reliability()
    fit = ss.cfa(model, data.assign(**{name: 8 - data[name] for name in reversed_items}), **options)
    with pytest.warns(ss.SemWarning, match=f"factor: {' and '.join(reversed_items)}\\. Alpha"):
        found = fit.reliability()
    pd.testing.assert_frame_equal(found, right, atol=1e-4)


def test_an_item_that_is_reversed_in_one_group_is_named_with_it():
    data = PUPILS.assign(x5=PUPILS.x5.where(PUPILS.school == "Pasteur", 8 - PUPILS.x5))
    with pytest.warns(ss.SemWarning, match=r"x5 \[Grant-White\]"):
        ss.cfa(THREE, data, group="school").reliability()


@pytest.mark.parametrize(
    "population",
    [
        "f =~ .7*a + .7*b + .7*c + -.05*d",
        "f =~ .7*a + .7*b + .7*c + -.25*d; g =~ .7*d + .7*e + .7*h; f ~~ 0*g",
        "f =~ .7*a + .7*b + .7*c + .7*d + .7*e + .7*h; g =~ .5*a + .4*b + -.4*c; f ~~ 0*g",
    ],
    ids=["idle item", "cross-loading", "specific factor"],
)
def test_a_negative_loading_alone_reverses_nothing(population):
    data = ss.simulate(population, 4000, standardized=True, seed=1)
    model = re.sub(r"-?\.\d+\*", "", population)
    items = data[re.findall(r"\*(\w)", population.split(";")[0])]
    plain = items.shape[1] / (items.shape[1] - 1) * (1 - items.var().sum() / items.sum(axis=1).var())
    assert ss.cfa(model, data).reliability().alpha["f"] == pytest.approx(plain)


FOUR = ["q1", "q2", "q3", "q4"]


def cronbach(items):
    cov = items.cov().to_numpy()
    return len(cov) / (len(cov) - 1) * (1 - cov.trace() / cov.sum())


def test_what_other_exploratory_factors_give_to_a_scale_is_error():
    table = ss.efa(PUPILS.filter(regex=r"^x\d"), 3).reliability()
    assert_allclose(table.omega, table.omega_implied)


@pytest.mark.parametrize(
    ("options", "origin"), [({}, 2000), ({"parameterization": "theta"}, 40), ({"estimator": "WLS"}, 40)]
)
def test_ordinal_omega_and_factor_scores_do_not_depend_on_a_covariates_origin(options, origin):
    model = "f =~ q1 + q2 + q3 + q4 + s1; f ~ x1"
    x = LIKERT.x1 - LIKERT.x1.mean()
    centred, shifted = (ss.sem(model, LIKERT.assign(x1=x + k), ordered=FOUR, **options) for k in (0, origin))
    assert_allclose(shifted.reliability(), centred.reliability(), atol=1e-5)
    # The factor's intercept is 0, so its mean moves with the covariate's.
    assert (shifted.predict().f - centred.predict().f).std() < 1e-4


def test_ordinal_alpha_with_weights_is_that_of_repeated_cases():
    data = LIKERT.assign(w=1 + 3 * (LIKERT.q1 == LIKERT.q2))
    fit = ss.cfa("f =~ q1 + q2 + q3 + q4", data, ordered=FOUR, sampling_weights="w")
    assert fit.reliability().alpha["f"] == pytest.approx(cronbach(data.loc[data.index.repeat(data.w), FOUR]))


def test_ordinal_alpha_with_missing_values_is_that_of_the_pairwise_covariances():
    items = LIKERT[FOUR].assign(q1=LIKERT.q1.mask(LIKERT.q4 > 3), q2=LIKERT.q2.mask(LIKERT.q3 > 4))
    fit = ss.cfa("f =~ q1 + q2 + q3 + q4", items, ordered=FOUR, missing="pairwise")
    assert fit.reliability().alpha["f"] == pytest.approx(cronbach(items))
