"""A refit, a copy and an unpickled result give what the original gives."""

import copy
import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import semsyntax as ss

PUPILS = ss.datasets.holzinger_swineford()
TESTS = PUPILS[[f"x{k}" for k in range(1, 7)]]
ONE = "f =~ x1 + x2 + x3 + x4"
TWO = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
PATH = TWO + "; g ~ f"
ORDINAL = TESTS.apply(lambda column: pd.qcut(column, 3, labels=["low", "mid", "high"]))
INCOMPLETE = TESTS.assign(x1=TESTS.x1.mask(TESTS.index % 7 == 0))
LEVELS = "level: 1; f =~ y1 + y2 + y3; level: 2; g =~ y1 + y2 + y3"
NESTED = ss.simulate(
    "level: 1; f =~ 1*y1 + 1*y2 + 1*y3; level: 2; g =~ 1*y1 + 1*y2 + 1*y3", 600, cluster_size=10, seed=1
)
SLOPES = NESTED.assign(y1=NESTED.y1 + NESTED.y2 * np.sin(NESTED.cluster))
MODERATED = "f =~ x1 + l*x2 + x3; l :~ l0 + l1*data(x4)"

FITS = {
    "MLM": partial(ss.cfa, TWO, PUPILS, estimator="MLM", group="school", group_equal="loadings"),
    "summaries": partial(ss.cfa, TWO, sample_cov=TESTS.cov(), sample_nobs=301),
    "bootstrap": partial(ss.cfa, ONE, TESTS, se="bootstrap", bootstrap=200, seed=1),
    "clusters": partial(ss.cfa, ONE, TESTS.assign(c=TESTS.index // 5), cluster="c", sampling_weights="x6"),
    "ordinal": partial(ss.cfa, TWO, ORDINAL),
    "FIML": partial(ss.cfa, ONE, INCOMPLETE, missing="ml", estimator="MLR", aux="x5"),
    "two-stage": partial(ss.cfa, ONE, INCOMPLETE, missing="two_stage"),
    "downweighted": partial(ss.cfa, ONE, TESTS, downweight=ss.Huber()),
    "correlations": partial(ss.cfa, ONE, TESTS, correlation=True),
    "growth": partial(ss.growth, "i =~ 1*x4 + 1*x5 + 1*x6", TESTS),
    "lavaan": partial(ss.lavaan, ONE, TESTS, model_type="cfa"),
    "efa": partial(ss.efa, TESTS, 2),
    "efa by ULS": partial(ss.efa, TESTS, 2, estimator="ULS"),
    "composite": partial(ss.sem, "c <~ x1 + x2 + x3; x4 + x5 ~ c", TESTS),
    "local sam": partial(ss.sam, PATH, TESTS),
    "global sam": partial(ss.sam, PATH, TESTS, sam_method="global"),
    "two levels": partial(ss.sem, LEVELS, NESTED, cluster="cluster"),
    "random slope": partial(ss.sem, "level: 1; y1 ~ rv('s')*y2; level: 2; y1 ~~ s", SLOPES, cluster="cluster"),
    "product": partial(ss.sem, "f =~ x1 + x2 + x3; x4 ~ f + x5 + f:x5", TESTS),
    "moderated": partial(ss.sem, MODERATED, TESTS),
}
METHODS = ("parameter_estimates", "standardized_solution", "fit_measures", "tests", "modification_indices", "predict")


def unpickled(value):
    return pickle.loads(pickle.dumps(value))


def results(fit):
    """The tables as text, or the errors of those that this type of model lacks."""
    texts = [str(fit.summary(fit_measures=True))]
    for method in METHODS:
        try:
            texts.append(getattr(fit, method)().to_csv(float_format="%.5f").replace("-0.00000", "0.00000"))
        except ss.SemError as error:
            texts.append(str(error))
    return texts


@pytest.mark.filterwarnings("ignore::semsyntax.SemWarning")
@pytest.mark.parametrize("name", FITS)
def test_copies_and_refits_of_every_type_of_model(name):
    fit = FITS[name]()
    copies = [copy.deepcopy(fit).update(), copy.deepcopy(fit), unpickled(fit)]
    expected = results(fit)
    # By now the fit also holds what it has computed.
    for other in (*copies, copy.copy(fit), copy.deepcopy(fit), unpickled(fit)):
        assert results(other) == expected


@pytest.mark.parametrize("clone", [copy.deepcopy, unpickled])
def test_copies_hold_the_registered_tests(clone):
    fits = [ss.cfa(model, TESTS, estimator="MLM") for model in (TWO + "; x1 ~~ x4", TWO)]
    assert clone(fits[0])._fitted.scaled_method is fits[0]._fitted.scaled_method
    assert_frame_equal(ss.compare(*map(clone, fits)), ss.compare(*fits))


RESULTS = {
    "summary": lambda: ss.cfa(ONE, TESTS).summary(),
    "diagram": lambda: ss.cfa(ONE, TESTS).diagram(),
    "implied": lambda: ss.cfa(ONE, TESTS).implied(),
    "lisrel": lambda: ss.cfa(ONE, TESTS).lisrel(),
    "ram": lambda: ss.cfa(ONE, TESTS).ram(),
    "score test": lambda: ss.cfa("f =~ x1 + a*x2 + a*x3", TESTS).score_test(),
    "Wald test": lambda: ss.cfa("f =~ x1 + a*x2 + x3", TESTS).wald_test("a == 1"),
    "simple slopes": lambda: ss.sem("x1 ~ x2 + x3 + x2:x3", TESTS).simple_slopes("x2", "x3"),
    "Bollen-Stine": lambda: ss.cfa(ONE, TESTS, seed=1).bollen_stine(draws=20),
    "calibration": lambda: ss.cfa(ONE, TESTS, seed=1).calibrate_tests("standard", draws=20),
    "invariance": lambda: ss.invariance(ONE, PUPILS, group="school"),
    "exploration": lambda: ss.efa(TESTS, [1, 2]),
    "parallel analysis": lambda: ss.parallel_analysis(TESTS, draws=20, seed=1),
    "study": lambda: ss.monte_carlo(ss.cfa(ONE, TESTS), ONE, 200, replications=3, seed=1),
    "transform": lambda: ss.robust_transform(TESTS),
}


@pytest.mark.filterwarnings("ignore::semsyntax.SemWarning")
@pytest.mark.parametrize("name", RESULTS)
def test_copies_of_other_results(name):
    result = RESULTS[name]()
    shown = ss.Diagram.dot if name == "diagram" else repr
    assert shown(copy.deepcopy(result)) == shown(unpickled(result)) == shown(result)


@pytest.mark.parametrize("call", [partial(ss.parse, "f =~ x1 +* x2"), partial(ss.cfa, "f =~ x1 + nobody", TESTS)])
def test_errors_can_come_back_from_a_worker(call):
    with pytest.raises(ss.SemError) as caught:
        call()
    error = unpickled(caught.value)
    assert (type(error), str(error), vars(error)) == (caught.type, str(caught.value), vars(caught.value))


def test_a_pickled_fit_is_updated_once_it_has_data():
    fit = unpickled(ss.sam(PATH, TESTS, sam_method="global"))
    with pytest.raises(ss.DataError, match="Pass data="):
        fit.update()
    assert_series_equal(fit.update(data=TESTS).coef(), ss.sam(PATH, TESTS, sam_method="global").coef())


@pytest.mark.parametrize("form", ["frame", "arrays", "lists", "records", "polars"])
def test_update_does_not_see_later_edits_of_the_data(form):
    data = {
        "frame": TESTS.copy(),
        "arrays": {name: TESTS[name].to_numpy(copy=True) for name in TESTS},
        "lists": TESTS.to_dict("list"),
        "records": TESTS.to_records(index=False),
        "polars": pl.DataFrame(TESTS.to_dict("list")),
    }[form]
    fit = ss.cfa(TWO, data)
    if form == "frame":
        data.loc[0, "x1"] = 40.0
    elif form == "polars":
        data[0, "x1"] = 40.0
    else:
        data["x1"][0] = 40.0
    assert_series_equal(fit.update().coef(), ss.cfa(TWO, TESTS).coef())


def test_update_does_not_see_later_edits_of_the_options():
    covariances, sizes = {"a": TESTS.cov(), "b": TESTS[:150].cov()}, {"a": 301, "b": 150}
    fit = ss.cfa(TWO, sample_cov=covariances, sample_nobs=sizes)
    covariances["a"].loc["x1", "x1"] = 3.0
    sizes["b"] = 1000
    assert_frame_equal(fit.update().parameter_estimates(), fit.parameter_estimates())


@pytest.mark.parametrize(
    ("function", "before", "change", "after"),
    [
        (ss.sam, {}, {"sam_method": "global"}, {"sam_method": "global"}),
        (ss.sam, {"sam_method": "global"}, {"sam_method": None}, {}),
        (
            ss.sam,
            {"sam_method": "global"},
            {"mm_list": [["f", "g"]]},
            {"sam_method": "global", "mm_list": [["f", "g"]]},
        ),
        (ss.lavaan, {"model_type": "growth"}, {"model_type": "sem"}, {"model_type": "sem"}),
        (ss.sem, {"estimator": "MLM", "gamma_unbiased": True}, {"gamma_unbiased": False}, {"estimator": "MLM"}),
    ],
)
def test_update_is_the_call_with_the_changed_arguments(function, before, change, after):
    with warnings.catch_warnings(action="ignore"):
        fit = function(PATH, TESTS, **before)
    assert_frame_equal(fit.update(**change).parameter_estimates(), function(PATH, TESTS, **after).parameter_estimates())


def test_update_adds_to_the_block_that_it_names():
    fit = ss.sem(LEVELS, NESTED, cluster="cluster")
    with pytest.raises(ss.SpecificationError, match="start add with the heading"):
        fit.update("f =~ 1*y2")
    direct = ss.sem(LEVELS.replace("y2", "1*y2", 1), NESTED, cluster="cluster")
    assert_series_equal(fit.update("level: 1; f =~ 1*y2").coef(), direct.coef())

    groups = "group: Pasteur; x1 ~ x2 + x3{}; group: Grant-White; x1 ~ x2"
    updated = ss.sem(groups.format(""), PUPILS, group="school").update("group: Pasteur; x1 ~ x4")
    assert_series_equal(updated.coef(), ss.sem(groups.format(" + x4"), PUPILS, group="school").coef())
