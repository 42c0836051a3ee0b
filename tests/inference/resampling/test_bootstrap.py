import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semsyntax as ss
from semsyntax.inference.resampling.refits import Orientation
from tests.inference.resampling.models import MEDIATION, MIMIC, ONE, ORDINAL, THREE, TWO, H


def test_standard_errors_agree_with_the_sandwich_in_a_large_sample():
    data = ss.simulate("f =~ 0.8*a + 0.7*b + 0.9*c + 0.6*d", 4000, latent_kurtosis=4, seed=1)
    model = "f =~ a + p*b + q*c + d\nr := p/q"
    boot, sandwich = ss.cfa(model, data, se="bootstrap", bootstrap=1500, seed=1), ss.cfa(model, data, estimator="MLR")
    # 1,500 draws give a standard error to 1.8%.
    np.testing.assert_allclose(boot.parameter_estimates().se, sandwich.parameter_estimates().se, rtol=0.06)
    np.testing.assert_allclose(boot.standardized_solution().se, sandwich.standardized_solution().se, rtol=0.06)
    np.testing.assert_allclose(np.diag(boot.vcov()), np.diag(sandwich.vcov()), rtol=0.12)


def test_clusters_widen_the_standard_errors_as_the_sandwich_does():
    data = H.assign(person=np.arange(len(H))).iloc[np.repeat(np.arange(len(H)), 4)]
    boot = ss.sem("x4 ~ x1", data, cluster="person", se="bootstrap", bootstrap=200, seed=1)
    sandwich = ss.sem("x4 ~ x1", data, cluster="person")
    np.testing.assert_allclose(boot.parameter_estimates().se, sandwich.parameter_estimates().se, rtol=0.15)


def test_the_bca_interval_of_an_indirect_effect_is_scipys():
    data = H.iloc[:60]
    fit = ss.sem(MEDIATION, data, se="bootstrap", bootstrap=999, seed=1)
    values = data[["x1", "x4", "x5"]].to_numpy()

    def indirect(rows):
        cov = np.cov(values[rows.astype(int)].T)
        return cov[0, 1] / cov[0, 0] * np.linalg.solve(cov[:2, :2], cov[:2, 2])[1]

    draws = fit.bootstrap_draws()["ab"].to_numpy()
    given = type("Result", (), {"bootstrap_distribution": draws})
    theirs = stats.bootstrap((np.arange(60.0),), indirect, n_resamples=0, bootstrap_result=given, vectorized=False)
    ours = fit.parameter_estimates(interval="bca").iloc[-1]
    ranks = np.sort(draws).searchsorted([[ours.ci_lower, ours.ci_upper], list(theirs.confidence_interval)])
    assert np.abs(ranks[0] - ranks[1]).max() <= 1


@pytest.mark.parametrize("interval", ["percentile", "bc", "bca", "normal"])
def test_pvalues_agree_with_intervals(interval):
    fit = ss.sem(MEDIATION + "\nx7 ~ x1 + x2 + x3", H, se="bootstrap", bootstrap=300, seed=2)
    for table in (fit.parameter_estimates, fit.standardized_solution):
        rows = table(level=0.8, interval=interval).dropna()
        assert rows.pvalue.lt(0.2).nunique() == 2
        assert (rows.pvalue.lt(0.2) == ((rows.ci_lower > 0) | (rows.ci_upper < 0))).all()


def test_fixed_rows_and_covariates_have_no_interval():
    boot, plain = ss.sem(MIMIC, H, se="bootstrap", bootstrap=50, seed=1), ss.sem(MIMIC, H)
    for table in ("parameter_estimates", "standardized_solution"):
        pd.testing.assert_frame_equal(getattr(boot, table)().isna(), getattr(plain, table)().isna())


def test_parameters_that_the_data_leave_open_have_no_interval():
    with pytest.warns(ss.SemWarning, match="not identified"):
        fit = ss.cfa("f =~ NA*x4 + x5 + x6 + x1", H, se="bootstrap", bootstrap=40, seed=1)
    table = fit.parameter_estimates()
    assert table.ci_lower.notna().tolist() == [False] * 4 + [True] * 4 + [False]


def test_what_a_constraint_holds_still_has_no_interval():
    model = "f =~ x4 + a*x5 + b*x6 + c*x1\nzero := a*b - 1\nzero == 0\nc > 0.45"
    fit = ss.cfa(model, H, se="bootstrap", bootstrap=5, seed=1)
    table = fit.parameter_estimates(level=0.5).set_index("label")
    assert table.loc["zero", ["se", "pvalue", "ci_lower"]].isna().all()
    assert table.se["c"] > 0.001


def test_a_rare_dummy_is_counted_reported_and_left_out():
    data = H.assign(rare=np.arange(len(H)) < 2)
    fit = ss.sem("x1 ~ x2 + rare", data, se="bootstrap", bootstrap=200, seed=1)
    with pytest.warns(ss.SemWarning, match=r"of 200 bootstrap draws failed and are left out. .*rare is constant"):
        table = fit.parameter_estimates()
    counts = fit.bootstrap_counts()
    assert counts.failed == pytest.approx(200 * np.exp(-2), abs=12)
    assert counts.used == 200 - counts.failed == len(fit.bootstrap_draws())
    assert table.se[1] == pytest.approx(fit.bootstrap_draws()["x1 ~ rare"].std())


def test_inadmissible_draws_are_counted_and_kept():
    fit = ss.cfa("f =~ x4 + x5 + x1", H.iloc[:150], se="bootstrap", bootstrap=60, seed=1)
    with pytest.warns(ss.SemWarning, match="not admissible"):
        draws = fit.bootstrap_draws()
    assert (~draws.admissible).tolist() == (draws.filter(like="~~") < 0).any(axis=1).tolist()
    assert fit.bootstrap_counts().inadmissible == (~draws.admissible).sum()


def test_a_fit_without_a_seed_has_one_set_of_draws():
    fit = ss.cfa(TWO, H, se="bootstrap", bootstrap=40)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.SemWarning)
        table, draws = fit.parameter_estimates(), fit.bootstrap_draws()
        again = ss.cfa(TWO, H, se="bootstrap", bootstrap=40, seed=fit.bootstrap_counts().seed).bootstrap_draws()
    np.testing.assert_allclose(table.se.dropna(), draws.iloc[:, :-1].std())
    pd.testing.assert_frame_equal(draws, again, check_exact=True)
    pd.testing.assert_frame_equal(draws, pickle.loads(pickle.dumps(fit)).bootstrap_draws(), check_exact=True)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (THREE + "\ng =~ visual + textual + speed", {}),
        (TWO + "\ntextual ~ visual", {"group": "school", "group_equal": ["loadings", "intercepts"]}),
    ],
)
def test_reflected_factors_are_turned_back(model, options):
    fitted = ss.sem(model, H, std_lv=True, **options)._fitted
    for factor in ("visual", "textual"):
        signs = np.array([-1 if (p.lhs == factor) != (p.rhs == factor) else 1 for p in fitted.table.parameters])
        np.testing.assert_array_equal(Orientation(fitted).align(fitted.values[None] * signs)[0], fitted.values)


def test_a_marker_leaves_nothing_to_turn():
    assert not Orientation(ss.cfa(THREE, H)._fitted).reflections


def test_monte_carlo_intervals_from_a_covariance_matrix():
    fit = ss.sem(MEDIATION, sample_cov=H[["x1", "x4", "x5"]].cov(), sample_nobs=25, seed=1)
    table, wald = fit.parameter_estimates(interval="monte_carlo"), fit.parameter_estimates()
    a, b = (np.random.default_rng(k).normal(wald.est[k], wald.se[k], 400_000) for k in (0, 1))
    row = table.iloc[-1]
    assert [row.ci_lower, row.ci_upper] == pytest.approx(np.quantile(a * b, [0.025, 0.975]), abs=0.01)
    assert row.pvalue == pytest.approx(2 * (a * b < 0).mean(), abs=0.006)
    pd.testing.assert_frame_equal(table.iloc[:-1], wald.iloc[:-1])


def test_standardized_monte_carlo_intervals_are_near_the_delta_methods():
    fit = ss.cfa(ONE, H, seed=1)
    simulated, delta = fit.standardized_solution(interval="monte_carlo"), fit.standardized_solution()
    np.testing.assert_allclose(simulated[["ci_lower", "ci_upper"]], delta[["ci_lower", "ci_upper"]], atol=0.02)


def test_ordinal_standardized_draws_have_unit_variances():
    draws = ss.cfa(ONE, ORDINAL, ordered=True, bootstrap=4, seed=1).bootstrap_draws("std_all")
    np.testing.assert_allclose(draws["f =~ x5"] ** 2 + draws["x5 ~~ x5"], 1)


def test_too_few_draws_are_named():
    with pytest.warns(ss.SemWarning, match="20 draws are too few for the 95% percentile interval"):
        ss.sem(MEDIATION, H, se="bootstrap", bootstrap=20, seed=1).parameter_estimates()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.cfa(TWO, H, se="bootstrap", bootstrap=10**12).parameter_estimates(), "limit"),
        (lambda: ss.cfa(TWO, H).parameter_estimates(interval="bcaa"), "Did you mean 'bca'"),
        (lambda: ss.cfa(TWO, H, se="none").parameter_estimates(interval="monte_carlo"), "se='none'"),
        (lambda: ss.cfa(TWO, sample_cov=H.filter(like="x").cov(), sample_nobs=301, se="bootstrap"), "raw data"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ss.SemError, match=message):
        call()
