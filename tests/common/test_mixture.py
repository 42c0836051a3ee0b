import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from semsyntax.common.distributions import gabler_wolff_sf, mixture_sf
from semsyntax.common.errors import EstimationError

TAILS = [1 - 1e-9, 0.999, 0.9, 0.6, 0.5, 0.4, 0.3, 0.05, 1e-3, 1e-6, 1e-12, 1e-50, 1e-250]
BOTH = pytest.mark.parametrize("survival", [mixture_sf, gabler_wolff_sf])


def close(value):
    return pytest.approx(value, rel=1e-6, abs=0)


def paired_sf(stat, weights):
    """The closed form when each of some distinct weights occurs twice: a sum of exponentials."""
    with mpmath.workdps(200):
        exact = [mpmath.mpf(float(weight)) for weight in weights]
        terms = (mpmath.exp(-stat / (2 * w)) * mpmath.fprod(w / (w - v) for v in exact if v != w) for w in exact)
        return float(mpmath.fsum(terms))


@BOTH
@pytest.mark.parametrize("count", [1, 2, 3, 5, 24, 87, 1000])
def test_equal_weights_give_the_chi_square(survival, count):
    for tail in TAILS:
        assert survival(2.5 * stats.chi2.isf(tail, count), np.full(count, 2.5)) == close(tail)


@pytest.mark.parametrize("tail", [0.9, 0.4, 1e-12])
def test_fifty_thousand_weights(tail):
    assert mixture_sf(stats.chi2.isf(tail, 50_000), np.ones(50_000)) == close(tail)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.integers(0, 10**6), st.integers(1, 15), st.sampled_from([0.1, 1, 4, 15]), st.floats(-3, 40))
def test_paired_weights_match_their_closed_form(seed, count, spread, deviations):
    weights = np.exp(spread * np.random.default_rng(seed).normal(size=count))
    stat = max(2 * weights.sum() + deviations * 2 * np.linalg.norm(weights), 0.01 * weights.max())
    assert mixture_sf(stat, np.repeat(weights, 2)) == close(paired_sf(stat, weights))


@pytest.mark.parametrize("weights", [[1, 0.3], [5, 1, 0.01], [3, 2.9, 1, 0.5, 1e-6]])
@pytest.mark.parametrize("stat", [0.1, 4, 30, 250])
def test_single_weights_match_laplace_inversion(weights, stat):
    def transform(s):
        return (1 - 1 / mpmath.fprod(mpmath.sqrt(1 + 2 * weight * s) for weight in weights)) / s

    with mpmath.workdps(70):
        expected = float(mpmath.invertlaplace(transform, stat, method="talbot"))
    assert mixture_sf(stat, np.array(weights)) == close(expected)


@pytest.mark.parametrize(("count", "small"), [(50, 0.1), (2000, 0.01), (2000, 1e-5), (49_999, 1e-3)])
@pytest.mark.parametrize("excess", [0.0, 1.1, 8, 50])
def test_one_large_weight_among_many_small(count, small, excess):
    stat, crowd = count * small + excess, stats.chi2(count, scale=small)
    low, high = crowd.ppf(1e-14), crowd.isf(1e-25)
    convolved = integrate.quad(
        lambda x: crowd.pdf(x) * math.erfc(math.sqrt((stat - x) / 2)), low, min(high, stat), epsabs=0
    )[0]
    assert mixture_sf(stat, np.r_[1, np.full(count, small)]) == close(convolved + crowd.sf(stat))


@BOTH
def test_the_ends_of_the_range(survival):
    weights = np.array([2.0, 1.0, 1e-300, 0.5])
    assert [survival(stat, weights) for stat in (-1e-9, 0, 5e-324, 1e-30)] == pytest.approx([1, 1, 1, 1])
    assert [survival(stat, weights) for stat in (1e4, 1e308, math.inf)] == [0, 0, 0]


@BOTH
def test_zeros_rounding_error_and_units_change_nothing(survival):
    expected = survival(9, np.array([2.0, 1.0]))
    assert survival(9, np.array([0, 2, -1e-15, 1, 1e-17])) == close(expected)
    for unit in (1e-200, 1e200):
        assert survival(9 * unit, np.array([2.0, 1.0]) * unit) == close(expected)


@BOTH
@pytest.mark.parametrize(("stat", "weights"), [(math.nan, [1]), (1, []), (1, [0, 0]), (1, [1, math.nan])])
def test_no_distribution_gives_nan(survival, stat, weights):
    assert math.isnan(survival(stat, np.array(weights)))


@BOTH
def test_a_truly_negative_weight_is_refused(survival):
    with pytest.raises(EstimationError, match="negative weight"):
        survival(1, np.array([1, -0.1]))


@pytest.mark.parametrize("stat", [0.05, 1, 7, 30])
def test_gabler_wolff_follows_its_distribution_function(stat):
    weights = np.array([3, 2, 1.5, 0.5])
    shares, point = weights / weights.sum(), stat / weights.sum()
    first = sum(share * stats.chi2.cdf(point / share, 1 / share) for share in shares)
    second = stats.chi2.cdf(point / stats.gmean(shares), 4)
    assert gabler_wolff_sf(stat, weights) == close(1 - min(first, second))
    assert gabler_wolff_sf(stat, weights) == pytest.approx(mixture_sf(stat, weights), abs=0.02)
