import math
import pickle
from statistics import NormalDist

import numpy as np
import pytest

from semsyntax.common.errors import SpecificationError
from semsyntax.syntax.expressions import FUNCTIONS
from semsyntax.syntax.parser import parse

A, B = 0.3, 1.7
NORMAL = NormalDist()
IN_MATH = "sqrt exp expm1 log log10 log2 log1p sin cos tan asin acos atan sinh cosh tanh atanh"
VALUES = {f"{name}(a)": getattr(math, name)(A) for name in IN_MATH.split()} | {
    "abs(a-b)": B - A,
    "pnorm(a)": NORMAL.cdf(A),
    "qnorm(a)": NORMAL.inv_cdf(A),
    "dnorm(a)": NORMAL.pdf(A),
    "plogis(a)": 1 / (1 + math.exp(-A)),
    "qlogis(a)": math.log(A / (1 - A)),
    "dlogis(a)": math.exp(A) / (1 + math.exp(A)) ** 2,
    "log(a, b)": math.log(A, B),
    "-a^2": -(A**2),
    "b^a^2": B ** (A**2),
    "b**-a*2": 2 * B**-A,
    "(a-b)^3": (A - B) ** 3,
    "a-b-1": A - B - 1,
    "a/b/2*+pi": A / B / 2 * math.pi,
    "a*b/(a*b+a)": B / (B + 1),
    "sum(a, b, c(a, 1))": 2 * A + B + 1,
    "prod(a, b, a)": A * A * B,
    "mean(c(a, b, 4))": (A + B + 4) / 3,
    "min(b, a, 1) + 2*max(a, b)": A + 2 * B,
}


def expression(text):
    return parse(f"r := {text}")[0].expression


def test_every_function_is_covered():
    assert FUNCTIONS.keys() <= {text.partition("(")[0] for text in VALUES}


@pytest.mark.parametrize("text", VALUES)
def test_values_and_derivatives(text):
    found, point = expression(text), {"a": A, "b": B}
    value, partials = found.differentiate(point)
    assert value == found.evaluate(point) == pytest.approx(VALUES[text], rel=1e-12)
    assert tuple(partials) == found.names
    for name, partial in partials.items():
        up, down = (found.evaluate(point | {name: point[name] + step}) for step in (1e-6, -1e-6))
        assert partial == pytest.approx((up - down) / 2e-6, rel=1e-7, abs=1e-9)


def test_arrays_broadcast_and_are_not_shared():
    draws = np.array([1.0, 2.0, 3.0])
    value, partials = expression("a + b^-1").differentiate({"a": draws, "b": 2})
    assert value.tolist() == [1.5, 2.5, 3.5]
    assert partials["b"].tolist() == [-0.25] * 3
    assert not np.shares_memory(expression("a").evaluate({"a": draws}), draws)


def test_outside_the_domain_there_is_no_warning():
    value, partials = expression("log(a)").differentiate({"a": np.array([-1.0, 0.0])})
    np.testing.assert_equal(value, [np.nan, -np.inf])
    np.testing.assert_equal(partials["a"], [np.nan, np.inf])
    assert expression("1/0 + 9^9^9").evaluate({}) == np.inf


def test_powers_at_zero():
    assert expression("a^b + a^0 + a^1").differentiate({"a": 0, "b": 2})[1] == {"a": 1, "b": 0}


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("3 - a - b", ({"a": -1, "b": -1}, 3)),
        ("-(2*a + b*sqrt(4) - 1)/4 + a", ({"a": 0.5, "b": -0.5}, 0.25)),
        ("mean(c(a, b))", ({"a": 0.5, "b": 0.5}, 0)),
        ("a + sqrt(0)", ({"a": 1}, 0)),
        ("2^3", ({}, 8)),
        *[(text, None) for text in ("a*b", "1/a", "a^2", "2^a", "abs(a)", "max(a, 0)", "a/0")],
    ],
)
def test_linear_form(text, form):
    assert expression(text).linear_form() == form


def test_a_long_sum():
    names = [f"a{i}" for i in range(2000)]
    found = pickle.loads(pickle.dumps(expression(" + ".join(names))))
    assert found.evaluate(dict.fromkeys(names, 0.5)) == 1000
    assert found.linear_form() == (dict.fromkeys(names, 1.0), 0.0)


def test_an_unknown_label_is_named():
    with pytest.raises(SpecificationError, match=r"'indirct'.*Did you mean 'indirect'"):
        expression("2*indirct").evaluate({"indirect": 1.0})
