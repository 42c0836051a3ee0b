from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from semsyntax.common.errors import DataError, SemWarning
from semsyntax.data.normality import mardia
from semsyntax.models.downweighted import Huber, robust_transform

ITEMS = [f"x{i}" for i in range(1, 10)]


@pytest.fixture
def pupils():
    return pd.read_csv(Path(__file__).parents[2] / "conformance" / "data" / "holzinger.csv")


def test_the_result_describes_the_transformed_data(pupils):
    result = robust_transform(pupils[ITEMS])
    assert_series_equal(result.data.mean(), result.mean, check_names=False)
    assert_frame_equal(result.data.cov(ddof=0), result.cov)
    assert_frame_equal(result.mardia.loc["before"], mardia(pupils[ITEMS]))
    assert_frame_equal(result.mardia.loc["after"], mardia(result.data))
    centred = (pupils[ITEMS] - result.mean).to_numpy()
    squared = np.sum(centred @ np.linalg.inv(result.cov) * centred, axis=1)
    np.testing.assert_allclose(result.distances**2, squared)
    np.testing.assert_allclose(result.weights, np.minimum(1, np.sqrt(16.918978 / squared)), rtol=1e-6)


def test_index_and_other_columns_pass_through_and_the_input_is_untouched(pupils):
    given = pupils.sample(frac=1, random_state=0).set_index(["sex", "ageyr"])
    copy = given.copy()
    result = robust_transform(given, columns=ITEMS)
    assert_frame_equal(given, copy)
    assert_frame_equal(result.data.drop(columns=ITEMS), given.drop(columns=ITEMS))
    assert result.data.columns.equals(given.columns) and result.weights.index.equals(given.index)
    np.testing.assert_allclose(result.data.sort_values("id")[ITEMS], robust_transform(pupils[ITEMS]).data)
    assert "301 given, 301 transformed" in repr(result)


@pytest.mark.parametrize("weights", ["huber_auto", "t"])
def test_groups_are_transformed_apart(pupils, weights):
    result = robust_transform(pupils[["school", *ITEMS]], weights, group="school")
    assert list(result.scheme) == ["Pasteur", "Grant-White"]
    for school, rows in pupils.groupby("school"):
        alone = robust_transform(rows[ITEMS], weights)
        assert_frame_equal(result.data.loc[rows.index, ITEMS], alone.data)
        assert_series_equal(result.mean.loc[school], alone.mean)
        assert_frame_equal(result.cov.loc[school], alone.cov)
        assert_frame_equal(result.mardia.loc[school], alone.mardia)
        assert f"{alone.scheme} in {school}" in repr(result)


def test_the_alpha_path_ends_at_the_chosen_scheme():
    frame = pd.DataFrame(np.random.default_rng(0).standard_t(2, (1000, 3)), columns=list("abc"))
    result = robust_transform(frame, Huber("auto"))
    assert len(result.alpha_path) > 1 and "Steps of alpha" in repr(result)
    alpha, z = result.alpha_path.iloc[-1]
    assert result.scheme == Huber(alpha)
    assert z == pytest.approx(result.mardia.loc[("after", "kurtosis"), "stat"])


def test_incomplete_rows_keep_their_place(pupils):
    holes = pupils.assign(x2=pupils.x2.mask(pupils.index == 4), school=pupils.school.mask(pupils.index == 9))
    with pytest.warns(SemWarning, match="2 of 301 cases"):
        result = robust_transform(holes, columns=ITEMS, group="school")
    assert result.data.loc[[4, 9], ITEMS].isna().all(axis=None) and result.weights[[4, 9]].isna().all()
    assert_frame_equal(
        result.data.drop([4, 9]), robust_transform(holes.drop([4, 9]), columns=ITEMS, group="school").data
    )
    assert "301 given, 299 transformed" in repr(result)


def test_a_wild_row_does_not_stop_the_transformation(pupils):
    pupils.loc[7, ITEMS] = 1e12
    with pytest.warns(SemWarning, match="missing-value code"):
        result = robust_transform(pupils, columns=ITEMS)
    assert result.weights.idxmin() == 7 and result.data.loc[7, ITEMS].max() < 15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "school.*columns="),
        ({"columns": ["x1", "X2"]}, "Did you mean 'x2'"),
        ({"columns": [ITEMS]}, "flat list"),
        ({"group": ["school", "sex"]}, "one column"),
        ({"columns": []}, "no columns"),
        ({"columns": ITEMS, "group": "schol"}, "Did you mean 'school'"),
        ({"columns": ["x1", "sex"], "group": "sex"}, "holds the groups"),
        ({"columns": ITEMS, "group": "ageyr"}, r"In group '1\d'.*at least 11 complete cases"),
    ],
)
def test_bad_options_are_refused(pupils, options, message):
    with pytest.raises(DataError, match=message):
        robust_transform(pupils, **options)
