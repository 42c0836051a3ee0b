import pytest

import semsyntax as ss
from tests.results.diagnostics.fits import quiet

MODEL = "visual =~ x1 + a*x2 + b*x3\ntextual =~ x4 + c*x5 + d*x6\nspeed =~ x7 + e*x8 + f*x9\ne == f\nab := a*b"


@pytest.fixture(scope="module")
def fit():
    return quiet(MODEL, "holzinger", estimator="MLR")


@pytest.mark.parametrize("text", ["ab == 0", "a*b == 0", "new := 2*ab\nnew == 0", ["ab == 0", "e == f"]])
def test_one_constraint_is_the_square_of_z(fit, text):
    test = fit.wald_test(text)
    assert (test.stat, test.df) == pytest.approx((fit.parameter_estimates().z.iloc[-1] ** 2, 1))


def test_redundant_constraints_count_once(fit):
    plain, redundant = fit.wald_test("a == b; b == c"), fit.wald_test("a == b; b == c; a == c")
    assert (redundant.stat, redundant.df) == pytest.approx((plain.stat, 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a == 1; a == 2", "different ways"),
        ("e == f", "score_test"),
        ("a == 1; e == f + 1", "'e == f\\+1' cannot be tested"),
        ("abb == 0", "Did you mean 'ab'"),
        ("a > b", "equalities between labels"),
        ("x1 ~~ x2", "equalities between labels"),
        ("log(-a) == 0", "no value"),
        ("", "model text"),
    ],
)
def test_refusals(fit, text, message):
    with pytest.raises(ss.SemError, match=message):
        fit.wald_test(text)


def test_needs_standard_errors():
    with pytest.raises(ss.EstimationError, match="needs standard errors"):
        quiet(MODEL, "holzinger", se="none").wald_test("a == b")
