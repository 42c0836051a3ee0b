"""Correlation structures. Figures said to be lavaan's are from its version 0.7-2."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semsyntax as ss
from tests.conformance.runner import load
from tests.examples import chisq, differences, quietly, row

MODEL = "f =~ y1 + y2 + y3; g =~ y5 + y6 + y7; g ~ f + age + female"
ONE = "f =~ y1 + y2 + y3 + y4"
TIED = "f =~ NA*y1 + a*y1 + a*y2 + y3 + y4; f ~~ 1*f"
SURVEY = load("survey.csv")
NUMBERS = SURVEY.select_dtypes("number")
# MODEL is the one that lavaan fitted. It holds f uncorrelated with age, which the data contradict.
uncorrelated_control = pytest.mark.filterwarnings("ignore:f and age are modelled as uncorrelated")


def pair(fit, *key, group=None):
    return row(fit.parameter_estimates(), *key, group=group)[["est", "se"]].tolist()


@uncorrelated_control
def test_covariates_and_means_against_lavaan():
    fit = ss.sem(MODEL, SURVEY, correlation=True, meanstructure=True)
    assert pair(fit, "g", "~", "f") + pair(fit, "y5", "~1") == pytest.approx([0.5117, 0.0292, 4.1771, 0.1425], abs=1e-4)
    assert pair(fit, "age", "~~", "female")[0] == pytest.approx(SURVEY["age"].corr(SURVEY["female"]))
    assert fit.fit_measures("npar", "df", "chisq", "logl").tolist() == pytest.approx(
        [21, 18, 83.4635, -7650.5271], abs=1e-3
    )


def test_groups_against_lavaan():
    fit = ss.cfa(ONE, SURVEY, correlation=True, group="female", group_equal=["loadings", "intercepts"])
    assert pair(fit, "f", "~1", group=1) == pytest.approx([0.2767, 0.1079], abs=1e-4)
    assert fit.fit_measures("df", "chisq").tolist() == pytest.approx([10, 3.7171], abs=1e-3)


@uncorrelated_control
def test_missing_values_against_lavaan():
    fit = ss.sem(MODEL, load("survey_missing.csv"), correlation=True, missing="ml")
    assert [*pair(fit, "g", "~", "f"), chisq(fit)] == pytest.approx([0.5168, 0.0316, 81.1867], abs=1e-4)


def test_a_correlation_has_its_textbook_standard_error():
    r = SURVEY["y1"].corr(SURVEY["y5"])
    fit = ss.sem("y1 ~~ y5", sample_cov=NUMBERS.corr(), sample_nobs=900, correlation=True)
    assert pair(fit, "y1", "~~", "y5") == pytest.approx([r, (1 - r**2) / 30])


@pytest.mark.parametrize("estimator", ["ML", "MLR", "MLM", "GLS", "WLS"])
def test_a_scale_invariant_model_gives_its_standardized_solution(estimator):
    fit = ss.cfa(ONE, SURVEY, std_lv=True, correlation=True, estimator=estimator)
    usual = ss.cfa(ONE, SURVEY, std_lv=True, estimator=estimator)
    standardized = usual.standardized_solution()[["est_std", "se"]][:4]
    np.testing.assert_allclose(fit.parameter_estimates()[["est", "se"]][:4], standardized, rtol=1e-4)
    np.testing.assert_allclose(fit.tests()["stat"], usual.tests()["stat"], rtol=1e-4)


def test_it_is_the_covariance_structure_with_equal_standardized_loadings():
    constrained = "f =~ NA*y1 + a*y1 + b*y2 + y3 + y4; f ~~ 1*f; y1 ~~ u*y1; y2 ~~ v*y2; a^2*v == b^2*u"
    assert chisq(ss.cfa(TIED, SURVEY, correlation=True)) == pytest.approx(chisq(ss.cfa(constrained, SURVEY)), abs=1e-4)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([1e-4, 1.0, 7.0, 1e5]), min_size=4, max_size=4))
def test_a_correlation_matrix_gives_what_the_rows_give_in_any_units(units):
    items = SURVEY[["y1", "y2", "y3", "y4"]] * units
    fits = [
        ss.cfa(TIED, items, correlation=True),
        ss.cfa(TIED, sample_cov=items.corr(), sample_nobs=900, correlation=True),
    ]
    assert pair(fits[0], "f", "=~", "y1") == pytest.approx(pair(fits[1], "f", "=~", "y1"), rel=1e-6)
    assert chisq(fits[0]) == pytest.approx(chisq(fits[1]))


@uncorrelated_control
def test_some_variables_only():
    fit = ss.sem(MODEL, SURVEY, correlation=["y1", "y2", "y3", "age"])
    assert chisq(fit) == pytest.approx(83.4635, abs=1e-3)
    assert pair(fit, "g", "=~", "y6")[0] == pytest.approx(1.0836, abs=1e-4)
    assert pair(fit, "f", "=~", "y2")[0] == pytest.approx(0.9045, abs=1e-4)


@uncorrelated_control
def test_derivatives():
    model = f"{MODEL}; y9 ~ y5 + g; y10 ~ y9"
    point = ss.sem(model, SURVEY, correlation=True, meanstructure=True)._fitted.point
    loss = point.loss
    theta = point.theta * 1.02
    point = loss.at(theta)
    delta = loss.model.maps[0].spread(point.implied[0].jacobian.dense)
    np.testing.assert_allclose(delta, differences(lambda x: loss.at(x).implied[0].vector, theta), atol=1e-6)
    np.testing.assert_allclose(point.hessian(), differences(lambda x: loss.at(x).gradient, theta), atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("means", [False, True])
@uncorrelated_control
def test_what_does_not_depend_on_the_metric_is_unchanged(means):
    fit, usual = (ss.sem(MODEL, SURVEY, std_lv=True, meanstructure=means, correlation=own) for own in (True, False))
    np.testing.assert_allclose(fit.predict(), usual.predict(), atol=1e-4)
    np.testing.assert_allclose(fit.predict(method="bartlett"), usual.predict(method="bartlett"), atol=1e-4)
    np.testing.assert_allclose(fit.implied().cov, usual.implied().cov, atol=1e-5)
    np.testing.assert_allclose(fit.residuals("standardized"), usual.residuals("standardized"), atol=1e-3)
    np.testing.assert_allclose(fit.reliability(), usual.reliability(), atol=1e-5)
    np.testing.assert_allclose(fit.r_squared()["r2"], usual.r_squared()["r2"], atol=1e-5)
    np.testing.assert_allclose(ss.simulate(fit, 5, seed=1), ss.simulate(usual, 5, seed=1), atol=1e-3)
    indices = [row(own.modification_indices(), "y1", "~~", "y5")[["mi", "sepc_all"]].tolist() for own in (fit, usual)]
    assert indices[0] == pytest.approx(indices[1], rel=1e-3)
    assert "could not be computed" not in str(fit.summary(standardized=True))


def test_the_pseudo_chi_square_is_unchanged():
    fits = [ss.sem(f"{ONE}; y5 ~ f; y9 ~ y5", SURVEY, correlation=own) for own in (True, False)]
    np.testing.assert_allclose(*(fit.pseudo_chi_square()[["stat", "df"]] for fit in fits), rtol=1e-5)


def test_the_bootstrap_agrees_with_the_sandwich():
    fit = ss.sem("y1 ~ y5", SURVEY, correlation=True, se="bootstrap", bootstrap=60, seed=1)
    sandwich = ss.sem("y1 ~ y5", SURVEY, correlation=True, estimator="MLR", fixed_x=False)
    assert pair(fit, "y1", "~", "y5") == pytest.approx(pair(sandwich, "y1", "~", "y5"), rel=0.3)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (f"{ONE}; y1 ~~ a*y1", {}, "not a parameter"),
        (f"{ONE}; y1 ~*~ y2", {}, "a scale is written"),
        (
            ONE,
            {"group": "female", "group_equal": "residuals"},
            "group_equal='residuals' is not implemented with correlation",
        ),
        (ONE, {"correlation": ["y11"]}, "not an observed variable"),
    ],
)
def test_refusals(model, options, words):
    with quietly(), pytest.raises(ss.SpecificationError, match=words):
        ss.sem(model, SURVEY, **{"correlation": True, **options})
