import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.optimize import minimize
from scipy.stats import norm

import semsyntax as ss
from tests.results.diagnostics.fits import LIKERT, THREE, TWO, data, named, quiet


def test_scores_keep_the_index_and_mark_dropped_rows():
    rows = data("holzinger").sample(frac=1, random_state=1)
    rows.index = pd.MultiIndex.from_frame(rows[["sex", "ageyr"]])
    rows.iloc[3, rows.columns.get_loc("x2")] = np.nan
    fit = quiet(THREE, rows, group="school")
    scores = fit.predict()
    assert scores.index.equals(rows.index)
    assert np.flatnonzero(scores.visual.isna()).tolist() == [3]
    assert_frame_equal(fit.predict(rows.iloc[:7], group="school"), scores.iloc[:7])
    assert_frame_equal(fit.predict(rows.iloc[:1], group="school"), scores.iloc[:1])
    assert fit.predict(rows.iloc[:0], group="school").shape == (0, 3)
    with pytest.raises(ss.DataError, match="no such group"):
        fit.predict(rows.assign(school="Other"), group="school")


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(st.booleans(), min_size=8, max_size=8))
def test_an_incomplete_row_gets_its_conditional_mean(absent):
    fit = named("fiml-mlr")
    ram, row = fit.ram(), data("survey").iloc[[5]].copy()
    row[[f"y{k + 1}" for k in np.flatnonzero(absent)]] = np.nan
    b = pd.DataFrame(np.linalg.inv(np.eye(len(ram.A)) - ram.A), ram.A.index, ram.A.index)
    cov, mean = b @ ram.S @ b.T, b @ ram.M
    seen = row[ram.F.index].iloc[0].dropna().index
    gap = np.linalg.solve(cov.loc[seen, seen], row[seen].iloc[0] - mean[seen])
    assert_allclose(fit.predict(row).iloc[0], mean[["a", "b"]] + cov.loc[["a", "b"], seen] @ gap, atol=1e-9)
    assert fit.predict(row, "bartlett").a.isna().item() == all(absent[:4])


def test_a_downweighted_fit_scores_the_original_rows():
    fit = quiet(THREE, "holzinger", downweight="huber")
    assert_frame_equal(fit.predict(), fit.predict(data("holzinger")))


def test_a_fit_to_a_covariance_matrix_scores_new_rows():
    rows = data("survey").filter(regex="^y")
    summary, expected = {"sample_cov": rows.cov(), "sample_nobs": len(rows)}, quiet(TWO, rows).predict()
    assert_allclose(quiet(TWO, sample_mean=rows.mean(), **summary).predict(rows[:3]), expected[:3], atol=1e-5)
    with pytest.warns(ss.SemWarning, match="no means"):
        assert_allclose(quiet(TWO, **summary).predict(rows), expected, atol=1e-5)
    with pytest.raises(ss.DataError, match="no cases to score"):
        quiet(TWO, **summary).predict()


def test_ordinal_scores_maximize_the_posterior():
    rows = data("likert_missing")
    fit = quiet(LIKERT, rows, ordered=True, missing="pairwise")
    ram, items = fit.ram(), [f"q{k}" for k in range(1, 9)]
    loadings, sd = ram.A.loc[items, ["f1", "f2"]].to_numpy(), np.sqrt(np.diag(ram.S)[:8])
    prior = np.linalg.inv(ram.S.iloc[8:, 8:])
    cuts = np.pad(fit.implied().thresholds.to_numpy().reshape(8, 4), [(0, 0), (1, 1)], constant_values=(-99, 99))
    new = pd.DataFrame([[5] * 8, [1, 5] * 4, [np.nan, 2, 3, np.nan, 4, 4, np.nan, 1]], columns=items)
    for answers, found in zip(new.to_numpy(), fit.predict(new).to_numpy(), strict=True):
        k = np.flatnonzero(~np.isnan(answers))
        bounds = np.array([cuts[k, answers[k].astype(int) - 1], cuts[k, answers[k].astype(int)]])

        def cost(eta, k=k, bounds=bounds):
            lower, upper = norm.cdf((bounds - loadings[k] @ eta) / sd[k])
            return eta @ prior @ eta / 2 - np.log(upper - lower).sum()

        assert_allclose(found, minimize(cost, np.zeros(2)).x, atol=1e-4)


def test_ordinal_scores_do_not_depend_on_the_parameterization_or_the_labels():
    rows, words = data("likert"), ["never", "rarely", "sometimes", "often", "always"]
    text = rows.assign(q1=np.array(words)[rows.q1 - 1])
    ranked = text.assign(q1=pd.Categorical(text.q1, words, ordered=True))
    theta = quiet(LIKERT, ranked, ordered=True, std_lv=True, parameterization="theta")
    assert_allclose(theta.predict(text[:5]), quiet(LIKERT, rows, ordered=True, std_lv=True).predict()[:5], atol=1e-4)
    with pytest.raises(ss.DataError, match=r"'q2' holds 7, but .* no such category"):
        theta.predict(text.assign(q2=7))


def test_correlated_ordinal_residuals_are_mentioned():
    with pytest.warns(ss.SemWarning, match="q2 with q6"):
        quiet(LIKERT + "q2 ~~ q6", "likert", ordered=True).predict()


def test_refusals():
    with pytest.raises(ss.EstimationError, match="Bartlett"):
        named("ord").predict(method="bartlett")
    with pytest.raises(ss.SpecificationError, match="no factor"):
        named("path-mlm").predict()
    with pytest.raises(ss.SpecificationError, match="Did you mean 'bartlett'"):
        named("MLR").predict(method="barlett")
    with pytest.raises(ss.DataError, match="no column 'x2'"):
        named("MLR").predict(data("holzinger").drop(columns="x2"))


def test_an_observed_outcome_informs_the_scores():
    data = ss.datasets.holzinger_swineford()
    fit = ss.sem("f =~ x7 + x8 + x9; g =~ x4 + x5 + x6; x3 ~ f + g", data)
    ram, observed = fit.ram(), list(fit.implied().cov)
    total = np.linalg.inv(np.eye(len(ram.A)) - ram.A.to_numpy())
    cov = pd.DataFrame(total @ ram.S.to_numpy() @ total.T, ram.A.index, ram.A.index)
    slopes = np.linalg.solve(cov.loc[observed, observed], cov.loc[observed, ["f", "g"]])
    np.testing.assert_allclose(fit.predict(), (data[observed] - data[observed].mean()) @ slopes, atol=1e-9)


@pytest.mark.parametrize("extra", ["", "; other =~ z1 + z2 + z3; speed ~ other; other ~~ g"])
def test_the_bartlett_score_of_a_higher_order_factor_is_unbiased(extra):
    rows = data("holzinger").filter(regex=r"x\d")
    noise = np.random.default_rng(1).normal(size=(len(rows), 4))
    rows = rows.assign(**{f"z{k}": 0.3 * rows.x9 + noise[:, 0] + noise[:, k] for k in (1, 2, 3)})
    fit = ss.sem(f"{THREE}\ng =~ visual + textual + speed{extra}", rows)
    paths = fit.ram().A
    effects = pd.DataFrame(np.linalg.inv(np.eye(len(paths)) - paths), paths.index, paths.index)
    sources = ["g", "other"] if extra else ["g"]
    expected_rows = effects[sources].T.reindex(columns=rows.columns, fill_value=0) + rows.mean()
    assert_allclose(fit.predict(expected_rows, "bartlett").g, [1, 0][: len(sources)], atol=1e-8)
    if not extra:
        # lavaan 0.7's scores for the first two rows.
        assert_allclose(fit.predict(method="bartlett").g[:2], [-0.84329, 0.05692], atol=1e-4)


def test_scores_that_are_all_missing_are_explained():
    crowded = "i =~ 1*x4 + 1*x5 + 1*x6; u =~ x4; v =~ x5; w =~ x6; x4 ~~ 0*x4; x5 ~~ 0*x5; x6 ~~ 0*x6"
    fit = ss.cfa(crowded, data("holzinger"), orthogonal=True)
    with pytest.warns(ss.SemWarning, match="i, u, v and w are NaN.*method='regression'"):
        assert fit.predict(method="bartlett").isna().all(axis=None)
    assert fit.predict(method="regression").notna().all(axis=None)

    without_speed = data("holzinger").assign(x7=np.nan, x8=np.nan, x9=np.nan)
    with pytest.warns(ss.SemWarning, match="Every score is NaN.*missing='ml_x'"):
        quiet(THREE, "holzinger").predict(without_speed)
    fit = quiet(THREE, "holzinger", missing="ml_x")
    with pytest.warns(ss.SemWarning, match="indicator of speed.*method='regression'"):
        assert fit.predict(without_speed, "bartlett").speed.isna().all()
    assert fit.predict(without_speed).notna().all(axis=None)


def test_a_factor_without_effects_has_no_bartlett_score():
    fit = ss.cfa(f"{THREE}\np =~ 0; p ~ 1*visual; p ~~ 0*p", data("holzinger"))
    with pytest.warns(ss.SemWarning, match="No observed variable depends on p"):
        assert_allclose(fit.predict(method="bartlett").p, fit.predict().p)
