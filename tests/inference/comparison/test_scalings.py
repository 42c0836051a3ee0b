"""Each step of `invariance` has the same test however the user scaled the factors."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semsyntax as ss
from tests.inference.comparison.examples import THREE, data

ONE = "f =~ q1 + q2 + q3 + q4"
UNMARKED = "f =~ NA*q1 + q2 + q3 + q4"
SECOND_ORDER = THREE + "g =~ visual + textual + speed\n"
SCALINGS = {
    "std_lv": (ONE, {"std_lv": True}),
    "another marker first": ("f =~ q3 + q1 + q2 + q4", {}),
    "another marker written": ("f =~ NA*q1 + q2 + 2*q3 + q4", {}),
    "a variance": (f"{UNMARKED}; f ~~ 1*f", {}),
    "a variance for each group": (f"{UNMARKED}; f ~~ c(4, 2)*f", {}),
    "a variance beside std_lv": (f"{ONE}; f ~~ 1*f", {"std_lv": True}),
    "effect coding": (ONE, {"effect_coding": True}),
    "a mean of 0": (f"{ONE}; f ~ 0*1", {}),
    "a mean of 5": (f"{ONE}; f ~ 5*1", {"std_lv": True}),
    "a mean beside effect coding": (f"{ONE}; f ~ 0*1", {"effect_coding": True}),
    "a labelled marker": ("f =~ c(m1, m2)*q1 + q2 + q3 + q4", {}),
    "a written sum": ("f =~ NA*q1 + c(a, b)*q2 + c(u, v)*q3 + q4; a + u == 2; b + v == 2", {}),
}
PLUGIN_MODEL_TYPES = ["continuous", "five categories", "binary", "mixed"]


def analysis(kind, model=ONE, **options):
    rows = data("likert")
    items = ["q1", "q2", "q3", "q4"]
    if kind == "binary":
        rows = rows.assign(**{item: rows[item] > 3 for item in items}).astype(dict.fromkeys(items, int))
    ordered = {"continuous": False, "mixed": items[1:3]}.get(kind, True)
    return ss.invariance(model, rows, group="cohort", ordered=ordered, **options)


@cache
def by_marker(kind, partial=()):
    return analysis(kind, group_partial=partial).table


def assert_same_tests(table, expected):
    assert list(table.df) == list(expected.df)
    assert list(table.verdict[1:]) == list(expected.verdict[1:])
    np.testing.assert_allclose(table[["chisq", "chisq_diff"]], expected[["chisq", "chisq_diff"]], atol=2e-3)


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize("kind", PLUGIN_MODEL_TYPES)
def test_any_scaling(kind, scaling):
    model, options = SCALINGS[scaling]
    assert_same_tests(analysis(kind, model, **options).table, by_marker(kind))


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    st.sampled_from([*SCALINGS.values(), (f"{ONE}; f ~ NA*1; q2 ~ 0*1", {})]),
    st.sets(st.sampled_from(["f =~ q1", "f =~ q3", "q1 ~ 1", "q2 ~ 1", "q4 ~~ q4"]), max_size=3),
)
def test_any_scaling_with_partial_invariance(scaling, freed):
    model, options = scaling
    partial = tuple(sorted(freed))
    table = analysis("continuous", model, group_partial=partial, **options).table
    assert_same_tests(table, by_marker("continuous", partial))


def test_the_first_group_keeps_the_users_scaling():
    estimates = analysis("continuous", f"{UNMARKED}; f ~~ 4*f; f ~ 5*1").fits["scalar"].parameter_estimates()
    first, second = (rows for _, rows in estimates.query("lhs == 'f' and op != '=~'").groupby("group", sort=False))
    assert first.est.tolist() == [4, 5]
    assert (second.se > 0).all()


@pytest.mark.parametrize(
    ("more", "options"),
    [("", {}), ("g ~ 0*1", {}), ("visual + textual + speed ~ 0*1", {"std_lv": True}), ("", {"effect_coding": True})],
)
def test_a_second_order_model(more, options):
    """The scalar difference is that of `cfa` with the mean of g fixed by hand."""
    result = ss.invariance(SECOND_ORDER + more, data("holzinger"), group="sex", **options)
    assert list(result.table.df) == [48, 56, 62, 71]
    assert result.table.chisq_diff["scalar"] == pytest.approx(19.047, abs=1e-3)


def test_a_fixed_value_that_does_more_than_scale_is_kept():
    model = "f =~ 1*q1 + 1*q2 + q3 + q4"
    by_hand = ss.cfa(model, data("likert"), group="cohort", group_equal=["loadings", "intercepts"])
    row = analysis("continuous", model).table.loc["scalar"]
    np.testing.assert_allclose([row.chisq, row.df], by_hand.fit_measures("chisq", "df"))


def test_different_labels_keep_a_parameter_apart_and_say_so():
    model = "f =~ q1 + c(a, b)*q2 + q3 + q4"
    with pytest.warns(ss.SemWarning, match="Different labels keep 'f =~ q2'"):
        labelled = analysis("continuous", model).table
    assert_same_tests(labelled, analysis("continuous", model, group_partial="f =~ q2").table)
