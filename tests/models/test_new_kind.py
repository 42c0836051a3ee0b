"""The manual's multivariate t likelihood, added from outside the package and held to a plain maximization."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import semsyntax as ss
from semsyntax.estimation.model_type import PLUGIN_MODEL_TYPES

PAGE = Path(__file__).parents[2] / "docs" / "new-kind.md"
MODEL = "f =~ x1 + a*x2 + b*x3; ratio := a/b"
DATA = ss.datasets.holzinger_swineford()
ROWS = DATA[["x1", "x2", "x3"]].to_numpy()
PLUGIN = re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]


@pytest.fixture(autouse=True)
def student(monkeypatch):
    monkeypatch.setattr(PLUGIN_MODEL_TYPES, "_plugins", dict(PLUGIN_MODEL_TYPES._plugins))
    exec(PLUGIN, {"__name__": "manual"})


def row_likelihoods(theta):
    """For a, b, the three residual variances, the factor's variance and the three means."""
    loadings = np.array([1, *theta[:2]])
    scatter = theta[5] * np.outer(loadings, loadings) + np.diag(theta[2:5])
    return stats.multivariate_t(theta[6:], scatter, df=5).logpdf(ROWS)


def slopes(function, theta, step):
    return np.array([(function(theta + move) - function(theta - move)) / (2 * step) for move in step * np.eye(9)]).T


def test_the_plugin_is_short():
    assert len(PLUGIN.splitlines()) < 80


def test_estimates_and_sandwich_equal_those_of_a_plain_maximization():
    start = np.array([1, 1, 1, 1, 1, 0.5, *ROWS.mean(0)])
    best = optimize.minimize(lambda theta: -row_likelihoods(theta).mean(), start, method="SLSQP", tol=1e-13)
    scores = slopes(row_likelihoods, best.x, 1e-5)
    bread = np.linalg.inv(slopes(lambda theta: slopes(row_likelihoods, theta, 1e-4).sum(0), best.x, 1e-4))
    covariance = bread @ scores.T @ scores @ bread

    fit = ss.cfa(MODEL, DATA, t_df=5, estimator="MLR")
    table = fit.parameter_estimates()
    np.testing.assert_allclose(table.est[table.free], best.x, atol=1e-4)
    np.testing.assert_allclose(table.se[table.free], np.sqrt(covariance.diagonal()), rtol=1e-3)
    assert fit.fit_measures("logl").item() == pytest.approx(-best.fun * len(ROWS))

    def standardized_marker(theta):
        return np.sqrt(theta[5] / (theta[5] + theta[2]))

    for function, row in (
        (lambda t: t[0] / t[1], table.iloc[-1]),
        (standardized_marker, fit.standardized_solution().iloc[0]),
    ):
        gradient = slopes(function, best.x, 1e-6)
        assert row.se == pytest.approx(np.sqrt(gradient @ covariance @ gradient), rel=1e-3)


def test_a_constraint_is_tested_by_the_likelihood_ratio():
    free = ss.cfa(MODEL, DATA, t_df=5)
    held = ss.cfa(MODEL + "; a*b == 1", DATA, t_df=5)
    a, b = held.parameter_estimates().est[1:3]
    assert a * b == pytest.approx(1)
    test = ss.compare(free, held).iloc[1]
    assert test.chisq_diff == pytest.approx(2 * (free.fit_measures("logl") - held.fit_measures("logl")).item())
    assert (test.df_diff, test.nesting) == (1, "nested")
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.chisq_diff, 1))


def test_with_light_tails_the_scaled_difference_is_that_of_ml():
    model = "f =~ x1 + a*x2 + b*x3 + x9"
    options = {"estimator": "MLR", "cluster": "agemo", "sampling_weights": "ageyr"}
    with pytest.warns(ss.SemWarning, match="clusters"):
        normal = [ss.cfa(text, DATA, **options) for text in (model, model + "; a == b")]
        student = [ss.cfa(text, DATA, t_df=1e7, **options) for text in (model, model + "; a == b")]
    expected = ss.compare(normal).chisq_diff.iloc[1]
    assert ss.compare(student).chisq_diff.iloc[1] == pytest.approx(expected, rel=1e-3)


def test_a_covariance_structure_counts_its_means_against_a_likelihood():
    model = "f =~ x1 + a*x2 + b*x3 + x9"
    wider = ss.cfa(model, DATA, t_df=1e7, estimator="MLR")
    narrower = ss.cfa(model + "; a == b", DATA, estimator="MLR")
    expected = ss.compare(ss.cfa(model, DATA, estimator="MLR"), narrower).iloc[1]
    found = ss.compare(wider, narrower).iloc[1]
    assert (found.df_diff, found.nesting) == (1, "nested")
    assert found.chisq_diff == pytest.approx(expected.chisq_diff, rel=1e-3)


def test_the_bootstrap_agrees_with_the_sandwich():
    sandwich = ss.cfa(MODEL, DATA, t_df=5, estimator="MLR").parameter_estimates()
    drawn = ss.cfa(MODEL, DATA, t_df=5, se="bootstrap", bootstrap=100, seed=1).parameter_estimates()
    means = (sandwich.op == "~1") & sandwich.free
    np.testing.assert_allclose(drawn.se[means], sandwich.se[means], rtol=0.25)


def test_the_summary_says_what_to_report():
    text = str(ss.cfa(MODEL, DATA, t_df=5).summary(standardized=True))
    assert "no chi-square" in text and "Akaike" in text and "ratio" in text
    assert "could not be computed" not in text


@pytest.mark.parametrize("options", [{"estimator": "GLS"}, {"estimator": "MLM"}, {"missing": "ml"}, {"ordered": True}])
def test_options_that_need_moments_are_refused(options):
    with pytest.raises(ss.SemError, match="multivariate t"):
        ss.cfa(MODEL, DATA.round(), t_df=5, **options)


@pytest.mark.parametrize("method", ["residuals", "predict", "calibrate_tests", "bollen_stine", "eigenvalues"])
def test_results_that_need_moments_are_refused(method):
    with pytest.raises(ss.SemError, match="multivariate t"):
        getattr(ss.cfa(MODEL, DATA, t_df=5), method)()


def test_a_modification_index_is_near_the_likelihood_ratio_statistic():
    fit = ss.cfa("f =~ x1 + x2 + x3 + x9; g =~ x4 + x5 + x6", DATA, t_df=5)
    index = fit.modification_indices().set_index(["lhs", "op", "rhs"]).mi["x2", "~~", "x3"]
    gain = fit.update("x2 ~~ x3").fit_measures("logl") - fit.fit_measures("logl")
    assert index == pytest.approx(2 * gain.item(), rel=0.1)


def test_a_plugin_can_replace_a_built_in_model_type():
    (student,) = PLUGIN_MODEL_TYPES
    ss.register_kind(type("Replacement", (student,), {"name": "full information"}), replace=True)
    del PLUGIN_MODEL_TYPES._plugins[student.name]
    assert "log-likelihood" in repr(ss.cfa(MODEL, DATA, t_df=5, missing="ml"))


def test_a_fit_with_cached_results_is_pickled():
    fit = ss.cfa(MODEL + "; f =~ x9", DATA, missing="ml")
    expected = fit.fit_measures(), fit.modification_indices()
    again = pickle.loads(pickle.dumps(fit))
    assert again.fit_measures().equals(expected[0]) and again.modification_indices().equals(expected[1])
