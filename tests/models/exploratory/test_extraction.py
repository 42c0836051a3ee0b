"""The start values of exploratory factors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semsyntax.models.exploratory.starts import anchored, extract


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 4))
def test_a_population_is_recovered_in_any_units(seed, factors):
    generator = np.random.default_rng(seed)
    units = 10 ** generator.uniform(-3, 3, 12)
    loadings = generator.normal(size=(12, factors))
    residual_variances = generator.uniform(0.5, 2, 12)
    found = extract((loadings @ loadings.T + np.diag(residual_variances)) * np.outer(units, units), factors)
    assert found.residual_variances / units**2 == pytest.approx(residual_variances, rel=1e-5)


def test_anchors_come_from_different_factors():
    loadings = np.kron(np.eye(3), np.full((4, 1), 0.7)) @ np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2)[0]
    anchors, turned = anchored(loadings, np.ones(12))
    assert sorted(anchor // 4 for anchor in anchors) == [0, 1, 2]
    assert np.triu(turned[anchors], 1) == pytest.approx(0, abs=1e-12)
    assert turned @ turned.T == pytest.approx(loadings @ loadings.T)
