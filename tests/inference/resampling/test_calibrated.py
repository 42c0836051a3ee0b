"""test="calibrated", of one model and of a difference. tests/benchmarks/calibration.py measures its level."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.inference.resampling.null_draws import CALIBRATED_FLIPS, NullDraws, with_flips
from tests import dense
from tests.examples import quietly
from tests.inference.resampling.models import DESIGN, HOLES, ONE, ORDINAL, TWO, H

WIDER = "textual =~ x6 + x5 + x4\nvisual =~ x1 + x2 + x3\nx2 ~~ x5"
DRAWS = 15
OPTIONS = {"test": "calibrated", "bootstrap": DRAWS, "seed": 2}


@pytest.fixture(scope="module")
def data():
    """The model is true, so that the p-values are not at their floor."""
    return ss.simulate(ss.cfa(TWO, H), 300, shared_scale_df=8, seed=3)


def frames(fit, df):
    draws = with_flips(NullDraws.under(fit._fitted, OPTIONS["seed"]), df, CALIBRATED_FLIPS)
    names = draws.groups[0].cases.names
    return [pd.DataFrame(drawn.values, columns=names) for (drawn,) in draws.selections(range(DRAWS))]


def rank_among(drawn, observed):
    larger = sum(stat >= observed for stat in drawn)
    assert 0 < larger < DRAWS
    return (larger + 1) / (DRAWS + 1)


def deviate(stat, trace, between):
    """Wilson and Hilferty's, for a multiple of a chi-square with this mean and the variance 2·between."""
    df = trace**2 / between
    return (np.cbrt(stat / trace) - 1 + 2 / (9 * df)) * np.sqrt(9 * df / 2)


def theory(model, rows):
    with quietly():
        fitted = ss.cfa(model, rows)._fitted
    return fitted, dense.Theory(fitted, "ML")


def scaled(rows):
    """The reweighted least-squares statistic, over Satorra and Bentler's scaling factor."""
    with quietly():
        standard, satorra_bentler, rls = ss.cfa(TWO, rows).tests("standard", "satorra_bentler", "rls").stat
    return rls * satorra_bentler / standard


def test_it_ranks_the_studentized_statistic_among_those_of_the_draws(data):
    def studentized(rows):
        fitted, own = theory(TWO, rows)
        return deviate(fitted.n * own.residual @ own.u @ own.residual, *dense.pair_sums(fitted, own.u))

    fit = ss.cfa(TWO, data, **OPTIONS)
    found = fit.tests("calibrated").iloc[0]
    assert found.stat == pytest.approx(scaled(data))
    assert found.pvalue == rank_among(map(studentized, frames(fit, 8)), studentized(data))
    assert "Calibrated Test" in str(fit.summary())


def test_with_too_many_pairs_it_ranks_the_scaled_statistic(data, monkeypatch):
    monkeypatch.setattr("semsyntax.inference.resampling.calibrated.MAX_PAIR_OPERATIONS", 0)
    fit = ss.cfa(TWO, data, **OPTIONS)
    assert fit.tests("calibrated").pvalue.item() == rank_among(map(scaled, frames(fit, 8)), scaled(data))


def test_a_difference_is_ranked_among_those_of_draws_under_the_narrower_model(data):
    def studentized(rows):
        narrower, restricted = theory(TWO, rows)
        wider, free = theory(TWO + "\nx2 ~~ x5", rows)
        tangent = free.delta @ np.linalg.lstsq(free.delta, restricted.delta)[0]
        reach = free.w @ tangent
        difference = free.w - reach @ np.linalg.solve(tangent.T @ reach, reach.T) - free.u
        return deviate(narrower.statistic - wider.statistic, *dense.pair_sums(wider, difference))

    narrow = ss.cfa(TWO, data, **OPTIONS)
    wide = ss.cfa(WIDER, data, **OPTIONS)
    found = ss.compare(narrow, wide).iloc[1]
    assert found.method == "calibrated"
    # With one restriction, Satorra's test has no shift.
    assert found.chisq_diff == pytest.approx(ss.compare(narrow, wide, method="satorra_2000").chisq_diff.iloc[1])
    assert found.pvalue == rank_among(map(studentized, frames(narrow, 1)), studentized(data))


@pytest.mark.parametrize(
    ("change", "options"),
    [(lambda rows: rows * 10.0 ** np.arange(-2, 4) + 50, {}), (lambda rows: rows, {"missing": "ml"})],
    ids=["units", "fiml with nothing missing"],
)
def test_what_should_not_matter(data, change, options):
    expected = ss.cfa(TWO, data, **OPTIONS).tests("calibrated")
    with quietly():
        found = ss.cfa(TWO, change(data), **OPTIONS, **options).tests("calibrated")
    np.testing.assert_allclose(found[["stat", "pvalue"]], expected[["stat", "pvalue"]], rtol=1e-4)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (HOLES, {"missing": "ml"}),
        (ORDINAL, {"ordered": ["x1", "x4", "x5", "x6"]}),
        (DESIGN, {"cluster": "room", "sampling_weights": "w"}),
        (H, {"group": "school"}),
    ],
)
def test_a_false_model_is_rejected_with_every_kind_of_data(rows, options):
    one_factor = "f =~ x4 + x5 + x6 + x1 + x2 + x3"
    with quietly():
        narrow = ss.cfa(one_factor, rows, bootstrap=7, seed=1, **options)
        assert narrow.tests("calibrated").pvalue.item() == 1 / 8
        wider = ss.cfa(one_factor + "\nx1 ~~ x2 + x3\nx2 ~~ x3", rows, **options)
        assert ss.compare(narrow, wider, method="calibrated").pvalue.iloc[1] == 1 / 8


def test_it_runs_only_when_named():
    assert "calibrated" not in ss.cfa(TWO, H).tests().index


def test_models_that_are_not_nested_get_no_test():
    other = ss.cfa("f =~ x1 + x2 + x3 + x4 + x5 + x6\nx1 ~~ x5", H)
    with pytest.warns(ss.SemWarning, match="nested"):
        table = ss.compare(other, ss.cfa(WIDER, H), method="calibrated")
    assert table.pvalue.isna().all()


def test_no_count_of_parameters_is_read_from_a_chi_square_table():
    fits = [ss.cfa(model, H, **OPTIONS) for model in (TWO, WIDER)]
    table = ss.fit_increments(*fits, baseline=fits[0])
    assert table.pvalue.notna().all()
    assert table.differentiating.isna().all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sample_cov": H[["x1", "x4", "x5", "x6"]].cov(), "sample_nobs": 301}, "raw data"),
        ({"data": ORDINAL.assign(room=DESIGN.room), "ordered": True, "cluster": "room"}, "ignore the design"),
    ],
)
def test_what_is_not_built_is_refused_before_the_fit(given, message):
    with pytest.raises(ss.SemError, match=message):
        ss.cfa(ONE, test="calibrated", **given)
