import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.reports.support import data, fitted

NAMES = [f"x{k}" for k in range(1, 10)]


def test_plain_distances_are_on_the_inputs_index():
    frame = data().sample(frac=1, random_state=0).set_index(["school", "sex"], drop=False)
    frame.iloc[5, frame.columns.get_loc("x1")] = np.nan
    cases = fitted(frame=frame, group="school").case_weights()
    assert cases.index.equals(frame.index)
    assert cases.iloc[5].isna().all()
    for school in ("Pasteur", "Grant-White"):
        rows = frame.loc[frame["school"].to_numpy() == school, NAMES].dropna().to_numpy()
        centred = rows - rows.mean(0)
        expected = np.sqrt(np.diag(centred @ np.linalg.inv(np.cov(rows.T, ddof=0)) @ centred.T))
        own = cases[cases["group"].to_numpy() == school]
        np.testing.assert_allclose(own["distance"], expected)
        assert (own["weight"] == 1).all()


def test_huber_weights_follow_the_distances():
    cases = fitted(downweight=ss.Huber(0.1)).case_weights()
    radius = np.sqrt(14.683657)  # The 90% point of chi-square with 9 df.
    np.testing.assert_allclose(cases["weight"], np.minimum(1, radius / cases["distance"]), rtol=1e-6)
    assert (cases["weight"] < 1).any()


def test_incomplete_rows_are_measured_on_their_observed_values():
    frame = data()[NAMES].mask(np.random.default_rng(0).random((301, 9)) < 0.15)
    fit = fitted(frame=frame, missing="ml")
    sample, expected = fit._fitted.samples[0], []
    for row in frame.to_numpy() - sample.mean:
        seen = ~np.isnan(row)
        expected.append(np.sqrt(row[seen] @ np.linalg.solve(sample.cov[np.ix_(seen, seen)], row[seen])))
    pd.testing.assert_series_equal(fit.case_weights()["distance"], pd.Series(expected, name="distance"))


def test_fits_without_distances_are_refused():
    with pytest.raises(ss.EstimationError, match="raw data"):
        fitted(sample_cov=data()[NAMES].cov(), sample_nobs=301).case_weights()
    with pytest.raises(ss.EstimationError, match="continuous"):
        fitted("f =~ q1 + q2 + q3", data("likert"), ordered=True).case_weights()
