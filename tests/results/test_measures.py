"""Fit measures that the recorded cases do not hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import semsyntax as ss
from semsyntax.common.distributions import noncentral_chi2_sf, noncentrality_at
from semsyntax.results.measures import indices
from semsyntax.results.measures.indices import robust_misfit
from tests.conformance.runner import load
from tests.examples import HOLZINGER, LIKERT, holzinger, quietly

# lavaan 0.6.14, MLMV with a mean structure.
RECORDED = {
    "fmin": 0.141704, "rfi": 0.860741, "rfi_scaled": 0.716867, "nfi_scaled": 0.811245, "ifi_scaled": 0.862772,
    "rni_robust": 0.931592, "baseline_chisq_scaling_factor": 2.39695, "rmsea_notclose_pvalue": 0.839553,
    "rmsea_ci_lower_scaled": 0.0636654, "rmsea_pvalue_scaled": 0.00433434, "rmsea_pvalue_robust": 0.00206844,
    "rmsea_notclose_pvalue_robust": 0.801484, "rmr": 0.0750237, "rmr_nomean": 0.0821843, "crmr": 0.0652051,
    "crmr_nomean": 0.0729015, "srmr_bentler_nomean": 0.0652051, "cn_05": 129.49, "cn_01": 152.654,
    "gfi": 0.996075, "agfi": 0.991168, "pgfi": 0.4427,
}  # fmt: skip


def test_the_rarer_measures_are_lavaans():
    found = ss.cfa(HOLZINGER, holzinger(), estimator="MLMV", meanstructure=True).fit_measures()
    assert found[list(RECORDED)].to_dict() == pytest.approx(RECORDED, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("rmsae", "Did you mean 'rmsea'"),
        ("cfi_scaled", "need a scaled test"),
        ("aic", "likelihood"),
        ("scaling_factor_h0", "MLR"),
        ("wrmr", "ordinal data"),
    ],
)
def test_a_measure_that_does_not_apply_says_why(name, words):
    with pytest.raises(ss.SpecificationError, match=words):
        ss.cfa(HOLZINGER, holzinger(), estimator="GLS").fit_measures(name)


def test_robust_indices_with_equal_thresholds():
    """Free scales leave the correlations as free as in the configural model, whichever way they are written."""
    options = {"ordered": True, "group": "cohort", "group_equal": ["loadings", "thresholds"]}
    delta, theta = (ss.cfa(LIKERT, load("likert.csv"), parameterization=name, **options) for name in ("delta", "theta"))
    names = ["cfi_robust", "tli_robust", "rmsea_robust", "rmsea_ci_upper_robust"]
    np.testing.assert_allclose(delta.fit_measures(*names), theta.fit_measures(*names), atol=1e-6)

    misfit, null = robust_misfit(theta._fitted), robust_misfit(theta._fitted.baseline)
    assert misfit.df == ss.cfa(LIKERT, load("likert.csv"), ordered=True, group="cohort").fit_measures("df").iloc[0]
    # lavaan's recorded robust RMSEA, on the 36 degrees of freedom that it counts, has the same noncentrality.
    assert misfit.excess == pytest.approx(0.0204744725**2 * 36 * 1000 / 2, rel=1e-4)
    assert theta.fit_measures("cfi_robust").iloc[0] == pytest.approx(1 - misfit.excess / null.excess)


@pytest.mark.parametrize(
    ("stat", "df", "shift"), [(85.3, 24, 18.0), (400.0, 24, 18.0), (5.0, 3, 900.0), (1.02e6, 90, 1e6)]
)
def test_noncentral_tail(stat, df, shift):
    assert noncentral_chi2_sf(stat, df, shift) == pytest.approx(stats.ncx2.sf(stat, df, shift), rel=1e-6)


@pytest.mark.parametrize("stat", [85.3, 3e4, 9e6, 5e7])
def test_noncentrality_inverts_the_distribution(stat):
    assert stats.ncx2.cdf(stat, 24, noncentrality_at(stat, 24, 0.95)) == pytest.approx(0.95, abs=1e-4)


def test_ifi_is_missing_where_its_denominator_is_negative():
    assert np.isnan(indices.ifi(indices.Misfit(319.6, 105.9), indices.Misfit(96.5, 6.5)))
    assert indices.ifi(indices.Misfit(85.3, 24), indices.Misfit(918.9, 36)) == pytest.approx(0.9315, abs=1e-4)


def test_ordinal_residual_indices_count_the_slopes():
    rng = np.random.default_rng(3)
    x = rng.normal(size=3000)
    responses = 0.8 * (0.5 * x + rng.normal(size=3000))[:, None] + 0.6 * rng.normal(size=(3000, 6))
    responses[:, 1:3] += np.outer(x, [0.8, -0.8])
    items = [f"q{i}" for i in range(1, 7)]
    data = pd.DataFrame(np.digitize(responses, [-0.8, 0, 0.8]), columns=items).assign(x=x)
    fit = ss.sem(f"f =~ {' + '.join(items)}; f ~ x", data, ordered=items)
    lavaans = {"rmr": 0.170, "srmr_bentler": 0.171, "crmr": 0.183}
    assert fit.fit_measures(*lavaans).to_dict() == pytest.approx(lavaans, abs=5e-4)


@pytest.mark.parametrize("estimator", ["ML", "MLR", "GLS"])
@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_spoil_the_indices_of_a_saturated_model(seed, estimator):
    """The predictors are nearly collinear, and the baseline fits too."""
    rng = np.random.default_rng(seed)
    born = rng.uniform(1950, 2000, 300)
    data = pd.DataFrame({"born": born, "born2": born**2, "y": rng.normal(size=300)})
    with quietly():
        found = ss.sem("y ~ born + born2", data, fixed_x=False, estimator=estimator).fit_measures()
    assert found[["cfi", "tli", "nfi", "rmsea"]].tolist() == [1, 1, 1, 0]


def test_scaling_factors_of_the_likelihoods_give_that_of_the_test():
    found = ss.cfa(HOLZINGER, holzinger(), estimator="MLR").fit_measures()
    traces = (found["npar"] + found["df"]) * found["scaling_factor_h1"], found["npar"] * found["scaling_factor_h0"]
    assert (traces[0] - traces[1]) / found["df"] == pytest.approx(found["chisq_scaling_factor"])
