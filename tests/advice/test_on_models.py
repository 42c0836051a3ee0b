"""Advice about the model: where it quotes model text, that very text is used."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.advice.following import ANSWERS, ITEMS, ONE, PUPILS, TWO, advice, check, ordinal, said, sem
from tests.examples import HOLZINGER, chisq, quietly

SECOND_ORDER = f"{HOLZINGER}; g =~ visual + textual + speed"
SCALAR = {"group": "sex", "group_equal": ["loadings", "intercepts"]}


def random_intercepts():
    rng = np.random.default_rng(1)
    between, within = rng.normal(size=(2, 500, 2))
    columns = {}
    for t in (1, 2, 3):
        columns[f"x{t}"], columns[f"y{t}"] = (between + within).T
        within = within @ [[0.3, 0.15], [0.1, 0.3]] + rng.normal(size=(500, 2))
    lines = [f"RI{v} =~ 1*{v}1 + 1*{v}2 + 1*{v}3" for v in "xy"]
    lines += [f"w{v}{t} =~ 1*{v}{t}; {v}{t} ~~ 0*{v}{t}" for v in "xy" for t in (1, 2, 3)]
    lines += [f"wx{t} + wy{t} ~ wx{t - 1} + wy{t - 1}; wx{t} ~~ wy{t}" for t in (2, 3)]
    return "\n".join(lines), pd.DataFrame(columns)


def bifactor():
    rng = np.random.default_rng(1)
    loadings = np.column_stack([np.linspace(0.4, 0.9, 12), np.kron(np.eye(3), [[0.8], [0.4], [0.7], [0.5]])])
    values = rng.normal(size=(1000, 4)) @ loadings.T + 0.6 * rng.normal(size=(1000, 12))
    names = [f"y{k}" for k in range(12)]
    lines = [f"s{k} =~ {' + '.join(names[4 * k : 4 * k + 4])}" for k in range(3)]
    return "\n".join([f"g =~ {' + '.join(names)}", *lines]), pd.DataFrame(values, columns=names)


ADDITIONS = {
    "no scale": (ONE, PUPILS, {"auto_fix_first": False}),
    "no scale in groups": (TWO, PUPILS, {"auto_fix_first": False, "group": "sex"}),
    "no scale, ordinal": (ITEMS, ANSWERS, {"auto_fix_first": False, "ordered": True}),
    "a freed marker": ("f =~ NA*x1 + x2 + x3 + x9", PUPILS, {}),
    "no origin": (TWO, PUPILS, {"meanstructure": True, "int_lv_free": True}),
    "no origin above": (SECOND_ORDER, PUPILS, SCALAR),
    "two indicators": ("f =~ x4 + x5", PUPILS, {}),
    "one indicator": ("f =~ x4; f ~ x5", PUPILS, {"auto_fix_single": False}),
    "random intercepts": (*random_intercepts(), {}),
    "bifactor": (*bifactor(), {}),
    "a product": ("x2 ~ x1; x3 ~ x1 + x2 + x1:x2", PUPILS, {}),
    "a product with a mediator": ("x2 ~ x1; x3 ~ x2 + x1 + x4 + x2:x4", PUPILS, {}),
    "means of covariates": ("x1 ~ 1 + x2 + x3", PUPILS, {"fixed_x": False, "int_ov_free": False}),
}


@pytest.mark.parametrize("name", ADDITIONS)
def test_adding_the_quoted_lines_mends_the_model(name):
    model, data, options = ADDITIONS[name]
    lines = re.findall(r"[Aa]dd '([^']+)'", said(sem(model, data, **options)))
    assert lines
    assert not said(sem("\n".join([model, *lines]), data, **options))


@pytest.mark.parametrize("name", ["a product", "a product with a mediator", "means of covariates"])
def test_the_added_lines_leave_no_misfit_of_their_own(name):
    model, data, options = ADDITIONS[name]
    with quietly():
        before = ss.sem(model, data, **options)
    after = ss.sem("\n".join([model, *re.findall(r"[Aa]dd '([^']+)'", before.problems[0])]), data, **options)
    assert chisq(after) < chisq(before) / 10


def test_fixing_the_parameters_proposed_identifies_the_model():
    model = "f =~ x1 + x2 + x3; x1 ~~ x2"
    lhs, op, rhs = re.search(r"Fix or constrain 1 of them, such as '?(\w+) (\S+) (\w+)", said(sem(model))).groups()
    assert not said(sem(f"{model}; {lhs} {op} 0*{rhs}"))


@pytest.mark.parametrize("term", ["a*x2 + a*x3", "x2 + equal('f =~ x2')*x3"])
def test_both_ways_to_write_a_label_in_groups(term):
    model = f"f =~ x1 + {term} + x9"
    same, different = re.findall(r"c\([^)]*\)", said(sem(model, group="sex")))
    written = [re.sub(r"\ba(?=\*)|equal\(.*\)", vector, model) for vector in (same, different)]
    confirmed, apart = (ss.cfa(text, PUPILS, group="sex") for text in written)
    with quietly():
        assert chisq(confirmed) == pytest.approx(chisq(ss.cfa(model, PUPILS, group="sex")))
    loadings = apart.parameter_estimates().query("op == '=~' and rhs in ['x2', 'x3']").est.to_numpy()
    assert loadings[0] == loadings[1] != loadings[2] == loadings[3]


def in_groups(model, **options):
    return sem(model, group="sex", **options)


def invariance(model=ONE, data=PUPILS, **options):
    return partial(ss.invariance, model, data, **options)


MARKER_FREED = {"group_equal": "loadings", "group_partial": "f =~ x1"}
BLOCKS = "group: {}\nf =~ x1 + x2 + x3 + x9\ngroup: {}\nf =~ x1 + x2 + x3 + x9"
COVS = {sex: rows[["x1", "x2", "x3", "x9"]].cov() for sex, rows in PUPILS.groupby("sex")}
SUMMARIES = {"data": None, "sample_cov": COVS, "sample_nobs": {1: 146, 2: 155}}
MEANS = {sex: rows[["x1", "x2", "x3", "x9"]].mean() for sex, rows in PUPILS.groupby("sex")}
WAVES = "f =~ q1 + q2 + q3; g =~ q5 + q6 + q7"
OVER_TIME = partial(invariance, WAVES, occasions=["f", "g"], steps=["configural", "metric"])
NO_FIVE = ANSWERS.assign(q5=ANSWERS.q5.clip(upper=4))
CASES = [
    advice("a third indicator", sem("f =~ x4 + x5"), sem("f =~ x4 + x5 + x6")),
    advice(
        "write 'f =~ 1*x1' in place of its NA*",
        sem("f =~ NA*x1 + NA*x2 + NA*x3; f ~~ NA*f"),
        sem("f =~ 1*x1 + NA*x2 + NA*x3; f ~~ NA*f"),
    ),
    advice(
        "write that term as c(1, NA)*x1",
        in_groups(ONE, **MARKER_FREED),
        in_groups("f =~ c(1, NA)*x1 + x2 + x3 + x9", **MARKER_FREED),
    ),
    advice("Head every block", in_groups(BLOCKS.format("A", 1)), in_groups(BLOCKS.format(2, 1))),
    advice("there is one group: pass group=", sem("x1 ~ c(a, b)*x2"), in_groups("x1 ~ c(a, b)*x2")),
    advice("Give the factor a name of its own", sem("x1 =~ x1 + x2 + x3"), sem("f =~ x1 + x2 + x3")),
    advice("Rename the factor", sem("x4 =~ x1 + x2 + x3; x5 ~ x4"), sem("f =~ x1 + x2 + x3; x5 ~ f")),
    advice("Keep one of them", sem(f"{ONE}; x2 ~ f"), sem(ONE)),
    advice("Add 'q1' to ordered=", sem(f"{ITEMS}; q1 | t1", ANSWERS), ordinal(f"{ITEMS}; q1 | t1", ordered="q1")),
    advice(
        "use parameterization='theta'",
        ordinal(f"{ITEMS}; q1 ~~ a*q1; a == 2"),
        ordinal(f"{ITEMS}; q1 ~~ a*q1; a == 2", parameterization="theta"),
    ),
    advice(
        "use parameterization='delta'",
        ordinal(f"{ITEMS}; q1 ~*~ 2*q1", parameterization="theta"),
        ordinal(f"{ITEMS}; q1 ~*~ 2*q1", parameterization="delta"),
    ),
    advice(
        "are not parameters. Use parameterization='theta'",
        ordinal(group="cohort", group_equal=["thresholds", "loadings", "residuals"]),
        ordinal(group="cohort", group_equal=["thresholds", "loadings", "residuals"], parameterization="theta"),
    ),
    advice("Check the fixed values", sem("x1 ~~ 1*x1 + 2*x2; x2 ~~ 1*x2"), sem("x1 ~~ 1*x1 + 0.2*x2; x2 ~~ 1*x2")),
    advice("may contradict each other", sem("x1 ~ a*x2; a > 2; a < 1"), sem("x1 ~ a*x2; a > 2")),
    advice("Look for a division by zero", sem("x1 ~ a*x2; r := log(-a)"), sem("x1 ~ a*x2; r := log(a)")),
    advice(
        "Use 'WLS'",
        sem("x1 ~ a*x2 + b*x3; a == b^2", estimator="LADF"),
        sem("x1 ~ a*x2 + b*x3; a == b^2", estimator="WLS"),
    ),
    advice("Free that parameter", sem(f"{ONE}; x2 ~~ 1*x2", downweight="huber"), sem(downweight="huber")),
    advice(
        "compare them with estimator='MLM'",
        sem(f"{ONE}; x2 ~~ 1*x2", estimator="HK"),
        sem(f"{ONE}; x2 ~~ 1*x2", estimator="MLM"),
    ),
    advice(
        "Rescale them to similar sizes",
        sem(TWO, PUPILS.assign(x1=PUPILS.x1 * 1e4, x4=PUPILS.x4 * 1e4), estimator="ULS"),
        sem(TWO, estimator="ULS"),
    ),
    advice("invariance sets group_equal itself", invariance(**SCALAR), invariance(group="sex")),
    advice("pass group=, occasions=", invariance(), invariance(TWO, occasions=["visual", "textual"])),
    advice("pass sample_mean", invariance(**SUMMARIES), invariance(**SUMMARIES, sample_mean=MEANS)),
    advice(
        "needs parameterization='theta'",
        invariance(ITEMS, ANSWERS, group="cohort", ordered=True, parameterization="delta", steps=["metric", "strict"]),
        invariance(ITEMS, ANSWERS, group="cohort", ordered=True, parameterization="theta", steps=["metric", "strict"]),
    ),
    advice(
        "Remove the labels",
        invariance("f =~ x1 + c(a, b)*x2 + x3 + x9", group="sex"),
        invariance(group="sex"),
        invariance("f =~ x1 + c(a, b)*x2 + x3 + x9", group="sex", group_partial="f =~ x2"),
    ),
    advice("Name both in ordered=", OVER_TIME(ANSWERS, ordered="q1"), OVER_TIME(ANSWERS, ordered=["q1", "q5"])),
    advice(
        "merge a category that is empty",
        OVER_TIME(NO_FIVE, ordered=True),
        OVER_TIME(NO_FIVE.assign(q1=ANSWERS.q1.clip(upper=4)), ordered=True),
    ),
    advice(
        "even if that is one name",
        invariance(f"{WAVES} + q8", ANSWERS, occasions=["f", "g"]),
        invariance(f"{WAVES} + q8", ANSWERS, occasions=[["f", "g"], ["q8"]]),
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_following_it_works(words, before, ways):
    check(words, before, ways)
