"""Two-level models in `invariance`, and against their one-level models. The figures are lavaan 0.7's and lme4's."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semsyntax as ss
from tests.examples import quietly
from tests.models.twolevel.fits import INTERCEPTS, SLOPE, classes, fit, fitted, levels, logl

FACTORS = levels("fw =~ y1 + y2 + y3 + y4", "fb =~ y1 + y2 + y3 + y4")
COVARIANCES = levels("f =~ y1 + y2 + y3", "y1 ~~ y2 + y3; y2 ~~ y3")
REGRESSION = "score ~ x1 + x2 + w1"
GROUPS = {"group": "sector", "rstarts": 0}


def invariance(model, data=None, **options):
    return ss.invariance(model, classes() if data is None else data, cluster="cls", **{"rstarts": 0} | options)


@cache
def by_sector(estimator):
    return invariance(FACTORS, group="sector", estimator=estimator, alpha=0.4)


def ratio(*fits, **options):
    return ss.compare(*fits, **options).iloc[-1]


def test_the_steps_are_lavaans_models_written_by_hand():
    table = by_sector("ML").table
    assert table.df.tolist() == [8, 14, 17, 25]
    np.testing.assert_allclose(table.chisq, [5.301003, 12.468008, 14.478919, 27.209051], rtol=1e-4)
    assert table.rmsea["strict"] == pytest.approx(0.0103335, rel=1e-3)


def test_the_scaled_steps_are_those_of_the_models_written_by_hand():
    equal = ["loadings", "intercepts"]
    metric, scalar = (fit(FACTORS, group_equal=equal[:k], estimator="MLR", **GROUPS) for k in (1, 2))
    by_hand = ratio(metric, scalar)
    step = by_sector("MLR").table.loc["scalar"]
    assert (by_hand.nesting, step.method) == ("nested", "satorra_bentler_2001")
    assert step.chisq_diff == pytest.approx(by_hand.chisq_diff, rel=1e-4)


def test_the_configural_scaling_factor_adds_those_of_lavaans_fits_to_each_group():
    expected_statistic = 4 * 1.299504 / 1.358130 + 4 * 4.001497 / 4.606340
    assert by_sector("MLR").table.test_stat["configural"] == pytest.approx(8 * 5.301003 / expected_statistic, rel=1e-3)


def test_a_score_test_names_its_level_and_is_near_the_likelihood_ratio():
    result = by_sector("ML")
    worst = result.blame.iloc[0]
    assert (worst.step, worst.lhs, worst.rhs, worst.level) == ("metric", "fw", "y2", 1)
    partial = fit(FACTORS, group_equal="loadings", group_partial="fw =~ y2", **GROUPS)
    assert worst.stat == pytest.approx(ratio(partial, result.fits["metric"]).chisq_diff, rel=0.1)
    assert "y4 ~~ y4 [level 1]" in str(result)
    assert "y3 ~~ y3 [level 2]" in str(result)


def test_the_scaling_of_the_factors_does_not_matter():
    table = invariance(FACTORS, group="sector", std_lv=True, steps=["configural", "scalar"]).table
    assert table.chisq["scalar"] == pytest.approx(14.478919, rel=1e-4)
    assert table.verdict["scalar"] == "not rejected"


def test_without_a_factor_at_level_2_the_groups_may_differ_in_the_mean_of_level_1():
    scalar = invariance(COVARIANCES, group="sector", steps=["metric", "scalar"]).table.loc["scalar"]
    loadings = fit(COVARIANCES, group_equal="loadings", **GROUPS)
    assert scalar.df_diff == 2
    means = "level: 1; f ~ c(0, NA)*1; level: 2; y1 ~ c(a, a)*1; y2 ~ c(b, b)*1; y3 ~ c(c, c)*1".replace("; ", "\n")
    by_hand = fit(f"{COVARIANCES}\n{means}", group_equal="loadings", **GROUPS)
    assert scalar.chisq_diff == pytest.approx(ratio(loadings, by_hand).chisq_diff, rel=1e-4)


def test_labels_that_make_the_levels_equal_do_not_keep_the_groups_apart():
    items = "y1 + c(a1, a2)*y2 + c(b1, b2)*y3"
    table = invariance(levels(f"fw =~ {items}", f"fb =~ {items}"), group="sector", steps=["configural", "metric"]).table
    items = "y1 + c(a, a)*y2 + c(b, b)*y3"
    by_hand = fit(levels(f"fw =~ {items}", f"fb =~ {items}"), **GROUPS)
    assert table.df_diff["metric"] == 2
    assert table.chisq["metric"] == pytest.approx(by_hand.fit_measures("chisq").iloc[0], rel=1e-4)


def repeated_items():
    generator = np.random.default_rng(3)
    cluster = np.repeat(np.arange(150), 6)

    def part(count):
        factors = generator.normal(size=(count, 1)) + generator.normal(size=(count, 2))
        return np.repeat(factors, 3, axis=1) * 0.7 + generator.normal(size=(count, 6))

    items = part(len(cluster)) + part(150)[cluster] + [0, 0, 0, 0.5, 0.5, 0.5]
    return pd.DataFrame(items, columns=[f"y{k}" for k in range(1, 7)]).assign(cls=cluster)


def test_occasions_are_matched_at_both_levels():
    data = repeated_items()
    model = levels("w1 =~ y1 + y2 + y3; w2 =~ y4 + y5 + y6", "b1 =~ y1 + y2 + y3; b2 =~ y4 + y5 + y6")
    with pytest.raises(ss.SpecificationError, match="names no factor of level 2"):
        invariance(model, data, occasions=["w1", "w2"])
    result = invariance(model, data, occasions=[["w1", "w2"], ["b1", "b2"]], steps=["metric", "scalar"])
    residuals = "y1 ~~ y4; y2 ~~ y5; y3 ~~ y6"
    within = f"w1 =~ y1 + a*y2 + b*y3; w2 =~ y4 + a*y5 + b*y6; {residuals}"
    between = f"b1 =~ y1 + c*y2 + d*y3; b2 =~ y4 + c*y5 + d*y6; {residuals}"
    means = "y1 + y4 ~ i*1; y2 + y5 ~ j*1; y3 + y6 ~ k*1; b2 ~ NA*1"
    by_hand = fit(levels(within, f"{between}; {means}"), data, rstarts=0)
    assert logl(result.fits["scalar"]) == pytest.approx(logl(by_hand), abs=1e-4)
    assert result.table.df_diff["scalar"] == 2


@pytest.mark.parametrize("options", [{}, {"cluster": "cls"}, {"meanstructure": True}, {"missing": "ml"}])
def test_the_ratio_against_one_level_is_that_of_lme4(options):
    one_level = ss.sem(REGRESSION, classes().iloc[::-1], **options)
    test = ratio(one_level, fitted(INTERCEPTS))
    assert (test.chisq_diff, test.df_diff) == (pytest.approx(210.6019635), 1)
    assert (test.method, test.nesting) == ("standard", "nested")
    assert "cannot be compared" not in str(ss.side_by_side(one_level, fitted(INTERCEPTS)))


def test_the_ratio_of_a_random_slope_against_one_level_is_that_of_lme4():
    test = ratio(fitted(SLOPE), ss.sem(REGRESSION, classes()))
    assert (test.chisq_diff, test.df_diff, test.nesting) == (pytest.approx(341.0286134), 4, "nested")


def test_the_ratio_with_missing_values_is_lavaans_however_the_factor_is_scaled():
    data = classes()
    data.loc[::5, "y2"] = np.nan
    data.loc[1::7, "y3"] = np.nan
    test = ratio(fit(COVARIANCES, data, missing="ml"), ss.cfa("f =~ y1 + y2 + y3", data, missing="ml", std_lv=True))
    assert (test.chisq_diff, test.df_diff, test.nesting) == (pytest.approx(817.01891, abs=1e-3), 6, "nested")
    with pytest.raises(ss.DataError, match="Fit both to the same cases"):
        ss.compare(fit(COVARIANCES, data, missing="ml"), ss.cfa("f =~ y1 + y2 + y3", data.dropna()))


def test_the_scaled_ratio_takes_its_factor_from_the_two_level_fit():
    robust, plain = fitted(INTERCEPTS, estimator="MLR"), fitted(INTERCEPTS)
    errors = [each.parameter_estimates().query("op == '~~' and level == 2").se.iloc[0] for each in (robust, plain)]
    for options in ({"estimator": "MLR"}, {"cluster": "cls"}):
        test = ratio(robust, ss.sem(REGRESSION, classes(), **options))
        assert test.method == "satorra_2000_scaled"
        assert test.chisq_diff == pytest.approx(210.6019635 * (errors[1] / errors[0]) ** 2, rel=1e-5)


def test_a_scaling_factor_near_zero_gives_way_to_that_of_the_2000_test():
    fits = fitted(SLOPE, estimator="MLR"), fitted(INTERCEPTS, estimator="MLR")
    with pytest.warns(ss.SemWarning, match=r"implausibly small \(0.02.*The test given is 'satorra_2000_scaled'"):
        test = ratio(*fits)
    # The data are about normal, so the scaled ratio must be near the unscaled one.
    assert test.chisq_diff == pytest.approx(2 * (logl(fits[0]) - logl(fits[1])), rel=0.15)
    assert (test.df_diff, test.nesting) == (3, "nested")
    assert test.chisq_diff == ratio(*fits, method="satorra_2000_scaled").chisq_diff


def test_a_scaling_factor_near_zero_gives_no_test_if_there_is_no_other(monkeypatch):
    monkeypatch.setattr("semsyntax.inference.comparison.difference._added_parameters", lambda pair: [])
    with pytest.warns(ss.SemWarning, match="implausibly small.*There is no test"):
        assert np.isnan(ratio(fitted(SLOPE, estimator="MLR"), fitted(INTERCEPTS, estimator="MLR")).pvalue)


def test_a_variance_that_is_bounded_at_zero_has_half_the_p_value():
    with pytest.warns(ss.SemWarning, match="equal mixture of chi-squares with 0 and 1"):
        test = ratio(fitted(INTERCEPTS, bounds="pos_var"), ss.sem(REGRESSION, classes()))
    assert test.pvalue == pytest.approx(stats.chi2.sf(210.6019635, 1) / 2, rel=1e-4, abs=0)
    with pytest.warns(ss.SemWarning, match="lies on 3 bounds"):
        ss.compare(fitted(COVARIANCES, bounds="pos_var"), ss.cfa("f =~ y1 + y2 + y3", classes()))


def test_a_variance_that_is_estimated_at_its_bound_has_the_p_value_one():
    data = classes()
    data["score"] -= 0.9 * data.groupby("cls").score.transform("mean")
    with quietly():
        two_level = fit(levels("score ~ x2", "score ~~ score"), data, bounds="pos_var", estimator="MLR")
    with pytest.warns(ss.SemWarning, match="equal mixture"):
        assert ratio(two_level, ss.sem("score ~ x2", data)).pvalue == 1


def test_a_factor_at_level_2_has_no_chi_square_against_one_level_but_covariances_have():
    one_level = ss.cfa("f =~ y1 + y2 + y3", classes())
    with pytest.warns(ss.SemWarning, match="give level 2 only variances and covariances"):
        ss.compare(fitted(levels("f =~ y1 + y2 + y3", "g =~ y1 + y2 + y3")), one_level)
    assert ratio(fitted(COVARIANCES), one_level).chisq_diff == pytest.approx(963.47028, abs=1e-3)


def test_a_covariate_at_both_levels_must_be_in_the_one_level_likelihood():
    two_level = fit(levels("score ~ m + x1", "score ~ m"))
    with pytest.raises(ss.DataError, match=r"only one of the likelihoods is of m\..*Add 'm ~ x1' to the one-level"):
        ss.compare(two_level, ss.sem("score ~ m + x1", classes()))
    # Without variance between clusters, m has no slope there.
    with pytest.warns(ss.SemWarning, match="have no effect"):
        test = ratio(two_level, ss.sem("score ~ m + x1; m ~ x1", classes()))
    assert (test.df_diff, test.nesting) == (3, "nested")


def test_a_cluster_variable_is_not_counted_once_a_case_and_once_a_cluster():
    fits = fitted(INTERCEPTS, fixed_x=False), ss.sem(REGRESSION, classes(), fixed_x=False)
    with pytest.raises(ss.DataError, match=r"is of w1 with one value a cluster.*fixed_x=True"):
        ss.compare(*fits)
    assert "cannot be compared" in str(ss.side_by_side(*fits))
    assert ratio(fitted(INTERCEPTS, fixed_x=True), ss.sem(REGRESSION, classes(), fixed_x=True)).df_diff == 1


def test_with_weights_the_one_level_model_is_written_with_two():
    data = classes().assign(weight=lambda cases: 1 + cases.index % 3)
    two_level = fit(INTERCEPTS, data, sampling_weights="weight")
    with pytest.raises(ss.DataError, match="variances at level 2 fixed to zero"):
        ss.compare(two_level, ss.sem(REGRESSION, data, sampling_weights="weight"))
    without_variance = fit(f"{INTERCEPTS}; score ~~ 0*score", data, sampling_weights="weight")
    test = ratio(two_level, without_variance, method="satorra_2000_scaled")
    assert (test.df_diff, test.nesting, test.pvalue < 1e-6) == (1, "nested", True)
