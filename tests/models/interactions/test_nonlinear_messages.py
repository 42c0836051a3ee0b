"""What is refused or warned of in nonlinear models, and that the advice works."""

import numpy as np
import pytest

import semsyntax as ss
from tests.advice.following import advice, check, said, sem
from tests.models.interactions.support import LINEAR, MEASUREMENT, PRODUCT, rows

DATA = rows()
FACTOR = "X =~ x1 + l*x2 + x3\n"
MODERATED = FACTOR + "l :~ l0 + l1*data(age)"
RELATED = DATA.assign(w=DATA.x1 + DATA.age / 5)
OBSERVED = "X =~ x2 + x3 + z1; y1 ~ X + w + X:w"
FOUR = "; ".join(f"{name.upper()} =~ {name}1 + {name}2" for name in "xzy") + "; W =~ x3 + z3; "


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (PRODUCT + "; X:Z ~~ X", "can only be a predictor"),
        (PRODUCT + "; X:Z ~ 1", "can only be a predictor"),
        ("C <~ x1 + x2; y1 ~ C + age + C:age", "is a product with a composite"),
        (PRODUCT + " + Z:X", "are the same path"),
        (LINEAR + " + X:agee", "Did you mean 'age'"),
        (MEASUREMENT + "Y ~ X + X:Y", "affects one of its own parts"),
        (FOUR + "y3 ~ X:X + Z:Z + Y:Y + W:W", "more than 3 dimensions"),
        (FACTOR + "l :~ a + b*data(agee)", "names no column of the data. Did you mean 'age'"),
        (FACTOR + "l :~ a + b*data(X)", "names a factor"),
        (FACTOR + "ll :~ a + b*data(age)", "is not the label of a parameter. Did you mean 'l'"),
        (MODERATED + "; l :~ c", "defined twice"),
        (FACTOR + "l :~ k + data(age); k :~ l", "cycle"),
        (MODERATED + "; double := 2*l", "'l' varies by case"),
        (MODERATED + "; .p2. == 1", "'X =~ x2' varies by case"),
        (MODERATED + "; X =~ 1*x2", "is fixed, and also varies"),
        (MODERATED + "; X =~ lower(0)*x2", "is bounded, and also varies"),
        (FACTOR + "l :~ a + b*data(x2)", "A moderator must come before what it moderates"),
        (FACTOR + "X ~~ v*X; v :~ exp(a + b*data(x1))", "A moderator must come before what it moderates"),
        (FACTOR + "l :~ a + b*log(data(g))", "has no finite value where g is 0"),
    ],
)
def test_a_faulty_model_is_refused_by_name(model, words):
    with pytest.raises(ss.SemError, match=words):
        ss.sem(model, DATA)


@pytest.mark.parametrize("model", [PRODUCT, MODERATED])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ordered": ["x1"]}, "ordinal variables"),
        ({"missing": "two_stage"}, "two_stage"),
        ({"downweight": "huber"}, "downweight"),
        ({"estimator": "MLM"}, "Use estimator='MLR'"),
        ({"likelihood": "wishart"}, "wishart"),
    ],
)
def test_a_combination_that_is_not_built_is_refused(model, options, words):
    with pytest.raises(ss.SemError, match=words):
        ss.sem(model, DATA, **options)


@pytest.mark.parametrize("model", [PRODUCT, MODERATED])
def test_neither_can_be_fitted_to_summary_statistics(model):
    assert "not sample_cov: pass data" in said(lambda: ss.sem(model, sample_cov=DATA.cov(), sample_nobs=200))


def test_no_text_silently_loses_its_formula():
    fit = ss.sem(FACTOR + "X =~ z1", DATA)
    assert "Leave out its :~" in said(lambda: fit.fit_measures("cfi", baseline="x1 ~~ v*x1; v :~ exp(a*data(age))"))
    assert "takes equalities" in said(lambda: fit.wald_test("l == 1; l :~ a*data(age)"))


def test_skewed_predictors_draw_a_warning_in_the_summary():
    with pytest.warns(ss.SemWarning, match="clearly skewed"):
        fit = ss.sem(PRODUCT, rows(400, skewness=2))
    assert "clearly skewed" in " ".join(str(fit.summary()).split())


def test_skewness_that_the_model_explains_draws_none():
    data = rows(400, product=1.0)
    skewed = np.random.default_rng(0).exponential(2, 400)
    data = data.assign(w=skewed, **{name: data[name] + skewed for name in ("x1", "x2", "x3")})
    assert said(sem(MEASUREMENT + "X ~ w; X ~~ Z; Y ~ X + Z + w + X:Z + Z:w; age ~ Y + Z + Y:Z", data)) == ""


@pytest.mark.parametrize(
    ("words", "before", "ways"),
    [
        advice("Add 'X ~ w'", sem(OBSERVED, RELATED), sem(OBSERVED + "; X ~ w", RELATED)),
        advice("Set the scale of X", sem(PRODUCT.replace("x1", "NA*x1"), DATA), sem(PRODUCT, DATA)),
        advice("write data(age)", sem(FACTOR + "l :~ l0 + l1*age", DATA), sem(MODERATED, DATA)),
        advice("Leave out effect_coding=", sem(MODERATED, DATA, effect_coding=True), sem(MODERATED, DATA)),
        advice(
            "pass ordered=False and estimator='MLR'",
            sem(PRODUCT, DATA.round(), ordered=True),
            sem(PRODUCT, DATA.round(), ordered=False, estimator="MLR"),
        ),
    ],
)
def test_advice_works(words, before, ways):
    check(words, before, ways)
