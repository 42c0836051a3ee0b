"""Advice that takes unusual data or options to draw."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semsyntax as ss
from tests.advice.following import ANSWERS, ONE, PUPILS, TWO, advice, check, ordinal, said, sem, then

NAMES = ["x1", "x2", "x3", "x9"]
ITEM_NAMES = ["q1", "q2", "q3", "q4"]
COV = PUPILS[NAMES].cov()
POPULATION = "f =~ 0.7*a + 0.7*b + 0.7*c + 0.7*d"
TWO_FACTORS = "f =~ 1*a + 1*b; g =~ 1*c + 1*d; f ~~ 0.5*g"
MIMIC = f"{ONE}; f ~ x4"
BASELINE = "x1 ~~ x1; x4 ~~ x4"
LABELLED = "f =~ x1 + a*x2 + b*x3 + x9"
HUGE = PUPILS.assign(x2=PUPILS.x2 * 1e4)
TOTAL = PUPILS.assign(total=(PUPILS.x1 + PUPILS.x2).mask(PUPILS.index < 10, 0))
IMPOSSIBLE = 2 * pd.DataFrame([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], NAMES[:3], NAMES[:3])
ITEMS_APART = ANSWERS[ITEM_NAMES].assign(q1=ANSWERS.q1[:300], q2=ANSWERS.q2[300:])


def unequal_kurtoses():
    """Two columns that correlate almost perfectly but for one far case."""
    values = np.random.default_rng(1).normal(size=(2000, 3))
    values[:, 1] = values[:, 0] + 0.05 * values[:, 1]
    values[0, 1] = 20
    return pd.DataFrame(values, columns=NAMES[:3])


def unequal_tails():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(1200, 1)) + rng.normal(size=(1200, 4))
    values[600:] *= np.sqrt(2 / rng.chisquare(4, (600, 1)))
    return pd.DataFrame(values, columns=NAMES).assign(g=np.repeat([0, 1], 600))


def careless(mended):
    rng = np.random.default_rng(1)
    answers = np.digitize(rng.normal(size=(3000, 1)) + 0.15 * rng.normal(size=(3000, 2)), [-1, -0.3, 0.3, 1])
    answers[0] = [4, 4] if mended else [0, 4]
    return pd.DataFrame(answers, columns=["q1", "q2"])


def summary(cov, model=ONE, **options):
    return sem(model, None, sample_cov=cov, sample_nobs=301, **options)


def simulate(population=POPULATION, **options):
    return partial(ss.simulate, population, 50, seed=1, **options)


def polychoric(data, **options):
    return partial(ss.polychoric, data, **{"ordered": True, **options})


def transform(data=PUPILS, **options):
    return partial(ss.robust_transform, data, **options)


def within(limit):
    def weights(distances):
        return np.clip(2 - distances / limit, 0, 1)

    return ss.CaseWeights(weights, lambda squared: weights(np.sqrt(squared)))


def printed(chisq, scaling_factor=(1, 1)):
    return partial(ss.scaled_difference, chisq=chisq, scaling_factor=scaling_factor, df=(5, 4), scaled=False)


def over_time(model=TWO, occasions=("visual", "textual"), **options):
    return partial(ss.invariance, model, PUPILS, occasions=occasions, steps=["configural", "metric"], **options)


STRICT = {"group": "g", "group_equal": ["loadings", "residuals"]}
BY_SEX = {
    "sample_cov": {1: COV, 2: COV},
    "sample_nobs": {1: 150, 2: 151},
    "sample_mean": dict.fromkeys((1, 2), PUPILS[NAMES].mean()),
}
CASES = [
    advice("Rescale the variables", sem(TWO, HUGE, estimator="ULS"), sem(TWO, estimator="ULS")),
    advice(
        "Use estimator='MLM'",
        sem("x1 ~~ x2; x3 ~ x1", unequal_kurtoses(), estimator="HK"),
        sem("x1 ~~ x2; x3 ~ x1", unequal_kurtoses(), estimator="MLM"),
    ),
    advice(
        "Use estimator='HK' or 'ML'",
        summary(COV, estimator="EGLS", sample_kurtosis=[-1.2] * 4),
        summary(COV, estimator="HK", sample_kurtosis=[-1.2] * 4),
        summary(COV, estimator="ML"),
    ),
    advice(
        "use estimator='MLM' without downweight",
        sem(ONE, unequal_tails(), downweight="huber", **STRICT),
        sem(ONE, unequal_tails(), estimator="MLM", **STRICT),
    ),
    advice("Leave out test='swain'", sem(test="swain", group="sex"), sem(group="sex")),
    advice("such as downweight='huber'", sem(se="m_estimator"), sem(se="m_estimator", downweight="huber")),
    advice("Use test='scaled_shifted'", then(ordinal(), "tests", "rls"), then(ordinal(), "tests", "scaled_shifted")),
    advice(
        "Leave out method=",
        lambda: ss.compare(ordinal()(), ordinal("f =~ q1 + 1*q2 + q3 + q4")(), method="browne_residual_nt"),
        lambda: ss.compare(ordinal()(), ordinal("f =~ q1 + 1*q2 + q3 + q4")()),
    ),
    advice(
        "or fit the model with fixed_x=False",
        then(sem(MIMIC), "fit_measures", "cfi", baseline=BASELINE),
        then(sem(MIMIC), "fit_measures", "cfi", baseline="x1 ~~ x1"),
        then(sem(MIMIC, fixed_x=False), "fit_measures", "cfi", baseline=BASELINE),
    ),
    advice("Check the order of the figures", printed((3, 9)), printed((9, 3))),
    advice(
        "Write it without group: blocks",
        over_time(f"group: 1\n{TWO}\ngroup: 2\n{TWO}", group="sex"),
        over_time(group="sex"),
    ),
    advice("List each variable in one place", over_time(occasions=[["visual", "textual"]] * 2), over_time()),
    advice(
        "predict(data, group='column')",
        then(sem(ONE, None, **BY_SEX), "predict", PUPILS),
        then(sem(ONE, None, **BY_SEX), "predict", PUPILS, group="sex"),
    ),
    advice(
        "the fit needs meanstructure=True",
        then(sem(), "score_test", add="x1 ~ 1"),
        then(sem(f"{ONE}; x1 ~ 0*1"), "score_test", add="x1 ~ 1"),
    ),
    advice(
        "Leave out robust=",
        then(sem(), "score_test", add="x1 ~~ x2", method="scaled", robust=False),
        then(sem(), "score_test", add="x1 ~~ x2", method="scaled"),
    ),
    advice("use 'srmr'", then(sem(), "fit_measures", "wrmr"), then(sem(), "fit_measures", "srmr")),
    advice("Look for a typing error", summary(IMPOSSIBLE, "x1 ~ x2 + x3"), summary(IMPOSSIBLE.abs(), "x1 ~ x2 + x3")),
    advice(
        "Label it with the same names",
        partial(ss.cov_from_text, "1 .3 1", ["a", "b"], sds=pd.Series({"a": 1, "c": 2})),
        partial(ss.cov_from_text, "1 .3 1", ["a", "b"], sds=pd.Series({"a": 1, "b": 2})),
    ),
    advice(
        "Leave constant columns out", partial(ss.mardia, PUPILS[NAMES].assign(c=1)), partial(ss.mardia, PUPILS[NAMES])
    ),
    advice(
        "with NaN if the response is missing",
        ordinal(data=ANSWERS.assign(q1=ANSWERS.q1.astype(float).mask(ANSWERS.index == 0, np.inf))),
        ordinal(data=ANSWERS.assign(q1=ANSWERS.q1.mask(ANSWERS.index == 0))),
    ),
    advice("Rename or drop the copies", polychoric(ANSWERS[["q1", "q2", "q1"]]), polychoric(ANSWERS[["q1", "q2"]])),
    advice(
        "Leave out such columns",
        polychoric(ITEMS_APART, missing="listwise"),
        polychoric(ITEMS_APART.drop(columns="q1"), missing="pairwise"),
    ),
    advice(
        "Leave out one of each pair",
        polychoric(ITEMS_APART, missing="pairwise"),
        polychoric(ITEMS_APART.drop(columns="q1"), missing="pairwise"),
    ),
    advice(
        "has no observed values",
        polychoric(ANSWERS[ITEM_NAMES].assign(q5=np.nan), missing="pairwise"),
        polychoric(ANSWERS[ITEM_NAMES], missing="pairwise"),
    ),
    advice("Look for careless or miscoded responses", polychoric(careless(False)), polychoric(careless(True))),
    advice("let the weights reach further", sem(downweight=within(0.1)), sem(downweight=within(5))),
    advice(
        "or correct those values",
        transform(TOTAL, columns=["x1", "x2", "total"]),
        transform(TOTAL, columns=["x1", "total"]),
    ),
    advice("Name at least one numeric column", transform(columns=[]), transform(columns=["x1"])),
    advice(
        "name only the others in columns=",
        transform(PUPILS[[*NAMES, "school"]].assign(c=1)),
        transform(PUPILS.assign(c=1), columns=NAMES),
    ),
    advice(
        "or leave out group=", transform(PUPILS.assign(g=np.nan), columns=NAMES, group="g"), transform(columns=NAMES)
    ),
    advice(
        "shape the factors and errors instead",
        simulate(skewness={"a": 3, "b": -3}, kurtosis={"a": 15, "b": 15}, population="f =~ 3*a + 3*b"),
        simulate(skewness={"a": 0.5, "b": -0.5}, population="f =~ 3*a + 3*b"),
        simulate(latent_skewness={"a": 3, "b": -3}, latent_kurtosis={"a": 15, "b": 15}, population="f =~ 3*a + 3*b"),
    ),
    advice(
        "Use latent_skewness and latent_kurtosis",
        simulate(TWO_FACTORS, latent_distribution={"f": stats.expon()}),
        simulate(TWO_FACTORS, latent_skewness={"f": 2}, latent_kurtosis={"f": 6}),
    ),
    advice("Add ')' before it", sem("x1 ~ start(1*x2 ~ x3"), sem("x1 ~ start(1)*x2; x2 ~ x3")),
    advice("Close or remove some", sem(f"x1 ~ {'(' * 500}1{')' * 500}*x2"), sem("x1 ~ (1)*x2")),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_following_it_works(words, before, ways):
    check(words, before, ways)


def test_the_2010_test_exists_where_the_printed_one_does_not():
    assert "fit both models and use ss.compare" in said(printed((9, 3), (1, 2)))
    fits = [ss.cfa(model, PUPILS, estimator="MLM") for model in (ONE, f"{LABELLED}; a == b")]
    assert ss.compare(*fits, method="satorra_bentler_2010").chisq_diff.iloc[1] > 0


def test_models_that_are_not_nested_have_information_criteria():
    fittings = [sem(f"{ONE}; x1 ~~ x2"), sem(f"{ONE}; x1 ~~ x3")]
    assert "Compare their information criteria" in said(lambda: ss.compare(*(fitting() for fitting in fittings)))
    assert all(then(fitting, "fit_measures", "aic", "bic")().notna().all() for fitting in fittings)


def test_fiml_fits_where_the_saturated_model_has_no_maximum():
    rows = PUPILS.assign(x9=PUPILS.x9[10:14])
    model = f"{ONE}; x9 ~~ 0.5*x9"
    assert "try missing='ml'" in said(sem(model, rows, missing="two_stage"))
    with pytest.warns(ss.SemWarning):
        assert ss.cfa(model, rows, missing="ml").converged


def test_a_folder_in_place_of_a_report(tmp_path):
    check("Add a file name", then(sem(), "report", tmp_path), [then(sem(), "report", tmp_path / "report.html")])
