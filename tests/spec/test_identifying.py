"""Defaults that set a scale or an origin must not become claims about the data."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.conformance.runner import load

FOUR = "f =~ q1 + q2 + q3 + q4"
ALL_EQUAL = ["thresholds", "loadings", "intercepts"]


def chisq_and_df(fit):
    assert fit.identified
    return fit.fit_measures("chisq", "df").tolist()


def freeing_thresholds(count, equal, **options):
    freed = [f"q3 | t{number + 1}" for number in range(count)]
    rows = load("likert.csv")
    return ss.cfa(FOUR, rows, ordered=True, group="cohort", group_equal=equal, group_partial=freed, **options)


@pytest.mark.parametrize("parameterization", ["delta", "theta"])
@pytest.mark.parametrize(
    ("count", "equal", "expected"),
    [
        (3, ALL_EQUAL, [5.647545, 15]),
        (4, ALL_EQUAL, [4.468558, 14]),
        (3, ALL_EQUAL[:2], [4.146768, 12]),
        (3, ALL_EQUAL[:1], [3.360945, 10]),
    ],
)
def test_freed_thresholds_leave_the_scale_free(parameterization, count, equal, expected):
    """lavaan 0.7's figures; in the last case it counts one df fewer, for a scale that is not identified."""
    fit = freeing_thresholds(count, equal, parameterization=parameterization)
    assert chisq_and_df(fit) == pytest.approx(expected, abs=1e-4)


def test_freeing_a_threshold_never_worsens_the_fit():
    rng = np.random.default_rng(1)
    second = np.repeat([0, 1], 400)
    noise = rng.normal(0, 0.7, (800, 4))
    noise[:, 2] *= 1 + second
    responses = 0.7 * rng.normal(size=(800, 1)) + noise
    rows = pd.DataFrame(np.digitize(responses, [-0.7, 0, 0.7]), columns=["q1", "q2", "q3", "q4"]).assign(g=second)
    freed = ["q3 | t1", "q3 | t2", "q3 | t3"]
    options = {"ordered": True, "group": "g", "group_equal": ALL_EQUAL, "parameterization": "theta"}
    found = np.array([chisq_and_df(ss.cfa(FOUR, rows, group_partial=freed[:k], **options)) for k in range(4)])
    assert np.diff(found[:, 1]).tolist() == [-1, -1, -1]
    assert (np.diff(found[:, 0]) < 1e-6).all()


@pytest.mark.parametrize(
    "options",
    [
        {"ordered": True},
        {"ordered": True, "parameterization": "theta"},
        {"ordered": ["q1", "q2"]},
        {"ordered": True, "group": "cohort", "group_equal": ALL_EQUAL},
        {"group": "cohort", "group_equal": "loadings", "group_partial": "f =~ q2"},
        {"group": "cohort", "group_equal": ["loadings", "intercepts"], "group_partial": "q2 ~ 1"},
    ],
)
def test_effect_coding_fits_as_the_marker_method_does(options):
    coded = ss.cfa(FOUR, load("likert.csv"), effect_coding=True, **options)
    assert chisq_and_df(coded) == pytest.approx(chisq_and_df(ss.cfa(FOUR, load("likert.csv"), **options)), abs=1e-5)
    assert coded.parameter_estimates().query("op == '=~'").est[:4].mean() == pytest.approx(1)


def test_a_written_mean_sets_the_origin_in_place_of_effect_coding():
    fit = ss.cfa(f"{FOUR}; f ~ 0*1", load("likert.csv"), effect_coding=True)
    assert chisq_and_df(fit) == pytest.approx(chisq_and_df(ss.cfa(FOUR, load("likert.csv"))))
