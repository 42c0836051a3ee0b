"""Advice about the data, and about options that do not go together."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.advice.following import ANSWERS, ITEMS, ONE, PUPILS, advice, check, ordinal, said, sem, then, with_gaps

NAMES = ["x1", "x2", "x3", "x9"]
COV = PUPILS[NAMES].cov()
GAPS = with_gaps(PUPILS, "x1", "x2").assign(unit=PUPILS.index // 4)
ITEM_GAPS = with_gaps(ANSWERS, "q1", "q2")
COVARIATE_GAPS = with_gaps(ANSWERS, "x1")
APART = PUPILS.assign(x1=PUPILS.x1[:150], x2=PUPILS.x2[150:])
ITEMS_APART = ANSWERS.assign(q1=ANSWERS.q1[:300], q2=ANSWERS.q2[300:])
TOTAL = PUPILS.assign(total=PUPILS.x1 + PUPILS.x2)
BALANCED = PUPILS[:300].assign(half=np.arange(300) % 2)
NO_YOUNG_FIVE = ANSWERS.assign(q1=ANSWERS.q1.mask((ANSWERS.cohort == "young") & (ANSWERS.q1 == 5), 4))
SCHOOL = PUPILS.assign(age=pd.Categorical(PUPILS.ageyr))
RARE = PUPILS.assign(rare=(PUPILS.index % 40 == 0).astype(float))
PATHS = "x2 ~ x1; x3 ~ x2; x4 ~ x3"
REGRESSION = f"{ITEMS}; f ~ x1"
RANDOM_X = {"fixed_x": False, "meanstructure": True}


def summary(**options):
    return sem(ONE, None, **{"sample_cov": COV, "sample_nobs": 301, **options})


def read_cov(text, names="a b", **options):
    return partial(ss.cov_from_text, text, names=names.split(), **options)


CASES = [
    advice("Pass a DataFrame, or sample_cov with sample_nobs", sem(ONE, None), sem(), summary()),
    advice("leave out sample_cov", sem(sample_cov=COV), sem()),
    advice("Pass a covariance matrix as sample_cov=", sem(ONE, COV), summary()),
    advice("needs the raw data, not sample_cov", summary(missing="ml"), sem(missing="ml")),
    advice(
        "if you give sample_kurtosis",
        summary(estimator="MLM"),
        summary(estimator="GLS"),
        summary(estimator="HK", sample_kurtosis=PUPILS[NAMES].kurt()),
    ),
    advice("pd.DataFrame(values, columns=names)", sem(ONE, PUPILS[NAMES].to_numpy()), sem(ONE, PUPILS[NAMES])),
    advice("pass data.reset_index()", sem(ONE, PUPILS.set_index("sex"), group="sex"), sem(group="sex")),
    advice("Rename or drop one", sem(ONE, PUPILS[[*NAMES, "x1"]]), sem(ONE, PUPILS[NAMES])),
    advice(
        "data.add_prefix('x')",
        sem("x1 ~ x2", pd.DataFrame(PUPILS[NAMES].to_numpy())),
        sem("x1 ~ x2", pd.DataFrame(PUPILS[NAMES].to_numpy()).add_prefix("x")),
    ),
    advice(
        "set it to NaN",
        sem(ONE, PUPILS.assign(x1=PUPILS.x1.mask(PUPILS.id == 1, np.inf))),
        sem(ONE, PUPILS.assign(x1=PUPILS.x1.mask(PUPILS.id == 1))),
    ),
    advice("Convert them to real numbers", sem(ONE, PUPILS.assign(x1=PUPILS.x1 + 0j)), sem()),
    advice("for a quantity, astype(float)", sem("x1 ~ age", SCHOOL), sem("x1 ~ age", SCHOOL.astype({"age": float}))),
    advice(
        "use pd.get_dummies",
        sem("x1 ~ school"),
        sem("x1 ~ school_Pasteur", pd.get_dummies(PUPILS, columns=["school"])),
    ),
    advice("Rescale them", sem(ONE, PUPILS.assign(x1=PUPILS.x1 * 1e200)), sem()),
    advice("Leave one of them out of the model", sem(f"{ONE} + total", TOTAL), sem(ONE, TOTAL)),
    advice("missing='ml' (FIML) keeps them", sem(ONE, GAPS), sem(ONE, GAPS, missing="ml")),
    advice("missing='pairwise' keeps them", ordinal(data=ITEM_GAPS), ordinal(data=ITEM_GAPS, missing="pairwise")),
    advice(
        "missing='ml_x' or fixed_x=False keeps them",
        sem("x3 ~ x1", GAPS, missing="ml"),
        sem("x3 ~ x1", GAPS, missing="ml_x"),
        sem("x3 ~ x1", GAPS, missing="ml", fixed_x=False),
    ),
    advice(
        "conditional_x=False keeps them",
        ordinal(REGRESSION, COVARIATE_GAPS, missing="pairwise"),
        ordinal(REGRESSION, COVARIATE_GAPS, missing="pairwise", conditional_x=False),
    ),
    advice("Use missing='pairwise'", ordinal(missing="ml"), ordinal(missing="pairwise")),
    advice("Use missing='ml' (FIML)", sem(missing="pairwise"), sem(missing="ml")),
    advice("Leave one of them out", ordinal(downweight="huber"), ordinal(), sem(ITEMS, ANSWERS, downweight="huber")),
    advice(
        "Leave out downweight=, and use estimator='MLR'",
        sem(cluster="id", downweight="huber"),
        sem(cluster="id", estimator="MLR"),
    ),
    advice(
        "Use missing='robust_two_stage' or 'ml'",
        sem(ONE, GAPS, missing="two_stage", cluster="unit"),
        sem(ONE, GAPS, missing="robust_two_stage", cluster="unit"),
        sem(ONE, GAPS, missing="ml", cluster="unit"),
    ),
    advice("Leave it out", sem(gamma="unbiased", missing="ml"), sem(missing="ml")),
    advice("tends to be too small. Leave it out", sem(cluster="id", se="standard"), sem(cluster="id")),
    advice("Choose one of them", sem(std_lv=True, effect_coding=True), sem(std_lv=True), sem(effect_coding=True)),
    advice("so pass group=", sem(group_equal="loadings"), sem(group_equal="loadings", group="sex")),
    advice(
        "use fixed_x=True",
        sem("x1 ~ x2", conditional_x=True),
        sem("x1 ~ x2", fixed_x=True),
    ),
    advice(
        "fixed_x=True needs conditional_x=True",
        ordinal(REGRESSION, fixed_x=True, conditional_x=False),
        ordinal(REGRESSION, fixed_x=True, conditional_x=True),
    ),
    advice(
        "Use 'mixture'", then(sem(estimator="ULS"), "tests", "peba"), then(sem(estimator="ULS"), "tests", "mixture")
    ),
    advice(
        "use 'corrected_residual'",
        then(sem(), "tests", "corrected_adf"),
        then(sem(), "tests", "corrected_residual"),
    ),
    advice(
        "Use estimator='ML' or 'MLR'",
        sem("x1 ~ sex", estimator="MLF", **RANDOM_X),
        sem("x1 ~ sex", estimator="ML", **RANDOM_X),
        sem("x1 ~ sex", estimator="MLR", **RANDOM_X),
    ),
    advice(
        "take it as fixed, with fixed_x",
        sem("x1 ~ sex", estimator="WLS", **RANDOM_X),
        sem("x1 ~ sex", estimator="WLS", meanstructure=True, fixed_x=True),
    ),
    advice(
        "Use MLM or MLR",
        sem(PATHS, PUPILS[:9], estimator="WLS"),
        sem(PATHS, PUPILS[:9], estimator="MLM"),
    ),
    advice(
        "name it in ordered=",
        sem("x1 ~~ half", BALANCED, estimator="DWLS"),
        sem("x1 ~~ half", BALANCED, estimator="DWLS", ordered="half"),
    ),
    advice(
        "use cluster= instead", sem(ONE, pd.concat([PUPILS] * 9).assign(id=range(2709)), group="id"), sem(cluster="id")
    ),
    advice(
        "or drop those",
        sem(ONE, with_gaps(PUPILS, "id"), cluster="id"),
        sem(ONE, with_gaps(PUPILS, "id").dropna(subset="id"), cluster="id"),
    ),
    advice("Leave such variables out", sem(f"{ONE}; f ~ rare", RARE, downweight="t"), sem(ONE, RARE, downweight="t")),
    advice("Treat it as continuous", ordinal(ONE, PUPILS.assign(x1=PUPILS.id)), sem(ONE, PUPILS, ordered=False)),
    advice("has only one category", ordinal(data=ANSWERS.assign(q4=1)), ordinal("f =~ q1 + q2 + q3")),
    advice(
        "Merge each such category with its neighbour",
        ordinal(data=NO_YOUNG_FIVE, group="cohort"),
        ordinal(data=NO_YOUNG_FIVE.assign(q1=NO_YOUNG_FIVE.q1.clip(upper=4)), group="cohort"),
    ),
    advice(
        "may never be observed together",
        ordinal(data=ITEMS_APART, missing="pairwise"),
        ordinal("f =~ q2 + q3 + q4", ITEMS_APART, missing="pairwise"),
    ),
    advice(
        "Such variables repeat each other", ordinal(data=ANSWERS.assign(q4=ANSWERS.q1)), ordinal("f =~ q1 + q2 + q3")
    ),
    advice(
        "Leave out what is constant",
        ordinal(f"{REGRESSION} + x2", ANSWERS.assign(x2=1.0)),
        ordinal(REGRESSION, ANSWERS.assign(x2=1.0)),
    ),
    advice(
        "Leave one of them out", ordinal(f"{REGRESSION} + x2", ANSWERS.assign(x2=2 * ANSWERS.x1)), ordinal(REGRESSION)
    ),
    advice(
        "leave out the covariate", ordinal(f"{REGRESSION} + x2", ANSWERS.assign(x2=ANSWERS.q1)), ordinal(REGRESSION)
    ),
    advice(
        "have only two values but are treated as normal",
        ordinal(f"{ITEMS}; f ~ x2", conditional_x=False),
        ordinal(f"{ITEMS}; f ~ x2", conditional_x=True),
    ),
    advice(
        "Name them in `ordered`",
        ordinal(f"{ITEMS} + b1", ordered=["q1", "q2", "q3", "q4"]),
        ordinal(f"{ITEMS} + b1", ordered=["q1", "q2", "q3", "q4", "b1"]),
    ),
    advice("Give each variable its own name", read_cov("1 .3 1", "a a"), read_cov("1 .3 1")),
    advice("Write decimal points", read_cov("1\n0,3 1"), read_cov("1\n0.3 1")),
    advice("Leave out headings, row labels", read_cov("a 1\nb .3 1"), read_cov("1\n.3 1")),
    advice("give the lower triangle alone", read_cov("1 .2\n.3 1"), read_cov("1\n.3 1")),
    advice("Check its decimal point", read_cov("1\n3 1"), read_cov("1\n.3 1")),
    advice("Leave sds out for covariances", read_cov("2\n.3 2", sds=[1, 2]), read_cov("2\n.3 2")),
    advice("Leave one of them out", partial(ss.mardia, TOTAL[["x1", "x2", "total"]]), partial(ss.mardia, TOTAL[NAMES])),
    advice("Select fewer columns", partial(ss.mardia, PUPILS[NAMES][:4]), partial(ss.mardia, PUPILS[NAMES[:2]][:4])),
    advice(
        "Take it out of columns=",
        partial(ss.robust_transform, PUPILS, columns=["x1", "sex"], group="sex"),
        partial(ss.robust_transform, PUPILS, columns=["x1"], group="sex"),
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_following_it_works(words, before, ways):
    check(words, before, ways)


@pytest.mark.parametrize("ordered", [False, True])
def test_the_quoted_python_converts_a_column(ordered):
    data = ANSWERS.assign(q1=ANSWERS.q1.astype(object).mask(ANSWERS.index == 3, "."))
    fitting = sem(ITEMS, data, ordered=ordered)
    code = re.search(r"\w+\[.q1.\] = pd.to_numeric\(.*?coerce.\)", said(fitting))[0]
    exec(code, {"pd": pd, "data": data})
    assert not said(fitting)


def test_the_quoted_python_orders_the_categories():
    data = ANSWERS.assign(q1=ANSWERS.q1.map(dict(enumerate("abcde", 1))))
    code = re.search(r"\w+\[.q1.\] = pd.Categorical\(.*ordered=True\)", said(ordinal(data=data)))[0]
    exec(code, {"pd": pd, "data": data})
    assert not said(ordinal(data=data))


def test_fiml_fits_variables_that_are_never_observed_together():
    assert "Use missing='ml', which does not" in said(sem(ONE, APART, missing="two_stage"))
    with pytest.warns(ss.SemWarning, match="never observed together"):
        assert ss.cfa(ONE, APART, missing="ml").identified
