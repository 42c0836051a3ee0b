import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.common.linalg import inverse_and_logdet
from semsyntax.inference.resampling.bootstrap import bootstrap_draws
from semsyntax.inference.resampling.refits import Refitter, units_of
from semsyntax.inference.resampling.schemes import Bootstrap, Jackknife
from tests.inference.resampling.models import DESIGN, HOLES, MEDIATION, MIMIC, ONE, ORDINAL, THREE, TWO, H

GROUPS = {"group": "school", "group_equal": ["loadings", "intercepts"]}


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (THREE, {}),
        (TWO, {"estimator": "GLS"}),
        (ONE, {"estimator": "GLS", **GROUPS}),
        (TWO, GROUPS),
        (TWO, {"effect_coding": True, "meanstructure": True, "likelihood": "wishart"}),
        (MIMIC, {"meanstructure": True}),
        (MEDIATION, {}),
    ],
)
@pytest.mark.parametrize("jackknife", [False, True])
def test_batched_fits_equal_single_ones(model, options, jackknife):
    fitted = ss.sem(model, H, **options)._fitted
    refitter, units = Refitter(fitted), units_of(fitted)
    scheme, draws = (Jackknife(units), range(145, 165)) if jackknife else (Bootstrap(units, 3), range(20))
    values, statistics = refitter.batch.fit(scheme.selections(draws))
    refitter.batch = None
    single = refitter.refit(scheme, draws)
    done = ~np.isnan(statistics)
    assert done.sum() >= 19
    np.testing.assert_allclose(values[done], single.values[done], atol=5e-6)
    np.testing.assert_allclose(statistics[done], single.statistics[done], atol=1e-7)


def test_inadmissible_draws_are_the_same_either_way():
    fitted = ss.cfa("f =~ x4 + x5 + x1", H.iloc[:150])._fitted
    refitter, scheme = Refitter(fitted), Bootstrap(units_of(fitted), 1)
    batched = refitter.refit(scheme, range(20))
    refitter.batch = None
    assert batched.inadmissible.any()
    assert batched.inadmissible.tolist() == refitter.refit(scheme, range(20)).inadmissible.tolist()


@pytest.mark.parametrize(
    ("model", "data", "options"),
    [
        (MIMIC, H, {"group": "school"}),
        (ONE, H, {"estimator": "WLS"}),
        (ONE, H, {"estimator": "RLS"}),
        (ONE, H, {"downweight": "huber"}),
        (ONE, HOLES, {"missing": "ml"}),
        (ONE, HOLES, {"missing": "two_stage"}),
        (ONE, ORDINAL, {"ordered": True}),
        (ONE, DESIGN, {"sampling_weights": "w"}),
        (ONE, DESIGN, {"cluster": "room"}),
        ("f =~ x4 + a*x5 + b*x6 + x1\na*b == 1\nb > 0.9", H, {}),
    ],
)
def test_a_draw_is_the_fit_to_its_rows(model, data, options):
    fit = ss.sem(model, data, se="bootstrap", bootstrap=3, seed=5, **options)
    fitted = fit._fitted
    selections = next(Bootstrap(units_of(fitted), 5).selections([2]))
    rows = [group.source_cases.positions[s.indices] for group, s in zip(fitted.samples, selections, strict=True)]
    direct = ss.sem(model, data.iloc[np.concatenate(rows)], **options).parameter_estimates()
    np.testing.assert_allclose(bootstrap_draws(fitted).values[2], direct.est, atol=2e-5)


def test_units_do_not_matter():
    odd = H.assign(x2=H.x2 * 1e6, x5=H.x5 * 1e-4, x3=H.x3 + 1e9)
    plain, scaled = (ss.cfa(TWO, data, se="bootstrap", bootstrap=50, seed=1) for data in (H, odd))
    pd.testing.assert_frame_equal(plain.standardized_solution(), scaled.standardized_solution(), rtol=1e-4)
    np.testing.assert_allclose(plain.bollen_stine().draws, scaled.bollen_stine().draws, rtol=1e-4)


def test_sweeps_invert_a_batch_with_an_indefinite_member():
    roots = np.random.default_rng(0).normal(size=(30, 5, 8))
    stack = roots @ roots.transpose(0, 2, 1)
    stack[7, 2, 2] = 0.0
    one_by_one = zip(*map(inverse_and_logdet, stack), strict=True)
    for found, expected in zip(inverse_and_logdet(stack), one_by_one, strict=True):
        assert np.isnan(found[7]).all()
        np.testing.assert_allclose(found, expected, rtol=1e-9)
