import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semsyntax as ss
from semsyntax.inference.resampling.null_draws import FEW_FLIPS, MANY_FLIPS, NullDraws, with_flips
from semsyntax.inference.resampling.rates import rejection_columns, sampling_errors, verdict
from tests.benchmarks.calibration_cells import Design, heavy_tailed
from tests.examples import quietly
from tests.inference.resampling.models import HOLES, MEDIATION, ONE, ORDINAL, TWO, H


@pytest.fixture(scope="module")
def fit():
    return ss.cfa(TWO, H, bootstrap=30, seed=4)


@pytest.fixture(scope="module")
def calibration(fit):
    return fit.calibrate_tests()


@pytest.mark.parametrize(
    ("flips", "tests"), [(FEW_FLIPS, ["standard", "rls"]), (MANY_FLIPS, ["satorra_bentler", "peba", "residual_f"])]
)
def test_each_draw_has_the_pvalues_of_a_fit_to_its_rows(fit, calibration, flips, tests):
    draws = with_flips(NullDraws.under(fit._fitted, 4), fit._fitted.df, flips)
    (drawn,) = next(draws.selections([7]))
    direct = ss.cfa(TWO, pd.DataFrame(drawn.values, columns=draws.groups[0].cases.names)).tests(*tests)
    np.testing.assert_allclose(calibration.pvalues.loc[7, direct.index], direct.pvalue, atol=1e-6)


def test_the_table_is_ranked_and_stands_beside_the_real_pvalues(fit, calibration):
    table = calibration.table
    assert (table.rejection_rate - 0.05).abs().round(12).is_monotonic_increasing
    np.testing.assert_array_equal(table.pvalue, fit.tests().pvalue[table.index])
    assert "30 of 30" in repr(calibration)
    assert "satorra_bentler" in calibration._repr_html_()


def test_the_plot_draws_the_rejection_rates(calibration):
    pytest.importorskip("matplotlib")
    line = calibration.plot("standard").axes[0].lines[-1]
    assert line.get_label() == "standard"
    assert line.get_ydata()[50] == calibration.table.rejection_rate["standard"]


def fit_of_bentler_1994(n, df):
    factors = [(f"f{k}", [f"x{k}{i}" for i in range(5)]) for k in range(3)]
    loadings = (0.7, 0.7, 0.75, 0.8, 0.8)
    population = [f"{f} =~ {value}*{x}" for f, own in factors for value, x in zip(loadings, own, strict=True)]
    population += ["f0 ~~ 0.3*f1 + 0.4*f2", "f1 ~~ 0.5*f2"]
    data = ss.simulate("\n".join(population), n, standardized=True, shared_scale_df=df, seed=1)
    return ss.cfa("\n".join(f"{f} =~ {' + '.join(own)}" for f, own in factors), data)


def test_heavy_tails_condemn_no_sound_test_and_clear_no_timid_one():
    """Over fresh samples, these two reject in 5.3% and 0.3%."""
    table = fit_of_bentler_1994(500, 5).calibrate_tests("scaled_shifted", "satorra_bentler", draws=300, seed=1).table
    assert list(table.index) == ["satorra_bentler", "scaled_shifted"]
    np.testing.assert_allclose(table.rejection_rate, [0.053, 0.003], atol=0.025)
    assert table.verdict["satorra_bentler"] in ("sound", "undecided")
    assert table.verdict["scaled_shifted"] in ("rejects too rarely", "undecided")


def test_repeated_rows_do_not_inflate_a_residual_test():
    """Over fresh samples it rejects in 4%, and over plain Bollen-Stine draws in 46%."""
    table = fit_of_bentler_1994(500, None).calibrate_tests("corrected_residual", draws=150, seed=1).table
    assert table.rejection_rate.item() == pytest.approx(0.04, abs=0.04)


@pytest.mark.parametrize(
    ("data", "options", "test"),
    [(HOLES, {"missing": "ml"}, "yuan_bentler_mplus"), (ORDINAL, {"ordered": True}, "scaled_shifted")],
)
def test_incomplete_and_ordinal_draws_have_the_pvalues_of_a_fit_to_their_rows(data, options, test):
    fit = ss.cfa(ONE, data, **options)
    draws = with_flips(NullDraws.under(fit._fitted, 4), fit._fitted.df, MANY_FLIPS)
    (drawn,) = next(draws.selections([2]))
    direct = ss.cfa(ONE, pd.DataFrame(drawn.values, columns=draws.groups[0].cases.names), **options).tests(test)
    found = fit.calibrate_tests(test, draws=3, seed=4).pvalues
    assert found.loc[2, test] == pytest.approx(direct.pvalue.item(), abs=1e-5)


@pytest.mark.parametrize(("df", "expected"), [(None, "sound"), (5, "rejects too often")])
def test_plain_ml_on_the_design_of_bentler_1994(df, expected):
    fit = fit_of_bentler_1994(1000, df)
    assert fit.calibrate_tests("standard", draws=500 if df is None else 50, seed=1).table.verdict.item() == expected


def test_rates():
    pvalues = np.random.default_rng(0).beta(0.8, 1, 200)
    found = rejection_columns(pvalues, 0.1)
    assert found["ks_distance"] == pytest.approx(stats.kstest(pvalues, "uniform").statistic)
    assert found["rejection_se"] == pytest.approx(stats.sem(pvalues < 0.1, ddof=0))


@pytest.mark.parametrize(
    ("rate", "count", "expected"),
    [
        (0.06, 1000, "sound"),
        (0.05, 40, "undecided"),
        (0.085, 1000, "undecided"),
        (0.11, 1000, "rejects too often"),
        (0.005, 1000, "rejects too rarely"),
        (np.nan, 0, "undecided"),
    ],
)
def test_verdicts(rate, count, expected):
    assert verdict(rate, count, 0.05) == expected


def test_rows_that_cannot_tell_leave_the_verdict_undecided_however_many_the_draws():
    assert verdict(0.12, 10**6, 0.05) == "rejects too often"
    assert verdict(0.12, 10**6, 0.05, below=0.03, above=0.03) == "undecided"
    assert verdict(0.05, 10**6, 0.05, below=0.03, above=0.03) == "undecided"


def test_an_error_of_scale_moves_the_rate_as_it_moves_a_chi_square():
    pvalues = (np.arange(100_000) + 0.5) / 100_000
    critical = stats.chi2.isf(0.05, 24)
    smaller, larger = (stats.chi2(24, scale=np.exp(error)).sf(critical) for error in (-0.1, 0.1))
    assert sampling_errors(pvalues, 0.05, 24, 0.1) == pytest.approx((0.05 - smaller, larger - 0.05), abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.cfa(ONE, H).calibrate_tests(alpha=0.95), "significance level"),
        (lambda: ss.cfa(ONE, H).calibrate_tests("bollen_stine"), "resamples"),
        (lambda: ss.cfa(ONE, H).calibrate_tests("satora_bentler"), "Did you mean"),
        (lambda: ss.cfa(ONE, HOLES, missing="ml").calibrate_tests("peba"), "missing='ml'"),
        (lambda: ss.sem(MEDIATION, H).calibrate_tests(), "0 degrees of freedom"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ss.SemError, match=message):
        call()


def test_one_far_row_does_not_condemn_a_sound_test():
    """In this population Satorra and Bentler's test rejects in under 7%. The sample's farthest row has leverage 0.8."""
    design = Design("", 9, 150)
    data = pd.DataFrame(design.sample(heavy_tailed, np.random.default_rng([12, 1, 0])))
    with quietly():
        table = ss.cfa(design.model(), data).calibrate_tests("satorra_bentler", draws=300, seed=0).table
    assert table.verdict.item() != "rejects too often"


def test_heavy_tailed_rows_cannot_judge_a_test_of_equal_variances():
    """The draws put these two near 14% and 29%. In the population they reject in about 7% and 6%."""
    design = Design("", 9, 400, grouped=True, strict=True)
    data = pd.DataFrame(design.sample(heavy_tailed, np.random.default_rng([22, 53, 0])))
    with quietly():
        fit = ss.cfa(design.model(), data, **design.fit_options())
        verdicts = fit.calibrate_tests(
            "standard", "satorra_bentler", "corrected_residual", draws=150, seed=0
        ).table.verdict
    assert verdicts.pop("standard") == "rejects too often"
    assert verdicts.tolist() == ["undecided", "undecided"]
