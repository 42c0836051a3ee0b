"""Sampling weights at either level: the pseudo-likelihood, and what is derived from it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from semsyntax.models.twolevel import by_size, integrated
from tests.models.twolevel import dense
from tests.models.twolevel.test_likelihood import ROUTES, along


def pseudo_log_likelihoods(rows, moments):
    """wⱼ·log Lⱼ from each cluster's stacked cases.

    For p variables, N(y; μ, Σ)^w = N(y; μ, Σ/w)·|2πΣ|^((1 − w)/2)·w^(−p/2).
    """
    width = rows.by_row.shape[1]
    within_cov = moments.within.cov
    no_errors = moments._replace(within=moments.within._replace(cov=0 * within_cov))
    values = []
    for cluster, (y, mean, cov, _) in enumerate(dense.stacked(rows, no_errors)):
        total = 0.0
        start = 0
        for case in np.flatnonzero(rows.cluster == cluster):
            seen = ~np.isnan(rows.by_row[case, :width])
            errors = within_cov[np.ix_(seen, seen)]
            weight = rows.case_weights[case]
            block = slice(start, start + seen.sum())
            cov[block, block] += errors / weight
            total += (1 - weight) / 2 * np.linalg.slogdet(2 * np.pi * errors)[1] - seen.sum() / 2 * np.log(weight)
            start = block.stop
        values.append(total + (stats.multivariate_normal(mean, cov).logpdf(y) if len(y) else 0.0))
    return rows.cluster_weights * np.array(values)


@pytest.mark.parametrize(("route", "design"), ROUTES)
def test_against_the_dense_pseudo_likelihood(route, design):
    rows, moments, directions = dense.random_design(3, *design)
    rng = np.random.default_rng(0)
    rows = replace(rows, case_weights=rng.uniform(0.2, 3, len(rows.by_row)), cluster_weights=rng.uniform(0.2, 3, 6))
    sums = route(rows)
    likelihood = sums.at(moments)
    assert_allclose(-likelihood.value, pseudo_log_likelihoods(rows, moments).sum(), rtol=1e-9)
    scores = dense.differences(lambda s: -pseudo_log_likelihoods(rows, dense.moved(moments, directions, s)), 6)
    assert_allclose(likelihood.scores(directions) * rows.cluster_weights[:, None], scores, rtol=1e-6, atol=1e-6)
    assert_allclose(along(likelihood.gradient, directions), scores.sum(0), rtol=1e-6, atol=1e-6)
    hessian = dense.differences(lambda s: along(sums.at(dense.moved(moments, directions, s)).gradient, directions), 6)
    assert_allclose(likelihood.information(directions, observed=True), hessian, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize(("route", "design"), ROUTES)
def test_whole_weights_repeat_cases_and_clusters(route, design, monkeypatch):
    rows, moments, directions = dense.random_design(4, *design)
    rng = np.random.default_rng(1)
    of_cases = rng.integers(1, 4, len(rows.by_row))
    of_clusters = rng.integers(1, 4, rows.count)
    clusters = np.repeat(np.arange(rows.count), of_clusters)
    members = [np.repeat(np.arange(len(of_cases)), of_cases * (rows.cluster == cluster)) for cluster in clusters]
    repeated = replace(
        rows,
        by_row=rows.by_row[np.concatenate(members)],
        by_cluster=rows.by_cluster[clusters],
        sizes=np.array([len(cases) for cases in members]),
    )
    expected = route(repeated).at(moments)
    # The weights must follow their clusters into the pieces.
    monkeypatch.setattr(by_size, "CHUNK_ELEMENTS", 20)
    monkeypatch.setattr(integrated, "CHUNK_ELEMENTS", 20)
    likelihood = route(replace(rows, case_weights=of_cases, cluster_weights=of_clusters)).at(moments)
    assert_allclose(likelihood.value, expected.value, rtol=1e-10)
    for observed in (False, True):
        information = likelihood.information(directions, observed)
        assert_allclose(information, expected.information(directions, observed), rtol=1e-8, atol=1e-9)
