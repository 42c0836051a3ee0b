"""Draws in which the model holds: what a change of signs keeps, for each kind of data."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semsyntax as ss
from semsyntax.inference.resampling.null_draws import (
    FEW_FLIPS,
    MANY_FLIPS,
    NullDraws,
    at_full_distance,
    colouring,
    kurtosis_error,
    residual_sd,
    with_flips,
)
from tests.inference.resampling.models import DESIGN, HOLES, MIMIC, ONE, ORDINAL, TWO, H


def coin_flips(fit):
    draws = NullDraws.under(fit._fitted, 0)
    return draws.flipped([0.0] * len(draws.units.counts), full_distance=True)


def pooled(draws, count, group=0):
    rows = np.concatenate([selections[group].values for selections in draws.selections(range(count))])
    return pd.DataFrame(rows, columns=draws.groups[group].cases.names)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(2, 6), st.integers(0, 2))
def test_the_root_depends_on_neither_order_nor_units(seed, size, covariates):
    rng = np.random.default_rng(seed)
    cov = np.cov(rng.normal(size=(size, 30)))
    fixed = np.arange(min(covariates, size - 1))
    root = colouring(cov, fixed, residual_sd(cov, fixed), "")
    np.testing.assert_allclose(root.T @ root, cov, atol=1e-10)

    order = rng.permutation(size)
    units = 10.0 ** rng.integers(-3, 4, size)
    moved_cov = cov[np.ix_(order, order)] * np.outer(units, units)
    moved_fixed = np.flatnonzero(np.isin(order, fixed))
    moved = colouring(moved_cov, moved_fixed, residual_sd(moved_cov, moved_fixed), "")
    np.testing.assert_allclose(moved / units, root[np.ix_(order, order)], atol=1e-8)


def test_the_draws_have_each_groups_implied_moments():
    fit = ss.sem(MIMIC, H, group="school", group_equal=["loadings", "intercepts", "regressions"])
    draws = coin_flips(fit)
    for group, implied in enumerate(fit._fitted.point.implied):
        rows = pooled(draws, 300, group)
        np.testing.assert_allclose(rows.mean(), implied.mean, atol=0.02)
        np.testing.assert_allclose(rows.cov(), implied.cov, atol=0.035)


@pytest.mark.parametrize(("data", "options"), [(H, {}), (HOLES, {"missing": "ml"})])
def test_a_row_keeps_its_covariates_and_its_gaps(data, options):
    fit = ss.sem(MIMIC, data, meanstructure=True, **options)
    draws = coin_flips(fit)
    (drawn,) = next(draws.selections([0]))
    before = draws.groups[0].cases.values[drawn.indices]
    covariates = fit._fitted.samples[0].covariates
    np.testing.assert_allclose(drawn.values[:, covariates], before[:, covariates], atol=1e-12)
    np.testing.assert_array_equal(np.isnan(drawn.values), np.isnan(before))
    assert np.nanmax(np.abs(drawn.values - before)) > 1


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ONE, {}),
        (ONE, {"sampling_weights": "w"}),
        ("f =~ x4 + x5 + x6\nf ~ x1", {"meanstructure": True}),
        (ONE, {"missing": "ml"}),
        ("f =~ x4 + x5 + x6\nf ~ x1", {"missing": "ml", "sampling_weights": "w"}),
    ],
)
def test_the_model_holds_exactly_over_all_rows_with_all_signs(model, options):
    """Signs of mean 1/3 are +1 twice as often as −1. The gaps depend on an observed value."""
    data = DESIGN.iloc[:80]
    if "missing" in options:
        data = data.assign(x5=data.x5.mask(data.x4 > 3))
    fit = ss.sem(model, data, **options)
    (group,) = NullDraws.under(fit._fitted, 0).flipped([1 / 3], full_distance=True).groups
    signs = np.array(list(itertools.product([1, 1, -1], repeat=4)))
    rows = np.arange(len(data)).repeat(len(signs))
    values = group.draw(rows, np.tile(signs, (len(data), 1)), None)
    again = ss.sem(model, pd.DataFrame(values, columns=group.cases.names).assign(w=data.w.to_numpy()[rows]), **options)
    assert again._fitted.statistic < 1e-5
    np.testing.assert_allclose(again._fitted.values, fit._fitted.values, atol=1e-5)


def test_a_row_gets_its_distance_from_the_covariances_of_the_others_within_a_limit():
    rows = np.random.default_rng(0).standard_t(4, (40, 5))
    limit = 0.1 * rows.size
    white = rows @ np.linalg.inv(np.linalg.cholesky(rows.T @ rows / 40)).T
    stretched = at_full_distance(white, np.full(40, 1 / 40), np.arange(0))
    own = (white**2).sum(1)
    full = np.array([row @ np.linalg.solve((rows.T @ rows - np.outer(row, row)) / 40, row) for row in rows])
    assert 0 < np.sum(full > limit) < 5
    np.testing.assert_allclose((stretched**2).sum(1), np.minimum(full, np.maximum(own, limit)))


def test_the_rows_of_a_cluster_change_their_signs_together():
    """Otherwise the draws would lose the dependence within clusters."""
    twins = DESIGN.loc[DESIGN.index.repeat(2)].assign(pair=np.arange(2 * len(DESIGN)) // 2)
    rows = pooled(coin_flips(ss.cfa(TWO, twins, cluster="pair")), 1).to_numpy()
    np.testing.assert_allclose(rows[::2], rows[1::2])


def test_fewer_signs_change_as_the_sample_grows():
    def rate(n, flips):
        fitted = ss.cfa(TWO, H.sample(n, replace=True, random_state=0))._fitted
        return with_flips(NullDraws.under(fitted, 0), fitted.df, flips).flip_rates[0]

    assert 0.5 > rate(200, MANY_FLIPS) > rate(20_000, MANY_FLIPS) > rate(200, FEW_FLIPS) > rate(20_000, FEW_FLIPS) > 0


def test_the_error_of_the_kurtosis_is_its_spread_over_samples():
    rng = np.random.default_rng(0)
    kurtoses = []
    errors = []
    for _ in range(400):
        rows = rng.normal(size=(1000, 4)) * rng.uniform(0.5, 1.5, (1000, 1))
        white = rows @ np.linalg.inv(np.linalg.cholesky(np.cov(rows.T))).T
        products = (white**2).T @ white**2
        kurtoses.append(products.sum() - products.trace())
        errors.append(kurtosis_error(white, 1000))
    assert np.mean(errors) == pytest.approx(np.std(kurtoses) / np.mean(kurtoses), rel=0.15)


@pytest.mark.parametrize(
    ("model", "ordered", "options"),
    [
        (ONE, ["x1", "x4", "x5", "x6"], {}),
        (ONE + "\nf ~ ageyr", ["x1", "x4", "x5", "x6"], {"parameterization": "theta"}),
        (TWO + "\ntextual ~ ageyr", ["x1", "x4", "x5", "x6"], {}),
    ],
)
def test_ordinal_draws_come_from_the_fitted_model(model, ordered, options):
    fit = ss.sem(model, ORDINAL, ordered=ordered, **options)
    again = ss.sem(model, pooled(coin_flips(fit), 30), ordered=ordered, **options)
    found = again.parameter_estimates().dropna(subset="se")
    errors = (found.est - fit.parameter_estimates().est[found.index]) / found.se
    assert errors.abs().max() < 4
    assert again.tests("scaled_shifted").pvalue.item() > 0.001


def test_ordinal_draws_keep_the_gaps():
    data = ORDINAL.assign(x5=ORDINAL.x5.mask(HOLES.x5.isna()))
    draws = NullDraws.under(ss.cfa(ONE, data, ordered=True, missing="pairwise")._fitted, 0)
    (drawn,) = next(draws.selections([0]))
    np.testing.assert_array_equal(np.isnan(drawn.values), np.isnan(draws.groups[0].cases.values[drawn.indices]))
    assert np.isnan(drawn.values).any()
