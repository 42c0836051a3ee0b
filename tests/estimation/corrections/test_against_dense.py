"""Each fast formula against its textbook form, on random models with groups, means and constraints."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, null_space

import semsyntax as ss
from semsyntax.estimation.corrections import residual, standard_errors
from semsyntax.estimation.corrections.scaled import eigenvalues
from tests import dense
from tests.examples import HOLZINGER, differences, holzinger, quietly, random_problem, random_solution

SEEDS = st.integers(0, 10_000)
# With 60 rows there are fewer cases than moments, which takes the other route through every formula.
SIZES = st.sampled_from([60, 400])


def check_robust_theory(fitted, name):
    theory, fast = dense.Theory(fitted, name), fitted.expected
    product = theory.u @ theory.gamma
    np.testing.assert_allclose(fast.bread, theory.bread, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(standard_errors.robust_sem(fitted), theory.sandwich, rtol=1e-4, atol=1e-7)
    assert fast.trace == pytest.approx(np.trace(product), rel=1e-6)
    assert fast.trace_of_square == pytest.approx(np.trace(product @ product), rel=1e-6)
    values = np.sort(np.linalg.eigvals(product).real)[::-1][: fitted.df]
    np.testing.assert_allclose(eigenvalues(fitted), values, atol=1e-5)


@pytest.mark.parametrize("name", ["ML", "GLS", "RLS", "EGLS", "ERLS", "HK", "ULS", "DWLS"])
@settings(max_examples=8)
@given(seed=SEEDS, n=SIZES)
def test_sandwich_traces_and_eigenvalues(name, seed, n):
    fitted = random_solution(seed, n, estimator=name)
    if fitted.converged and fitted.identified:
        check_robust_theory(fitted, name)


@pytest.mark.parametrize(
    "design", [{"sampling_weights": "w"}, {"cluster": "c"}, {"sampling_weights": "w", "cluster": "c"}]
)
@settings(max_examples=5)
@given(seed=SEEDS)
def test_weights_and_clusters(design, seed):
    lines, data, options = random_problem(seed, 150)
    rng = np.random.default_rng(seed)
    data = data.assign(w=rng.uniform(0.5, 2, len(data)), c=rng.integers(40, size=len(data)))
    with quietly():
        check_robust_theory(ss.sem("\n".join(lines), data, estimator="MLM", **options, **design)._fitted, "ML")


@pytest.mark.parametrize("name", ["GLS", "RLS", "EGLS", "ERLS", "HK", "ULS", "DWLS", "WLS"])
@settings(max_examples=5)
@given(seed=SEEDS)
def test_least_squares_estimates_solve_their_equations(name, seed):
    fitted = random_solution(seed, 600, estimator=name)
    theory = dense.Theory(fitted, name)
    ends = np.cumsum([sample.layout.size for sample in fitted.samples])[:-1]
    factors = [sample.count / share for sample, share in zip(fitted.samples, fitted.shares, strict=True)]
    weighted = np.concatenate(
        [f * part for f, part in zip(factors, np.split(theory.w @ theory.residual, ends), strict=True)]
    )
    assert np.abs(theory.delta.T @ weighted).max() < 1e-3
    assert fitted.statistic == pytest.approx(theory.residual @ weighted, rel=1e-6)


def complement_form(fitted, theory, gamma):
    complement = null_space(theory.delta.T)
    part = complement.T @ theory.residual
    return fitted.n * part @ np.linalg.pinv(complement.T @ gamma @ complement, 1e-10, hermitian=True) @ part


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(["ML", "ULS"]))
def test_residual_statistics(seed, name):
    fitted = random_solution(seed, 500, estimator=name, fixed_x=False)
    theory = dense.Theory(fitted, name)
    shares = [sample.count / fitted.n for sample in fitted.samples]
    gamma = dense.joint_gamma(fitted.samples, shares)
    assert residual.browne_residual_adf(fitted).stat == pytest.approx(complement_form(fitted, theory, gamma))
    for test, assumed in [
        (residual.browne_residual_nt, "GLS"),
        (residual.rls, "RLS"),
        (residual.browne_residual_elliptical, "EGLS"),
        (residual.browne_residual_hk, "HK"),
    ]:
        groups = zip(shares, fitted.samples, fitted.point.implied, strict=True)
        gamma = block_diag(*(dense.theory_gamma(assumed, sample, implied.cov) / f for f, sample, implied in groups))
        assert test(fitted).stat == pytest.approx(complement_form(fitted, theory, gamma), rel=1e-5)


@pytest.mark.parametrize(("estimator", "test"), [("GLS", "browne_residual_nt"), ("WLS", "browne_residual_adf")])
def test_the_residual_statistic_with_the_estimators_own_weight_is_t_in_unequal_groups(estimator, test):
    data = holzinger().assign(g=np.arange(301) % 4 == 0)
    fit = ss.cfa("f =~ x4 + x5 + x6 + x1", data, estimator=estimator, group="g", group_equal="loadings")
    own, residual_based = fit.tests("standard", test).stat
    assert residual_based == pytest.approx(own, rel=1e-7)


@pytest.mark.parametrize(("rows", "covariates"), [(40, ""), (301, "visual ~ sex + ageyr")])
def test_residual_statistic_where_gamma_has_no_inverse(rows, covariates):
    with quietly():
        fitted = ss.sem(f"{HOLZINGER}\n{covariates}", holzinger()[:rows], meanstructure=True, fixed_x=False)._fitted
    theory = dense.Theory(fitted, "ML")
    assert np.linalg.matrix_rank(theory.gamma) < len(theory.gamma)
    expected = complement_form(fitted, theory, theory.gamma)
    assert residual.browne_residual_adf(fitted).stat == pytest.approx(expected, rel=1e-5)


@settings(max_examples=6)
@given(SEEDS, st.booleans())
def test_huber_white_from_numerical_case_scores(seed, incomplete):
    lines, data, _ = random_problem(seed, 80, covariates=False)
    rng = np.random.default_rng(seed)
    items = [name for name in data if name.startswith("y")]
    data[items] = data[items].mask(rng.random(data[items].shape) < 0.05 * incomplete)
    data = data.assign(w=rng.uniform(0.5, 2, 80), c=np.arange(80) // 2)
    options = {"missing": "ml" if incomplete else "listwise", "meanstructure": True}
    with quietly():
        fitted = ss.sem("\n".join(lines), data, estimator="MLR", sampling_weights="w", cluster="c", **options)._fitted
    cases = fitted.samples[0].cases

    def log_likelihoods(theta):
        moments = fitted.point.loss.at(theta).implied[0]
        seen = ~np.isnan(cases.values)
        covs = np.where(seen[:, :, None] & seen[:, None], moments.cov, np.eye(len(moments.cov)))
        z = np.where(seen, cases.values - moments.mean, 0.0)[..., None]
        return -0.5 * (np.linalg.slogdet(covs)[1] + (z * np.linalg.solve(covs, z)).sum((1, 2)))

    totals = (differences(log_likelihoods, fitted.point.theta) * cases.weights[:, None]).reshape(40, 2, -1).sum(1)
    np.testing.assert_allclose(fitted.score_covariance, totals.T @ totals / 80 * 40 / 39, rtol=1e-5, atol=1e-6)


def test_linearized_adf_is_one_step_from_ml():
    ml, ladf = (random_solution(3, 600, estimator=name, likelihood="wishart", fixed_x=False) for name in ("ML", "LADF"))
    theory = dense.Theory(ml, "WLS")
    step = theory.bread @ theory.delta.T @ theory.w @ theory.residual
    np.testing.assert_allclose(ladf.point.theta, ml.point.theta + step, atol=1e-4)
    assert ladf.statistic == pytest.approx(residual.browne_residual_adf(ml).stat, rel=1e-3)


def test_observed_weight_multiplies_as_its_quadratic_form_says():
    fitted = random_solution(5, group="g", group_equal=["loadings", "intercepts"])
    for evaluation, moments in zip(fitted.point.evaluations, fitted.point.implied, strict=True):
        delta = moments.jacobian.dense
        expected = delta.T @ evaluation.curvature.dense(len(delta)) @ delta
        np.testing.assert_allclose(evaluation.curvature.quadratic(moments.jacobian), expected, atol=1e-10)
