"""Advice from what is done with a fit: comparisons, diagnostics, pictures and simulation."""

from functools import partial

import pytest

import semsyntax as ss
from tests.advice.following import ANSWERS, ITEMS, ONE, PUPILS, advice, check, ordinal, sem, then, with_gaps

WIDER = f"{ONE}; x2 ~~ x3"
LABELLED = "f =~ x1 + a*x2 + b*x3 + x9"
NAMES = ["x1", "x2", "x3", "x9"]
SUMMARY = {"sample_cov": PUPILS[NAMES].cov(), "sample_nobs": 301}
POPULATION = "f =~ 0.7*a + 0.7*b + 0.7*c + 0.7*d"
FITTED = "f =~ a + b + c + d"
ONE_COVARIATE = "x1 ~ x2; x3 ~ x1 + x2; x4 ~ x3"
TWO_COVARIATES = "x3 ~ x1 + x2; x4 ~ x3 + x1"


def compare(*fittings, **options):
    return lambda: ss.compare(*(fitting() for fitting in fittings), **options)


def simulate(population=POPULATION, **options):
    return partial(ss.simulate, population, 50, seed=1, **options)


def study(population=POPULATION, model=FITTED, **options):
    return partial(ss.monte_carlo, population, model, n=300, replications=2, seed=1, **options)


ALIKE = compare(sem(), sem(WIDER))
CASES = [
    advice("Fit both with the same options", compare(sem(), sem(WIDER, estimator="GLS")), ALIKE),
    advice("Use the same group= in both", compare(sem(), sem(WIDER, group="sex")), ALIKE),
    advice("Fit both to the same cases", compare(sem(), sem(WIDER, PUPILS[:200])), ALIKE),
    advice("with the same units", compare(sem(), sem(WIDER, PUPILS.assign(x1=2 * PUPILS.x1))), ALIKE),
    advice(
        "Use the same cluster= in both",
        compare(sem(cluster="agemo"), sem(WIDER, cluster="id")),
        compare(sem(cluster="id"), sem(WIDER, cluster="id")),
    ),
    advice(
        "as in '0*x3'",
        compare(sem("x1 ~ x2"), sem("x1 ~ x2 + x3")),
        compare(sem("x1 ~ x2 + 0*x3"), sem("x1 ~ x2 + x3")),
    ),
    advice(
        "Use the same ordered= in both",
        compare(ordinal(), ordinal(f"{ITEMS}; q1 ~~ q2", ordered=["q1", "q2"])),
        compare(ordinal(), ordinal(f"{ITEMS}; q1 ~~ q2")),
    ),
    advice(
        "Fit both with conditional_x=False",
        compare(ordinal(f"{ITEMS}; f ~ x1"), ordinal(f"{ITEMS}; f ~ x1; q1 ~ x1", conditional_x=False)),
        compare(
            ordinal(f"{ITEMS}; f ~ x1", conditional_x=False), ordinal(f"{ITEMS}; f ~ x1; q1 ~ x1", conditional_x=False)
        ),
    ),
    advice(
        "with fixed_x=False",
        compare(sem(ONE_COVARIATE), sem(TWO_COVARIATES)),
        compare(sem(ONE_COVARIATE, fixed_x=False), sem(TWO_COVARIATES, fixed_x=False)),
    ),
    advice(
        "Fit both with fixed_x=False",
        compare(*(sem(m, estimator="MLM") for m in (ONE_COVARIATE, TWO_COVARIATES)), method="satorra_2000"),
        compare(
            *(sem(m, estimator="MLM", fixed_x=False) for m in (ONE_COVARIATE, TWO_COVARIATES)), method="satorra_2000"
        ),
    ),
    advice(
        "Leave out method=",
        compare(sem(estimator="ULS"), sem(WIDER, estimator="ULS"), method="standard"),
        compare(sem(estimator="ULS"), sem(WIDER, estimator="ULS")),
    ),
    advice(
        "Its options must be named",
        lambda: ss.compare(sem()(), sem(WIDER)(), "standard"),
        compare(sem(), sem(WIDER), method="standard"),
    ),
    advice("pass indicators=True", then(sem(), "effects"), then(sem(), "effects", indicators=True)),
    advice(
        "predict(data)",
        then(sem(ONE, None, **SUMMARY), "predict"),
        then(sem(ONE, None, **SUMMARY, sample_mean=PUPILS[NAMES].mean()), "predict", PUPILS),
    ),
    advice(
        "Fit with sample_mean",
        then(sem(ONE, None, **SUMMARY), "predict", PUPILS),
        then(sem(ONE, None, **SUMMARY, sample_mean=PUPILS[NAMES].mean()), "predict", PUPILS),
    ),
    advice(
        "Recode those rows, or leave them out",
        then(ordinal(), "predict", ANSWERS[:5].assign(q1=[1, 2, 3, 4, 9])),
        then(ordinal(), "predict", ANSWERS[:4].assign(q1=[1, 2, 3, 4])),
    ),
    advice(
        "missing='pairwise', scores incomplete rows",
        then(ordinal(), "predict", with_gaps(ANSWERS, "q1")[:1]),
        then(ordinal(missing="pairwise"), "predict", with_gaps(ANSWERS, "q1")[:1]),
    ),
    advice(
        "Fit it with meanstructure=True", then(sem(), "mean_residuals"), then(sem(meanstructure=True), "mean_residuals")
    ),
    advice(
        "pass add='x1 ~~ x2'",
        then(sem(), "score_test"),
        then(sem(), "score_test", add="x1 ~~ x2"),
        then(sem(), "modification_indices"),
    ),
    advice(
        "To lift an equality on it, use release=",
        then(sem(f"{LABELLED}; a == b"), "score_test", add="f =~ x2"),
        then(sem(f"{LABELLED}; a == b"), "score_test", release="a == b"),
    ),
    advice(
        "write c(NA, 0)* before",
        then(sem(group="sex"), "score_test", add="x1 ~~ c(a, b)*x2"),
        then(sem(group="sex"), "score_test", add="x1 ~~ c(NA, 0)*x2"),
    ),
    advice(
        "Refit with fixed_x=False",
        then(sem(f"{ONE}; f ~ x4"), "score_test", add="x4 ~~ x1"),
        then(sem(f"{ONE}; f ~ x4", fixed_x=False), "score_test", add="x4 ~~ x1"),
    ),
    advice("Label a parameter", then(sem(), "wald_test", "f =~ x2"), then(sem(LABELLED), "wald_test", "a*b == 0")),
    advice(
        "Leave out se='none'",
        then(sem(LABELLED, se="none"), "wald_test", "a == b"),
        then(sem(LABELLED), "wald_test", "a == b"),
    ),
    advice(
        "use score_test",
        then(sem(f"{LABELLED}; a == b"), "wald_test", "a == b"),
        then(sem(f"{LABELLED}; a == b"), "score_test"),
    ),
    advice(
        "Leave one out", then(sem(LABELLED), "wald_test", "a == 1; a == 2"), then(sem(LABELLED), "wald_test", "a == 1")
    ),
    advice(
        "as with estimator='MLM' or 'MLR'",
        then(sem(), "fit_measures", "cfi_robust"),
        *(then(sem(estimator=name), "fit_measures", "cfi_robust") for name in ("MLM", "MLR")),
    ),
    advice("so leave out group=", then(sem(), "diagram", group=1), then(sem(), "diagram")),
    advice(
        "Ask for more draws with bootstrap=",
        sem("x1 ~ x2", se="bootstrap", bootstrap=10, seed=1),
        sem("x1 ~ x2", se="bootstrap", bootstrap=200, seed=1),
    ),
    advice(
        "Take it out of missing_rate",
        simulate(missing_rate={"a": 0.1, "b": 0.1}, missing_cause="a"),
        simulate(missing_rate={"b": 0.1}, missing_cause="a"),
    ),
    advice("Use a dict by name", simulate(skewness=[0.2, 0.2]), simulate(skewness={"a": 0.2, "b": 0.2})),
    advice(
        "Lower the covariances, or raise the variances",
        simulate("a ~~ 2*b"),
        simulate("a ~~ 0.5*b"),
        simulate("a ~~ 2*b + 3*a; b ~~ 3*b"),
    ),
    advice("Write it as in 0.3*x", simulate("y ~ x"), simulate("y ~ 0.3*x")),
    advice(
        "Give the item's residual variance",
        simulate(f"{POPULATION}; a | 0*t1; a ~*~ 1*a"),
        simulate(f"{POPULATION}; a | 0*t1; a ~~ 0.51*a"),
    ),
    advice(
        "write the residual variance",
        simulate("y ~ 2*x", standardized=True),
        simulate("y ~ 2*x; y ~~ 1*y", standardized=True),
        simulate("y ~ 0.5*x", standardized=True),
    ),
    advice(
        "leave the constraint out",
        simulate("y ~ 0.3*a*x; a == 1"),
        simulate("y ~ 0.3*a*x"),
        simulate("y ~ 1*a*x; a == 1"),
    ),
    advice("pass restricted=", study(method="standard"), study(method="standard", restricted="f =~ a + 1*b + c + d")),
    advice(
        "must correlate with another",
        study("f =~ 1*a + 1*b; g =~ 1*c + 1*d; f ~~ 0*g", "f =~ a + b; g =~ c + d"),
        study("f =~ 1*a + 1*b; g =~ 1*c + 1*d; f ~~ 0.6*g", "f =~ a + b; g =~ c + d"),
    ),
]


@pytest.mark.parametrize(("words", "before", "ways"), CASES)
def test_following_it_works(words, before, ways):
    check(words, before, ways)


def test_the_summary_names_a_valid_test():
    assert "use test='satorra_bentler'" in " ".join(str(sem(estimator="ULS", test="standard")().summary()).split())
    assert "For a valid test" not in str(sem(estimator="ULS", test="satorra_bentler")().summary())


@pytest.mark.parametrize("options", [{}, {"missing": "ml"}])
def test_the_summary_names_an_estimator_for_heavy_tails(options):
    heavy = PUPILS.assign(**{name: (PUPILS[name] - PUPILS[name].mean()) ** 3 for name in ("x4", "x5", "x6")})
    fitting = sem("f =~ x4 + x5 + x6 + x1", heavy, **options)
    assert "'MLR'" in str(fitting().summary())
    assert "Non-normal" not in str(fitting(estimator="MLR").summary())
