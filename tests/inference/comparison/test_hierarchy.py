import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semsyntax as ss
from semsyntax.estimation.optimizer import newton
from tests.inference.comparison.examples import (
    ALIENATION,
    ITEMS,
    LIKERT,
    SURVEY,
    THREE,
    WIDER,
    data,
    holzinger,
    last,
    wheaton,
)

ONE = "g =~ x9 + x8 + x7 + x6 + x5 + x4 + x3 + x2 + x1"


def test_rows_rise_in_df_and_carry_their_names():
    fits = {"one": holzinger(ONE), "wider": holzinger(WIDER), "three": holzinger()}
    table = ss.compare(fits)
    assert list(table.index) == ["wider", "three", "one"]
    assert list(table.df) == [22, 24, 27]
    assert table.iloc[0, 4:].isna().all()
    np.testing.assert_allclose(table.chisq_diff, table.chisq.diff())
    assert table.loc["one", "bic"] == fits["one"].fit_measures("bic").iloc[0]
    assert list(ss.compare(*fits.values()).index) == ["model 2", "model 3", "model 1"]


def test_table_1_of_bentler_and_bonett():
    with pytest.warns(ss.SemWarning, match="not admissible"):
        first = wheaton(
            "ses =~ education + 1*sei; alien67 =~ anomia67 + 1*powerless67; alien71 =~ anomia71 + 1*powerless71",
            orthogonal=True,
        )
    table = ss.fit_increments({"M1": first, "M2": wheaton()})
    assert list(table.restricted + "-" + table.wider) == ["baseline-M1", "baseline-M2", "M1-M2"]
    np.testing.assert_allclose(table.chisq_diff, [1408.03, 2059.96, 651.93], atol=0.005)
    np.testing.assert_allclose(table.nnfi_diff, [0.580, 0.923, 0.343], atol=0.001)
    np.testing.assert_allclose(table.nfi_diff, [0.661, 0.967, 0.305], atol=0.001)
    assert list(table.differentiating) == [0, 0, 0]


@pytest.mark.parametrize("estimator", ["ML", "GLS", "ULS"])
def test_increments_add_up_to_the_indices(estimator):
    wider, narrower = holzinger(WIDER, estimator=estimator), holzinger(estimator=estimator)
    gains = ss.fit_increments(wider, narrower)[["nfi_diff", "nnfi_diff"]].to_numpy()
    np.testing.assert_allclose(gains[0] + gains[2], wider.fit_measures("nfi", "nnfi"))
    np.testing.assert_allclose(gains[1], gains[0] + gains[2])


def test_a_baseline_as_text_or_as_a_fit():
    text = "; ".join(f"x{i} ~~ v*x{i}" for i in range(9, 0, -1))
    fit, null = holzinger(estimator="MLM"), holzinger(text, estimator="MLM")
    by_text, by_fit = (fit.fit_measures(baseline=baseline) for baseline in (text, null))
    np.testing.assert_allclose(by_text, by_fit, rtol=1e-6)
    assert by_text.baseline_df == 44
    assert by_text.nfi == pytest.approx(1 - by_text.chisq / null.fit_measures("chisq").iloc[0])
    assert fit.fit_measures("baseline_df").iloc[0] == 36
    row = last(fit, holzinger(WIDER, estimator="MLM"), baseline=text)
    assert row.nfi_diff == pytest.approx(last(holzinger(), holzinger(WIDER)).chisq_diff / by_text.baseline_chisq)


def test_variables_that_a_baseline_leaves_out_are_independent():
    fit = ss.sem(SURVEY + "f1 ~ age + female", data("survey"), group="site")
    names = "baseline_chisq", "baseline_df"
    np.testing.assert_allclose(fit.fit_measures(names, baseline="y3 ~~ y3"), fit.fit_measures(names))
    with pytest.raises(ss.SpecificationError, match="takes age as fixed"):
        fit.fit_measures(baseline="age ~~ age")


def test_bad_baselines():
    fit = holzinger()
    with pytest.warns(ss.SemWarning, match="baseline is not nested"):
        fit.fit_measures("cfi", baseline="x1 ~~ x4; x2 ~~ x5; x3 ~~ x6")
    with pytest.raises(ss.SpecificationError, match="Did you mean 'x3'"):
        fit.fit_measures(baseline="x33 ~~ x1")
    with pytest.raises(ss.SpecificationError, match="fit or model text"):
        fit.fit_measures(baseline=3)
    with pytest.raises(ss.SpecificationError, match="estimators"):
        fit.fit_measures(baseline=holzinger(ONE, estimator="GLS"))


@pytest.mark.parametrize(
    ("other", "options"), [(THREE, {"std_lv": True}), (THREE + "g =~ visual + textual + speed", {})]
)
def test_equivalent_models(other, options):
    with pytest.warns(ss.SemWarning, match="equivalent"):
        row = last(holzinger(), holzinger(other, **options))
    assert (row.nesting, row.chisq_diff, np.isnan(row.pvalue)) == ("equivalent", 0, True)


@pytest.mark.parametrize("extra", ["x7 ~~ x8", "x7 ~~ x8; x2 ~~ x7"])
def test_models_that_are_not_nested(extra):
    with pytest.warns(ss.SemWarning, match="not nested"):
        assert last(holzinger(THREE + "visual =~ x9"), holzinger(THREE + extra)).nesting == "not nested"


def test_ordinal_models_that_are_not_nested():
    fits = [ss.cfa(LIKERT + extra, data("likert"), ordered=True) for extra in ("q1 ~~ q2", "q5 ~~ q6; q1 ~~ q7")]
    with pytest.warns(ss.SemWarning, match="not nested"):
        ss.compare(*fits)


def test_reversed_paths_are_equivalent_but_their_criteria_differ():
    fits = [ss.sem(model, data("paths")) for model in ("m1 ~ x1; y1 ~ m1", "m1 ~ y1; x1 ~ m1")]
    with pytest.warns(ss.SemWarning, match="equivalent"), pytest.warns(ss.SemWarning, match="AIC and BIC"):
        ss.compare(*fits)


@settings(max_examples=3, derandomize=True, deadline=None)
@given(st.permutations(ITEMS[:4]), st.permutations(["x1", "x2"]), st.integers(0, 99), st.booleans())
def test_the_order_of_rows_groups_and_variables_does_not_matter(items, covariates, seed, ordered):
    rows, options = data("likert"), {"ordered": ordered, "estimator": "WLSMV" if ordered else "MLMV", "group": "cohort"}
    model = "f =~ q1 + q2 + q3 + q4; f ~ x1 + x2"
    wider = ss.sem(model + "; q1 ~~ q2", rows, **options)
    shuffled = f"f =~ {'+'.join(items)}; f ~ {'+'.join(covariates)}"
    other = ss.sem(shuffled, rows.sample(frac=1, random_state=seed), group_label=["old", "young"], **options)
    for method in ("satorra_2000", "satorra_bentler_2010"):
        expected = last(wider, ss.sem(model, rows, **options), method=method).chisq_diff
        assert last(wider, other, method=method).chisq_diff == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "GLS"}, r"estimators \(ML and GLS\)"),
        ({"estimator": "MLM"}, r"estimators \(ML and MLM\)"),
        ({"likelihood": "wishart"}, "likelihood="),
        ({"meanstructure": True}, "meanstructure="),
        ({"group": "school", "meanstructure": False}, "one group"),
    ],
)
def test_refuses_other_methods(options, message):
    with pytest.raises(ss.SemError, match=message):
        ss.compare(holzinger(), holzinger(WIDER, **options))


def test_refuses_other_data():
    rows = data("holzinger")
    for model, changed, message in [
        (WIDER, rows.iloc[1:], "301 and 300 cases"),
        (WIDER, rows.assign(x1=rows.x1 * 1.01), "moments differ"),
        (THREE.replace(" + x6", ""), rows, "only one of them has x6"),
    ]:
        with pytest.raises(ss.DataError, match=message):
            ss.compare(holzinger(), ss.cfa(model, changed))
    survey = data("survey")
    regrouped = survey.assign(school=np.roll(survey.school, 1))
    with pytest.raises(ss.DataError, match="clusters differ"):
        ss.compare(*(ss.cfa(SURVEY, rows, cluster="school") for rows in (survey, regrouped)))


def test_refuses_bad_arguments():
    fit = holzinger()
    for arguments, options, message in [
        ((fit,), {}, "2 or more"),
        ((fit, ALIENATION), {}, "not a str"),
        ((fit, fit), {"method": "satorra_bentler_2011"}, "Did you mean"),
    ]:
        with pytest.raises(ss.SpecificationError, match=message):
            ss.compare(*arguments, **options)


def test_a_fit_that_did_not_converge_has_no_test_unless_a_narrower_one_restarts_it(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(newton, "MAX_ITERATIONS", 1)
        with pytest.warns(ss.SemWarning):
            stopped = {model: holzinger(model) for model in (WIDER, ONE)}
    with pytest.warns(ss.SemWarning, match="did not converge"):
        table = ss.compare(holzinger(WIDER), holzinger(), stopped[ONE])
    assert list(table.pvalue.isna()) == [True, False, True]
    with pytest.warns(ss.SemWarning, match="had failed"):
        restarted = ss.compare(stopped[WIDER], holzinger())
    assert restarted.chisq_diff.iloc[1] == pytest.approx(table.chisq_diff.iloc[1])


def test_a_fit_that_is_not_identified_has_no_test():
    with pytest.warns(ss.SemWarning):
        loose = holzinger(THREE.replace("x1", "NA*x1"))
    with pytest.warns(ss.SemWarning, match="not identified"):
        assert np.isnan(last(loose, holzinger()).pvalue)
