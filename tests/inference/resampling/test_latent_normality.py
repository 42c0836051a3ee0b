"""Ordinal draws are normal, so they must say when the answers are not."""

import numpy as np
import pandas as pd
import pytest

import semsyntax as ss
from semsyntax.inference.resampling.refits import units_of
from semsyntax.inference.resampling.schemes import Bootstrap
from semsyntax.models.ordinal.null_data import normality_pvalue
from tests.benchmarks.calibration_cells import Design, four_categories, heavy_tailed, normal, skewed_dependent
from tests.examples import quietly

DESIGN = Design("", 9, 500, observe=four_categories)
DOUBT = "more skewed or have other tails"


def fit_to(population, seed=0, wider=False):
    data = pd.DataFrame(DESIGN.sample(population, np.random.default_rng(seed)))
    return ss.cfa(DESIGN.model(wider), data, ordered=True, bootstrap=3, seed=1)


def test_normal_responses_are_seldom_doubted():
    """With covariates, gaps and a binary item. Over 3 of 20 has a chance of 2% at the level of 5%."""
    rng = np.random.default_rng(1)
    pvalues = []
    for _ in range(20):
        age = rng.exponential(size=200)
        responses = (age + rng.normal(size=200))[:, None] + rng.normal(size=(200, 3))
        data = pd.DataFrame(np.digitize(responses, [0.5, 1.5, 2.5]).astype(float), columns=list("abc")).assign(age=age)
        data["a"] = data.a.mask(rng.random(200) < 0.1)
        data["b"] = data.b > 1
        with quietly():
            fit = ss.sem("f =~ a + b + c; f ~ age", data, ordered=list("abc"), missing="pairwise")
        pvalues.append(normality_pvalue(*fit._fitted.samples))
    assert np.sum(np.array(pvalues) < 0.05) <= 3


def test_normal_responses_get_verdicts():
    table = fit_to(normal).calibrate_tests("scaled_shifted", draws=100, alpha=0.5).table
    assert table.verdict.item() != "undecided"


@pytest.mark.parametrize("population", [heavy_tailed, skewed_dependent])
def test_other_responses_get_no_verdict(population):
    with pytest.warns(ss.SemWarning, match=f"{DOUBT}.*undecided"):
        table = fit_to(population).calibrate_tests("scaled_shifted", draws=100, alpha=0.5).table
    assert table.verdict.item() == "undecided"


def test_the_bollen_stine_test_warns():
    with pytest.warns(ss.SemWarning, match=DOUBT):
        fit_to(skewed_dependent).tests("bollen_stine")


def test_the_calibrated_test_resamples_such_answers_and_takes_their_misfit_out(monkeypatch):
    """Without pairs the scaled statistic is ranked, which dense matrices give."""
    monkeypatch.setattr("semsyntax.inference.resampling.calibrated.MAX_PAIR_OPERATIONS", 0)
    data = pd.DataFrame(DESIGN.sample(skewed_dependent, np.random.default_rng(0)))
    fit = ss.cfa(DESIGN.model(), data, ordered=True, bootstrap=15, seed=1)

    def scaled(fitted, centre):
        (gamma,) = (sample.gamma.dense() for sample in fitted.samples)
        w = np.diag(1 / gamma.diagonal())
        delta = fitted.point.implied[0].jacobian.dense
        u = w - w @ delta @ np.linalg.solve(delta.T @ w @ delta, delta.T @ w)
        residual = fitted.residuals[0] - centre
        return fitted.n * fitted.df * residual @ u @ residual / np.trace(u @ gamma)

    draws = Bootstrap(units_of(fit._fitted), 1).selections(range(15))
    refits = (ss.cfa(DESIGN.model(), data.iloc[drawn.indices], ordered=True)._fitted for (drawn,) in draws)
    observed = scaled(fit._fitted, 0)
    larger = sum(scaled(refit, fit._fitted.residuals[0]) >= observed for refit in refits)
    assert 0 < larger < 15
    assert fit.tests("calibrated").iloc[0][["stat", "pvalue"]].tolist() == pytest.approx([observed, (larger + 1) / 16])


def test_a_calibrated_difference_warns():
    with pytest.warns(ss.SemWarning, match=DOUBT):
        ss.compare(fit_to(skewed_dependent), fit_to(skewed_dependent, wider=True), method="calibrated")
