import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from semsyntax.common import limits
from semsyntax.common.errors import DataError
from semsyntax.data.normality import kurtosis_z, mardia, mardia_kurtosis, skewness_kurtosis

DATA = Path(__file__).parents[1] / "conformance" / "data"


@pytest.fixture
def scores():
    return pd.read_csv(DATA / "grant_white.csv")


def skewed(seed, n, p):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.exponential(size=(n, p)) @ (np.eye(p) + 0.3)).add_prefix("x")


def dense(frame):
    centred = (frame - frame.mean()).to_numpy()
    products = centred @ np.linalg.solve(centred.T @ centred / len(frame), centred.T)
    return [np.mean(products**3), np.mean(np.diag(products) ** 2)]


@pytest.mark.parametrize(("name", "printed"), [("grant_white", 3.04), ("democracy", -1.22)])
def test_kurtosis_printed_by_yuan_chan_and_bentler(name, printed):
    table = mardia(pd.read_csv(DATA / f"{name}.csv"))
    assert table.loc["kurtosis", "stat"] == pytest.approx(printed, abs=0.005)


def test_the_table(scores):
    table, (b1, b2) = mardia(scores), dense(scores)
    z = (b2 - 99) / np.sqrt(8 * 99 / 145)
    expected = pd.DataFrame(
        [[b1, 145 * b1 / 6, 165, stats.chi2.sf(145 * b1 / 6, 165)], [b2, z, np.nan, 2 * stats.norm.sf(z)]],
        index=["skewness", "kurtosis"],
        columns=["b", "stat", "df", "pvalue"],
    )
    pd.testing.assert_frame_equal(table, expected, rtol=1e-9, atol=0)
    assert kurtosis_z(mardia_kurtosis(scores.to_numpy()), 145, 9) == pytest.approx(z)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 20), st.integers(4, 150), st.sampled_from([500, 2**21]))
def test_long_and_wide_data_in_pieces_match_the_definition(seed, p, spare, chunk):
    frame = skewed(seed, p + spare, p)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "CHUNK_ELEMENTS", chunk)
        assert list(mardia(frame)["b"]) == pytest.approx(dense(frame), rel=1e-8)


def test_units_and_origins_do_not_matter(scores):
    moved = scores.assign(x1=scores.x1 + 1e9, x2=scores.x2 * 1e200, x5=scores.x5 * -1e-200)
    assert list(mardia(moved)["b"]) == pytest.approx(dense(scores), rel=1e-7)


def test_incomplete_rows_are_left_out(scores):
    holes = scores.astype("Float64")
    holes.iloc[[3, 70], [0, 4]] = pd.NA
    table = mardia(holes)
    assert list(table["b"]) == pytest.approx(dense(scores.drop([3, 70])))
    assert table.attrs["nobs"] == 143


def test_the_rows_are_not_copied_whole(monkeypatch):
    monkeypatch.setattr(limits, "CHUNK_ELEMENTS", 2**14)
    rows = np.random.default_rng(0).normal(size=(50_000, 20))
    tracemalloc.start()
    mardia_kurtosis(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows.nbytes / 3


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.assign(total=d.x1 + d.x3), "x1, x3 and total are linearly dependent"),
        (lambda d: d.assign(x4=0.1), "no variation in x4"),
        (lambda d: d.assign(school="Grant-White"), "school"),
        (lambda d: d.assign(x2=d.x2.astype(float).mask(d.index == 5, np.inf)), "x2"),
        (lambda d: d.head(10), "at least 11 complete cases, but the data have 10"),
        (lambda d: d[[]], "no columns|empty"),
    ],
)
def test_unusable_data_are_refused(scores, spoil, message):
    with pytest.raises(DataError, match=message):
        mardia(spoil(scores))


def test_each_variable_matches_scipy(scores):
    frame = scores.assign(x1=scores.x1.mask(scores.index < 5), flat=0.1)
    table = skewness_kurtosis(frame)
    for name in scores:
        values = frame[name].dropna().to_numpy(dtype=float)
        row = table.loc[name]
        assert [row["n"], row["skewness"], row["kurtosis"]] == pytest.approx(
            [len(values), stats.skew(values), stats.kurtosis(values)]
        )
        assert row["skewness_z"] ** 2 + row["kurtosis_z"] ** 2 == pytest.approx(stats.jarque_bera(values)[0])
        assert row["skewness_pvalue"] == pytest.approx(mardia(frame[[name]]).loc["skewness", "pvalue"])
        assert row["kurtosis_pvalue"] == pytest.approx(mardia(frame[[name]]).loc["kurtosis", "pvalue"])
    assert table.loc["flat"].drop("n").isna().all()
