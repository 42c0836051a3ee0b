"""Which items count as the same one at two occasions."""

from functools import partial

import numpy as np
import pytest

import semsyntax as ss
from tests.advice.following import check

WAVES = ss.simulate(
    "t1 =~ .8*a1 + .5*a2 + .9*a3 + .6*a4; t2 =~ .8*b1 + .5*b2 + .9*b3 + .6*b4; t1 ~~ .5*t2",
    500,
    standardized=True,
    seed=1,
)
FIRST = ["calm_1", "glad_1", "keen_1", "warm_1"]
SECOND = ["calm_2", "glad_2", "keen_2", "warm_2"]
STEPS = ["configural", "metric"]


def analysis(first, second, order=(0, 1, 2, 3), lists=()):
    model = f"t1 =~ {' + '.join(first)}; t2 =~ {' + '.join(second[k] for k in order)}"
    data = WAVES[sorted(WAVES.columns)].set_axis([*first, *second], axis=1)
    return partial(ss.invariance, model, data, occasions=[["t1", "t2"], *lists], steps=STEPS)


@pytest.mark.parametrize(
    ("first", "second", "order"),
    [
        (FIRST, SECOND, (0, 2, 1, 3)),
        (FIRST, SECOND, (3, 2, 1, 0)),
        (["calm", "glad", "keen", "warm"], ["postCalm", "postGlad", "postKeen", "postWarm"], (1, 0, 2, 3)),
        (["x11", "x12", "x13", "x14"], ["x21", "x22", "x23", "x24"], (0, 1, 3, 2)),
    ],
)
def test_items_in_another_order_are_matched_by_name(first, second, order):
    right = analysis(first, second)()
    with pytest.warns(ss.SemWarning, match="matched by their names"):
        found = analysis(first, second, order)()
    assert found.occasions == right.occasions
    np.testing.assert_allclose(found.table.chisq, right.table.chisq, rtol=1e-6)


def test_names_that_say_nothing_are_matched_by_order():
    result = analysis(["x1", "x2", "x3", "x4"], ["x10", "x11", "x12", "x13"])()
    assert ("x1", "x10") in result.occasions


def test_following_the_advice_on_names_that_disagree():
    second = [*SECOND[:3], "cozy_2"]
    swapped = (0, 2, 1, 3)
    ways = analysis(FIRST, second), analysis(FIRST, second, swapped, [["glad_1", "glad_2"], ["keen_1", "keen_2"]])
    check("names disagree: glad_1 = keen_2 and keen_1 = glad_2", analysis(FIRST, second, swapped), ways)


def test_items_of_one_occasion_are_not_one_item():
    wrong = analysis(FIRST, SECOND, lists=[["glad_1", "keen_1"], ["glad_2", "keen_2"]])
    right = analysis(FIRST, SECOND, lists=[["glad_1", "glad_2"], ["keen_1", "keen_2"]])
    check("lists glad_1 and keen_1 as one variable", wrong, (right,))


def test_items_of_different_factors_are_not_one_item():
    model = "f1 =~ a1 + a2; g1 =~ a3 + a4; f2 =~ b1 + b2; g2 =~ b3 + b4"
    with pytest.raises(ss.SpecificationError, match=r"a2 and b4 .* different factors"):
        ss.invariance(model, WAVES, occasions=[["f1", "f2"], ["g1", "g2"], ["a2", "b4"], ["a4", "b2"]])
