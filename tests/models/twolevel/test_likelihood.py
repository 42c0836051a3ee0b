"""Both routes to the likelihood against the dense one, and their derivatives against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from semsyntax.common import limits
from semsyntax.models.twolevel import by_size
from semsyntax.models.twolevel import integrated as sums
from semsyntax.models.twolevel import integrated as woodbury
from semsyntax.models.twolevel.by_size import SizeMoments
from semsyntax.models.twolevel.integrated import ClusterSums
from tests.models.twolevel import dense

# Split, within-only and own variables, slopes, and the share of missing values.
DESIGNS = [(2, 1, 2, 0, 0), (1, 0, 0, 0, 0), (0, 2, 1, 0, 0), (3, 1, 2, 0, 0.3), (1, 0, 0, 1, 0), (2, 1, 1, 2, 0.3)]
ROUTES = [(ClusterSums, d) for d in DESIGNS] + [(SizeMoments, d) for d in DESIGNS if d[3:] == (0, 0)]


def along(gradient, directions):
    by_level = [
        sum(np.tensordot(way, part, part.ndim) for way, part in zip(ways, level, strict=True))
        for ways, level in zip(directions, gradient, strict=True)
    ]
    return np.concatenate(by_level)


def check_derivatives(route, rows, moments, directions):
    sample = route(rows)
    found = sample.at(moments)
    count = sum(directions.counts)
    scores = dense.differences(lambda s: dense.cluster_values(rows, dense.moved(moments, directions, s)), count)
    assert_allclose(found.scores(directions), scores, rtol=1e-6, atol=1e-6)
    assert_allclose(along(found.gradient, directions), scores.sum(0), rtol=1e-6, atol=1e-6)
    hessian = dense.differences(
        lambda s: along(sample.at(dense.moved(moments, directions, s)).gradient, directions), count
    )
    assert_allclose(found.information(directions, observed=True), hessian, rtol=1e-6, atol=1e-5)
    expected = dense.expected_information(rows, moments, directions)
    assert_allclose(found.information(directions, observed=False), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("route", "design"), ROUTES)
def test_derivatives(route, design):
    check_derivatives(route, *dense.random_design(1, *design))


@pytest.mark.parametrize(("route", "design"), [(ClusterSums, DESIGNS[-1]), (SizeMoments, DESIGNS[0])])
def test_work_in_pieces_gives_the_same(route, design, monkeypatch):
    for module in (limits, by_size):
        monkeypatch.setattr(module, "CHUNK_ELEMENTS", 20)
    monkeypatch.setattr(woodbury, "CHUNK_ELEMENTS", 1500)
    monkeypatch.setattr(woodbury, "_MOST_KEPT", 0)
    monkeypatch.setattr(sums, "_DENSE_SHARE", 2)
    check_derivatives(route, *dense.random_design(2, *design))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    counts=st.tuples(st.integers(1, 3), st.integers(0, 2), st.integers(0, 2), st.integers(0, 2)),
    missing=st.sampled_from([0, 0.4]),
    lowered=st.sampled_from([0, 0.3, 0.6, 2]),
)
def test_value_and_domain(seed, counts, missing, lowered):
    """Σ_B may have negative eigenvalues, as long as every cluster's covariance matrix has none."""
    rows, moments, _ = dense.random_design(seed, *counts, missing)
    between = moments.between
    moments = moments._replace(between=between._replace(cov=between.cov - lowered * np.eye(len(between.cov))))
    expected = dense.cluster_values(rows, moments).sum()
    assert_allclose(ClusterSums(rows).at(moments).value, expected, rtol=1e-9)
    if not missing and not counts[3]:
        assert_allclose(SizeMoments(rows).at(moments).value, expected, rtol=1e-9)
