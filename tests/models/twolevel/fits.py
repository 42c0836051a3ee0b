"""The data and the models that the two-level tests share."""

from functools import cache

import semsyntax as ss
from tests.conformance.runner import load
from tests.examples import quietly


def levels(within, between):
    return f"level: 1\n{within}\nlevel: 2\n{between}"


CFA = levels("fw1 =~ y1 + y2 + y3; fw2 =~ y4 + y5 + y6", "fb =~ y1 + y2 + y3 + y4 + y5 + y6")
INTERCEPTS = levels("score ~ x1 + x2", "score ~ w1")
SLOPE = levels("score ~ rv('s')*x1 + x2", "score + s ~ w1; score ~~ s")
SLOPE_ON_FACTOR = levels(
    "g =~ y1 + y2 + y3; g ~ rv('s')*x1 + x2; score ~ g + rv('t')*x1", "h =~ y1 + y2 + y3; score + climate ~ h + s"
)


def classes():
    return load("classes.csv").copy()


def fit(model, data=None, **options):
    return ss.sem(model, classes() if data is None else data, **{"cluster": "cls"} | options)


@cache
def fitted(model, **options):
    with quietly():
        return fit(model, **options)


def entry(table, name, level):
    """The row of a parameter such as 'y ~ x'."""
    lhs, op, rhs = [*name.split(), ""][:3]
    found = table[(table.lhs == lhs) & (table.op == op) & (table.rhs == rhs) & (table.level == level)]
    assert len(found) == 1
    return found.iloc[0]


def logl(result):
    return result.fit_measures("logl").iloc[0]
