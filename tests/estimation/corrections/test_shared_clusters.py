"""Clusters with members in several groups are one unit each."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space

import semsyntax as ss
from tests import dense
from tests.benchmarks.inference_level import PLAIN, frame, normal_rows
from tests.examples import holzinger, quietly, row

MODEL = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6"
ITEMS = [f"x{i}" for i in range(1, 7)]


@pytest.fixture(scope="module")
def fit():
    data = holzinger().assign(c=np.arange(301) % 70)
    return ss.cfa(MODEL, data, group="school", group_equal="loadings", cluster="c", estimator="MLM")


def prepared(kind):
    data = holzinger()[ITEMS].assign(c=np.arange(301) % 100)
    if kind == "incomplete":
        data.loc[::7, "x2"] = np.nan
        return data, {"missing": "ml"}
    if kind == "ordinal":
        data[ITEMS] = np.digitize(data[ITEMS] - data[ITEMS].mean(), [-0.5, 0.5])
        return data, {"ordered": ITEMS}
    return data, {"estimator": kind}


@pytest.mark.parametrize("kind", ["MLR", "MLM", "ULS", "incomplete", "ordinal"])
def test_a_copy_of_the_same_clusters_adds_no_information(kind):
    data, options = prepared(kind)
    twice = pd.concat([data.assign(g=1), data.assign(g=2)], ignore_index=True)
    one = ss.cfa(MODEL, data, cluster="c", **options)
    two = ss.cfa(MODEL, twice, cluster="c", group="g", group_equal="loadings", **options)
    errors = [row(fit.parameter_estimates(), "visual", "=~", "x2").se for fit in (one, two)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-4)
    # The same weights, doubled, and zeros for the differences between the copies.
    np.testing.assert_allclose(two.eigenvalues()[:8], 2 * one.eigenvalues(), rtol=1e-3)
    np.testing.assert_allclose(two.eigenvalues()[8:], 0, atol=1e-6)


def test_standardized_residuals(fit):
    fitted = fit._fitted
    theory = dense.Theory(fitted, "ML")
    projection = np.linalg.solve(theory.w, theory.u)
    variances = np.diag(projection @ theory.gamma @ projection.T) / fitted.ntotal
    found = np.concatenate(
        [np.r_[np.zeros(6), dense.vech(z.to_numpy())] for z in fit.residuals("standardized").values()]
    )
    free = variances > 1e-8
    assert free.sum() > 20
    np.testing.assert_allclose(found[free], theory.residual[free] / np.sqrt(variances[free]), rtol=1e-3, atol=1e-4)


def test_modification_indices_are_score_tests(fit):
    indices = fit.modification_indices()
    for label, pattern in zip(fit.residuals(), ("c(NA, 0)", "c(0, NA)"), strict=True):
        wanted = fit.score_test(add=f"x1 ~~ {pattern}*x4").stat
        assert row(indices, "x1", "~~", "x4", label).mi_robust == pytest.approx(wanted, rel=1e-6)


def test_browne_residual_test(fit):
    theory = dense.Theory(fit._fitted, "ML")
    beyond = null_space(theory.delta.T)
    residual = beyond.T @ theory.residual
    wanted = 301 * residual @ np.linalg.solve(beyond.T @ theory.gamma @ beyond, residual)
    assert fit.tests("browne_residual_adf").stat.iloc[0] == pytest.approx(wanted, rel=1e-5)


def test_the_size_of_one_groups_weights_does_not_matter():
    """The figures are lavaan 0.7-2's."""
    data = ss.datasets.holzinger_swineford()
    for factor in (1, 20):
        data["w"] = np.where(data["school"] == "Pasteur", factor, 1) * (1 + data["id"] % 3)
        with quietly():
            weighted = ss.cfa(MODEL, data, group="school", group_equal="loadings", sampling_weights="w")
        np.testing.assert_allclose(weighted.fit_measures("chisq", "chisq_scaled"), [31.30043, 28.22083], rtol=1e-5)


def test_a_rejection_that_the_shifted_test_does_not_share_draws_a_warning():
    rng = np.random.default_rng(8)
    rows = np.arange(1200)
    data = frame(normal_rows(rng, 100)[rows % 100] + normal_rows(rng, 1200), c=rows % 100, g=rows // 100 % 2)
    options = {"cluster": "c", "group": "g", "group_equal": ["loadings", "intercepts"]}
    with pytest.warns(ss.SemWarning, match="test='scaled_shifted' gives p = 0.111"):
        ss.cfa(PLAIN, data, **options)
    assert not ss.cfa(PLAIN, data, test="scaled_shifted", **options).problems
