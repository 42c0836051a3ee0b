"""Advice about exploratory factors."""

from functools import partial

import numpy as np
import pytest

import semsyntax as ss
from tests.advice.following import PUPILS, advice, check, sem, with_gaps

BLOCK = 'efa("a")*f1 + efa("a")*f2 =~ x1 + x2 + x3 + x4 + x5 + x6'
ITEMS = [f"x{number}" for number in range(1, 7)]
BY_SEX = {"group": "sex"}


def efa(nfactors=2, **options):
    return partial(ss.efa, PUPILS, nfactors, **{"ov_names": ITEMS, **options})


def parallel(data=PUPILS, **options):
    return partial(ss.parallel_analysis, data, **{"ov_names": ITEMS, "draws": 20, **options})


MATRIX = {"sample_cov": PUPILS[ITEMS].corr(), "sample_nobs": 301}
WIDE = PUPILS.assign(x1=10 * PUPILS.x1)
INCOMPLETE = with_gaps(PUPILS, "x1", "x2")
WITH_SUM = PUPILS.assign(x6=PUPILS.x4 + PUPILS.x5)
DISJOINT = PUPILS.assign(x5=PUPILS.x5.mask(PUPILS.sex == 1), x6=PUPILS.x6.mask(PUPILS.sex == 2))
NINE = [f"x{number}" for number in range(1, 10)]
TARGET = np.kron(np.eye(2), np.ones((3, 1)))
BIFACTOR = np.c_[np.ones(9), np.kron(np.eye(3), np.ones((3, 1)))[:, 1:]]

CASES = [
    advice(
        "Pass correlation=True",
        partial(ss.efa, nfactors=2, **MATRIX),
        partial(ss.efa, nfactors=2, correlation=True, **MATRIX),
        partial(ss.efa, nfactors=[1, 2], correlation=True, **MATRIX),
        partial(ss.sem, BLOCK, correlation=True, **MATRIX),
    ),
    advice(
        "Rescale the items to similar sizes, or pass estimator='DWLS'",
        sem(BLOCK, WIDE, estimator="ULS"),
        sem(BLOCK, estimator="ULS"),
        sem(BLOCK, WIDE, estimator="DWLS"),
    ),
    advice(
        "missing='pairwise' keeps them",
        parallel(INCOMPLETE, missing="listwise"),
        parallel(INCOMPLETE, missing="pairwise"),
    ),
    advice(
        "or pass method='components'",
        parallel(WITH_SUM, method="factors"),
        parallel(WITH_SUM, method="factors", ov_names=ITEMS[:5]),
        parallel(WITH_SUM, method="components"),
    ),
    advice("Leave one of them out of ov_names", parallel(DISJOINT), parallel(DISJOINT, ov_names=ITEMS[:5])),
    advice(
        "Leave it out of ov_names", parallel(PUPILS.assign(x6=1.0)), parallel(PUPILS.assign(x6=1.0), ov_names=ITEMS[:5])
    ),
    advice(
        "Call it for each group",
        parallel(None, sample_cov=dict.fromkeys("ab", MATRIX["sample_cov"]), sample_nobs={"a": 301, "b": 301}),
        parallel(None, **MATRIX),
    ),
    advice(
        "data.add_prefix('x')",
        parallel(PUPILS[ITEMS].set_axis(range(6), axis=1), ov_names=None),
        parallel(PUPILS[ITEMS].set_axis(range(6), axis=1).add_prefix("x"), ov_names=None),
    ),
    advice("use sem", partial(ss.efa, BLOCK), sem(BLOCK)),
    advice("Write those as", sem(rotation="varimax"), sem(BLOCK, rotation="varimax")),
    advice("Use fit.loadings()", lambda: sem()().loading_table(), lambda: sem()().loadings()),
    advice("have a variance of 1. Leave it out", sem(f"{BLOCK}; f1 ~~ 2*f1"), sem(BLOCK)),
    advice(
        "Leave it free, or fix it at 0 for all",
        sem(f"{BLOCK}; x9 ~ 0.3*f1 + f2"),
        sem(f"{BLOCK}; x9 ~ f1 + f2"),
        sem(f"{BLOCK}; x9 ~ 0*f1 + 0*f2"),
    ),
    advice(
        "or use 'cf-varimax' or 'geomin'",
        efa(rotation="varimax", rotation_args={"orthogonal": False}),
        efa(rotation="varimax"),
        efa(rotation="cf-varimax", rotation_args={"orthogonal": False}),
        efa(rotation="geomin", rotation_args={"orthogonal": False}),
    ),
    advice(
        "or use 'varimax'",
        efa(rotation="promax", rotation_args={"orthogonal": True}),
        efa(rotation="varimax", rotation_args={"orthogonal": True}),
    ),
    advice(
        "Add rotation='target'",
        efa(rotation_args={"target": TARGET}),
        efa(rotation="target", rotation_args={"target": TARGET}),
    ),
    advice(
        "add 'orthogonal': True",
        efa(3, ov_names=NINE, rotation="target", rotation_args={"target": BIFACTOR}),
        efa(3, ov_names=NINE, rotation="target", rotation_args={"target": BIFACTOR, "orthogonal": True}),
    ),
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
