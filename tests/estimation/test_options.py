"""Spellings of options, and combinations that are refused by name."""

import inspect

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.conformance.runner import load
from tests.examples import HOLZINGER, LIKERT, SURVEY, holzinger, quietly

ITEMS = [f"x{k}" for k in range(1, 10)]


def test_values_match_in_any_case_and_with_dots():
    options = {"se": "Robust.SEM", "test": "satorra.bentler", "estimator": "ml", "missing": None}
    spelled, preset = ss.cfa(HOLZINGER, holzinger(), **options), ss.cfa(HOLZINGER, holzinger(), estimator="mlm")
    pd.testing.assert_frame_equal(spelled.parameter_estimates(), preset.parameter_estimates())
    assert spelled.fit_measures("chisq.scaled").to_dict() == preset.fit_measures(["chisq_scaled"]).to_dict()


def test_options_show_in_the_signature():
    parameters = inspect.signature(ss.cfa).parameters
    assert parameters["group_equal"].kind is inspect.Parameter.KEYWORD_ONLY
    assert list(parameters)[:2] == ["model", "data"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimater": "ML"}, "Did you mean 'estimator'"),
        ({"std.lv": True}, "Did you mean 'std_lv'"),
        ({"estimator": "MLX"}, "Unknown estimator 'MLX'. Did you mean"),
        ({"se": "robust_sam"}, "Did you mean 'robust_sem'"),
        ({"test": ["satora_bentler"]}, "Did you mean 'satorra_bentler'"),
        ({"group": "school", "group_equal": "loading"}, "Did you mean 'loadings'"),
        ({"group": "schol"}, "Did you mean 'school'"),
        ({"group": "school", "group_label": ["Pastuer"]}, "Did you mean 'Pasteur'"),
        ({"group": "school", "group_equal": "loadings", "group_partial": "visual =~ x22"}, "mean 'visual =~ x2'"),
        ({"ordered": ["x11"]}, "Did you mean 'x1'"),
        ({"std_lv": "yes"}, "True or False"),
        ({"group": ["school", "sex"]}, "name of one column"),
        ({"bootstrap": 10.5}, "whole number"),
        ({"group_equal": "loadings"}, "need several groups"),
        ({"sample_nobs": 100}, "either data or summary statistics"),
        ({"estimator": "GLS", "likelihood": "normal"}, "is for ML"),
        ({"estimator": "MLM", "missing": "ml"}, "'MLM' is not implemented with missing='ml'.*MLR"),
        ({"estimator": "GLS", "missing": "fiml"}, "'GLS' is not implemented with missing='ml'"),
        ({"estimator": "GLS", "se": "robust_huber_white"}, "likelihood.*robust_sem"),
        ({"estimator": "MLR", "missing": "two_stage"}, "likelihood"),
        ({"missing": "pairwise"}, "missing='ml'"),
        ({"missing": "ml", "downweight": "huber"}, "downweight is not implemented with missing='ml'"),
        ({"cluster": "agemo", "downweight": "huber"}, "downweight is not implemented with cluster"),
        ({"cluster": "agemo", "gamma": "unbiased"}, "gamma='unbiased' is not implemented with cluster"),
        ({"cluster": "agemo", "estimator": "MLF"}, "first_order"),
        ({"se": "m_estimator"}, "needs downweight"),
    ],
)
def test_refusals_name_the_cause(options, words):
    with pytest.raises(ss.SemError, match=words):
        ss.cfa(HOLZINGER, holzinger(), **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"missing": "ml"}, "missing='pairwise'"), ({"estimator": "MLR"}, "WLSMV"), ({"downweight": "huber"}, "ordinal")],
)
def test_refusals_with_ordinal_items(options, words):
    with pytest.raises(ss.SemError, match=words):
        ss.cfa(LIKERT, load("likert.csv"), ordered=True, **options)


@pytest.mark.parametrize(
    "options",
    [{"estimator": name} for name in ("MLM", "MLR", "MLF", "WLS", "DWLS", "EGLS", "HK")]
    + [{"test": "mixture"}, {"missing": "ml"}, {"ordered": True}, {"cluster": "school"}],
)
def test_a_covariance_matrix_is_not_enough_for_methods_that_need_raw_data(options):
    with pytest.raises(ss.SemError, match="needs the raw"):
        ss.cfa(HOLZINGER, sample_cov=holzinger()[ITEMS].cov(), sample_nobs=301, **options)


def test_adf_with_fewer_cases_than_moments():
    with pytest.raises(ss.EstimationError, match=r"40 for 45 moments.*MLM"):
        ss.cfa(HOLZINGER, holzinger()[:40], estimator="ADF")


def test_a_matrix_too_large_for_memory_is_refused_before_it_is_made(monkeypatch):
    monkeypatch.setattr("semsyntax.common.limits.MAX_MATRIX_BYTES", 10_000)
    with pytest.raises(ss.EstimationError, match=r"45 × 45 matrix.*MLM"):
        ss.cfa(HOLZINGER, holzinger(), estimator="WLS")
    tests = ss.cfa(HOLZINGER, holzinger(), estimator="MLM").tests()
    assert "satorra_bentler" in tests.index
    assert "browne_residual_adf" not in tests.index


def test_hk_refuses_a_weight_that_is_not_positive_definite():
    cov = pd.DataFrame(0.02 * np.eye(3) + 0.98, list("abc"), list("abc"))
    with pytest.raises(ss.EstimationError, match="HK weight matrix is not positive definite"):
        ss.cfa(
            "f =~ a + b + c", sample_cov=cov, sample_nobs=99, estimator="HK", sample_kurtosis={"a": 30, "b": 0, "c": 0}
        )


@pytest.mark.parametrize("estimator", ["ULS", "DWLS"])
def test_uls_and_dwls_never_show_normal_theory_as_valid(estimator):
    fit = ss.cfa(HOLZINGER, holzinger(), estimator=estimator)
    robust = ss.cfa(HOLZINGER, holzinger(), estimator=estimator, se="robust_sem", test="satorra_bentler")
    pd.testing.assert_frame_equal(fit.parameter_estimates(), robust.parameter_estimates())
    assert np.isnan(fit.tests("standard").pvalue.iloc[0])
    assert fit.fit_measures("pvalue_scaled").iloc[0] < 1e-6


def test_standard_errors_of_uls_from_a_covariance_matrix_are_those_of_normal_data():
    cov = holzinger()[ITEMS].cov()
    rows = pd.DataFrame(np.random.default_rng(0).multivariate_normal(np.zeros(9), cov, 200_000), columns=ITEMS)
    robust = ss.cfa(HOLZINGER, rows, estimator="ULS").parameter_estimates()
    normal = ss.cfa(HOLZINGER, sample_cov=rows.cov(), sample_nobs=len(rows), estimator="ULS").parameter_estimates()
    np.testing.assert_allclose(normal.se, robust.se, rtol=0.02)


def test_own_weight_matrices():
    data = holzinger()
    gls, uls = (ss.cfa(HOLZINGER, data, estimator=name).parameter_estimates() for name in ("GLS", "ULS"))
    own_v = ss.CustomLeastSquares(v=data[ITEMS[::-1]].cov(), efficient=True)
    pd.testing.assert_frame_equal(ss.cfa(HOLZINGER, data, estimator=own_v).parameter_estimates(), gls)
    own_w = ss.CustomLeastSquares(w=np.eye(45))
    pd.testing.assert_frame_equal(ss.cfa(HOLZINGER, data, estimator=own_w).parameter_estimates(), uls)
    by_school = ss.CustomLeastSquares(v={label: rows[ITEMS].cov() for label, rows in data.groupby("school")})
    estimates = [
        ss.cfa(HOLZINGER, data, group="school", estimator=e).parameter_estimates().est for e in (by_school, "GLS")
    ]
    np.testing.assert_allclose(*estimates, atol=1e-8)
    for wrong, words in [(np.eye(9), "45 × 45"), (-np.eye(45), "positive definite")]:
        with pytest.raises(ss.DataError, match=words):
            ss.cfa(HOLZINGER, data, estimator=ss.CustomLeastSquares(w=wrong))


def test_plain_standard_errors_with_clusters_draw_a_warning():
    with pytest.warns(ss.SemWarning, match="takes no account of"):
        ss.cfa(SURVEY, load("survey.csv"), cluster="school", se="standard")


def test_a_registered_name_is_not_replaced_by_accident():
    with pytest.raises(ss.SpecificationError, match="replace=True"):
        ss.register_test("Satorra.Bentler", lambda optimum: None)


def test_group_label_selects_and_orders():
    with quietly():
        fit = ss.cfa(SURVEY, load("survey.csv"), group="site", group_label=["south", "north"])
    assert list(dict.fromkeys(fit.parameter_estimates().group)) == ["south", "north"]
    assert fit.fit_measures("ntotal").iloc[0] == load("survey.csv").site.isin(["south", "north"]).sum()
