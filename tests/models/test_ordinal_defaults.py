"""Written variances under delta, and Mplus's model for several groups. The figures are those of lavaan 0.7-2."""

import pandas as pd
import pytest

import semsyntax as ss
from tests.advice.following import ANSWERS, ITEMS, PUPILS, TWO, check, ordinal

SIX = [f"x{k}" for k in range(1, 7)]
QUARTILES = PUPILS.assign(**{name: pd.qcut(PUPILS[name], 4, labels=False) for name in SIX})
FIVE = [f"q{k}" for k in range(1, 6)]
AS_MPLUS = {"ordered": FIVE, "group": "cohort", "mimic": "Mplus"}


@pytest.mark.parametrize("line", ["x1 ~~ x1", "x1 ~~ 0.5*x1", "x1 ~~ a*x1; x2 ~~ a*x2", "x1 ~~ lower(0.9)*x1"])
def test_a_variance_under_delta_is_ignored_with_a_warning(line):
    with pytest.warns(ss.SemWarning, match=r"\(x1.*are ignored"):
        fit = ss.cfa(f"{TWO}; {line}", QUARTILES, ordered=SIX)
    assert fit.fit_measures("chisq_scaled", "df").tolist() == pytest.approx([21.159, 8], abs=1e-3)
    variance = fit.parameter_estimates().query("lhs == 'x1' and op == '~~'")
    assert variance.est.item() == pytest.approx(0.378, abs=1e-3)


def test_an_ignored_label_fixes_no_other_parameter():
    options = {"ordered": SIX[:3]}
    with pytest.warns(ss.SemWarning, match="are ignored"):
        fit = ss.cfa(f"{TWO}; x1 ~~ a*x1; x4 ~~ a*x4", QUARTILES, **options)
    expected = ss.cfa(TWO, QUARTILES, **options).fit_measures("chisq", "df")
    assert fit.fit_measures("chisq", "df").tolist() == pytest.approx(expected.tolist())


def test_following_the_advice_on_an_ignored_variance():
    model = f"{ITEMS}; q1 ~~ 2*q1"
    check(
        "or fix them with parameterization='theta'",
        ordinal(model),
        (ordinal(), ordinal(model, parameterization="theta")),
    )


@pytest.mark.parametrize("parameterization", ["delta", "theta"])
class TestMplus:
    def test_the_later_factor_means_are_free(self, parameterization):
        fit = ss.cfa(TWO, QUARTILES, group="school", ordered=SIX, mimic="Mplus", parameterization=parameterization)
        assert fit.fit_measures("chisq", "df").tolist() == pytest.approx([54.625, 30], abs=1e-3)
        intercepts = fit.parameter_estimates().query("op == '~1' and free")
        assert intercepts.lhs.tolist() == ["visual", "textual"]

    def test_binary_indicators_have_free_scales(self, parameterization):
        """lavaan needs them written, as in q1 ~*~ c(1, NA)*q1."""
        binary = ANSWERS.assign(**{name: (ANSWERS[name] > 3) * 1 for name in FIVE})
        fit = ss.cfa(f"{ITEMS} + q5", binary, parameterization=parameterization, **AS_MPLUS)
        assert fit.fit_measures("chisq", "df").tolist() == pytest.approx([5.5099, 13], abs=1e-3)

    def test_outcomes_that_are_no_indicators_may_differ(self, parameterization):
        """lavaan needs their thresholds and intercepts in group.partial."""
        fit = ss.sem(f"{ITEMS}; q5 + x1 ~ f", ANSWERS, parameterization=parameterization, **AS_MPLUS)
        assert fit.fit_measures("chisq", "df").tolist() == pytest.approx([8.117, 30], abs=1e-3)
