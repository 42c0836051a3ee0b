import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from semsyntax.inference.resampling.intervals import acceleration, bias_correction, interval_of


def test_percentile_limits_are_order_statistics():
    found = interval_of(np.arange(999.0, 0, -1), 0.95)
    assert (found.lower, found.upper, found.pvalue) == pytest.approx((25, 975, 0.002))
    assert not found.at_extreme
    assert interval_of(np.arange(20.0), 0.95).at_extreme


def test_bca_agrees_with_scipy():
    x = np.random.default_rng(1).exponential(size=40)
    theirs = stats.bootstrap((x,), np.var, n_resamples=19_999, random_state=2)
    draws = theirs.bootstrap_distribution
    pace = acceleration(np.array([np.delete(x, i).var() for i in range(40)]), np.zeros(40, dtype=int))
    ours = interval_of(draws, 0.95, bias_correction(draws, x.var()), pace)
    # The two define a quantile differently, by less than the step to the next draw.
    ranks = np.sort(draws).searchsorted([[ours.lower, ours.upper], list(theirs.confidence_interval)])
    assert np.abs(ranks[0] - ranks[1]).max() <= 1


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(-2, 2), st.floats(-0.3, 0.3), st.floats(-0.1, 0.1))
def test_the_interval_at_the_pvalue_ends_at_zero(shift, bias, pace):
    draws = np.random.default_rng(0).normal(shift, size=500)
    found = interval_of(draws, 0.95, bias, pace)
    edge = interval_of(draws, 1 - found.pvalue, bias, pace)
    assert min(abs(edge.lower), abs(edge.upper)) < 1e-8
    assert (found.pvalue < 0.05) == (found.lower > 0 or found.upper < 0)


def test_draws_at_a_bound_of_zero_count_as_zero():
    draws = np.concatenate([np.full(99, 1e-15), np.linspace(0.1, 1, 900)])
    found = interval_of(draws, 0.95)
    assert (found.lower, found.pvalue) == pytest.approx((0, 0.198), abs=1e-18, rel=1e-9)
