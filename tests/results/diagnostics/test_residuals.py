import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import semsyntax as ss
from tests.results.diagnostics.fits import THREE, TWO, data, named, quiet


def normal_gamma(cov):
    i, j = np.triu_indices(len(cov))
    return block_diag(cov, cov[i][:, i] * cov[j][:, j] + cov[i][:, j] * cov[j][:, i])


def test_groups_with_shared_parameters_against_the_dense_formula():
    rows = data("holzinger")
    fit = quiet(THREE, rows, group="school", group_equal=["loadings", "intercepts"])
    groups = [rows[rows.school == label].filter(regex="^x") for label in fit.implied()]
    gamma = block_diag(*(normal_gamma(g.cov(ddof=0).to_numpy()) / len(g) for g in groups))
    implied = [normal_gamma(m.cov.to_numpy()) / len(g) for m, g in zip(fit.implied().values(), groups, strict=True)]
    weight, delta = np.linalg.inv(block_diag(*implied)), np.concatenate(list(fit.jacobian().values()))
    q = np.eye(len(delta)) - delta @ np.linalg.solve(delta.T @ weight @ delta, delta.T @ weight)

    def stacked(kind):
        pairs = zip(fit.mean_residuals(kind).values(), fit.residuals(kind).values(), strict=True)
        return np.concatenate([part for m, c in pairs for part in (m, c.to_numpy()[np.triu_indices(9)])])

    assert_allclose(stacked("standardized"), stacked("raw") / np.sqrt(np.diag(q @ gamma @ q.T)), atol=1e-6)


def test_a_saturated_model_has_no_residual():
    fit = quiet("m1 ~ x1 + x2", "paths", meanstructure=True)
    assert not fit.residuals("standardized").to_numpy().any()
    assert not fit.mean_residuals("standardized").any()


def test_variables_never_observed_together_have_no_residual():
    rows = data("survey")
    rows.loc[:449, "y1"] = rows.loc[450:, "y5"] = np.nan
    residuals = quiet(TWO, rows, missing="ml").residuals()
    assert residuals.isna().to_numpy().sum() == 2
    assert np.isnan(residuals.y1["y5"])


def test_thresholds_and_slopes_are_named():
    residuals = named("ord-x").mean_residuals("raw")
    assert abs(residuals["q1|t1"]) < 1e-5 < abs(residuals["q1~x1"])


def test_refusals():
    with pytest.raises(ss.SpecificationError, match="meanstructure=True"):
        named("MLR").mean_residuals()
    with pytest.raises(ss.SpecificationError, match="Did you mean 'standardized'"):
        named("MLR").residuals("standardised")


def test_diagnostics_past_the_limits_are_refused_before_the_work(monkeypatch):
    fit = ss.cfa("f =~ x1 + x2 + x3 + x4", ss.datasets.holzinger_swineford())
    monkeypatch.setattr("semsyntax.common.limits.MAX_MATRIX_BYTES", 1000)
    monkeypatch.setattr("semsyntax.results.diagnostics.modification.MAX_OPERATIONS", 100)
    with pytest.raises(ss.EstimationError, match="type='cor'"):
        fit.residuals("standardized")
    with pytest.raises(ss.EstimationError, match="6 covariances, beside 8 free parameters"):
        fit.modification_indices()
