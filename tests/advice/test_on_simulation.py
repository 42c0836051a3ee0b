"""Advice about populations and Monte Carlo studies."""

from functools import partial

import pytest
from scipy import stats

import semsyntax as ss
from tests.advice.following import PUPILS, advice, check, sem

ONE = "f =~ 0.8*a + 0.7*b + 0.6*c"
TRIAL = "y ~ 0.5*t + 0.2*z; t | 0*t1; z | 0*t1"
COMPOSITE = "c <~ x1 + x2; x3 + x4 ~ c"


def simulate(population, n=200, **options):
    return lambda: ss.simulate(population() if callable(population) else population, n, seed=1, **options)


def study(population=ONE, model="f =~ a + b + c", n=300, **options):
    return partial(ss.monte_carlo, population, model, n, replications=2, seed=1, **options)


CASES = [
    advice("Leave out group=", study(n=[300, 300], group="grup"), study(n=[300, 300])),
    advice(
        "name it in ordered= if it is dependent",
        simulate(sem("x1 ~ sex; sex ~ x2")),
        simulate(sem("x1 ~ sex; sex ~ x2", ordered="sex")),
    ),
    advice(
        "whose mean, variance and covariances are free",
        simulate(sem("x1 ~ sex; sex ~~ 0.25*sex")),
        simulate(sem("x1 ~ sex; sex ~~ sex")),
    ),
    advice(
        "or leave out its thresholds",
        simulate(TRIAL, skewness={"t": 0.5}),
        simulate(TRIAL),
        simulate("y ~ 0.5*t", skewness={"t": 0.5}),
    ),
    advice(
        "so thresholds cannot cut it",
        simulate(f"{TRIAL}; t ~~ 1.5*z"),
        simulate(f"{TRIAL}; t ~~ 0.5*z"),
        simulate(f"{TRIAL}; t ~~ 1.5*z + 2*t; z ~~ 2*z"),
    ),
    advice("Simulate from a fit instead", simulate(COMPOSITE), simulate(sem(COMPOSITE, PUPILS))),
    advice("'a | -0.5*t1 + 0.5*t2'", simulate(f"{ONE}; a | 1*t1 + 0*t2"), simulate(f"{ONE}; a | -0.5*t1 + 0.5*t2")),
    advice("one size a group", simulate("y ~ c(1, 2)*x"), simulate("y ~ c(1, 2)*x", [50, 50])),
    advice("needs missing_rate", simulate(ONE, missing_cause="a"), simulate(ONE, missing_cause="a", missing_rate=0.1)),
    advice(
        "latent_distribution takes any distribution",
        simulate(ONE, kurtosis={"a": -1.5}),
        simulate(ONE, latent_distribution={"a": stats.arcsine()}),
    ),
    advice(
        "such as scipy.stats.chi2(1)",
        simulate(ONE, latent_distribution={"f": stats.cauchy()}),
        simulate(ONE, latent_distribution={"f": stats.chi2(1)}),
    ),
    advice("with latent_skewness", simulate("y ~ 1*x:z", skewness=0.5), simulate("y ~ 1*x:z", latent_skewness=0.5)),
    advice("Write the residual variances", simulate("y ~ 1*x:z", standardized=True), simulate("y ~ 1*x:z; y ~~ 2*y")),
    advice("'y ~~ 0.5*y'", simulate("y ~ 1*x:z; y | 0*t1"), simulate("y ~ 1*x:z; y | 0*t1; y ~~ 0.5*y")),
    advice("'c := 0.3'", simulate("y ~ b*x; b :~ c*data(z)"), simulate("y ~ b*x; b :~ c*data(z); c := 0.3")),
    advice("as exp() does", simulate("y ~~ v*y; v :~ data(z)"), simulate("y ~~ v*y; v :~ exp(data(z))")),
    advice("Add it to the regression", simulate(sem("x1 ~ x2 + x2:x3")), simulate(sem("x1 ~ x2 + x3 + x2:x3"))),
    advice("Use standardized=True for the population", study(std_ov=True), study(standardized=True)),
    advice(
        "pass restricted=",
        study(method="standard"),
        study(method="standard", restricted="f =~ a + k*b + k*c"),
    ),
    advice(
        "must correlate with another",
        study("f =~ a + b; g =~ c + d", "f =~ a + b; g =~ c + d"),
        study("f =~ a + b; g =~ c + d; f ~~ 0.6*g", "f =~ a + b; g =~ c + d"),
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_the_advice_works(words, before, ways):
    check(words, before, ways)
