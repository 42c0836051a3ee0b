"""What must hold for every model."""

import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semsyntax as ss
from tests.conformance.runner import load
from tests.examples import SURVEY, chisq, quietly, random_problem

SEEDS = st.integers(0, 10_000)


def fit(lines, data=None, **options):
    with quietly():
        return ss.sem("\n".join(lines), data, **options)


@settings(max_examples=25)
@given(SEEDS, st.sampled_from(["ML", "GLS", "ULS", "RLS"]))
def test_fitting_the_implied_moments_recovers_the_parameters(seed, estimator):
    lines, data, options = random_problem(seed)
    truth = fit(lines, data, **options | {"meanstructure": True, "fixed_x": False})
    implied = truth.implied() if options.pop("group", None) else {None: truth.implied()}
    summary = {
        "sample_cov": {label: moments.cov for label, moments in implied.items()},
        "sample_mean": {label: moments.mean for label, moments in implied.items()},
        "sample_nobs": dict.fromkeys(implied, 500),
    }
    options |= {"meanstructure": True, "fixed_x": False, "likelihood": "wishart"}
    found = fit(lines, estimator=estimator, **summary, **options)
    np.testing.assert_allclose(found.parameter_estimates().est, truth.parameter_estimates().est, atol=1e-6)
    assert chisq(found) < 1e-8


@settings(max_examples=25)
@given(SEEDS, st.sampled_from(["ML", "MLR", "MLMV", "GLS", "ERLS", "HK", "WLS", "WLSMV"]))
def test_statistics_do_not_depend_on_units(seed, estimator):
    lines, data, options = random_problem(seed, 600)
    lines = [line for line in lines if "==" not in line]
    rng = np.random.default_rng(seed)
    rescaled = data.assign(**{name: data[name] * 10 ** rng.uniform(-5, 5) for name in data if name != "g"})
    before, after = (fit(lines, frame, estimator=estimator, **options) for frame in (data, rescaled))
    assert after.converged
    assert after.identified
    pd.testing.assert_series_equal(
        before.fit_measures("chisq", "cfi", "srmr"), after.fit_measures("chisq", "cfi", "srmr"), rtol=1e-6
    )
    np.testing.assert_allclose(before.parameter_estimates().z, after.parameter_estimates().z, rtol=1e-4, atol=1e-5)


@settings(max_examples=25)
@given(SEEDS)
def test_chi_square_does_not_depend_on_the_order_of_statements(seed):
    lines, data, options = random_problem(seed)
    lines = [line for line in lines if line != "f0 =~ y12"]
    shuffled = random.Random(seed).sample(lines, len(lines))
    assert chisq(fit(shuffled, data, **options)) == pytest.approx(chisq(fit(lines, data, **options)), rel=1e-8)


@settings(max_examples=8)
@given(SEEDS, st.sampled_from(["ML", "MLR"]))
def test_fiml_on_complete_data_is_ml(seed, estimator):
    lines, data, options = random_problem(seed)
    options |= {"estimator": estimator, "information": "observed", "meanstructure": True}
    ml, fiml = (fit(lines, data, missing=missing, **options) for missing in ("listwise", "ml"))
    pd.testing.assert_frame_equal(ml.parameter_estimates(), fiml.parameter_estimates(), atol=1e-6)
    names = [name for name in ml.fit_measures().index if "robust" not in name]
    pd.testing.assert_series_equal(ml.fit_measures(*names), fiml.fit_measures(*names), atol=1e-6)


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("survey.csv", {}),
        ("survey.csv", {"group": "site"}),
        ("survey_missing.csv", {"missing": "ml"}),
        ("survey_missing.csv", {"missing": "robust_two_stage"}),
    ],
)
def test_whole_number_weights_give_the_estimates_of_repeated_rows(file, options):
    data = load(file).assign(times=np.random.default_rng(0).integers(1, 4, 900))
    weighted = ss.cfa(SURVEY, data, sampling_weights="times", **options)
    repeated = ss.cfa(SURVEY, data.loc[data.index.repeat(data.times)], **options)
    np.testing.assert_allclose(weighted.parameter_estimates().est, repeated.parameter_estimates().est, atol=1e-6)


def test_a_group_counts_by_its_rows_whatever_the_sum_of_its_weights():
    data = load("survey.csv")
    options = {"group": "site", "group_equal": "loadings", "sampling_weights": "weight"}
    enlarged = data.assign(weight=data.weight * np.where(data.site == data.site[0], 5, 1))
    first, second = (ss.cfa(SURVEY, rows, **options).parameter_estimates() for rows in (data, enlarged))
    np.testing.assert_allclose(first[["est", "se"]], second[["est", "se"]], atol=1e-6)


@pytest.mark.parametrize("equal", [[], ["loadings", "intercepts"]])
@pytest.mark.parametrize("estimator", ["MLM", "MLR"])
def test_many_groups_are_solved_group_by_group_to_the_same_result(equal, estimator, monkeypatch):
    data = load("survey.csv").assign(part=np.arange(900) % 6)
    options = {"group": "part", "group_equal": equal, "estimator": estimator}
    monkeypatch.setattr("semsyntax.spec.compiler.bordered._WORTH_IT_FROM", 0)
    by_group = ss.cfa(SURVEY, data, **options)
    assert by_group._fitted.model.bordered.specific
    vcov, measures = by_group.vcov(), by_group.fit_measures()
    monkeypatch.setattr("semsyntax.spec.compiler.bordered._WORTH_IT_FROM", 10**9)
    whole = ss.cfa(SURVEY, data, **options)
    pd.testing.assert_frame_equal(vcov, whole.vcov())
    pd.testing.assert_series_equal(measures, whole.fit_measures())


def test_free_means_change_no_residual_test():
    model, names = f"{SURVEY}\nf1 + f2 ~ age + female", ("browne_residual_adf", "browne_residual_nt", "rls")
    tables = [ss.sem(model, load("survey.csv"), meanstructure=means).tests(*names) for means in (False, True)]
    pd.testing.assert_frame_equal(*tables)


def test_a_chain_of_ordinal_mediators_is_one_model_in_both_parameterizations():
    model = "q7 ~ x1 + x2; b1 ~ q7 + x1; f =~ q2 + q3 + q4; f ~ b1"
    options = {"data": load("likert.csv"), "ordered": ["q2", "q3", "q4", "q7", "b1"]}
    delta, theta = (ss.sem(model, parameterization=name, **options) for name in ("delta", "theta"))
    pd.testing.assert_frame_equal(delta.tests("scaled_shifted"), theta.tests("scaled_shifted"))
    paths = [fit.standardized_solution().query("op in ['~', '=~']")[["est_std", "se"]] for fit in (delta, theta)]
    np.testing.assert_allclose(*paths, atol=1e-6)
