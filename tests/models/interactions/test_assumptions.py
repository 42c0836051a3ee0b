"""Warnings of skewed factors and of controls that are held uncorrelated with factors, and their advice."""

import re

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.advice.following import said, sem
from tests.models.interactions.support import LINEAR, PRODUCT

SQUARE = "X =~ x1 + x2 + x3; Y =~ y1 + y2 + y3; Y ~ X + X:X"
MODERATED = LINEAR + "; Y ~ b*X; b :~ b0 + b1*data(w)"


def items(rng, error_sd, **factors):
    columns = {f"{name}{k}": own + rng.normal(0, error_sd, len(own)) for name, own in factors.items() for k in "123"}
    return pd.DataFrame(columns)


def with_income(rng, n, correlation, product=0.2):
    """Income goes with X and has no effect."""
    x, other, w = rng.normal(size=(3, n))
    z = 0.3 * x + other
    data = items(rng, 1.0, x=x, z=z, y=0.7 * x + 0.3 * z + product * x * z + rng.normal(0, 0.5, n))
    return data.assign(income=correlation * x + np.sqrt(1 - correlation**2) * rng.normal(size=n), w=w)


def with_skewed_factor(rng, x):
    return items(rng, 1.25, x=x).join(items(rng, 0.5, y=0.7 * x + rng.normal(0, 0.5, len(x))))


def test_a_factors_skewness_is_estimated_through_unreliable_indicators():
    rng = np.random.default_rng(0)
    x = rng.gamma(16 / 9, 0.75, 1500)
    message = said(sem(SQUARE, with_skewed_factor(rng, x) * [1, -10, 0.1, 1, 1, 1]))
    skewness = float(re.search(r"skewed: X \((.*?)\)", message)[1])
    assert skewness == pytest.approx(pd.Series(x).skew(), abs=0.3)
    assert not said(sem(SQUARE, with_skewed_factor(rng, rng.normal(size=1500))))


def test_a_dummy_may_explain_the_skewness():
    rng = np.random.default_rng(0)
    dummy = rng.random(800) < 0.1
    data = with_skewed_factor(rng, 3 * dummy + rng.normal(0, 0.7, 800)).assign(dummy=dummy * 1.0)
    assert "regress the factor on it" in said(sem(SQUARE, data))
    assert not said(sem(SQUARE + "; X ~ dummy", data))


@pytest.mark.parametrize("model", [PRODUCT, MODERATED])
def test_following_the_advice_on_a_control_removes_its_spurious_effect(model):
    data = with_income(np.random.default_rng(1), 500, 0.8)
    model += "; Y ~ c*income"
    with pytest.warns(ss.SemWarning, match="X and income are modelled as uncorrelated") as caught:
        before = ss.sem(model, data)
    lines = re.search("Add '(.*)'", str(caught[0].message))[1]
    assert lines == "X + Z ~ income; X ~~ Z"
    after = ss.sem(f"{model}; {lines}", data)
    assert before.wald_test("c == 0").pvalue < 0.001 < 0.05 < after.wald_test("c == 0").pvalue


@pytest.mark.parametrize(
    ("lines", "correlation"),
    [("", 0.0), ("; X ~~ income; Z ~~ income", 0.8), ("; X + Z ~ 0*income; X ~~ Z", 0.8)],
    ids=["unrelated", "free to covary", "a stated zero"],
)
def test_no_warning_of_a_control(lines, correlation):
    data = with_income(np.random.default_rng(1), 300, correlation)
    assert not said(sem(PRODUCT + " + income" + lines, data))


def test_a_second_control_is_judged_given_the_first():
    data = with_income(np.random.default_rng(1), 400, 0.6)
    model = PRODUCT + " + income + w; X + Z ~ w; X ~~ Z"
    assert "X and income are modelled as uncorrelated" in said(sem(model, data.assign(w=data.w + data.income / 2)))
    proxy = data.assign(w=data.income, income=data.income + data.w)
    assert not said(sem(model, proxy))


@pytest.mark.parametrize("ordered", [False, True])
def test_linear_models_get_the_same_advice_on_a_control(ordered):
    data = with_income(np.random.default_rng(1), 500, 0.8, product=0)
    if ordered:
        data = data.assign(**{name: np.digitize(data[name], [-1, 1]) for name in data.columns[:9]})
    model = LINEAR + " + income"
    assert "Add 'X + Z ~ income; X ~~ Z'" in said(sem(model, data, ordered=ordered))
    assert not said(sem(model + "; X + Z ~ income; X ~~ Z", data, ordered=ordered))
