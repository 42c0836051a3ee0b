import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from tests.inference.comparison.examples import HERE, ITEMS, LIKERT, SURVEY, THREE, data, last

SEMTOOLS = json.loads((HERE / "semtools.json").read_text())
PLUGIN_MODEL_TYPES = ["loadings", "intercepts", "residuals"]


def schools(**options):
    return ss.invariance(THREE, data("holzinger"), group="school", **options)


def cohorts(cuts, **options):
    rows = data("likert")
    binned = {item: sum(rows[item] > cut for cut in at) for item, at in cuts.items()}
    return ss.invariance(LIKERT, rows.assign(**binned), group="cohort", ordered=True, **options)


@pytest.mark.parametrize("options", [{}, {"std_lv": True}, {"effect_coding": True}])
def test_lavaans_figures_under_any_identification(options):
    result = schools(**options)
    assert list(result.table.df) == [48, 54, 60, 69]
    np.testing.assert_allclose(result.table.chisq, [115.851, 124.044, 164.103, 181.511], atol=1e-3)
    assert list(result.table.verdict[1:]) == ["not rejected", "rejected", "rejected"]
    # lavTestScore gives these for the two intercepts.
    assert list(result.blame.lhs[:2]) == ["x3", "x7"]
    np.testing.assert_allclose(result.blame.stat[:2], [19.193, 15.021], atol=1e-3)


def test_is_the_fits_and_compare_in_one_call():
    options = {"group": "site", "missing": "ml", "estimator": "MLR", "group_partial": "y2 ~ 1"}
    result = ss.invariance(SURVEY, data("survey_missing"), steps=["scalar", "metric"], **options)
    fits = [ss.cfa(SURVEY, data("survey_missing"), group_equal=PLUGIN_MODEL_TYPES[:k], **options) for k in (1, 2)]
    pd.testing.assert_frame_equal(result.fits["scalar"].parameter_estimates(), fits[1].parameter_estimates())
    row = result.table.loc["scalar"]
    assert row.pvalue == pytest.approx(last(*fits).pvalue)
    before, after = (fit.fit_measures("cfi_robust", "rmsea_robust") for fit in fits)
    np.testing.assert_allclose([row.cfi_diff, row.rmsea_diff], after - before, atol=1e-8)
    assert row.indices == "robust"


def test_summary_statistics():
    groups = dict(list(data("holzinger").filter(regex=r"x\d").groupby(data("holzinger").school)))
    given = {
        "sample_cov": {label: rows.cov() for label, rows in groups.items()},
        "sample_nobs": {label: len(rows) for label, rows in groups.items()},
    }
    with pytest.warns(ss.SemWarning, match="need the means"):
        assert list(ss.invariance(THREE, **given).fits) == ["configural", "metric"]
    means = {label: rows.mean() for label, rows in groups.items()}
    np.testing.assert_allclose(ss.invariance(THREE, sample_mean=means, **given).table.chisq, schools().table.chisq)


@pytest.mark.parametrize(("name", "cuts"), [("five", {}), ("three", dict.fromkeys(ITEMS, (2, 3)))])
def test_ordinal_steps_agree_with_semtools(name, cuts):
    table, expected = cohorts(cuts).table, SEMTOOLS[name]
    assert list(table.df) == expected["df"]
    np.testing.assert_allclose(table.chisq, expected["chisq"], rtol=1e-5)
    np.testing.assert_allclose(table.chisq_diff[2:], expected["chisq_diff"], rtol=1e-4)
    assert (table.verdict["thresholds"] == "equivalent") == (name == "three")


def test_binary_items_are_first_tested_in_the_scalar_step():
    cuts = dict.fromkeys(ITEMS, (3,))
    table = cohorts(cuts).table
    assert list(table.verdict[1:3]) == ["equivalent"] * 2
    # For each factor, four intercepts are fixed, and its mean and the scale of one more item are freed.
    assert list(table.df_diff[1:]) == [0, 0, 2 * (4 - 2), 8]
    other = cohorts(cuts, std_lv=True, parameterization="delta", steps=["configural", "scalar"]).table
    assert other.chisq_diff["scalar"] == pytest.approx(table.chisq_diff["scalar"], rel=1e-4)


def test_a_binary_marker_among_longer_items():
    table = cohorts({"q1": (3,)}).table
    assert list(table.df_diff[1:]) == [7 * 2, 5, 6, 8]
    assert set(table.verdict[1:]) == {"not rejected"}


@pytest.mark.parametrize("ordered", [False, True])
def test_blames_a_marker_and_frees_it(ordered):
    rng, n = np.random.default_rng(1), 1500
    loadings = np.full((3, 1, 5), 0.8)
    loadings[2, 0, 0] = 0.35
    values = (rng.normal(size=(3, n, 1)) * loadings + 0.6 * rng.normal(size=(3, n, 5))).reshape(-1, 5)
    rows = pd.DataFrame(np.digitize(values, [-0.8, 0, 0.8]) if ordered else values, columns=list("abcde"))
    options = {"group": "g", "ordered": ordered, "estimator": "WLSMV" if ordered else "MLM", "alpha": 0.001}
    arguments = "f =~ a + b + c + d + e", rows.assign(g=np.repeat([1, 2, 3], n))
    worst = ss.invariance(*arguments, **options).blame.iloc[0]
    assert (worst.step, worst.lhs, worst.op, worst.rhs, worst.df) == ("metric", "f", "=~", "a", 2)
    mended = ss.invariance(*arguments, group_partial="f =~ a", **options)
    assert set(mended.table.verdict[1:]) == {"not rejected"}
    assert mended.blame.empty


def test_a_shifted_ordinal_item_shows_in_the_indices():
    rows = data("likert")
    shifted = np.where(rows.cohort == "old", np.digitize(rows.q2, [3, 4, 5]), np.digitize(rows.q2, [2, 3, 4]))
    result = ss.invariance(LIKERT, rows.assign(q2=shifted), group="cohort", ordered=True, steps=["metric", "scalar"])
    assert result.table.cfi_diff["scalar"] < -0.01
    assert result.blame.lhs[0] == "q2"


def test_robust_blame_is_near_the_scaled_difference_of_releasing_it():
    options = {"estimator": "MLM", "steps": ["metric", "scalar"]}
    full, partial = schools(**options), schools(group_partial="x7 ~ 1", **options)
    released = last(full.fits["scalar"], partial.fits["scalar"], method="satorra_2000").chisq_diff
    assert full.blame.set_index("lhs").stat["x7"] == pytest.approx(released, rel=0.1)


def test_prints_and_keeps_names_as_text():
    rows = data("holzinger").rename(columns={"x3": "<b>x3"})
    result = ss.invariance(THREE.replace("x3", "`<b>x3`"), rows, group="school")
    assert "<b>x3 ~ 1" in str(result)
    assert "&lt;b&gt;x3 ~ 1" in result._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": None}, "two or more groups"),
        ({"group_equal": "loadings"}, "sets group_equal itself"),
        ({"steps": ["metric"]}, "two or more of"),
        ({"steps": ["metric", "skalar"]}, "Did you mean 'scalar'"),
        ({"steps": ["thresholds", "metric"]}, "needs ordinal items"),
        ({"group_partial": "x33 ~ 1"}, "Did you mean"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ss.SpecificationError, match=message):
        ss.invariance(THREE, data("holzinger"), **{"group": "school"} | options)


@pytest.mark.parametrize("analysis", [partial(schools, estimator="MLR"), partial(cohorts, {})], ids=["MLR", "WLSMV"])
def test_prints_the_scaled_test_and_the_indices_of_each_fit(analysis):
    result = analysis(steps=["configural", "metric"])
    version = result.table["indices"].iloc[0]
    indices = ["cfi", "tli", "rmsea", "rmsea_ci_lower", "rmsea_ci_upper"]
    for step, fit in result.fits.items():
        names = ["chisq_scaled", "df_scaled", "pvalue_scaled", *(f"{name}_{version}" for name in indices)]
        expected = fit.fit_measures(*names).to_numpy()
        found = result.table.loc[step, ["test_stat", "test_df", "test_pvalue", *indices]]
        np.testing.assert_allclose(found.astype(float), expected, atol=1e-8)
        line = next(line for line in str(result).splitlines() if line.startswith(step))
        assert line.split()[1] == f"{expected[0]:.3f}"
        assert f"[{expected[-2]:.3f}, {expected[-1]:.3f}]" in line


def test_prints_the_groups_and_what_a_rejected_step_implies():
    result = schools(estimator="MLR", group_partial="x9 ~ 1")
    for text in (str(result), result._repr_html_()):
        assert "Groups: Pasteur (n = 156), Grant-White (n = 145)" in text
        assert "Allowed to differ: x9 ~ 1" in text
        assert "fails, as scalar does" in text
        assert text.count("not rejected") == 1


def test_a_first_model_that_fits_poorly_is_named():
    model = "f =~ " + " + ".join(f"x{k}" for k in range(1, 10))
    with pytest.warns(ss.SemWarning, match=r"configural model fits poorly \(CFI = 0\.6"):
        ss.invariance(model, data("holzinger"), group="school", steps=["configural", "metric"])


def test_holms_adjustment():
    blame = schools(steps=["metric", "scalar"]).blame
    expected = np.maximum.accumulate(np.minimum(blame.pvalue * np.arange(len(blame), 0, -1), 1))
    np.testing.assert_allclose(blame.pvalue_holm, expected)


def test_uls_has_no_robust_indices_since_they_would_have_units():
    table = ss.invariance(LIKERT, data("likert"), group="cohort", estimator="ULS", steps=["configural", "metric"]).table
    assert set(table["indices"]) == {"scaled"}
