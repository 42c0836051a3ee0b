import numpy as np
import pytest
from numpy.testing import assert_allclose

import semsyntax as ss
from semsyntax.kinds.ordinal.sum_score import sum_variance
from tests.diagnostics.fits import THREE, named, quiet


def test_htmt_against_semtools():
    """htmt(model, data), with and without htmt2 and ordered."""
    table = named("MLR").reliability()
    assert_allclose(table.htmt_visual, [np.nan, 0.424, 0.467], atol=6e-4)
    assert_allclose(table.htmt2_speed, [0.387, 0.280, np.nan], atol=6e-4)
    assert named("ord").reliability().htmt2_f1["f2"] == pytest.approx(0.389, abs=6e-4)


def test_cross_loadings_against_semtools():
    table = quiet("visual =~ x1 + x2 + x3 + x9\ntextual =~ x4\nspeed =~ x7 + x8 + x9", "holzinger").reliability()
    assert_allclose(table.loc["visual"][:5], [0.66660, 0.65972, 0.60206, 0.59431, np.nan], atol=1e-4)
    assert np.isnan(table.alpha["textual"])


def test_a_fixed_zero_loading_is_no_indicator():
    assert_allclose(quiet(THREE + "visual =~ 0*x9", "holzinger").reliability(), named("MLR").reliability(), atol=1e-5)


def test_the_variance_of_a_mixed_sum_against_simulation():
    cov = np.array([[1, 0.5, 0.8], [0.5, 1, 0.4], [0.8, 0.4, 2]])
    z = np.random.default_rng(1).multivariate_normal(np.zeros(3), cov, 400_000)
    total = np.digitize(z[:, 0], [-1, 0.5]) + (z[:, 1] > 0.3) + z[:, 2]
    assert sum_variance(cov, [[-1, 0.5], [0.3], []]) == pytest.approx(total.var(), rel=6e-3)


def test_a_path_model_has_none():
    with pytest.raises(ss.SpecificationError, match="no factor"):
        named("path-mlm").reliability()
