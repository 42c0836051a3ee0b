"""The scaled and adjusted forms of the score and Wald tests."""

import numpy as np
import pytest

import semsyntax as ss
from tests.examples import holzinger

MODEL = "visual =~ x1 + a*x2 + b*x3; textual =~ x4 + c*x5 + d*x6; speed =~ x7 + x8 + x9"
ADDED = "visual =~ x9; x7 ~~ x8"
EQUAL = "a == b; c == d"
FORMS = ["robust", "scaled", "adjusted", "mixture"]


@pytest.fixture(scope="module", params=["ML", "MLM"])
def fit(request):
    return ss.cfa(MODEL, holzinger(), estimator=request.param)


@pytest.mark.parametrize(
    ("method", "stat", "df", "wald_pvalue"),
    [("scaled", 27.50198, 2, 0.00493), ("adjusted", 27.15218, 1.97456, 0.00682), ("robust", 25.98937, 2, 0.00341)],
)
def test_against_lavaan(fit, method, stat, df, wald_pvalue):
    score = fit.score_test(ADDED, method=method)
    np.testing.assert_allclose([score.stat, score.df], [stat, df], rtol=1e-4)
    assert fit.wald_test(EQUAL, method=method).pvalue == pytest.approx(wald_pvalue, abs=5e-6)


def test_all_forms_agree_on_one_constraint(fit):
    for test, constraint in ((fit.score_test, "x1 ~~ x9"), (fit.wald_test, "a == b")):
        pvalues = [test(constraint, method=method).pvalue for method in FORMS]
        np.testing.assert_allclose(pvalues, pvalues[0], rtol=1e-5)


def test_the_mixture_keeps_the_standard_statistic(fit):
    assert fit.score_test(ADDED, method="mixture").stat == pytest.approx(36.44898, rel=1e-5)
    assert fit.score_test(ADDED, method="standard").stat == pytest.approx(36.44898, rel=1e-5)


def test_refusals(fit):
    with pytest.raises(ss.SpecificationError, match="contradicts"):
        fit.score_test(ADDED, method="scaled", robust=False)
    with pytest.raises(ss.SpecificationError, match="Did you mean 'scaled'"):
        fit.wald_test(EQUAL, method="scald")
    with pytest.raises(ss.EstimationError, match="raw data"):
        ss.cfa(MODEL, sample_cov=holzinger().cov(numeric_only=True), sample_nobs=301).wald_test(EQUAL, method="scaled")
    with pytest.raises(ss.EstimationError, match="not a chi-square"):
        ss.cfa(MODEL, holzinger(), estimator="ULS").score_test(ADDED, method="standard")


def test_the_scaled_statistic_against_the_mixture_is_corrected_once(fit):
    table = fit.tests("scaled_mixture", "satorra_bentler", "mixture")
    assert table.stat["scaled_mixture"] == pytest.approx(table.stat["satorra_bentler"])
    assert table.pvalue["scaled_mixture"] == pytest.approx(table.pvalue["mixture"], rel=1e-5)
