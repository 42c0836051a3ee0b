"""Advice from `sam`, and from its tests and diagnostics."""

from functools import partial

import pytest

import semsyntax as ss
from tests.advice.following import PUPILS, advice, check, said, sem, then
from tests.conformance.runner import load

SURVEY = load("survey.csv")
FACTORS = "f1 =~ y1 + y2 + y3 + y4; f2 =~ y5 + y6 + y7"
MODEL = f"{FACTORS}; f2 ~ f1"
CHAIN = f"{MODEL}; f3 =~ y9 + y10 + y11; f3 ~ f2"
PAIR = "f1 =~ y1 + y2; f2 =~ y5 + y6 + y7; f2 ~ f1"
LINKED = f"{MODEL}; y1 ~~ y5"
OPEN = "f1 =~ y1 + y2 + y3; f2 =~ y5 + y6 + y7; f2 ~ f1; y1 ~~ y2"
EQUAL = "f1 =~ y1 + a*y2 + a*y3 + y4; f2 =~ y5 + y6 + y7; f2 ~ f1"
BIFACTOR = "g =~ 1*x1 + 1*x2 + 1*x3 + 1*x4 + 1*x5 + 1*x6; a =~ 1*x1 + 1*x2 + 1*x3; b =~ 1*x4 + 1*x5 + 1*x6"
IS_EVEN = SURVEY.index % 2 == 0
ONE_STEP = "Fit the model in one step, with ss.sem"


def sam(model=MODEL, data=SURVEY, **options):
    return partial(ss.sam, model, data, **options)


def in_one_step(words, model=MODEL, data=SURVEY, **options):
    return advice(words, sam(model, data, **options), sem(model, data, **options))


def never_together(first, second):
    return SURVEY.assign(**{first: SURVEY[first].mask(IS_EVEN), second: SURVEY[second].mask(~IS_EVEN)})


CASES = [
    in_one_step(f"nothing to measure first. {ONE_STEP}", "y1 ~ age"),
    in_one_step("puts the indicator y2", f"{MODEL}; y2 ~ age"),
    in_one_step("observed and latent", f"{FACTORS}; g =~ f1 + f2 + y9"),
    in_one_step("ties them", "f1 =~ y1 + a*y2 + y3; f2 =~ y5 + y6 + y7; f2 ~ a*f1"),
    in_one_step(ONE_STEP, downweight="huber"),
    in_one_step(f"linearly dependent. {ONE_STEP}", BIFACTOR, PUPILS, orthogonal=True),
    in_one_step("aux=", aux="age", missing="ml"),
    advice("Put them in one list", sam(LINKED, mm_list=["f1", "f2"]), sam(LINKED, mm_list=[["f1", "f2"]]), sam(LINKED)),
    advice("put it in one list of mm_list", sam(PAIR), sam(PAIR, mm_list=[["f1", "f2"]])),
    advice("Put another factor into its list", sam(OPEN), sam(OPEN, mm_list=[["f1", "f2"]])),
    advice("such as [['f1'], ['f2', 'f3']]", sam(CHAIN, mm_list="f1"), sam(CHAIN, mm_list=[["f1"], ["f2", "f3"]])),
    advice("Use 'ML', or 'MLR'", sam(estimator="GLS"), sam(estimator="ML"), sam(estimator="MLR")),
    advice("Leave it out", sam(likelihood="wishart"), sam()),
    advice("Use se='local'", sam(std_lv=True, se="twostep"), sam(std_lv=True, se="local")),
    advice(
        "Use se='twostep_robust'", sam(sam_method="global", se="local"), sam(sam_method="global", se="twostep_robust")
    ),
    advice(
        "Fit it with ss.sem", then(sam(sam_method="global"), "eigenvalues"), then(sem(MODEL, SURVEY), "eigenvalues")
    ),
    advice("Use its scaled test", then(sam(CHAIN), "tests", "browne_residual_adf"), then(sam(CHAIN), "tests")),
    advice(
        "Leave out robust= and method=",
        then(sam(CHAIN), "score_test", "f3 ~ f1", robust=False),
        then(sam(CHAIN), "score_test", "f3 ~ f1"),
    ),
    *(
        advice(
            words,
            then(sam(model, sam_method=method), "score_test", **asked),
            then(sem(model, SURVEY), "score_test", **asked),
        )
        for method in ("local", "global")
        for words, model, asked in (
            ("y1 and y5, of the measurement part", MODEL, {"add": "y1 ~~ y5"}),
            ("structural part has no equality", EQUAL, {}),
            ("To test the measurement part, use ss.sem", f"{EQUAL}; f1 ~~ v*f1; f2 ~~ v*f2", {"release": "a"}),
        )
    ),
    advice(
        "To lift an equality on it, use release=",
        then(sem(EQUAL, SURVEY), "score_test", add="f1 =~ y2"),
        then(sem(EQUAL, SURVEY), "score_test", release="f1 =~ y2"),
    ),
    advice(
        "a fixed parameter goes in add=",
        then(sem(EQUAL, SURVEY), "score_test", release="y1 ~~ y2"),
        then(sem(EQUAL, SURVEY), "score_test", add="y1 ~~ y2"),
    ),
    advice(
        "Test constraints with wald_test",
        then(sem(EQUAL, SURVEY), "score_test", add="a == 1"),
        then(sem(EQUAL, SURVEY), "wald_test", "a == 1"),
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_advice(words, before, ways):
    check(words, before, ways)


def test_variables_that_are_never_observed_together():
    """The fits that are advised still say that the chi-square counts a covariance that the data lack."""
    complete = ss.sem(MODEL, SURVEY).coef()["f2~f1"]
    between, within = never_together("y2", "y6"), never_together("y2", "y3")
    with pytest.raises(ss.EstimationError, match="Use sam_method='global'"):
        ss.sam(MODEL, between, missing="ml")
    assert ONE_STEP in said(sam(MODEL, within, missing="ml", sam_method="global"))
    for way in (sam(MODEL, between, missing="ml", sam_method="global"), sem(MODEL, within, missing="ml")):
        with pytest.warns(ss.SemWarning, match="never observed together") as caught:
            assert way().coef()["f2~f1"] == pytest.approx(complete, abs=0.02)
        assert len(caught) == 1
