"""Advice from tests, scores and resampling after the fit."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.advice.following import ANSWERS, ONE, PUPILS, TWO, advice, check, ordinal, said, sem, then
from tests.advice.test_on_models import random_intercepts
from tests.examples import quietly

LABELLED = "f =~ x1 + a*x2 + b*x3 + c*x9"
ALL_THREE = "a == 1; b == 1; c == 1"
WHEATON = ss.datasets.wheaton()
STATUS = "education ~ sei"
CORRELATIONS = PUPILS[["x1", "x2", "x3", "x9"]].corr()
BLOCKS = "group: {}\n" + ONE + "\ngroup: {}\n" + ONE
WEIGHTED = ANSWERS.assign(w=1 + ANSWERS.index % 3)
PANEL, WAVES = random_intercepts()
PANEL += "; RIx + RIy ~~ 0*wx1 + 0*wy1"
NO_TEXT = PUPILS.assign(x4=np.nan, x5=np.nan, x6=np.nan)
DOUBLED = ANSWERS.assign(y=2 * ANSWERS.x1)
FAR = PUPILS[["x1", "x2", "x3"]].assign(x1=PUPILS.x1.mask(PUPILS.index == 0, 1e200))


def calibrated(*tests):
    return then(sem(), "calibrate_tests", *tests, draws=200, seed=1)


def simulate(population, n=50):
    return partial(ss.simulate, population, n, seed=1)


def study(threshold):
    population = f"f =~ 0.7*a + 0.7*b + 0.7*c; a | 0*t1 + {threshold}*t2; b | 0*t1; c | 0*t1"
    return partial(ss.monte_carlo, population, "f =~ a + b + c", n=1000, replications=3, seed=1)


CASES = [
    advice(
        "no unbiased score exists. Use method='regression'",
        then(sem(PANEL, WAVES), "predict", method="bartlett"),
        then(sem(PANEL, WAVES), "predict", method="regression"),
    ),
    advice(
        "which draws on the other variables",
        then(sem(TWO, missing="ml"), "predict", NO_TEXT, method="bartlett"),
        then(sem(TWO, missing="ml"), "predict", NO_TEXT, method="regression"),
    ),
    advice(
        "Use method='scaled', or leave out method=",
        then(ordinal(), "score_test", add="q1 ~~ q2", method="standard"),
        then(ordinal(), "score_test", add="q1 ~~ q2", method="scaled"),
        then(ordinal(), "score_test", add="q1 ~~ q2"),
    ),
    advice(
        "use scaled_difference",
        partial(ss.fit_increments, chisq={"a": 9, "b": 3}, df={"a": 5, "b": 4}, method="satorra_bentler_2001"),
        partial(ss.scaled_difference, chisq=(9, 3), scaling_factor=(1.2, 1.1), df=(5, 4), scaled=False),
    ),
    advice(
        "the draws would ignore the design",
        ordinal(data=WEIGHTED, sampling_weights="w", test="bollen_stine"),
        ordinal(data=WEIGHTED, sampling_weights="w", estimator="WLSMV"),
    ),
    advice(
        "Leave one of these variables out",
        ordinal("f =~ q1 + q2 + q3 + y; f ~ x1", DOUBLED, ordered=["q1", "q2", "q3"]),
        ordinal("f =~ q1 + q2 + q3; f ~ x1", DOUBLED, ordered=["q1", "q2", "q3"]),
        ordinal("f =~ q1 + q2 + q3 + y", DOUBLED, ordered=["q1", "q2", "q3"]),
    ),
    advice(
        "Read its p-value in fit.tests('bollen_stine')",
        calibrated("bollen_stine"),
        then(sem(bootstrap=200, seed=1), "tests", "bollen_stine"),
    ),
    advice(
        "Name it in calibrate_tests()",
        then(calibrated("standard"), "plot", "rls"),
        then(calibrated("standard", "rls"), "plot", "rls"),
    ),
    advice(
        "sample_cov=data.cov, sample_nobs=data.nobs",
        sem(STATUS, WHEATON),
        sem(STATUS, None, sample_cov=WHEATON.cov, sample_nobs=WHEATON.nobs),
    ),
    advice(
        "run row by row through the lower triangle",
        partial(ss.cov_from_text, "1 0.3 -0.2 1 0.1 1", ["a", "b", "c"]),
        partial(ss.cov_from_text, "1 0.3 1 -0.2 0.1 1", ["a", "b", "c"]),
    ),
    advice("Give a DataFrame with a column", partial(ss.mardia, pd.DataFrame()), partial(ss.mardia, PUPILS[["x1"]])),
    advice("Head each block", sem(BLOCKS.format("A", "B"), group="sex"), sem(BLOCKS.format(1, 2), group="sex")),
    advice("Rename that variable", simulate("y ~ 0.5*group", [20, 20]), simulate("y ~ 0.5*x", [20, 20])),
    advice("Move its thresholds", study(9), study(1)),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_following_it_works(words, before, ways):
    check(words, before, ways)


def test_too_few_clusters_for_a_joint_robust_test():
    with quietly():
        fit = ss.cfa(LABELLED, PUPILS.assign(room=PUPILS.index % 3), cluster="room")
    ways = [partial(fit.wald_test, "a == 1"), partial(fit.wald_test, ALL_THREE, method="adjusted")]
    check("Test fewer, or use method='adjusted'", partial(fit.wald_test, ALL_THREE), ways)


def test_a_correlation_structure_gives_the_standardized_errors_of_the_rows():
    matrix = {"sample_cov": CORRELATIONS, "sample_nobs": 301}
    assert "correlation=True" in said(sem(ONE, None, **matrix))
    followed = sem(ONE, None, correlation=True, **matrix)
    assert said(followed) == ""
    loadings = [fit.standardized_solution().query("op == '=~'").se for fit in (followed(), sem()())]
    np.testing.assert_allclose(*loadings, rtol=1e-2)


def test_the_summary_names_a_valid_test():
    options = {"estimator": "ULS", "test": "none"}
    assert "test='satorra_bentler'" in sem(**options)().summary().to_text()
    assert "Satorra-Bentler" in sem(**options | {"test": "satorra_bentler"})().summary().to_text()
