"""Advice about exploratory factors."""

from functools import partial

import numpy as np
import pytest

import semsyntax as ss
from tests.advice.following import PUPILS, advice, check, sem

BLOCK = 'efa("a")*f1 + efa("a")*f2 =~ x1 + x2 + x3 + x4 + x5 + x6'
ITEMS = [f"x{number}" for number in range(1, 7)]
BY_SEX = {"group": "sex"}


def efa(nfactors=2, **options):
    return partial(ss.efa, PUPILS, nfactors, **{"ov_names": ITEMS, **options})


CASES = [
    advice("Name the items with ov_names", efa(ov_names=None), efa()),
    advice("The largest number possible is 1", efa(2, ov_names=ITEMS[:4]), efa(1, ov_names=ITEMS[:4])),
    advice("Write 'x9 ~ f1 + f2'", sem(f"{BLOCK}; x9 ~ f1"), sem(f"{BLOCK}; x9 ~ f1 + f2")),
    advice(
        "pass rotation_args={'orthogonal': True}",
        sem(f"{BLOCK}; f1 ~~ 0*f2"),
        sem(f"{BLOCK}; f1 ~~ 0*f2", rotation_args={"orthogonal": True}),
    ),
    advice(
        "'lv_variances' goes with 'lv_covariances'",
        sem(BLOCK, **BY_SEX, group_equal=["loadings", "lv_variances"]),
        sem(BLOCK, **BY_SEX, group_equal=["loadings", "lv_variances", "lv_covariances"]),
    ),
    advice(
        "fit.wald_test() can test an equality",
        sem(f"{BLOCK}; x9 ~ a*f1 + b*f2; a == b"),
        lambda: sem(f"{BLOCK}; x9 ~ a*f1 + b*f2")().wald_test("a == b"),
    ),
    advice(
        "needs rotation_args={'target': ...}",
        efa(rotation="target"),
        efa(rotation="target", rotation_args={"target": np.kron(np.eye(2), np.ones((3, 1)))}),
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_the_advice_works(words, before, ways):
    check(words, before, ways)
