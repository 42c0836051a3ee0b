"""Score tests, standardized changes and residuals, against invariances and dense formulas."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import semsyntax as ss
from tests.results.diagnostics.fits import data

MODEL = "f =~ x1 + x2 + x3 + x9"


def test_standardized_changes_and_residuals_do_not_depend_on_units():
    """The candidates include a regression, a variance, an intercept and a covariance."""
    rows = data("holzinger")
    fits = []
    for a, b in ((1, 1), (10, 0.2)):
        model = f"x1 ~ x2; x2 ~ x3; x1 ~~ {a**2}*x1; x2 ~ {5 * b}*1"
        fits.append(ss.sem(model, rows.assign(x1=a * rows["x1"], x2=b * rows["x2"])))
    changes = [fit.modification_indices().set_index(["lhs", "op", "rhs"])["sepc_all"].sort_index() for fit in fits]
    assert {("x1", "~", "x3"), ("x1", "~~", "x1"), ("x2", "~1", "")} <= set(changes[0].index)
    assert_allclose(*changes, atol=1e-6)
    assert_allclose(*(fit.mean_residuals("cor") for fit in fits), atol=1e-7)


def standardized_by_formula(fit, raw, gamma, weight, n):
    delta = fit.jacobian().to_numpy()
    q = np.eye(len(delta)) - delta @ np.linalg.solve(delta.T @ weight @ delta, delta.T @ weight)
    return raw / np.sqrt(np.maximum(np.diag(q @ gamma @ q.T), 1e-12) / n)


def normal_gamma(cov):
    i, j = np.triu_indices(len(cov))
    return cov[i][:, i] * cov[j][:, j] + cov[i][:, j] * cov[j][:, i]


def test_elliptical_residuals_against_the_dense_formula():
    """Γ = η·Γ_normal + (η − 1)·s·sᵀ, with Mardia's relative kurtosis η."""
    rows = data("holzinger")[["x1", "x2", "x3", "x9"]] ** 3
    fit = ss.cfa(MODEL, rows / rows.std(), estimator="EGLS")
    cov = rows.corr().to_numpy()
    scores = ((rows - rows.mean()) / rows.std()).to_numpy()
    distances = np.einsum("ij,ij->i", scores @ np.linalg.inv(np.cov(scores.T, bias=True)), scores)
    eta = (distances**2).mean() / 24
    upper = np.triu_indices(4)
    gamma = eta * normal_gamma(cov) + (eta - 1) * np.outer(cov[upper], cov[upper])
    expected = standardized_by_formula(fit, fit.residuals("raw").to_numpy()[upper], gamma, np.linalg.inv(gamma), 301)
    assert_allclose(fit.residuals("standardized").to_numpy()[upper], expected, atol=1e-4)


def test_residual_means_given_a_covariate_against_the_dense_formula():
    """What a fixed covariate explains does not vary, so its part of Γ is taken off."""
    rows = data("holzinger")[["x1", "x2", "x3"]]
    fit = ss.sem("x1 ~ x3; x2 ~ 0*x3; x1 ~ 3*1; x2 ~ 6*1", rows)
    names = list(fit.residuals())
    cov = rows[names].cov(ddof=0)
    explained = np.outer(cov["x3"], cov["x3"]) / cov.loc["x3", "x3"]
    cov = cov.to_numpy()
    gamma = block_diag(cov - explained, normal_gamma(cov) - normal_gamma(explained))
    implied = fit.implied().cov.to_numpy()
    weight = np.linalg.inv(block_diag(implied, normal_gamma(implied)))
    raw = np.concatenate([fit.mean_residuals("raw"), fit.residuals("raw").to_numpy()[np.triu_indices(3)]])
    expected = standardized_by_formula(fit, raw, gamma, weight, 301)
    assert_allclose(fit.mean_residuals("standardized")[:2], expected[:2], rtol=1e-5)


def test_each_row_of_a_robust_score_test_is_the_test_of_that_constraint_alone():
    fit = ss.cfa("f =~ x1 + a*x2 + a*x3 + a*x9", data("holzinger"), estimator="MLM")
    alone = [fit.score_test(release=number).stat for number in (1, 2)]
    assert_allclose(fit.score_test().table["stat"], alone)
