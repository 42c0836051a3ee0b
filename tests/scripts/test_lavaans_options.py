"""The options that published scripts pass. tests/conformance holds their figures to lavaan's."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.estimation.options import reading as of_lavaan
from semsyntax.estimation.options.table import OPTIONS
from tests.advice.following import ANSWERS, ITEMS, ONE, PUPILS, advice, check, said, sem, then, with_gaps
from tests.examples import HOLZINGER, chisq, quietly
from tests.scripts.recorded import HERE, LAVAAN

DOCS = HERE.parents[1] / "docs"
COV = PUPILS[["x1", "x2", "x3", "x9"]].cov()
GAPS = with_gaps(PUPILS, "x1", "x2")
LABELLED = "f =~ x1 + a*x2 + b*x3 + x9"
POPULATION = "f =~ 0.7*a + 0.7*b + 0.7*c + 0.7*d"


def assert_same_fit(got, expected):
    pd.testing.assert_frame_equal(got.parameter_estimates(), expected.parameter_estimates(), atol=1e-6)


def named_in(page):
    text = re.sub(r"```.*?```", "", (DOCS / page).read_text(encoding="utf-8"), flags=re.DOTALL)
    return set(re.findall(r"[\w.]+", " ".join(re.findall(r"`([^`]+)`", text))))


def test_every_option_of_lavaans_is_ours_or_has_its_row():
    names = {name.replace(".", "_") for name in LAVAAN["options"]}
    assert names - set(OPTIONS) - of_lavaan.KNOWN == set()
    assert of_lavaan.KNOWN - set(OPTIONS) - named_in("from-lavaan.md") == set()


def test_every_function_of_lavaans_has_its_row():
    assert set(LAVAAN["functions"]) - named_in("from-lavaan.md") == set()


def test_default_is_a_value_of_every_option():
    options = dict.fromkeys([*OPTIONS, *of_lavaan.KNOWN], "default")
    assert_same_fit(ss.cfa(ONE, PUPILS, **options), ss.cfa(ONE, PUPILS))


def test_but_a_column_or_a_group_may_be_called_default():
    rows = PUPILS.assign(default=PUPILS.sex.map({1: "default", 2: "other"}))
    assert list(ss.cfa(ONE, rows, group="default").implied()) == ["default", "other"]
    assert ss.cfa(ONE, rows, group="default", group_label="default").fit_measures("ntotal").item() == 146


def test_options_for_lavaans_optimizer_change_nothing():
    idle = {"control": {"iter.max": 1}, "check_gradient": False, "optim.method": "BFGS", "verbose": True}
    as_here = {"ridge": False, "zero_add": [0.5, 0], "h1_information": "structured", "bounds": False}
    assert_same_fit(ss.cfa(ONE, PUPILS, **idle, **as_here, start="simple", constraints=""), ss.cfa(ONE, PUPILS))


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ({"gamma_unbiased": True}, {"gamma": "unbiased"}),
        ({"gamma_n_minus_one": True}, {"gamma": "n-1"}),
        ({"test": ["satorra.bentler", "Browne.residual.nt.model"]}, {"test": ["satorra_bentler", "rls"]}),
        ({"iseed": 3, "se": "bootstrap", "bootstrap": 100}, {"seed": 3, "se": "bootstrap", "bootstrap": 100}),
    ],
)
def test_options_that_we_name_otherwise(theirs, ours):
    assert_same_fit(ss.cfa(ONE, PUPILS, estimator="MLM", **theirs), ss.cfa(ONE, PUPILS, estimator="MLM", **ours))


@pytest.mark.parametrize(
    "options",
    [{"ridge": True}, {"do_fit": False}, {"nacov": np.eye(3)}, {"estimator": "PML"}, {"bounds": "wide"}],
)
def test_what_we_lack_is_refused_as_such(options):
    with pytest.raises(ss.SpecificationError, match=r"^lavaan's .* is not implemented"):
        ss.cfa(ONE, PUPILS, **options)


def test_an_explicit_option_outranks_mimic_and_the_summary_says_what_it_set():
    fit = ss.cfa(ONE, GAPS, mimic="mplus", group="sex")
    assert_same_fit(fit, ss.cfa(ONE, GAPS, missing="ml", group="sex", group_equal=["loadings", "intercepts"]))
    assert "missing='ml' and group_equal=['loadings', 'intercepts']" in " ".join(fit.summary().to_text().split())
    explicit = {"group": "sex", "missing": "listwise", "group_equal": "none"}
    assert_same_fit(ss.cfa(ONE, PUPILS, mimic="Mplus", **explicit), ss.cfa(ONE, PUPILS, group="sex"))


@pytest.mark.parametrize(
    "options",
    [
        {"downweight": "huber"},
        {"estimator": "MLM", "meanstructure": False},
        {"test": "peba"},
        {"data": None, "sample_cov": COV, "sample_nobs": 301},
    ],
)
def test_mimic_sets_no_default_that_would_be_refused(options):
    assert chisq(sem(mimic="Mplus", **options)()) == pytest.approx(chisq(sem(**options)()))


def test_mimic_leaves_the_steps_of_invariance_alone():
    first, second = (ss.invariance(ONE, PUPILS, group="sex", mimic=mimic).table for mimic in ("Mplus", None))
    np.testing.assert_allclose(first[["df", "chisq"]], second[["df", "chisq"]], rtol=1e-6)


def test_the_wishart_likelihood_is_ignored_under_fiml():
    with pytest.warns(ss.SemWarning, match="likelihood='wishart' is ignored"):
        fit = ss.cfa(ONE, GAPS, missing="ml", likelihood="wishart")
    assert chisq(fit) == chisq(ss.cfa(ONE, GAPS, missing="ml"))
    assert chisq(ss.cfa(ONE, GAPS, missing="ml", mimic="EQS")) == chisq(fit)


def test_std_ov_fits_and_scores_as_standardized_columns_do():
    model = f"{ONE}; f ~ ageyr"
    columns = PUPILS[COV.columns]
    by_hand = ss.sem(model, PUPILS.assign(**(columns - columns.mean()) / columns.std()))
    fit = ss.sem(model, PUPILS, std_ov=True)
    assert_same_fit(fit, by_hand)
    pd.testing.assert_series_equal(fit.fit_measures(), by_hand.fit_measures())
    pd.testing.assert_frame_equal(fit.predict(PUPILS[:5]), by_hand.predict()[:5])


@pytest.mark.parametrize("form", ["fit", "table", "numbered groups"])
def test_start_begins_at_the_given_estimates(form):
    fitting = sem(HOLZINGER, group="school", rstarts=0)
    earlier = fitting()
    table = earlier.parameter_estimates()
    start = {"fit": earlier, "table": table, "numbered groups": table.assign(group=pd.factorize(table.group)[0] + 1)}
    fit = fitting(start=start[form])
    assert fit._fitted.descent.iterations <= 1 < earlier._fitted.descent.iterations
    assert_same_fit(fit, earlier)


def test_start_chooses_between_mirrored_solutions():
    start = pd.DataFrame({"lhs": "f", "op": "=~", "rhs": COV.columns, "est": -0.6})
    assert (ss.cfa(ONE, PUPILS, std_lv=True, start=start).coef()[:4] < 0).all()


def test_bounds_reach_only_their_own_kind_of_variance():
    model = "f =~ x1 + x5 + x3"
    assert ss.cfa(model, PUPILS, bounds="pos.ov.var").coef()["x1~~x1"] == pytest.approx(0, abs=1e-8)
    with quietly():
        assert ss.cfa(model, PUPILS, bounds="pos.lv.var").coef()["x1~~x1"] == pytest.approx(-0.917, abs=1e-3)


def test_bounds_replaces_the_floor_of_an_exploratory_analysis():
    with quietly():
        fit = ss.efa(PUPILS[["x1", "x5", "x3"]], bounds="none")
    assert fit.coef()["x1~~x1"] == pytest.approx(-0.917, abs=1e-3)


def test_lavaan_frees_the_thresholds():
    bare = ss.lavaan(f"{ITEMS}; f ~~ 1*f", ANSWERS, ordered=True)
    assert_same_fit(bare, ss.cfa(f"{ITEMS}; f ~~ 1*f", ANSWERS, ordered=True, auto_fix_first=False))


def test_a_factor_named_like_a_column_is_the_factor():
    with pytest.warns(ss.SemWarning, match="which the model therefore ignores"):
        fit = ss.cfa(ONE.replace("f", "grade"), PUPILS)
    assert chisq(fit) == chisq(ss.cfa(ONE, PUPILS))


def bare(**options):
    return partial(ss.lavaan, ONE, PUPILS, auto_var=True, std_lv=True, **options)


def study(**options):
    return partial(ss.monte_carlo, POPULATION, "f =~ a + b + c + d", n=300, replications=2, seed=1, **options)


BY_SCHOOL = sem(group="school")().parameter_estimates()
ERRORS = "f =~ 1*x1 + x2 + x3; x1 ~~ x1; x2 ~~ x2; x3 ~~ x3"
CASES = [
    advice(
        "Write them, or pass auto_var=True",
        partial(ss.lavaan, "x1 ~ x2", PUPILS),
        partial(ss.lavaan, "x1 ~ x2; x1 ~~ x1", PUPILS),
        partial(ss.lavaan, "x1 ~ x2", PUPILS, auto_var=True),
    ),
    advice("Add 'f ~~ f'", partial(ss.lavaan, ERRORS, PUPILS), partial(ss.lavaan, f"{ERRORS}; f ~~ f", PUPILS)),
    advice("pass int_ov_free=True", bare(group="sex"), bare(group="sex", int_ov_free=True)),
    advice(
        "Leave out std_ov",
        sem(group="sex", group_equal="loadings", std_ov=True),
        sem(group="sex", group_equal="loadings"),
    ),
    advice(
        "would erase the differences",
        partial(ss.invariance, ONE, PUPILS, group="sex", std_ov=True),
        partial(ss.invariance, ONE, PUPILS, group="sex"),
    ),
    advice("Use standardized=True", study(std_ov=True), study(standardized=True)),
    advice(
        "Write the other lines in the model",
        sem(LABELLED, constraints="a == b; x1 ~~ x2"),
        sem(f"{LABELLED}; x1 ~~ x2", constraints="a == b"),
    ),
    advice("without the column 'group'", sem(start=BY_SCHOOL), sem(start=BY_SCHOOL[:14].drop(columns="group"))),
    advice("No parameter in start", sem("x4 ~ x5", start=sem()()), sem("x4 ~ x5")),
    advice("Leave one of them out", sem(group="sex", group_equal=["none", "means"]), sem(group_equal="none")),
    advice("'x1 ~ 0*1; f ~ 1'", sem(marker_int_zero=True), sem(f"{ONE}; x1 ~ 0*1; f ~ 1")),
    advice("lower() and upper()", sem(optim_bounds={"lower": "ov.var"}), sem(f"{ONE}; x1 ~~ lower(0)*x1")),
    advice("Use mimic='Mplus'", sem(gamma_vcov_mplus=True), sem(mimic="Mplus")),
    advice("baseline=", sem(baseline_type="nested"), then(sem(), "fit_measures", "cfi", baseline="x1 ~~ x2")),
    advice(
        "interval='monte_carlo'",
        sem(se_def="monte.carlo"),
        then(sem(f"{LABELLED}; d := a*b"), "parameter_estimates", interval="monte_carlo"),
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_following_the_advice_works(words, before, ways):
    check(words, before, ways)


def test_what_can_have_no_effect_is_said_to_be_ignored():
    assert "std_ov=True is ignored" in said(sem(data=None, sample_cov=COV, sample_nobs=301, std_ov=True))
    assert "sample_cov_rescale=False is ignored" in said(sem(missing="ml", sample_cov_rescale=False))


def test_fits_with_different_divisors_are_not_compared():
    fits = sem(LABELLED)(), sem(f"{LABELLED}; a == b", sample_cov_rescale=False)()
    with pytest.raises(ss.SemError, match="sample_cov_rescale"):
        ss.compare(*fits)
