"""Grouping by pattern, against numpy's plain versions."""

import numpy as np
import pytest

from semsyntax.common.patterns import Grouping, distinct_rows


@pytest.mark.parametrize("columns", [3, 12, 20, 64, 70])
def test_patterns_are_those_of_numpy_in_the_same_order(columns):
    mask = np.random.default_rng(columns).random((200, columns)) < 1 / columns
    patterns, pattern_of_case = distinct_rows(mask)
    np.testing.assert_array_equal(patterns, np.unique(mask, axis=0))
    np.testing.assert_array_equal(patterns[pattern_of_case], mask)


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("codes", [[4, 0, 2, 4, 4, 2], [5, 3, 1, 0, 2, 4], [1] * 6])
def test_totals_equal_a_product_with_indicators(codes, axis):
    values = np.random.default_rng(1).normal(size=(6, 6, 6))
    indicators = np.equal.outer(np.arange(6), codes)
    expected = np.moveaxis(np.tensordot(indicators, values, (1, axis)), 0, axis)
    np.testing.assert_allclose(Grouping(np.array(codes), 6).totals(values, axis), expected)
