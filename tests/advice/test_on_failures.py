"""Advice after a computation has failed."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.estimation.optimizer import newton
from tests.advice.following import ANSWERS, ONE, PUPILS, advice, check, ordinal, said, sem, then
from tests.advice.test_on_rare_troubles import polychoric

NAMES = ["x1", "x2", "x3", "x9"]
CODED = PUPILS[NAMES].assign(x1=PUPILS.x1.mask(PUPILS.index == 0, 1e12), x2=PUPILS.x2.mask(PUPILS.index == 0, 1e12))
MIXED = "f =~ q1 + q2 + q3 + x1 + x2"
APART = ANSWERS.assign(x1=ANSWERS.x1[:501], x2=ANSWERS.x2[499:])
SPARSE = pd.DataFrame([(0, 0)] * 150 + [(0, 1)] * 50 + [(0, 2)] * 40 + [(1, 0)] * 60, columns=["q1", "q2"])
TRIO = ANSWERS[["q1", "q2"]].assign(total=np.digitize(ANSWERS.q1 + ANSWERS.q2, [4, 6, 8]))


def unbounded_weights():
    return ss.CaseWeights(np.ones_like, lambda squared: 1 + 40 / np.maximum(squared, 1e-200))


def mixed(**options):
    return ordinal(MIXED, APART, ordered=["q1", "q2", "q3"], missing="pairwise", **options)


def plot(**options):
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    count = options.pop("count")
    return sem(group="sex")().plot_residuals(ax=Figure().subplots(1, count), **options)


CASES = [
    advice("Use weights that fall faster", sem(downweight=unbounded_weights()), sem(downweight="huber")),
    advice(
        "Check the data for a missing-value code",
        partial(ss.robust_transform, CODED),
        partial(ss.robust_transform, CODED[1:]),
    ),
    advice("Merge rare categories, or leave one out", polychoric(SPARSE), polychoric(SPARSE.clip(upper=1))),
    advice("a variable that repeats others", polychoric(TRIO), polychoric(TRIO[["q1", "q2"]])),
    advice("Pass one for each group", partial(plot, count=1), partial(plot, count=2), partial(plot, count=1, group=1)),
    advice(
        "Compare them by AIC or BIC",
        lambda: sem(f"{ONE}; x1 ~~ x2")().bollen_stine(sem(f"{ONE}; f =~ a*x2 + a*x3; x1 ~~ x3; x9 ~~ 1*x9")()),
        then(sem(f"{ONE}; x1 ~~ x2"), "fit_measures", "aic", "bic"),
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_following_it_works(words, before, ways):
    check(words, before, ways)


def test_the_default_test_needs_no_complete_rows():
    assert "Use estimator='WLSMV', the default" in said(then(mixed(), "bollen_stine", draws=20, seed=1))
    with pytest.warns(ss.SemWarning):
        assert 0 <= mixed(estimator="WLSMV")().fit_measures("pvalue_scaled").item() <= 1


def test_start_values_bring_a_stopped_fit_to_its_end(monkeypatch):
    estimates = sem()().parameter_estimates().query("free")
    starts = "; ".join(f"{p.lhs} {p.op} start({p.est})*{p.rhs}" for p in estimates.itertuples())
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    check("give start values with start()", sem(), [sem(f"{ONE}; {starts}")])
