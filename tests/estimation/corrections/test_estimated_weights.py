"""After downweighting, inference allows for the case weights being estimated."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space

import semsyntax as ss
from tests import dense

MODEL = "f =~ x1 + x2 + x3; h =~ y1 + y2 + y3"
TRUTH = "f =~ .8*x1 + .7*x2 + .6*x3; h =~ .8*y1 + .7*y2 + .6*y3; f ~~ .4*h"


def drawn(n, seed, df=None):
    return ss.simulate(TRUTH, n, standardized=True, shared_scale_df=df, seed=seed)


@pytest.fixture(scope="module")
def heavy():
    return drawn(3000, 1, df=5)


def test_every_correction_rests_on_the_sandwich(heavy):
    fit = ss.cfa(MODEL, heavy, downweight="huber")
    factors = fit.tests().scaling_factor
    wanted = factors["m_estimator_scaled"]
    assert wanted > 1.03 * factors["satorra_bentler"]
    assert fit.eigenvalues().mean() == pytest.approx(wanted, rel=1e-8)
    np.testing.assert_allclose(factors[["scaled_mixture", "yuan_bentler"]], wanted, rtol=1e-8)
    np.testing.assert_allclose(factors[["scaled_shifted", "yuan_bentler_mplus"]], wanted, rtol=0.02)


@pytest.mark.parametrize("estimator", ["MLM", "MLMV", "MLR", "GLS"])
def test_so_do_the_presets(heavy, estimator):
    usual = ss.cfa(MODEL, heavy, downweight="huber")
    preset = ss.cfa(MODEL, heavy, downweight="huber", estimator=estimator)
    np.testing.assert_allclose(preset.parameter_estimates().se, usual.parameter_estimates().se, rtol=0.03)


def test_wls_is_the_minimum_chi_square_with_the_sandwich_as_gamma(heavy):
    fitted = ss.cfa(MODEL, heavy, downweight="huber", estimator="WLS")._fitted
    influence = fitted.samples[0].estimate.influence()[:, :21]
    v22 = influence.T @ influence / 3000
    theory = dense.Theory(fitted, "ULS")
    pull = np.linalg.solve(v22, theory.residual)
    np.testing.assert_allclose(theory.delta.T @ pull, 0, atol=1e-6)
    beyond = null_space(theory.delta.T)
    residual = beyond.T @ theory.residual
    assert fitted.statistic == pytest.approx(2999 * residual @ np.linalg.solve(beyond.T @ v22 @ beyond, residual))


def two_groups(first_df):
    return pd.concat([drawn(400, 0, first_df).assign(g=1), drawn(400, 1, 5).assign(g=2)], ignore_index=True)


@pytest.mark.parametrize("equal", ["residuals", "lv_variances"])
def test_equal_variances_in_groups_with_unequal_tails_draw_a_warning(equal):
    with pytest.warns(ss.SemWarning, match="tails differ.* in group '?2"):
        ss.cfa(MODEL, two_groups(None), group="g", group_equal=["loadings", equal], downweight="huber")


def test_no_warning_where_the_tails_are_equal_or_do_not_matter():
    assert not ss.invariance(MODEL, two_groups(5), group="g", downweight="huber").problems
    steps = ["configural", "metric", "scalar"]
    assert not ss.invariance(MODEL, two_groups(None), group="g", downweight="huber", steps=steps).problems
