"""Every test and diagnostic of `sam` allows for the first step, and values missing at random give no bias."""

from contextlib import nullcontext
from functools import cache

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.examples import row

ITEMS = [factor + number for factor in "xmy" for number in "123"]
FACTORS = "X =~ x1 + x2 + x3; M =~ m1 + m2 + m3; Y =~ y1 + y2 + y3"
CHAIN = f"{FACTORS}; M ~ X; Y ~ M"
DIRECT = f"{CHAIN}; Y ~ X"
LOADINGS = np.kron(np.eye(3), np.ones((3, 1))) * np.array([1, 0.6, 1.3, 1, 1.4, 0.7, 1, 0.8, 0.5])[:, None]
ERRORS = np.array([1.0, 0.7, 1.5, 0.6, 1.8, 1.0, 1.2, 0.5, 0.9])
FACTOR_COV = 0.7 ** np.abs(np.subtract.outer(range(3), range(3)))
POPULATION = LOADINGS @ FACTOR_COV @ LOADINGS.T + np.diag(ERRORS)
N = 10**6
EQUAL = {"group": "g", "group_equal": ["loadings", "intercepts"]}
both_methods = pytest.mark.parametrize("method", ["local", "global"])


def from_matrix(model, cov, method, **options):
    return ss.sam(model, sample_cov=pd.DataFrame(cov, ITEMS, ITEMS), sample_nobs=N, sam_method=method, **options)


def nearly_true():
    noise = np.random.default_rng(1).normal(size=(9, 9))
    return POPULATION + 1e-4 * (noise + noise.T)


def direct_effect(fit):
    return row(fit.parameter_estimates(), "Y", "~", "X")["est"]


@cache
def sampling_errors(method):
    """The derivatives of both steps together, by finite differences, along independent errors of a normal S.

    S − Σ = L·Z·Lᵀ/√N, where Z is symmetric, with variances of 2 on its diagonal and 1 off it.
    """

    def figures(cov):
        chain = from_matrix(CHAIN, cov, method, se="none")
        direct = from_matrix(DIRECT, cov, method, se="none")
        return chain.residuals("raw").to_numpy(), chain.coef().to_numpy(), direct_effect(direct)

    root = np.linalg.cholesky(POPULATION)
    centre = figures(POPULATION)
    step = 1e-4
    derivatives = []
    for i, j in zip(*np.tril_indices(9), strict=True):
        half = np.outer(root[:, i], root[:, j]) * (np.sqrt(0.5) if i == j else 1)
        moved = figures(POPULATION + step * (half + half.T))
        derivatives.append([(new - old) / step / np.sqrt(N) for new, old in zip(moved, centre, strict=True)])
    return dict(zip(("residuals", "estimates", "direct"), map(np.array, zip(*derivatives, strict=True)), strict=True))


@both_methods
def test_the_scaling_factor_is_the_mean_of_the_statistic_over_its_df(method):
    """To second order, T = N/2·tr((Σ⁻¹·E)²) for the residuals E."""
    weighted = np.linalg.inv(FACTOR_COV if method == "local" else POPULATION) @ sampling_errors(method)["residuals"]
    mean = N / 2 * np.einsum("kij,kji->", weighted, weighted)
    measures = from_matrix(CHAIN, nearly_true(), method).fit_measures("chisq_scaling_factor", "df")
    assert measures.prod() == pytest.approx(mean, rel=1e-3)


@both_methods
def test_standardized_residuals_have_the_variance_of_both_steps(method):
    fit = from_matrix(CHAIN, nearly_true(), method)
    sd = np.linalg.norm(sampling_errors(method)["residuals"], axis=0)
    varies = sd > 1e-2 * sd.max()
    expected = fit.residuals("raw").to_numpy()[varies] / sd[varies]
    np.testing.assert_allclose(fit.residuals("standardized").to_numpy()[varies], expected, rtol=5e-3)


@both_methods
def test_all_tests_of_one_path_agree_with_its_estimate_over_its_standard_error(method):
    chain, direct = (from_matrix(model, nearly_true(), method) for model in (CHAIN, DIRECT))
    estimate = direct_effect(direct)
    expected = pytest.approx(estimate**2 / (sampling_errors(method)["direct"] ** 2).sum(), rel=5e-3)
    index = row(chain.modification_indices(), "Y", "~", "X")
    assert chain.score_test("Y ~ X").stat == expected
    assert index["mi"] == expected
    assert index["mi_robust"] == expected
    assert index["epc"] == pytest.approx(estimate, rel=5e-3)
    assert ss.compare(direct, chain, method="satorra_2000")["chisq_diff"].iloc[1] == expected
    assert ss.compare(direct, chain)["chisq_diff"].iloc[1] == expected


@both_methods
def test_the_sandwich_has_the_variance_of_both_steps(method):
    errors = sampling_errors(method)["estimates"]
    sandwich = from_matrix(CHAIN, POPULATION, method, se="robust")
    np.testing.assert_allclose(N * sandwich.vcov(), N * errors.T @ errors, rtol=2e-3, atol=1e-2)


@both_methods
def test_the_robust_wald_test_uses_the_sandwich(method):
    fit, sandwich = (
        ss.sam(f"{FACTORS}; M ~ X; Y ~ b*M", cases(300), sam_method=method, se=se) for se in ("twostep", "robust")
    )
    expected = (fit.coef()["b"] - 0.6) ** 2 / sandwich.vcov().loc["b", "b"]
    assert fit.wald_test("b == 0.6", method="robust").stat == pytest.approx(expected)


def cases(n, seed=1):
    """The second group is higher on X, and alike given X. z predicts nothing, but goes with X."""
    rng = np.random.default_rng(seed)
    group = np.arange(n) % 2
    factors = rng.multivariate_normal(np.zeros(3), FACTOR_COV, n) + np.outer(group, FACTOR_COV[0])
    items = factors @ LOADINGS.T + rng.normal(size=(n, 9)) * np.sqrt(ERRORS)
    return pd.DataFrame(items, columns=ITEMS).assign(g=group, z=factors[:, 0] + rng.normal(size=n))


def with_dropout(data):
    """Those high on the items of X lack all items of Y, and those low on x1 lack the marker of M."""
    data = data.copy()
    data.loc[data["x1"] + data["x2"] + data["x3"] > 2, ["y1", "y2", "y3"]] = np.nan
    data.loc[data["x1"] < 0, "m1"] = np.nan
    return data


@both_methods
@pytest.mark.parametrize("options", [{}, {"std_lv": True}, EQUAL])
def test_values_missing_at_random_give_the_estimates_of_the_complete_data(method, options):
    data = cases(8000)
    complete = ss.sam(CHAIN, data, sam_method=method, meanstructure=True, se="none", **options).coef()
    fit = ss.sam(CHAIN, with_dropout(data), sam_method=method, missing="ml", **options)
    assert ((fit.coef() - complete).abs() < 3.5 * np.sqrt(np.diag(fit.vcov()))).all()


@both_methods
def test_with_missing_values_groups_and_clusters_the_jackknife_agrees(method):
    count = 20
    data = with_dropout(cases(4000)).assign(c=np.arange(4000) // 200)
    options = {"sam_method": method, "missing": "ml", **EQUAL}
    draws = pd.DataFrame([ss.sam(CHAIN, data[data["c"] != c], se="none", **options).coef() for c in range(count)])
    jackknife = draws.std() * (count - 1) / np.sqrt(count)
    fit = ss.sam(CHAIN, data, cluster="c", **options)
    np.testing.assert_allclose(np.sqrt(np.diag(fit.vcov())), jackknife, rtol=0.1)


@both_methods
def test_with_missing_values_groups_and_clusters_the_index_predicts_the_refit(method):
    data = with_dropout(cases(30_000)).assign(c=np.arange(30_000) // 100)
    options = {"sam_method": method, "missing": "ml", "cluster": "c", **EQUAL}
    restricted = ss.sam(CHAIN, data, **options)
    refit = row(ss.sam(f"{CHAIN}; Y ~ c(NA, 0)*X", data, **options).parameter_estimates(), "Y", "~", "X", group=0)
    index = row(restricted.modification_indices(), "Y", "~", "X", group=0)
    assert index["epc"] == pytest.approx(refit["est"], rel=0.05)
    assert index["mi"] == pytest.approx(refit["z"] ** 2, rel=0.1)
    assert restricted.score_test("Y ~ c(NA, 0)*X").stat == pytest.approx(index["mi"])


def test_a_covariate_keeps_its_covariance_with_an_exogenous_factor():
    model = "X =~ x1 + x2 + x3; Y =~ y1 + y2 + y3; Y ~ X + z"
    data = cases(500)
    fit = ss.sam(model, data)
    written = ss.sam(f"{model}; X ~~ z", data)
    for key in (("Y", "~", "X"), ("Y", "~", "z"), ("X", "~~", "z")):
        standardized, expected = (row(one.standardized_solution(), *key)[["est_std", "se"]] for one in (fit, written))
        assert standardized.tolist() == pytest.approx(expected.tolist(), rel=1e-5)
    one_step = row(ss.sem(f"{model}; X ~~ z", data).standardized_solution(), "Y", "~", "X")
    assert row(fit.standardized_solution(), "Y", "~", "X")["se"] == pytest.approx(one_step["se"], rel=0.05)


def test_the_global_indices_are_structural_and_do_not_depend_on_a_covariates_origin():
    data = cases(500)
    model = f"{FACTORS}; Y ~ M + X + z"
    near, far = (
        ss.sam(model, data.assign(z=data["z"] + shift), sam_method="global", meanstructure=True).modification_indices()
        for shift in (0, 50)
    )
    assert row(far, "X", "~", "z")["mi"] == pytest.approx(row(near, "X", "~", "z")["mi"], rel=1e-4)
    assert {*near["lhs"], *near["rhs"]} == {"X", "M", "Y", "z"}
    assert near["mi"].is_monotonic_decreasing


@both_methods
def test_fits_with_other_first_steps_or_clusters_are_not_compared(method):
    data = cases(400).assign(c=np.arange(400) // 4)
    fit = ss.sam(CHAIN, data, sam_method=method, meanstructure=True)
    for options, words in (({"mm_list": [["X", "M"]]}, "measurement models"), ({"cluster": "c"}, "cluster=")):
        with pytest.raises(ss.SpecificationError, match=words):
            ss.compare(fit, ss.sam(DIRECT, data, sam_method=method, meanstructure=True, **options))


@pytest.mark.parametrize("least_root", [0.7, 1.003, 1.009])
def test_fullers_correction_has_its_closed_form(least_root):
    """With loadings and residual variances of 1, the scores have variances of 4/3, of which 1/3 is error."""
    names = ITEMS[:6]
    between = (4 - least_root) / 3
    cov = pd.DataFrame(np.eye(6) + np.kron([[1, between], [between, 1]], np.ones((3, 3))), names, names)
    share = min(1, least_root - 1 / 199)
    with pytest.warns(ss.SemWarning, match=f"only {share:.1%} of") if share < 1 else nullcontext():
        fit = ss.sam("X =~ x1 + x2 + x3; M =~ m1 + m2 + m3; M ~ X", sample_cov=cov * 200 / 199, sample_nobs=200)
    assert row(fit.parameter_estimates(), "X", "~~", "X")["est"] == pytest.approx((4 - share) / 3, rel=1e-6)


@pytest.mark.parametrize("options", [{"meanstructure": True}, EQUAL])
def test_for_normal_data_the_two_step_errors_of_intercepts_are_those_of_the_sandwich(options):
    data = cases(20_000).assign(z=lambda data: data["z"] + 0.1)
    model = f"{CHAIN}; M ~ z; X ~~ z"
    tables = [
        ss.sam(model, data, sam_method="global", se=se, **options).parameter_estimates() for se in ("twostep", "robust")
    ]
    np.testing.assert_allclose(*(table.query("op == '~1'")["se"] for table in tables), rtol=0.07)


def test_the_two_step_errors_hold_under_a_nonlinear_constraint():
    model = f"{FACTORS}; M ~ a*X; Y ~ b*M"
    linear, nonlinear = (ss.sam(f"{model}; {constraint}", cases(300)) for constraint in ("a == b", "a^3 == b^3"))
    np.testing.assert_allclose(nonlinear.parameter_estimates()["se"], linear.parameter_estimates()["se"], rtol=1e-4)


def test_the_standard_wald_test_and_the_count_of_parameters():
    model = f"{FACTORS}; M ~ X; Y ~ b*M"
    fit = ss.sam(model, cases(300), sam_method="global")
    expected = (fit.coef()["b"] - 0.6) ** 2 / fit.vcov().loc["b", "b"]
    assert fit.wald_test("b == 0.6", method="standard").stat == pytest.approx(expected)
    standardized = fit.update(std_lv=True)
    assert standardized.fit_measures("npar", "df").tolist() == [20, 25]


@both_methods
def test_a_sampling_weight_acts_as_copies_of_a_case_in_one_cluster(method):
    data = with_dropout(cases(600)).assign(w=1 + 3 * (np.arange(600) % 3))
    copies = data.loc[data.index.repeat(data["w"])].reset_index()
    weighted = ss.sam(CHAIN, data, sampling_weights="w", sam_method=method, missing="ml")
    clustered = ss.sam(CHAIN, copies, cluster="index", sam_method=method, missing="ml")
    np.testing.assert_allclose(np.diag(weighted.vcov()), np.diag(clustered.vcov()) * 599 / 600, rtol=1e-4)
    assert weighted.score_test("Y ~ X").stat == pytest.approx(clustered.score_test("Y ~ X").stat * 600 / 599, rel=1e-4)


def test_the_global_difference_test_stays_near_the_score_test():
    """The two are asymptotically equal. A factor from the difference of two traces is often off by half."""
    for seed in range(4):
        chain, direct = (ss.sam(model, cases(300, seed), sam_method="global") for model in (CHAIN, DIRECT))
        difference = ss.compare(direct, chain).iloc[1]
        assert difference["method"] == "satorra_2000"
        assert difference["chisq_diff"] == pytest.approx(chain.score_test("Y ~ X").stat, rel=0.15)


def test_the_two_step_error_of_a_reference_groups_intercept_is_that_of_the_sandwich_in_small_samples():
    """Its variance is a small difference of large terms, which must all use one estimate of Σ."""
    options = {"group": "g", "group_equal": ["loadings", "intercepts", "regressions"], "sam_method": "global"}
    for seed in range(4):
        fits = (ss.sam(f"{CHAIN}; M ~ z; X ~~ z", cases(600, seed), se=se, **options) for se in ("twostep", "robust"))
        two_step, sandwich = (row(fit.parameter_estimates(), "M", "~1", group=0)["se"] for fit in fits)
        assert two_step == pytest.approx(sandwich, rel=0.15)


@both_methods
def test_the_unscaled_difference_warns_that_it_ignores_the_first_step(method):
    fits = [ss.sam(model, cases(300), sam_method=method) for model in (DIRECT, CHAIN)]
    with pytest.warns(ss.SemWarning, match="ignores the estimation of the measurement model.*Leave out method="):
        ss.compare(*fits, method="standard")
    assert ss.compare(*fits)["method"].iloc[1].startswith("satorra")
