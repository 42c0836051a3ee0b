"""Invariance over time."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.inference.comparison.examples import HERE
from tests.inference.comparison.test_scalings import assert_same_tests

SEMTOOLS = json.loads((HERE / "semtools_occasions.json").read_text())
MODEL = "f1 =~ a1 + b1 + c1 + d1; f2 =~ a2 + b2 + c2 + d2; f3 =~ a3 + b3 + c3 + d3"
FACTORS = ["f1", "f2", "f3"]
FIVE = (-0.6, 0.1, 0.7, 1.4)
CASES = {
    "ml": {},
    "mlr_groups": {"estimator": "MLR", "group": "arm"},
    "partial": {"group_partial": ["c2 ~ 1", "c3 ~ 1"]},
    "five": {"cuts": FIVE},
    "five_delta": {
        "cuts": FIVE,
        "parameterization": "delta",
        "steps": ["configural", "thresholds", "metric", "scalar"],
    },
    "four_groups": {"cuts": (-0.4, 0.4, 1.2), "group": "arm"},
    "three": {"cuts": (-0.2, 0.9)},
}


@cache
def waves(cuts=()):
    rows = pd.read_csv(HERE / "waves.csv")
    return rows.assign(**{item: np.digitize(rows[item], cuts) for item in rows.columns.drop("arm") if cuts})


def over_time(model=MODEL, cuts=(), occasions=FACTORS, **options):
    return ss.invariance(model, waves(cuts), occasions=occasions, ordered=bool(cuts), **options)


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_semtools(name):
    table = over_time(**CASES[name]).table
    expected = SEMTOOLS[name]
    assert list(table.df) == expected["df"]
    np.testing.assert_allclose(table.chisq, expected["chisq"], rtol=1e-5)
    differences = np.array(expected["chisq_diff"], dtype=float)
    np.testing.assert_allclose(table.chisq_diff[1:].where(table.df_diff > 0), differences, rtol=1e-3)


def test_binary_items_agree_with_semtools_but_for_the_metric_step():
    """semTools' metric model keeps the residual variances at 1, so it has more df than its scalar model."""
    table = over_time(cuts=(0.4,)).table
    expected = pd.DataFrame({name: SEMTOOLS["two"][name] for name in ("df", "chisq")}, table.index)
    assert expected.df["metric"] > expected.df["scalar"]
    assert table.verdict["metric"] == "equivalent"
    np.testing.assert_allclose(table[["df", "chisq"]].drop("metric"), expected.drop("metric"), rtol=1e-5)
    assert table.chisq_diff["strict"] == pytest.approx(SEMTOOLS["two"]["chisq_diff"][-1], rel=1e-3)


@pytest.mark.parametrize("cuts", [(), FIVE])
@pytest.mark.parametrize(
    ("more", "options"),
    [
        ("", {"std_lv": True, "orthogonal": True}),
        ("", {"effect_coding": True}),
        ("; f1 ~~ 1*f1; f2 ~~ 1*f2; f3 ~~ 1*f3; f1 + f2 + f3 ~ 0*1; a1 ~~ a2", {"auto_fix_first": False}),
        ("; f2 ~ f1; f3 ~ f1 + f2", {}),
    ],
)
def test_any_scaling_and_any_saturated_structure(cuts, more, options):
    assert_same_tests(over_time(MODEL + more, cuts, **options).table, over_time(cuts=cuts).table)


@pytest.mark.parametrize("options", [{}, {"cuts": FIVE}, {"group": "arm"}])
def test_blames_the_occasion_that_drifts(options):
    worst = over_time(**options).blame.query("step == 'scalar'").iloc[0]
    assert (worst.lhs, worst.op) == ("c3", "~1")
    mended = over_time(group_partial="c3 ~ 1", **options)
    assert mended.table.verdict["scalar"] == "not rejected"
    assert mended.table.df["scalar"] == over_time(**options).table.df["scalar"] - worst.df


def test_the_means_are_changes_from_the_first_occasion():
    fit = over_time(group_partial="c3 ~ 1", std_lv=True).fits["scalar"]
    means = fit.parameter_estimates().query("op == '~1' and lhs in @FACTORS").est
    np.testing.assert_allclose(means, [0, 0.25, 0.4], atol=0.1)


def test_named_items_may_stand_in_any_order_or_be_absent():
    shuffled = "f1 =~ a1 + b1 + c1 + d1; f2 =~ d2 + a2 + b2 + c2; f3 =~ a3 + b3 + c3"
    result = over_time(shuffled, occasions={"mood": FACTORS, "tired": ["d1", "d2"]})
    assert ("a1", "a2", "a3") in result.occasions
    assert "Matched across occasions" in str(result)
    by_hand = """
        f1 =~ a1 + b*b1 + c*c1 + d*d1; f2 =~ a2 + b*b2 + c*c2 + d*d2; f3 =~ a3 + b*b3 + c*c3
        a1 ~~ a2 + a3; a2 ~~ a3; b1 ~~ b2 + b3; b2 ~~ b3; c1 ~~ c2 + c3; c2 ~~ c3; d1 ~~ d2
    """
    expected = ss.cfa(by_hand, waves()).fit_measures("chisq", "df")
    np.testing.assert_allclose(result.table.loc["metric", ["chisq", "df"]].astype(float), expected)


def test_a_written_zero_leaves_out_a_residual_covariance():
    assert over_time(f"{MODEL}; a1 ~~ 0*a3").table.df["configural"] == SEMTOOLS["ml"]["df"][0] + 1


def test_summary_statistics():
    rows = waves().drop(columns="arm")
    result = ss.invariance(MODEL, occasions=FACTORS, sample_cov=rows.cov(), sample_mean=rows.mean(), sample_nobs=600)
    np.testing.assert_allclose(result.table.chisq, SEMTOOLS["ml"]["chisq"], rtol=1e-5)


def test_a_second_order_factor_over_time():
    rng = np.random.default_rng(1)
    general = rng.multivariate_normal([0, 0.3], [[1, 0.6], [0.6, 1.3]], 800)
    columns = {}
    lines = [f"g{t} =~ u{t} + v{t} + w{t}" for t in (0, 1)]
    for t in (0, 1):
        for facet in "uvw":
            score = general[:, t] + 0.7 * rng.normal(size=800)
            columns |= {f"{facet}{t}{k}": score + 0.7 * rng.normal(size=800) for k in range(3)}
            lines.append(f"{facet}{t} =~ {facet}{t}0 + {facet}{t}1 + {facet}{t}2")
    table = ss.invariance("\n".join(lines), pd.DataFrame(columns), occasions=["g0", "g1"], alpha=0.01).table
    assert list(table.df_diff[1:]) == [6 + 2, 9 - 3, 9]
    assert set(table.verdict[1:]) == {"not rejected"}


def test_an_item_must_have_the_same_categories_at_all_occasions():
    rows = waves(FIVE)
    with pytest.raises(ss.DataError, match="b1 has the categories 0, 1, 2, 3 and 4, but b2 has 1, 2, 3, 4 and 5"):
        ss.invariance(MODEL, rows.assign(b2=rows.b2 + 1), occasions=FACTORS, ordered=True)
    with pytest.raises(ss.SpecificationError, match="Only one of b1 and b2 is ordinal"):
        ss.invariance(MODEL, rows, occasions=FACTORS, ordered="b2")


@pytest.mark.parametrize(
    ("model", "occasions", "message"),
    [
        (MODEL, "f1", "in the order of time"),
        (MODEL, 3, "in the order of time"),
        (MODEL, ["f1"], "two or more occasions"),
        (MODEL, [], "two or more occasions"),
        (MODEL, ["f1", "ff2"], "Did you mean 'f2'"),
        (MODEL, ["f1", "f1"], "twice"),
        (MODEL, ["f1", "a2"], "factors with items"),
        (MODEL.replace(" + d3", ""), FACTORS, "f2 has 4 and f3 has 3"),
        ("f1 =~ a1 + b1 + c1; f2 =~ a1 + b2 + c2", ["f1", "f2"], "share an indicator"),
        (f"group: 1\n{MODEL}\ngroup: 2\n{MODEL}", FACTORS, "without group: blocks"),
    ],
)
def test_refusals(model, occasions, message):
    with pytest.raises(ss.SpecificationError, match=message):
        over_time(model, occasions=occasions)
