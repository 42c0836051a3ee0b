"""Composites. Figures said to be lavaan's are from its version 0.7-2."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import semsyntax as ss
from semsyntax.estimation.optimizer.crossing import rescaled_to_markers
from semsyntax.models.composites.rules import composite_start
from tests.advice.following import ANSWERS, check, sem
from tests.conformance.runner import load
from tests.examples import chisq, differences, quietly, row

MODEL = "c1 <~ y1 + y2 + y3; f =~ y5 + y6 + y7; c3 <~ y9 + y10; f ~ c1; c3 ~ f + c1"
SURVEY = load("survey.csv")


def slopes(fit, column="est"):
    return fit.parameter_estimates().query("op == '~'")[column].tolist()


@pytest.mark.parametrize(
    ("convention", "errors", "npar"), [("fixed", [0.0259, 0.1679, 0.0487], 12), ("free", [0.0259, 0.1708, 0.0490], 21)]
)
def test_against_lavaan(convention, errors, npar):
    fit = ss.sem(MODEL, SURVEY, composites_cov=convention)
    assert slopes(fit, "se") == pytest.approx(errors, abs=6e-5)
    assert fit.fit_measures("npar", "df", "chisq").tolist() == pytest.approx([npar, 15, 40.0681], abs=1e-3)


def test_a_composites_intercept_gives_it_the_mean_of_its_sum():
    table = ss.sem(MODEL, SURVEY, meanstructure=True).parameter_estimates()
    assert [row(table, name, "~1")["est"] for name in ("c1", "c3", "y1")] == pytest.approx(
        [13.2835, 3.6716, 3.3248], abs=2e-4
    )
    assert not table.duplicated(["lhs", "op", "rhs"]).any()


@pytest.mark.parametrize(
    ("model", "lavaans"),
    [
        ("c1 <~ y1 + y2 + y3; c2 <~ y9 + y10; c1 + c2 + y5 ~ age + female", [9.7855, 11]),
        ("a <~ y1 + y2; b <~ y5 + y6; c <~ y9 + y10; g =~ a + b + c", [21.4199, 6]),
        ("c1 <~ 1*y1 + 1*y2 + 1*y3; c2 <~ y9; y5 ~ c1 + c2", [7.1651, 4]),
    ],
)
def test_other_shapes_against_lavaan(model, lavaans):
    fit = ss.sem(model, SURVEY)
    assert fit.fit_measures("chisq", "df").tolist() == pytest.approx(lavaans, abs=1e-3)


def test_two_composites_are_the_first_canonical_pair():
    left, right = ["y1", "y2", "y3"], ["y5", "y6"]
    cov = SURVEY[left + right].cov().to_numpy()
    squares = linalg.eigvalsh(cov[:3, 3:] @ np.linalg.inv(cov[3:, 3:]) @ cov[3:, :3], cov[:3, :3])
    fit = ss.sem("a <~ y1 + y2 + y3; b <~ y5 + y6", SURVEY)
    assert row(fit.standardized_solution(), "a", "~~", "b")["est_std"] ** 2 == pytest.approx(squares[-1])
    assert chisq(fit) == pytest.approx(-len(SURVEY) * np.log(1 - squares[-2]))


@pytest.mark.parametrize("estimator", ["ML", "MLR"])
def test_fixed_weights_give_the_regression_of_the_sums(estimator):
    sums = SURVEY.assign(a=SURVEY["y1"] + 2 * SURVEY["y2"], b=SURVEY["y3"] + SURVEY["y4"])
    fit = ss.sem("a <~ y1 + 2*y2; b <~ y3 + 1*y4; b ~ a", SURVEY, estimator=estimator)
    usual = ss.sem("b ~ a", sums, estimator=estimator)
    assert slopes(fit) + slopes(fit, "se") == pytest.approx(slopes(usual) + slopes(usual, "se"), rel=1e-4)
    assert fit.r_squared().set_index("variable")["r2"].to_dict() == pytest.approx({"b": usual.r_squared()["r2"][0]})
    np.testing.assert_allclose(fit.predict()["a"], sums["a"] - sums["a"].mean(), atol=1e-6)


def test_lavaans_convention_warns_where_it_matters():
    with pytest.warns(ss.SemWarning, match=r"too small here, by \d\d% for b ~ a"):
        ss.sem("a <~ y1 + 2*y2; b <~ y3 + 1*y4; b ~ a", SURVEY, composites_cov="fixed")


def test_the_scaled_test_counts_the_indicators_covariances():
    """On normal data its factor is 1."""
    data = ss.simulate(ss.sem(MODEL, SURVEY), 5000, seed=1)
    for estimator in ("MLM", "MLR"):
        assert ss.sem(MODEL, data, estimator=estimator).fit_measures("chisq_scaling_factor").iloc[0] == pytest.approx(
            1, abs=0.04
        )


@pytest.mark.parametrize("means", [False, True])
def test_derivatives(means):
    point = ss.sem(f"{MODEL}; c1 ~ age", SURVEY, meanstructure=means)._fitted.point
    loss = point.loss
    theta = point.theta * np.random.default_rng(1).uniform(0.95, 1.05, len(point.theta))
    point = loss.at(theta)
    delta = loss.model.maps[0].spread(point.implied[0].jacobian.dense)
    np.testing.assert_allclose(delta, differences(lambda x: loss.at(x).implied[0].vector, theta), atol=1e-6)
    np.testing.assert_allclose(point.hessian(), differences(lambda x: loss.at(x).gradient, theta), atol=1e-4, rtol=1e-5)


def test_a_batch_gives_what_its_members_give():
    point = ss.sem(MODEL, SURVEY, meanstructure=True)._fitted.point
    assert point.loss.takes_batches
    thetas = point.theta * np.random.default_rng(1).uniform(0.95, 1.05, (3, len(point.theta)))
    batch = point.loss.at(thetas)
    for place, one in enumerate(map(point.loss.at, thetas)):
        np.testing.assert_allclose(batch.values[place], one.values, atol=1e-10)
        np.testing.assert_allclose(batch.gradient[place], one.gradient, atol=1e-10)
        np.testing.assert_allclose(batch.scoring_matrix()[place], one.scoring_matrix(), atol=1e-10)


def test_the_default_is_the_multiple_regression_with_random_predictors():
    fit = ss.sem("c <~ y1 + y2 + y3; y5 ~ c", SURVEY)
    regression = ss.sem("y5 ~ y1 + y2 + y3", SURVEY, fixed_x=False)
    np.testing.assert_allclose(*(each.fit_measures("logl", "npar", "aic") for each in (fit, regression)))
    path = row(fit.standardized_solution(), "y5", "~", "c")
    r_squared = regression.r_squared().r2[0]
    assert [path["est_std"] ** 2, path["se"]] == pytest.approx([r_squared, (1 - r_squared) / len(SURVEY) ** 0.5], 1e-4)


@pytest.mark.parametrize("weight", [1e-3, -0.02, -1.0])
@pytest.mark.parametrize("options", [{}, {"group": "g", "group_equal": "composite_weights"}])
def test_a_weak_or_negative_first_indicator_gives_the_same_solution(weight, options):
    rng = np.random.default_rng(14)
    x = rng.normal(size=(200, 3)) + 0.6 * rng.normal(size=(200, 1))
    errors = rng.normal(size=(200, 2))
    errors -= 0.9 * x @ np.linalg.lstsq(x, errors, rcond=None)[0]
    y = np.outer(x @ [weight, 0.6, 0.5], [0.4, -0.3]) + errors
    data = pd.DataFrame(np.column_stack([x, y]), columns=["x1", "x2", "x3", "y1", "y2"]).assign(g=np.arange(200) % 2)
    found = []
    for order in permutations(["x1", "x2", "x3"]):
        fit = ss.sem(f"c <~ {' + '.join(order)}; y1 + y2 ~ c", data, **options)
        found.append([chisq(fit), *fit.r_squared().r2])
    np.testing.assert_allclose(found, [found[0]] * 6, atol=1e-6)


def test_the_weights_of_a_contrast_start_with_the_same_signs_in_all_groups():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=["x1", "x2", "y"]).assign(g=np.arange(400) % 2)
    data["y"] += data.x1 - np.where(data.g, 0.6, 1.6) * data.x2
    fitted = ss.sem("c <~ NA*x1 + x2; y ~ 1*c", data, group="g")._fitted
    values = composite_start(fitted.model, fitted.samples, plain=False, seed=None)
    first, second = np.sign(values[[p.is_weight for p in fitted.table.parameters]]).reshape(2, 2)
    assert first.tolist() == second.tolist()


def test_rescaling_to_the_first_weights_keeps_the_solution():
    fitted = ss.sem(MODEL, SURVEY, meanstructure=True)._fitted
    other = ss.sem(MODEL.replace("<~ y1", "<~ -3*y1").replace("<~ y9", "<~ 0.2*y9"), SURVEY, meanstructure=True)._fitted
    values = rescaled_to_markers(fitted.model, other.values)
    np.testing.assert_allclose(values, fitted.values, rtol=1e-5, atol=1e-7)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.permutations(["y1", "y2", "y3"]), st.sampled_from([1e-3, -1.0, 1e4]))
def test_the_fit_depends_on_neither_the_order_nor_the_units(order, unit):
    model = MODEL.replace("y1 + y2 + y3", " + ".join(order))
    assert chisq(ss.sem(model, SURVEY.assign(y2=unit * SURVEY["y2"]))) == pytest.approx(40.0681, abs=1e-3)


def test_equal_weights_across_groups():
    fits = [ss.sem(MODEL, SURVEY, group="female", group_equal=equal) for equal in (None, "composite_weights")]
    apart = [ss.sem(MODEL, rows) for _, rows in SURVEY.groupby("female")]
    assert chisq(fits[0]) == pytest.approx(sum(map(chisq, apart)))
    assert ss.compare(*fits)["df_diff"].iloc[1] == 3


def test_equal_residuals_leave_the_indicators_of_composites_alone():
    fits = [ss.sem(MODEL, SURVEY, group="female", group_equal=equal) for equal in (None, "residuals")]
    assert ss.compare(*fits)["df_diff"].iloc[1] == 3


def test_missing_values():
    fit = ss.sem(MODEL, load("survey_missing.csv"), missing="ml")
    assert slopes(fit) == pytest.approx([0.1115, 0.9183, 0.1639], abs=2e-3)
    assert 41 < chisq(fit) < 41.4008


def test_a_modification_index_is_near_the_gain():
    model = "a <~ y1 + y2; b <~ y5 + y6; c <~ y9 + y10; d <~ y11 + y12; b ~ a; c ~ b; d ~ a + b + c"
    fit = ss.sem(model, SURVEY, rstarts=0)
    table = fit.modification_indices()
    assert set(table["lhs"]) | set(table["rhs"]) <= {"a", "b", "c", "d"}
    gain = chisq(fit) - chisq(ss.sem(f"{model}; c ~ a", SURVEY, rstarts=0))
    assert row(table, "c", "~", "a")["mi"] == pytest.approx(gain, rel=0.15)


def test_what_a_user_reads():
    fit = ss.sem(f"{MODEL}; f ~ b*c1; twice := 2*b", SURVEY)
    text = str(fit.summary(standardized=True, rsquare=True))
    assert "Composites" in text
    assert "could not be computed" not in text
    assert f"{2 * slopes(fit)[0]:.3f}" in text.split("Defined Parameters")[1]
    assert row(fit.standardized_solution(), "c1", "<~", "y3")["est_std"] == pytest.approx(0.450, abs=1e-3)
    assert list(fit.reliability().index) == list(fit.loadings()) == ["f"]
    assert list(fit.jacobian()) == list(fit.coef().index)
    assert not fit.vcov(standardized=True).columns.duplicated().any()
    assert fit.pseudo_chi_square()["stat"].tolist() == pytest.approx([40.0681] * 2, abs=1e-3)
    assert "y1 -> c1" in fit.diagram().dot().replace('"', "")


def test_the_bootstrap_agrees_with_the_sandwich():
    model = "a <~ y1 + 1*y2; b <~ y5 + y6; b ~ a"
    fit = ss.sem(model, SURVEY, se="bootstrap", bootstrap=60, seed=1)
    sandwich = ss.sem(model, SURVEY, estimator="MLR")
    assert slopes(fit, "se") == pytest.approx(slopes(sandwich, "se"), rel=0.3)
    assert not fit.bootstrap_draws().columns.duplicated().any()
    standardized = [each.standardized_solution().query("op == '~'") for each in (fit, sandwich)]
    np.testing.assert_allclose(*(table[["ci_lower", "ci_upper"]] for table in standardized), atol=0.05)


def test_advice_on_a_composites_own_moments():
    plain = "c <~ x1 + x2 + x3; x4 + x5 ~ c"
    formative = sem("c ~ x1 + x2 + x3; c =~ x4 + x5")
    for line in ("c ~~ c", "c ~~ NA*c", "c ~~ v*c"):
        check("write 'c ~ x1 + x2 + x3' in place of <~", sem(f"{plain}; {line}"), [sem(plain), formative])
    check("Leave the line out.", sem(f"{plain}; c ~ 0*1"), [sem(plain, meanstructure=True)])
    scaled = sem("c <~ NA*x1 + x2 + x3; x4 + x5 ~ c; c ~~ 1*c")
    check("write 'c <~ 1*x1 + x2 + x3', without NA*", scaled, [sem("c <~ 1*x1 + x2 + x3; x4 + x5 ~ c")])


@pytest.mark.parametrize(
    ("words", "before", "after"),
    [
        ("can belong to only one", "a <~ x1 + x2; b <~ x2 + x3; x4 ~ a + b", "a <~ x1 + x2; b <~ x3; x4 + x5 ~ a + b"),
        ("Write c here", "c <~ x1 + x2 + x3; x4 ~ c; x5 ~ x1", "c <~ x1 + x2 + x3; x4 ~ c; x5 ~ c"),
        ("take x1 out of the composite", "c <~ x1 + x2 + x3; x4 ~ c; x5 ~ x1", "c <~ x2 + x3; x4 ~ c; x5 ~ x1"),
    ],
)
def test_advice_on_indicators(words, before, after):
    check(words, sem(before), [sem(after)])


def test_advice_on_options():
    model = "c <~ x1 + x2 + x3; x4 + x5 ~ c"
    check("Leave it out", sem(model, effect_coding=True), [sem(model)])
    check("Leave one of them out", sem(model, aux=["x9"], missing="ml"), [sem(model, missing="ml")])
    sums = "c <~ 1*x4 + 1*x5; c ~ x6"
    check("Use composites_cov='free'", sem(sums, composites_cov="fixed"), [sem(sums, composites_cov="free")])
    items = "c <~ q1 + q2; q3 + q4 ~ c"
    as_continuous = sem(items, ANSWERS, ordered=False, estimator="MLR")
    check("pass ordered=False", sem(items, ANSWERS, ordered=True), [as_continuous])


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("c <~ y1 + y2; c =~ y5 + y6", {}, "both a composite and a factor"),
        ("f =~ y1 + y2 + y3; c <~ f + y5; y9 ~ c", {}, "sum of observed variables"),
        ("a <~ y1 + y2; b <~ y2 + y3; y5 ~ a + b", {}, "only one"),
        (f"{MODEL}; f ~ y1", {}, "only through it"),
        (f"{MODEL}; y1 ~~ y5", {}, "only through it"),
        (f"{MODEL}; c1 ~~ 1*c1", {}, "not a parameter"),
        (MODEL, {"correlation": True}, "not implemented"),
        (MODEL, {"effect_coding": True}, "not implemented"),
    ],
)
def test_refusals(model, options, words):
    with quietly(), pytest.raises(ss.SpecificationError, match=words):
        ss.sem(model, SURVEY, **options)


def test_a_composite_that_relates_to_nothing_is_not_identified():
    with pytest.warns(ss.SemWarning, match="not identified"):
        ss.sem("c <~ y1 + y2 + y3", SURVEY)
