import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from semsyntax import datasets

REFERENCE = Path(__file__).parents[1] / "conformance"


@pytest.mark.parametrize(
    ("load", "file", "shape"),
    [
        (datasets.holzinger_swineford, "holzinger.csv", (301, 15)),
        (datasets.political_democracy, "democracy.csv", (75, 11)),
    ],
)
def test_cases_equal_the_reference_and_are_fresh(load, file, shape):
    changed = load()
    changed.loc[0, "x1"] = -99
    assert load().shape == shape
    pd.testing.assert_frame_equal(load(), pd.read_csv(REFERENCE / "data" / file), rtol=1e-14)


@pytest.mark.parametrize(
    ("load", "suite"), [(datasets.wheaton, "paper-evaluation"), (datasets.teacher_stress, "paper-estimators")]
)
def test_summaries_equal_the_reference_and_are_fresh(load, suite):
    changed = load()
    changed.cov.iloc[0, 0] = -99
    summary = load()
    cases = json.loads((REFERENCE / "cases" / f"{suite}.json").read_text("utf-8"))
    options = [case["options"] for case in cases if case["options"].get("sample_nobs") == summary.nobs]
    assert list(summary.cov.index) == list(summary.cov.columns) == options[0]["sample_cov"]["names"]
    np.testing.assert_allclose(summary.cov, options[0]["sample_cov"]["values"], rtol=1e-12)
    kurtosis = next((each["sample_kurtosis"] for each in options if "sample_kurtosis" in each), None)
    assert kurtosis == (None if summary.kurtosis is None else summary.kurtosis.to_dict())


def test_wheaton_gives_bentler_and_bonetts_null_chi_square():
    summary = datasets.wheaton()
    discrepancy = np.log(np.diag(summary.cov)).sum() - np.linalg.slogdet(summary.cov)[1]
    assert (summary.nobs - 1) * discrepancy == pytest.approx(2131.43, abs=0.005)
