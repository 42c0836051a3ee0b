"""Advice about fitting a two-level model, followed."""

from functools import partial

import pandas as pd
import pytest

import semsyntax as ss
from tests.advice.following import advice, check, sem, then, with_gaps
from tests.models.twolevel.fits import classes, levels
from tests.models.twolevel.test_estimation import SLOPE, UNEQUAL, rich_slopes, slopes

DATA = rich_slopes()
GAPS = with_gaps(DATA, "x")
ITEMS = DATA.assign(**{name: pd.qcut(DATA[name], 5, labels=False) for name in "ab"})
PLAIN = levels("y ~ x", "y ~ w")
FACTOR = levels("f =~ a + b + c", "f =~ a + b + c")
MEDIATION = levels("y ~ rv('s')*x; a ~ y", "a ~ y; y ~~ s")
POPULATION = levels("y ~ 0.3*x", "y ~~ 0.3*y")


def two(model=SLOPE, data=DATA, **options):
    return sem(model, data, **{"cluster": "cls", **options})


def simulate(population=POPULATION, **options):
    return partial(ss.simulate, population, 100, **options)


CASES = [
    advice("only imputing it keeps them", two(data=GAPS, missing="ml"), two(data=GAPS.fillna(0.0), missing="ml")),
    advice("only imputing it keeps", two(data=GAPS), two(data=GAPS.fillna(0.0))),
    advice("data.dropna(subset=['x'])", two(data=GAPS, missing="ml_x"), two(data=GAPS.dropna(), missing="ml_x")),
    advice(
        "missing='ml_x' or fixed_x=False keeps them",
        two(levels("y ~ rv('s')*x + z", "y ~~ s"), with_gaps(DATA, "z"), missing="ml"),
        two(levels("y ~ rv('s')*x + z", "y ~~ s"), with_gaps(DATA, "z"), missing="ml_x"),
        two(levels("y ~ rv('s')*x + z", "y ~~ s"), with_gaps(DATA, "z"), missing="ml", fixed_x=False),
    ),
    advice(
        "pass ordered=False and estimator='MLR'",
        two(levels("a ~~ b", "a ~~ b"), ITEMS, ordered=True, estimator="WLSMV"),
        two(levels("a ~~ b", "a ~~ b"), ITEMS, ordered=False, estimator="MLR"),
    ),
    advice("Use missing='ml'", two(PLAIN, missing="two_stage"), two(PLAIN, missing="ml")),
    advice("Leave out downweight=", two(PLAIN, downweight="huber"), two(PLAIN, estimator="MLR")),
    advice("so it needs cluster=", sem(PLAIN, DATA), two(PLAIN)),
    advice("name of a column in the data. Rename it", two(levels("y ~ rv('z')*x", "y ~~ z")), two()),
    advice(
        "Write 'y ~~ s' at level 2",
        two(levels("y ~ rv('s')*x", "y ~~ y"), DATA.assign(x=DATA.x + 4)),
        two(data=DATA.assign(x=DATA.x + 4)),
    ),
    advice(
        "Add 'y ~ w' at level 2",
        two(levels("y ~ rv('s')*x", "s ~ w; y ~~ s"), DATA.assign(x=DATA.x + 4)),
        two(levels("y ~ rv('s')*x", "s ~ w; y ~~ s; y ~ w"), DATA.assign(x=DATA.x + 4)),
        two(levels("y ~ rv('s')*x", "s ~ w; y ~~ s; y ~ 0*w"), DATA.assign(x=DATA.x + 4)),
    ),
    advice("Subtract its mean from 'x'", two(MEDIATION, DATA.assign(x=DATA.x + 6), rstarts=0), two(MEDIATION)),
    advice(
        "Pass bounds='pos_var' to ask for this solution, or make level 2 simpler",
        two(data=slopes(1, UNEQUAL), rstarts=0),
        two(data=slopes(1, UNEQUAL), rstarts=0, bounds="pos_var"),
        two(levels("y ~ rv('s')*x", "y ~~ y"), slopes(1, UNEQUAL), rstarts=0),
    ),
    advice("Use type='cor'", then(two(FACTOR), "residuals", "standardized"), then(two(FACTOR), "residuals", "cor")),
    advice("pass level=2", then(two(), "predict"), then(two(), "predict", level=2)),
    advice("Leave out method=", then(two(FACTOR), "predict", method="bartlett"), then(two(FACTOR), "predict")),
    advice("Leave out data", then(two(FACTOR), "predict", classes()), then(two(FACTOR), "predict")),
    advice("needs cluster_size=", simulate(), simulate(cluster_size=5)),
    advice("Give one size", simulate(cluster_size=[]), simulate(cluster_size=5), simulate(cluster_size=[4, 6])),
    advice("Leave them out", simulate(POPULATION + "; y | 0*t1", cluster_size=5), simulate(cluster_size=5)),
    advice(
        "Rename that variable", simulate(POPULATION + "; y ~ 0.2*cluster", cluster_size=5), simulate(cluster_size=5)
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_advice_can_be_followed(words, before, ways):
    check(words, before, ways)
