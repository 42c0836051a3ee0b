"""Advice about products, simple slopes and effects."""

import re

import pytest

import semsyntax as ss
from tests.advice.following import PUPILS, advice, check, said, sem, then, with_gaps
from tests.results.diagnostics.test_moderators import CLASSES, DATA, FACTOR

PRODUCT = "m ~ x + z + x:z"
GAPS = with_gaps(DATA, "x")
# FIML integrates over a missing part, so only the two-stage methods warn of one.
TWO_STAGE = {"missing": "robust_two_stage"}
ACROSS = "level: 1; m ~ x + x:w; level: 2; m ~~ m"
COLUMNS = DATA.assign(xz=DATA.x * DATA.z, xv=DATA.x * DATA.v)
SUMMARY = {"sample_cov": DATA.assign(**{"x:z": COLUMNS.xz}).cov(), "sample_nobs": len(DATA)}
MEANS = DATA.assign(**{"x:z": COLUMNS.xz}).mean()
WITH_FACTOR = FACTOR + "F ~ x + v + xv; m ~ F + x + v + xv + "

CASES = [
    advice("For an interaction, write 'm ~ z + x + z:x'", sem("m ~ z*x", DATA), sem("m ~ z + x + z:x", DATA)),
    advice("give the label another name", sem("m ~ z*x", DATA), sem("m ~ b*x", DATA)),
    advice("write 'm ~ F + v + F:v'", sem(FACTOR + "m ~ F*v", DATA), sem(FACTOR + "m ~ F + v + F:v", DATA)),
    advice("write 'm ~ x + x:x'", sem("m ~ x*x", DATA), sem("m ~ x + x:x", DATA)),
    advice("Give the label another name", sem("m ~ x + z + v*x:z", DATA), sem("m ~ x + z + b*x:z", DATA)),
    advice("write 'x1 + x2 + x3 + x4'", sem("f =~ x1:x4"), sem("f =~ x1 + x2 + x3 + x4")),
    advice("write 'x2 + x3 + x4'", sem("x1 ~ x2:x4", PUPILS.iloc[:, ::-1]), sem("x1 ~ x2 + x3 + x4")),
    advice("write 'x + z + v'", sem("f =~ x:v", DATA)),
    advice("If the product is meant", sem("x1 ~ x2:x4"), sem("x1 ~ p", PUPILS.assign(p=PUPILS.x2 * PUPILS.x4))),
    advice(
        "data.dropna(subset=['x'])",
        sem(PRODUCT, GAPS, **TWO_STAGE),
        sem(PRODUCT, GAPS.dropna(subset=["x"]), **TWO_STAGE),
    ),
    *(
        advice(
            "Pass fixed_x=False",
            sem(f"{PRODUCT}; {restriction}", DATA, fixed_x=True),
            sem(f"{PRODUCT}; {restriction}", DATA, fixed_x=False),
        )
        for restriction in ("z ~~ 9*z", "z ~~ r*z; x ~~ r*x")
    ),
    advice("x:z has missing values", sem(PRODUCT, GAPS, missing="two_stage")),
    advice("If one is a factor", sem(WITH_FACTOR + "F:x:v", COLUMNS), sem(WITH_FACTOR + "F:xv", COLUMNS)),
    advice("Write one as in", then(sem("m ~ x", DATA), "simple_slopes"), then(sem(PRODUCT, DATA), "simple_slopes")),
    advice(
        "predictor='x', moderator='z', outcome='m'",
        then(sem(PRODUCT + " + v + x:v", DATA), "simple_slopes"),
        then(sem(PRODUCT + " + v + x:v", DATA), "simple_slopes", predictor="x", moderator="z", outcome="m"),
    ),
    advice(
        "as in 'm ~ z'", then(sem("m ~ x + x:z", DATA), "effects"), then(sem("m ~ x + x:z; m ~ z", DATA), "effects")
    ),
    advice(
        "'m ~ w', at the level at which it varies",
        then(sem(ACROSS, CLASSES, cluster="c"), "simple_slopes"),
        then(sem(ACROSS + "; m ~ w", CLASSES, cluster="c"), "simple_slopes"),
    ),
    advice(
        "Pass sample_mean=",
        then(sem(PRODUCT, None, **SUMMARY), "simple_slopes"),
        then(sem(PRODUCT, None, **SUMMARY, sample_mean=MEANS), "simple_slopes"),
    ),
    advice(
        "Leave out se='none'",
        then(sem(PRODUCT, DATA, se="none"), "simple_slopes"),
        then(sem(PRODUCT, DATA), "simple_slopes"),
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_advice_works(words, before, ways):
    check(words, before, ways)


@pytest.mark.parametrize("covariance", ["z ~~ x", "z ~~ v; x ~~ r*x"])
def test_a_covariance_that_parts_a_moderator_from_its_product_is_named(covariance):
    model = PRODUCT + " + v"
    (lines,) = re.findall(r"Add '(.*?)'", said(sem(f"{model}; {covariance}", DATA)))
    fit = ss.sem(f"{model}; {covariance}; {lines}", DATA)
    assert fit.simple_slopes().table.se.tolist() == pytest.approx(
        ss.sem(model, DATA).simple_slopes().table.se, rel=1e-4
    )


@pytest.mark.parametrize(
    "fitting",
    [
        sem("m ~ d*x; y ~ v*m; indirect := d*v", DATA),
        sem("m ~ d*x + v*z; d == 2*v", DATA),
        sem("m ~ m*x", DATA),
        sem("level: 1; m ~ c*x; level: 2; m ~~ m", CLASSES, cluster="c"),
        sem("x1 ~ x2 + x4 + x2:x4"),
        sem("x1 ~ x2:x3"),
        sem(PRODUCT, with_gaps(DATA, "m"), missing="ml", fixed_x=False),
    ],
)
def test_labels_and_products_that_are_meant_give_no_warning(fitting):
    assert not said(fitting)
