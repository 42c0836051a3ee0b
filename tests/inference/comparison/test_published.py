import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import semsyntax as ss
from tests.inference.comparison.examples import WIDER, holzinger, last

FIGURES = {"chisq": (50.0, 30.0), "scaling_factor": (1.2, 1.1), "df": (12, 10), "scaled": False}


def test_by_hand():
    test = ss.scaled_difference(**FIGURES)
    assert (test.stat, test.df, test.scaling_factor) == pytest.approx((20 / 1.7, 2, 1.7))


@pytest.mark.parametrize("scaled", [True, False])
def test_gives_the_test_of_compare_from_the_printed_figures(scaled):
    fits = holzinger(WIDER, estimator="MLR"), holzinger(estimator="MLR")
    names = "chisq_scaled" if scaled else "chisq", "chisq_scaling_factor", "df"
    chisq, factor, df = zip(*(fit.fit_measures(names) for fit in fits), strict=True)
    test = ss.scaled_difference(chisq=chisq, scaling_factor=factor, df=df, scaled=scaled)
    assert test.stat == pytest.approx(last(*fits).chisq_diff)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scaling_factor": (1.0, 1.5)}, "2010"),
        ({"df": (10, 10)}, "nothing to test"),
        ({"chisq": (30, 50)}, "not nested"),
        ({"chisq": 50}, "two numbers"),
        ({"df": (12, float("nan"))}, "two numbers"),
        ({"scaling_factor": (0, 1)}, "above zero"),
        ({"scaled": "no"}, "True or False"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ss.SemError, match=message):
        ss.scaled_difference(**FIGURES | change)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0, 60), st.integers(1, 40), st.sampled_from([0.01, 0.05]))
def test_differentiating_parameters_step_down_the_df(stat, df, alpha):
    critical = max((d for d in range(1, df + 1) if stat > stats.chi2.isf(alpha, d)), default=0)
    assert ss.differentiating_parameters(stat, df, alpha=alpha) == df - critical
