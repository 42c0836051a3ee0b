"""`update`, and the tables that a summary has on request."""

import pickle

import pandas as pd
import pytest

import semsyntax as ss
from tests.advice.following import ONE, PUPILS, check, ordinal, sem, then
from tests.examples import HOLZINGER, chisq

COV = PUPILS[["x1", "x2", "x3", "x9"]].cov()
WAVES = "i =~ 1*x4 + 1*x5 + 1*x6"


def assert_same_fit(got, expected):
    pd.testing.assert_frame_equal(got.parameter_estimates(), expected.parameter_estimates())


def test_update_adds_lines_and_changes_options():
    fit = ss.cfa(f"{ONE}  # a comment", PUPILS, estimator="MLM", std_lv=True)
    before = chisq(fit)
    assert_same_fit(fit.update("f ~ ageyr"), ss.cfa(f"{ONE}; f ~ ageyr", PUPILS, estimator="MLM", std_lv=True))
    assert_same_fit(fit.update(group="sex", estimator=None), ss.cfa(ONE, PUPILS, std_lv=True, group="sex"))
    assert_same_fit(fit.update(model=HOLZINGER).update(std_lv="default"), ss.cfa(HOLZINGER, PUPILS, estimator="MLM"))
    assert chisq(fit) == before


def test_update_keeps_the_functions_defaults():
    assert_same_fit(ss.growth(WAVES, PUPILS).update(data=PUPILS[:200]), ss.growth(WAVES, PUPILS[:200]))


def test_update_goes_between_rows_and_summaries():
    from_rows = ss.cfa(ONE, PUPILS)
    from_summaries = from_rows.update(sample_cov=COV, sample_nobs=301)
    assert chisq(from_summaries) == pytest.approx(chisq(from_rows))
    assert chisq(from_summaries.update(data=PUPILS[:200])) == chisq(ss.cfa(ONE, PUPILS[:200]))


def test_update_uses_the_columns_that_were_fitted():
    rows = PUPILS.copy()
    fit = ss.cfa(ONE, rows)
    rows["x1"] = rows.x4
    assert_same_fit(fit.update(), fit)


def test_a_pickled_fit_holds_no_other_column():
    stored = pickle.dumps(ss.cfa(ONE, PUPILS))
    assert b"Pasteur" not in stored
    fit = pickle.loads(stored)
    check("Pass data=", fit.update, [lambda: fit.update(data=PUPILS)])


def test_lines_cannot_be_added_to_blocks():
    model = f"group: 1\n{ONE}\ngroup: 2\n{ONE}"
    fitting = sem(model, group="sex")
    mended = then(fitting, "update", model=f"{model}; x2 ~~ x3")
    check("as model=", then(fitting, "update", "x2 ~~ x3"), [mended])


def test_a_step_of_invariance_cannot_be_updated():
    with pytest.raises(ss.SpecificationError, match="Only a fit of"):
        ss.invariance(ONE, PUPILS, group="sex").fits["metric"].update()


@pytest.mark.parametrize("fitting", [sem(), sem(estimator="MLM", group="sex"), ordinal()])
def test_the_summary_has_every_test_in_80_columns(fitting):
    fit = fitting()
    table = fit.summary(tests=True).to_text().split("All Tests:\n")[1].split("\n\n")[0].splitlines()
    assert max(map(len, table)) <= 80
    assert [line.split()[-1] for line in table[1:]] == [f"{p:.3f}" for p in fit.tests().pvalue.dropna()]


def test_the_summary_has_the_largest_modification_indices():
    text = ss.cfa(HOLZINGER, PUPILS).summary(modindices=True).to_text()
    first = text.split("Modification Indices:\n")[1].splitlines()[1]
    assert first.split() == ["visual", "=~", "x9", "36.411", "0.577", "0.515"]
    assert "No modification index" in ss.cfa("f =~ x1 + x2 + x3", PUPILS).summary(modindices=True, tests=True).to_text()
