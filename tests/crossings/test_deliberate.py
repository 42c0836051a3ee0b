"""The figures that differ from lavaan's on purpose, each held to something else; and the list that excuses them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests import dense
from tests.conformance.runner import Difference, load
from tests.crossings.deliberate import BY_SEED, RULES, excuse
from tests.examples import HOLZINGER, holzinger, quietly

ITEMS = "f =~ q1 + q2 + q3; g =~ q4 + q5 + q6"


def test_every_excuse_is_a_row_of_the_page():
    page = (Path(__file__).parents[2] / "docs" / "differences.md").read_text(encoding="utf-8")
    rules = [*RULES, *(rule for own in BY_SEED.values() for rule in own)]
    assert [rule.row for rule in rules if not re.search(rf"^\| {re.escape(rule.row)}", page, re.MULTILINE)] == []


def test_a_listed_seed_excuses_only_its_own_figures():
    case = {"id": "seed-25", "options": {}, "model": HOLZINGER, "expect": []}
    assert excuse("evaluation", case, None, Difference("score_test[test].stat", 2.0, 3.0, 0.1))
    assert not excuse("evaluation", case, None, Difference("wald_test[test].stat", 2.0, 3.0, 0.1))


def test_the_robust_cfi_of_continuous_wlsmv_follows_the_dense_formula():
    fit = ss.cfa(HOLZINGER, holzinger(), estimator="WLSMV")
    excesses = []
    for fitted in (fit._fitted, fit._fitted.baseline):
        theory = dense.Theory(fitted, "DWLS")
        excesses.append(fitted.statistic - np.trace(theory.u @ theory.gamma))
    assert fit.fit_measures("cfi_robust").iloc[0] == pytest.approx(1 - excesses[0] / excesses[1], abs=1e-6)


def test_a_copy_of_the_data_as_a_second_group_leaves_the_ordinal_robust_indices():
    data = load("likert.csv")
    twice = pd.concat([data.assign(copy=1), data.assign(copy=2)], ignore_index=True)
    names = ["cfi_robust", "tli_robust", "rmsea_robust"]
    alone = ss.cfa(ITEMS, data, ordered=True).fit_measures(*names)
    np.testing.assert_allclose(ss.cfa(ITEMS, twice, ordered=True, group="copy").fit_measures(*names), alone, atol=1e-6)


def test_the_robust_indices_under_fiml_do_not_depend_on_the_standard_errors():
    data = load("survey_missing.csv")
    fits = [ss.cfa("f =~ y1 + y2 + y3; g =~ y5 + y6 + y7", data, missing="ml", estimator=e) for e in ("ML", "MLF")]
    np.testing.assert_allclose(*(fit.fit_measures("cfi_robust", "rmsea_robust") for fit in fits))


def test_a_score_test_under_a_curved_constraint_is_that_under_its_tangent():
    """The figure is lavaan 0.7-2's, given the tangent as its constraint."""
    model = "m1 ~ a*x1 + x2; m2 ~ x2 + m1 + x3; y1 ~ b*m1 + m2; x1 ~~ x2; a == b^2"
    with quietly():
        fit = ss.sem(model, load("paths.csv"))
    assert fit.score_test(add="y1 ~ x1; m1 ~ x3").stat == pytest.approx(1.42309, abs=2e-5)


def test_effects_coding_holds_under_wls_and_leaves_the_chi_square():
    model = "f1 =~ y12 + y10 + y9; f2 =~ y6 + y8 + y7 + y5; f2 ~ f1"
    options = {"data": load("survey.csv"), "estimator": "WLS", "meanstructure": True}
    fit = ss.sem(model, effect_coding=True, **options)
    table = fit.parameter_estimates()
    assert table.query("lhs == 'f1' and op == '=~'").est.mean() == pytest.approx(1)
    assert table.query("lhs in ['y12', 'y10', 'y9'] and op == '~1'").est.sum() == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(fit.fit_measures("chisq"), ss.sem(model, **options).fit_measures("chisq"))


def test_an_inequality_that_binds_has_the_standard_errors_of_the_equality():
    model = "f1 =~ q7 + a*q8 + q5 + q6; f2 =~ q1 + q2 + b*q3; f1 + f2 ~ x1 + x2; a {} b"
    items = ["q1", "q2", "q3", "q5", "q6", "q7", "q8"]
    options = {"ordered": items, "estimator": "ULSMV", "parameterization": "theta", "rstarts": 0}
    with quietly():
        fits = [ss.sem(model.format(sign), load("likert.csv"), **options) for sign in (">", "==")]
    np.testing.assert_allclose(*(fit.parameter_estimates().se for fit in fits), rtol=1e-4)


def test_clusters_leave_the_estimates_of_ordinal_items_alone():
    """The figures are lavaan 0.7-2's."""
    data = load("likert.csv")
    order = data["q1"] + 2 * np.random.default_rng(0).normal(size=len(data))
    fit = ss.cfa(ITEMS, data.assign(school=order.rank().astype(int) // 20), ordered=True, cluster="school")
    assert fit.parameter_estimates().loc[1, ["est", "se"]].tolist() == pytest.approx([1.0505, 0.0348], abs=6e-5)
    assert fit.fit_measures("chisq", "chisq_scaled").tolist() == pytest.approx([343.0499, 513.9139], abs=1e-3)
