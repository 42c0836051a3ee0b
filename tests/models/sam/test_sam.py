"""Structural after measurement. Figures said to be lavaan's are from its version 0.7-2."""

import pickle

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.models.sam.steps import Mapping
from tests.conformance.runner import load
from tests.examples import differences, quietly, row

FACTORS = "f1 =~ y1 + y2 + y3; f2 =~ y5 + y6 + y7; f3 =~ y9 + y10 + y11"
MODEL = f"{FACTORS}; f2 ~ f1 + age; f3 ~ f2"
TWO = "f1 =~ y1 + y2 + y3; f2 =~ y5 + y6 + y7; f2 ~ f1"
SURVEY = load("survey.csv")
EQUAL = {"group": "female", "group_equal": ["loadings", "intercepts"]}


def slopes(fit, column="est"):
    return fit.parameter_estimates().query("op == '~'")[column].tolist()


@pytest.mark.parametrize(
    ("options", "estimates", "errors"),
    [
        ({}, [0.3736, 0.0019, 0.5891], [0.02684, 0.00251, 0.04774]),
        ({"sam_method": "global"}, [0.3960, 0.0028, 0.6490], [0.0265, 0.0024, 0.0492]),
        ({"se": "local"}, [0.3736, 0.0019, 0.5891], [0.0280, 0.0027, 0.0503]),
    ],
)
def test_against_lavaan(options, estimates, errors):
    """For the local method, lavaan was given f1 ~~ age, which its two-step standard errors otherwise leave out."""
    fit = ss.sam(MODEL, SURVEY, **options)
    assert slopes(fit) == pytest.approx(estimates, abs=6e-5)
    assert slopes(fit, "se") == pytest.approx(errors, abs=6e-5)


@pytest.mark.parametrize(("method", "se"), [("local", "local"), ("global", "twostep_robust")])
def test_unit_variances_give_the_standardized_solution(method, se):
    """lavaan's two-step standard error is 0.042 here."""
    summary = {"sample_cov": SURVEY.select_dtypes("number").cov(), "sample_nobs": len(SURVEY), "sam_method": method}
    fit = ss.sam(TWO, std_lv=True, **summary)
    standardized = row(ss.sam(TWO, se=se, **summary).standardized_solution(), "f2", "~", "f1")
    assert slopes(fit) + slopes(fit, "se") == pytest.approx(standardized[["est_std", "se"]].tolist(), rel=5e-3)
    assert slopes(fit, "se") == pytest.approx([0.029], abs=1e-3)


def test_the_local_test_is_of_the_structural_part():
    lavaans = {"chisq": 142.3537, "df": 2, "baseline_chisq": 896.541, "srmr": 0.0807}
    fit = ss.sam(MODEL, SURVEY)
    assert fit.fit_measures(*lavaans).to_dict() == pytest.approx(lavaans, rel=1e-3)
    # lavaan's own scaled statistic changes with se=.
    assert 59.6652 < fit.fit_measures("chisq_scaled").iloc[0] < 59.9368


def test_the_global_test_is_of_the_whole_model():
    lavaans = {"chisq": 153.3938, "df": 33, "npar": 21}
    fit = ss.sam(MODEL, SURVEY, sam_method="global")
    assert fit.fit_measures(*lavaans).to_dict() == pytest.approx(lavaans, rel=1e-3)
    with_means = ss.sam(MODEL, SURVEY, sam_method="global", meanstructure=True)
    assert fit.fit_measures("chisq_scaled").tolist() == pytest.approx(with_means.fit_measures("chisq_scaled").tolist())
    assert fit.fit_measures()[["cfi_robust", "rmsea_scaled"]].notna().all()
    assert list(fit.tests().index) == ["standard", "yuan_chan"]


@pytest.mark.parametrize("method", ["local", "global"])
def test_neither_free_means_nor_a_covariates_origin_move_the_slopes(method):
    plain = ss.sam(MODEL, SURVEY, sam_method=method)
    for data in (SURVEY, SURVEY.assign(age=SURVEY["age"] + 100)):
        fit = ss.sam(MODEL, data, sam_method=method, meanstructure=True)
        assert slopes(fit) == pytest.approx(slopes(plain), rel=1e-5)
        assert slopes(fit, "se") == pytest.approx(slopes(plain, "se"), rel=2e-3)
        assert fit.fit_measures("chisq", "df").tolist() == pytest.approx(plain.fit_measures("chisq", "df").tolist())
        np.testing.assert_allclose(fit.implied().mean, data[fit.implied().mean.index].mean(), rtol=1e-5)


def test_groups_with_equal_measurement():
    fit = ss.sam(MODEL, SURVEY, **EQUAL)
    table = fit.parameter_estimates()
    assert slopes(fit) == pytest.approx([0.3713, 0.0029, 0.5589, 0.3771, 0.0011, 0.6010], abs=6e-5)
    assert row(table, "f1", "~1", group=1)[["est", "se"]].tolist() == pytest.approx([0.4047, 0.0936], abs=6e-5)
    assert fit.fit_measures("chisq", "df").tolist() == pytest.approx([157.2577, 4], abs=1e-3)


def test_equal_means_are_tested_in_the_second_step():
    free = ss.sam(f"{TWO}; f1 ~ c(0, a)*1; f2 ~ c(0, b)*1", SURVEY, se="local", **EQUAL)
    equal = ss.sam(TWO, SURVEY, group="female", group_equal=["loadings", "intercepts", "means"])
    found = ss.compare(free, equal).iloc[-1]
    assert found["df_diff"] == 2
    assert found["chisq_diff"] == pytest.approx(free.wald_test("a == 0; b == 0", method="robust").stat, rel=0.15)


@pytest.mark.parametrize("method", ["local", "global"])
def test_one_block_and_a_saturated_structure_give_the_estimates_of_one_step(method):
    model = f"{FACTORS}; f2 ~ a*f1; f3 ~ f1 + b*f2; indirect := a*b"
    fit = ss.sam(model, SURVEY, sam_method=method, mm_list=[["f1", "f2", "f3"]])
    np.testing.assert_allclose(
        fit.parameter_estimates()["est"], ss.sem(model, SURVEY).parameter_estimates()["est"], rtol=1e-5
    )


def test_a_fault_in_the_structure_leaves_the_measurement_alone():
    tables = [
        ss.sam(f"{FACTORS}; {paths}", SURVEY).parameter_estimates() for paths in ("f3 ~ f1 + f2", "f3 ~ 0*f1 + f2")
    ]
    np.testing.assert_array_equal(*(table.query("op == '=~'")["est"] for table in tables))


def test_a_covariance_matrix_gives_the_same_fit():
    summary = {"sample_cov": SURVEY.select_dtypes("number").cov(), "sample_nobs": len(SURVEY)}
    fit, from_rows = ss.sam(MODEL, **summary), ss.sam(MODEL, SURVEY)
    assert slopes(fit, "se") == pytest.approx(slopes(from_rows, "se"), rel=1e-6)


@pytest.mark.parametrize("method", ["local", "global"])
def test_the_normal_theory_scaling_is_that_of_many_normal_rows(method):
    with pytest.warns(ss.SemWarning, match="f1 and age are modelled as uncorrelated"):
        population = ss.sem(MODEL, SURVEY)
    data = ss.simulate(population, 20_000, seed=1)
    fits = [
        ss.sam(MODEL, data, sam_method=method),
        ss.sam(MODEL, sample_cov=data.cov(), sample_nobs=len(data), sam_method=method),
    ]
    from_rows, from_matrix = (fit.fit_measures("chisq_scaling_factor").iloc[0] for fit in fits)
    assert from_matrix == pytest.approx(from_rows, rel=0.03)


def test_fiml_with_nothing_missing_changes_no_estimate():
    fits = [ss.sam(MODEL, SURVEY, missing=missing, estimator="MLR") for missing in ("listwise", "ml")]
    assert slopes(fits[1]) == pytest.approx(slopes(fits[0]), rel=1e-5)
    assert slopes(fits[1], "se") == pytest.approx(slopes(fits[0], "se"), rel=1e-3)


def test_the_defaults_that_mimic_sets_hold_in_both_steps():
    data = load("survey_missing.csv")
    fit = ss.sam(TWO, data, mimic="Mplus", se="default")
    assert slopes(fit) == pytest.approx(slopes(ss.sam(TWO, data, missing="ml")), rel=1e-5)
    assert "full-information" in str(fit.summary())


def test_a_copy_of_each_row_in_its_cluster_adds_no_information():
    twice = SURVEY.loc[SURVEY.index.repeat(2)].reset_index()
    for method in ("local", "global"):
        once = ss.sam(MODEL, SURVEY, estimator="MLR", sam_method=method, meanstructure=True)
        fit = ss.sam(MODEL, twice, cluster="index", sam_method=method)
        assert slopes(fit, "se") == pytest.approx(slopes(once, "se"), rel=3e-3)
        assert fit.fit_measures("chisq_scaled").iloc[0] == pytest.approx(
            once.fit_measures("chisq_scaled").iloc[0], rel=3e-3
        )


@pytest.mark.parametrize("correction", [1.0, 0.8])
def test_the_mapping_has_the_derivatives_that_it_claims(correction, monkeypatch):
    """Fuller's correction is taken as known."""
    fitted = ss.sam(
        "f1 =~ y1 + y2 + y3 + y5; f2 =~ y5 + y6 + y7; y1 ~~ y6; f2 ~ f1 + age", SURVEY, meanstructure=True
    )._fitted
    mapping = fitted.descent.moments.mappings[0]
    sample, names = mapping.sample, fitted.descent.moments.names[0]
    values = fitted.values[list(fitted.descent.blocks[0].part.indices)]
    monkeypatch.setattr("semsyntax.models.sam.steps._correction", lambda *_: correction)
    mapping = Mapping(sample, names, mapping.parameters, values)

    def moments(own_values, vector=sample.vector):
        mean, cov = sample.layout.split(vector)
        own = type(sample)(label=None, names=sample.names, n=sample.n, mean=mean, cov=cov, request=sample.request)
        found = Mapping(own, names, mapping.parameters, own_values)
        return found.layout.vector(found.mean, found.cov)

    np.testing.assert_allclose(mapping.by_parameter().T, differences(moments, values), atol=1e-6)
    by_moment = differences(lambda vector: moments(values, vector), sample.vector)
    np.testing.assert_allclose(mapping.by_moment().T, by_moment, atol=1e-6)


def test_linked_factors_are_measured_together():
    assert slopes(ss.sam(f"{TWO}; y1 ~~ y5", SURVEY)) == pytest.approx([0.3869], abs=6e-5)
    model = "f1 =~ y1 + a*y2 + y3; f2 =~ y5 + a*y6 + y7; f2 ~ f1"
    assert slopes(ss.sam(model, SURVEY)) == pytest.approx(slopes(ss.sem(model, SURVEY)), rel=1e-5)


def test_few_indicators():
    with pytest.warns(ss.SemWarning, match="only two indicators"):
        fit = ss.sam("f1 =~ y1 + y2; f2 =~ y5 + y6 + y7; f2 ~ f1", SURVEY)
    assert slopes(fit) + slopes(fit, "se") == pytest.approx([0.416, 0.030], abs=6e-4)
    fit = ss.sam("f1 =~ y1; f2 =~ y5 + y6 + y7; f2 ~ f1", SURVEY)
    assert slopes(fit) + slopes(fit, "se") == pytest.approx([0.2897, 0.0216], abs=6e-5)


def test_a_second_order_factor_is_structural():
    model = f"{FACTORS}; g =~ f1 + f2 + f3"
    tables = [
        fit.parameter_estimates()
        for fit in (ss.sam(model, SURVEY, mm_list=[["f1", "f2", "f3"]]), ss.sem(model, SURVEY))
    ]
    np.testing.assert_allclose(tables[0]["est"], tables[1]["est"], rtol=1e-4)


def test_a_negative_residual_variance_is_held_at_zero():
    with pytest.warns(ss.SemWarning, match="x1 ~~ x1 would be negative"):
        fit = ss.sam("f =~ x1 + x5 + x3; g =~ x7 + x8 + x9; g ~ f", load("holzinger.csv"))
    assert row(fit.parameter_estimates(), "x1", "~~", "x1")["est"] == pytest.approx(0, abs=1e-7)


def test_factors_that_are_not_distinct_are_pulled_apart():
    names = ["y1", "y2", "y3", "y5", "y6", "y7"]
    cov = pd.DataFrame(0.55 + np.kron(np.eye(2), 0.5 * np.eye(3) - 0.05), names, names)
    with pytest.warns(ss.SemWarning, match="Fuller"):
        fit = ss.sam("a =~ y1 + y2 + y3; b =~ y5 + y6 + y7; b ~ a", sample_cov=2 * cov, sample_nobs=200)
    assert row(fit.parameter_estimates(), "b", "~~", "b")["est"] > 0


def test_constraints_hold_in_their_own_step():
    model = "f1 =~ y1 + a*y2 + b*y3; f2 =~ y5 + y6 + y7; f2 ~ c*f1 + d*age; a*b == 0.8; c == 100*d"
    for method in ("local", "global"):
        est = ss.sam(model, SURVEY, sam_method=method).parameter_estimates().set_index("label")["est"]
        assert [est["a"] * est["b"], est["c"] / est["d"]] == pytest.approx([0.8, 100])


def test_the_bootstrap_repeats_both_steps():
    fit = ss.sam(TWO, SURVEY, se="bootstrap", bootstrap=60, seed=1)
    assert fit.bootstrap_counts().failed == 0
    sandwich = ss.sam(TWO, SURVEY, se="local").parameter_estimates()["se"]
    np.testing.assert_allclose(fit.parameter_estimates(interval="normal")["se"], sandwich, rtol=0.3)


def test_what_a_user_reads():
    fit = pickle.loads(pickle.dumps(ss.sam(MODEL, SURVEY)))
    text = str(fit.summary(standardized=True, rsquare=True))
    assert all(words in text for words in ("Measurement Blocks", "structural part alone", "Two-step"))
    assert "could not be computed" not in text
    assert "AIC" not in text
    assert fit.modification_indices().iloc[0][["lhs", "rhs"]].tolist() in (["f3", "f1"], ["f1", "f3"], ["f2", "f3"])
    assert list(fit.residuals()) == ["f1", "f2", "f3", "age"]
    assert list(fit.predict()) == ["f1", "f2", "f3"]
    assert row(fit.standardized_solution(), "f2", "~", "f1")["est_std"] == pytest.approx(0.592633, abs=1e-5)


@pytest.mark.parametrize("method", ["bollen_stine", "calibrate_tests", "eigenvalues"])
def test_what_needs_an_optimum_is_refused(method):
    with pytest.raises(ss.EstimationError, match="two steps"):
        getattr(ss.sam(MODEL, SURVEY, sam_method="global"), method)()


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("y1 ~ age", {}, "no factor"),
        (f"{TWO}; y2 ~ age", {}, "indicator y2"),
        (f"{TWO}; g =~ f1 + f2 + y9", {}, "observed and latent"),
        ("f1 =~ y1 + a*y2 + y3; f2 =~ y5 + y6 + y7; f2 ~ a*f1", {}, "the label 'a'"),
        (f"{TWO}; y1 ~~ y5", {"mm_list": ["f1", "f2"]}, "parts the factors f1 and f2"),
        (TWO, {"mm_list": [["f1"], ["f22"]]}, "Did you mean 'f2'"),
        (TWO, {"mm_list": [["f1"], ["f1", "f2"]]}, "twice"),
        (TWO, {"mm_list": "f1"}, "list of lists"),
        (TWO, {"sam_method": "fsr"}, "local"),
        (TWO, {"estimator": "GLS"}, "not implemented"),
        (TWO, {"downweight": "huber"}, "not implemented"),
        (TWO, {"correlation": True}, "not implemented"),
        (TWO, {"test": "satorra_bentler"}, "not implemented"),
        (TWO, {"estimator": "MLR", "se": "twostep"}, "too small"),
        (TWO, {"std_lv": True, "se": "twostep"}, "far off"),
        (TWO, {"sam_method": "global", "se": "local"}, "twostep_robust"),
    ],
)
def test_refusals(model, options, words):
    with quietly(), pytest.raises(ss.SpecificationError, match=words):
        ss.sam(model, SURVEY, **options)
