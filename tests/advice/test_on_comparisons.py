"""Advice from compare, invariance and the summary."""

from functools import partial

import pytest

import semsyntax as ss
from tests.advice.following import ANSWERS, ITEMS, ONE, PUPILS, advice, check, ordinal, said, sem

LINEAR = "f =~ x1 + x2 + x3; x5 ~ f + x4; f ~ x4"
PRODUCT = f"{LINEAR}; x5 ~ f:x4"
MODERATED = "x5 ~ b*x4 + x1; b :~ b0 + b1*data(x1)"
COMPOSITE = "c <~ x1 + x2 + x3; x4 + x5 ~ c"
SKEWED = PUPILS.assign(x1=PUPILS.x1**5 / 1000)


def compare(*fittings, **options):
    return lambda: ss.compare(*(fitting() for fitting in fittings), **options)


def invariance(model=ONE, data=PUPILS, **options):
    return partial(ss.invariance, model, data, group="sex", **options)


def in_steps(model, equal, **options):
    return compare(sem(model, group="sex", **options), sem(model, group="sex", group_equal=equal, **options))


CASES = [
    advice(
        "Leave out baseline=",
        compare(sem(LINEAR), sem(PRODUCT), baseline="x1 ~~ x2"),
        compare(sem(LINEAR), sem(PRODUCT)),
    ),
    advice(
        "Fit both by ML or MLR",
        compare(sem(LINEAR, estimator="GLS"), sem(PRODUCT)),
        compare(sem(LINEAR, estimator="MLR"), sem(PRODUCT, estimator="MLR")),
    ),
    advice(
        "Keep the same variables in both models",
        compare(sem("x5 ~ x4; x1 ~ x4"), sem(MODERATED)),
        compare(sem("x5 ~ x4 + 0*x1"), sem(MODERATED)),
    ),
    advice(
        "and use the same fixed_x=",
        compare(sem("x5 ~ x4 + x1", fixed_x=False), sem(MODERATED)),
        compare(sem("x5 ~ x4 + x1"), sem(MODERATED)),
    ),
    advice(
        "cases. Fit both to the same cases",
        compare(sem("x5 ~ x4 + x1", PUPILS[1:]), sem(MODERATED)),
        compare(sem("x5 ~ x4 + x1", PUPILS[1:]), sem(MODERATED, PUPILS[1:])),
    ),
    advice(
        "same units, weights and clusters",
        compare(sem("x5 ~ x4 + x1", PUPILS.assign(x5=2 * PUPILS.x5)), sem(MODERATED)),
        compare(sem("x5 ~ x4 + x1"), sem(MODERATED)),
    ),
    advice(
        "as in '0*x4:x1'",
        compare(sem("x5 ~ x4 + x1"), sem("x5 ~ x4 + x1 + x4:x1")),
        compare(sem("x5 ~ x4 + x1 + 0*x4:x1"), sem("x5 ~ x4 + x1 + x4:x1")),
    ),
    advice("std_ov would erase", invariance(std_ov=True), invariance()),
    advice("leave out meanstructure=False", invariance(meanstructure=False), invariance()),
    advice(
        "Fit the steps with group_equal=", invariance(correlation=True), in_steps(ONE, "loadings", correlation=True)
    ),
    advice("and use compare", invariance(COMPOSITE), in_steps(COMPOSITE, "composite_weights")),
    advice(
        "Revise the model first",
        invariance("f =~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8"),
        invariance("f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"),
    ),
    advice(
        "is constant, so it has no correlations",
        ordinal(f"{ITEMS} + s1", ANSWERS.assign(s1=1.0), ordered=["q1", "q2", "q3", "q4"]),
        ordinal(),
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_following_it_works(words, before, ways):
    check(words, before, ways)


def test_models_with_equally_many_parameters_have_criteria_to_compare():
    fits = sem(MODERATED)(), sem("x5 ~ x4 + b*x1; b :~ b0 + b1*data(x1)")()
    with pytest.warns(ss.SemWarning, match="Compare their AIC or BIC"):
        table = ss.compare(*fits)
    assert table.aic.tolist() == pytest.approx([fit.fit_measures("aic").iloc[0] for fit in fits])


def test_a_negative_printed_scaling_factor_leaves_compare():
    printed = partial(ss.scaled_difference, chisq=(9, 3), scaling_factor=(1.0, 1.4), df=(5, 4), scaled=False)
    fits = sem("f =~ x1 + a*x2 + a*x3 + x9", estimator="MLM"), sem(estimator="MLM")
    check("fit both models and use ss.compare", printed, (compare(*fits, method="satorra_bentler_2010"),))


@pytest.mark.parametrize(
    ("estimator", "words", "ways"),
    [
        ("ML", "use estimator='MLM' or 'MLR'", [{"estimator": "MLM"}, {"estimator": "MLR"}]),
        (
            "GLS",
            "use se='robust_sem', test='satorra_bentler'",
            [{"estimator": "GLS", "se": "robust_sem", "test": "satorra_bentler"}],
        ),
    ],
)
def test_the_summarys_advice_on_non_normal_data(estimator, words, ways):
    assert words in sem(data=SKEWED, estimator=estimator)().summary().to_text()
    for options in ways:
        assert said(sem(data=SKEWED, **options)) == ""
        assert "WARNING" not in sem(data=SKEWED, **options)().summary().to_text()
