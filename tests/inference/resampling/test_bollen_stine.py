import numpy as np
import pytest
from scipy import stats

import semsyntax as ss
from semsyntax.inference.resampling.null_draws import NullDraws
from tests.inference.resampling.models import DESIGN, HOLES, MEDIATION, MIMIC, ONE, ORDINAL, TWO, H

WIDER = "textual =~ x6 + x5 + x4\nvisual =~ x1 + x2 + x3\nx2 ~~ x3"


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (TWO, {}),
        (TWO, {"estimator": "GLS"}),
        (TWO, {"estimator": "WLS", "meanstructure": True}),
        (TWO, {"group": "school", "group_equal": ["loadings", "intercepts"]}),
        (MIMIC, {"group": "school", "group_equal": ["loadings", "intercepts", "regressions"]}),
        (MIMIC, {"likelihood": "wishart"}),
        (TWO, {"sampling_weights": "w", "cluster": "room"}),
        (TWO, {"downweight": "huber", "group": "school", "group_equal": ["loadings", "intercepts"]}),
        (TWO, {"missing": "ml"}),
        (TWO, {"missing": "ml", "group": "school", "group_equal": ["loadings", "intercepts"]}),
        (TWO, {"missing": "ml", "sampling_weights": "w"}),
        (TWO, {"missing": "two_stage"}),
        (MIMIC, {"missing": "ml"}),
        (MIMIC, {"missing": "ml_x"}),
    ],
)
def test_the_model_holds_exactly_in_the_transformed_data(model, options):
    data = DESIGN.assign(x5=HOLES.x5, x6=H.x6.mask(H.x4 > 4)) if "missing" in options else DESIGN
    fitted = ss.sem(model, data, **options)._fitted
    null = NullDraws.under(fitted, 0).parent(fitted)
    assert null.statistic < 1e-7 < fitted.statistic
    np.testing.assert_allclose(null.values, fitted.values, atol=1e-6)
    for before, after in zip(fitted.samples, null.samples, strict=True):
        x = before.covariates
        np.testing.assert_array_equal(before.source_cases.values[:, x], after.source_cases.values[:, x])


def test_draws_from_normal_data_are_near_chi_square():
    data = ss.simulate(ss.cfa(TWO, H), 3000, seed=1)
    narrow, wide = ss.cfa(TWO, data, seed=1), ss.cfa(WIDER, data)
    for found in (narrow.bollen_stine(), narrow.bollen_stine(wide)):
        # The draws follow the sample's own fourth moments, which are near the normal ones but not at them.
        assert found.draws.mean() == pytest.approx(found.df, abs=4 * (2 * found.df / 1000) ** 0.5)
        assert (found.draws > stats.chi2.isf(0.05, found.df)).mean() == pytest.approx(0.05, abs=0.025)
        assert found.pvalue == (1 + (found.draws >= found.stat).sum()) / (found.counts.used + 1)
    assert (found.df, found.stat) == pytest.approx((1, narrow.fit_measures("chisq").item() - wide.tests().stat.iloc[0]))
    assert wide.bollen_stine(narrow, seed=1).pvalue == found.pvalue


def test_it_runs_only_when_named():
    fit = ss.cfa(TWO, H, bootstrap=99, seed=1)
    assert "bollen_stine" not in fit.tests().index
    assert fit.tests("bollen_stine").pvalue.item() == fit.bollen_stine().pvalue
    assert "bollen_stine" in ss.cfa(TWO, H, test="bollen.stine", bootstrap=9, seed=1).tests().index


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ss.cfa(ONE, ORDINAL.assign(w=DESIGN.w), ordered=True, sampling_weights="w").bollen_stine(), "design"),
        (lambda: ss.sem(MEDIATION, H).bollen_stine(), "degrees of freedom"),
        (lambda: ss.cfa(TWO, H).bollen_stine(500), "draws="),
        (lambda: ss.cfa(TWO, H).bollen_stine(draws=10**9), "limit"),
        (lambda: ss.cfa(TWO, H).bollen_stine(n_jobs=0), "n_jobs"),
        (lambda: ss.cfa(TWO, H).bollen_stine(ss.cfa(TWO, H)), "neither restricts"),
        (lambda: ss.cfa(TWO, H).bollen_stine(ss.cfa(WIDER, H.iloc[1:])), "same"),
        (lambda: ss.cfa(TWO, H).bollen_stine(ss.cfa(WIDER, H, estimator="GLS")), "estimator"),
        (lambda: ss.cfa("f =~ x1 + x2 + x3 + x4 + x5 + x6\nx1 ~~ x5", H).bollen_stine(ss.cfa(WIDER, H)), "not nested"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ss.SemError, match=message):
        call()
