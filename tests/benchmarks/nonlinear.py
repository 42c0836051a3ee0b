"""The time, bias and coverage of latent products and moderated parameters.

    python -m tests.benchmarks.nonlinear speed
    python -m tests.benchmarks.nonlinear missing
    python -m tests.benchmarks.nonlinear accuracy [REPLICATIONS]
    python -m tests.benchmarks.nonlinear origins|clusters|warnings [REPLICATIONS]

Run it with one thread. Times are CPU times, and the fits take turns.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import semsyntax as ss
from tests.models.interactions.support import LINEAR, PRODUCT, product_rows
from tests.models.interactions.test_assumptions import SQUARE, with_income, with_skewed_factor
from tests.models.interactions.test_inference import clustered
from tests.models.interactions.test_together import with_missing_part

MOST_TIMES_LINEAR = 100
MODERATED = (
    LINEAR + "; X =~ l*x2; X ~~ v*X; x3 ~ n*1; l :~ l0 + l1*data(w); n :~ n0 + n1*data(w); v :~ exp(v0 + v1*data(w))"
)
TIMED = {
    "Linear": LINEAR,
    "One product": PRODUCT,
    "A product and two squares": PRODUCT + " + X:X + Z:Z",
    "Three moderated parameters": MODERATED,
}
# The true coefficient, the predictors' skewness, and the share of the replications.
POPULATIONS = [(0.3, 0, 1), (0, 0, 1), *((product, skewness, 0.4) for skewness in (0.5, 1, 2) for product in (0.3, 0))]


def seconds(model, data):
    start = time.process_time()
    fit = ss.sem(model, data)
    fit.parameter_estimates()
    fit.fit_measures("logl")
    return time.process_time() - start


def speed():
    rng = np.random.default_rng(1)
    data = product_rows(rng, 2000).assign(w=rng.normal(size=2000))
    rounds = pd.DataFrame([{title: seconds(model, data) for title, model in TIMED.items()} for _ in range(11)])
    medians = rounds.median()
    ratios = medians / medians["Linear"]
    print("| Model | Time | Times the linear fit |\n|---|---:|---:|")
    for title in TIMED:
        print(f"| {title} | {1000 * medians[title]:.3g} ms | {ratios[title]:.0f} |")
    return int(ratios["One product"] > MOST_TIMES_LINEAR)


def product_sample(rng, product, skewness):
    data = product_rows(rng, 400, product, skewness)
    found = {}
    for estimator in ("MLR",) if skewness else ("ML", "MLR"):
        fit = ss.sem(PRODUCT, data, estimator=estimator)
        row = fit.parameter_estimates().query("rhs == 'X:Z'").iloc[0]
        found[f"covered {estimator}"] = row.ci_lower <= product <= row.ci_upper
        if not product and not skewness:
            test = ss.compare(ss.sem(LINEAR, data, estimator=estimator), fit).iloc[-1]
            found[f"ratio rejects {estimator}"] = test.pvalue < 0.05
    if product and not skewness:
        beta = fit.standardized_solution().query("rhs == 'X:Z'").iloc[0]
        variance = 0.4**2 + 0.3**2 + 2 * 0.4 * 0.3 * 0.3 + product**2 * (1 + 0.3**2) + 0.5
        found["standardized covered"] = beta.ci_lower <= product / np.sqrt(variance) <= beta.ci_upper
        slope = fit.simple_slopes(at=1).table.iloc[0]
        found["slope covered"] = slope.ci_lower <= 0.4 + product <= slope.ci_upper
    warned = any("skewed" in problem for problem in fit.problems)
    return {"estimate": row.est, "converged": fit.converged, "warned": warned, **found}


def moderated_sample(rng):
    """A loading, an intercept and the factor's variance all follow w."""
    w = rng.normal(size=400)
    factor = rng.normal(size=400) * np.exp(0.3 * w / 2)
    data = pd.DataFrame(factor[:, None] + 0.75 * rng.normal(size=(400, 4)), columns=["x1", "x2", "x3", "x4"])
    data = data.assign(w=w, x2=data.x2 + 0.2 * w * factor, x3=data.x3 + 0.25 * w)
    fit = ss.sem("X =~ x1 + x2 + x3 + x4" + MODERATED.removeprefix(LINEAR), data)
    table = fit.parameter_estimates().set_index("label")
    found = {"converged": fit.converged}
    for label, truth in {"l1": 0.2, "n1": 0.25, "v1": 0.3}.items():
        found[f"{label} = {truth}"] = table.est[label]
        found[f"{label} covered"] = table.ci_lower[label] <= truth <= table.ci_upper[label]
    return found


def covers(row, truth):
    return row.ci_lower <= truth <= row.ci_upper


def year_sample(rng):
    """X = .3·t + a standard normal residual, and y = .4·X + .1·t + .15·X·t + a residual of variance .5.

    The year is 2000 + t, for t from -2 to 2. So Var(t) = 2, Var(X·t) = .09·2.8 + 2, and y's other terms add .2568.
    """
    t = np.arange(400) % 5 - 2.0
    x = 0.3 * t + rng.normal(size=400)
    data = pd.DataFrame(x[:, None] + 0.6 * rng.normal(size=(400, 3)), columns=["x1", "x2", "x3"])
    data = data.assign(year=2000 + t, y=0.4 * x + 0.1 * t + 0.15 * x * t + np.sqrt(0.5) * rng.normal(size=400))
    sd = np.sqrt(0.2568 + 0.15**2 * 2.252 + 0.5)
    fit = ss.sem("X =~ x1 + x2 + x3; X ~ year; y ~ X + year + X:year", data)
    raw = fit.parameter_estimates().query("lhs == 'y' and op == '~'")
    standardized = fit.standardized_solution().query("lhs == 'y' and op == '~'")
    return {
        "converged": fit.converged,
        "product covered": covers(raw.iloc[2], 0.15),
        "year at X = 0 covered": covers(raw.iloc[1], 0.1 - 0.15 * 600),
        "standardized X covered": covers(standardized.iloc[0], 0.4 * np.sqrt(1.18) / sd),
        "standardized year covered": covers(standardized.iloc[1], 0.1 * np.sqrt(2) / sd),
    }


def cluster_sample(rng):
    """The groups have 40 and 200 clusters, and share the 40."""
    model = "y ~ c(a, b)*x; a :~ a0 + a1*data(z); b :~ b0 + b1*data(z); d := a0 - b0"
    fit = ss.sem(model, clustered(rng, spanning=True, count=200), group="g", cluster="c")
    table = fit.parameter_estimates().set_index("label")
    return {f"{name} covered": covers(table.loc[name], truth) for name, truth in {"a0": 0.4, "b0": 0.4, "d": 0}.items()}


def warning_sample(rng):
    """The first model is correct, and the second has a factor with a skewness of 1.5."""
    correct = ss.sem(PRODUCT + " + income + w", with_income(rng, 400, correlation=0))
    skewed = ss.sem(SQUARE, with_skewed_factor(rng, rng.gamma(16 / 9, 0.75, 400)))
    return {
        "false alarm of skewness": any("skewed" in problem for problem in correct.problems),
        "false alarm of a control": any("uncorrelated" in problem for problem in correct.problems),
        "skewed factor found": any("skewed" in problem for problem in skewed.problems),
    }


STUDIES = {"origins": year_sample, "clusters": cluster_sample, "warnings": warning_sample}


def missing_part_sample(seed):
    """An observed product whose part is missing at random, given the other part and the outcome."""
    data = with_missing_part(400, seed)
    results = {}
    for title, options in {
        "FIML": {"missing": "ml", "fixed_x": False},
        "ml_x": {"missing": "ml_x"},
        "listwise": {},
    }.items():
        product = ss.sem("y ~ x + z + x:z", data, **options).parameter_estimates().query("op == '~'").iloc[2]
        results |= {f"{title} estimate": product.est, f"{title} covered": product.ci_lower <= 0.5 <= product.ci_upper}
    return results


def show(title, samples):
    table = pd.DataFrame(samples).astype(float)
    figures = (f"{name} {own.mean():.4f} ± {own.sem():.4f}" for name, own in table.items())
    print(f"{title}, {len(table)} samples:", "; ".join(figures), flush=True)


def accuracy(replications):
    for seed, (product, skewness, share) in enumerate(POPULATIONS):
        rng = np.random.default_rng(seed)
        samples = [product_sample(rng, product, skewness) for _ in range(round(share * replications))]
        show(f"Product {product}, skewness {skewness}", samples)
    rng = np.random.default_rng(len(POPULATIONS))
    show("Moderated", [moderated_sample(rng) for _ in range(replications)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", ss.SemWarning)
    if sys.argv[1:2] == ["accuracy"]:
        accuracy(int(sys.argv[2]) if sys.argv[2:] else 600)
    elif sys.argv[1:] and sys.argv[1] in STUDIES:
        generator = np.random.default_rng(1)
        show(sys.argv[1], [STUDIES[sys.argv[1]](generator) for _ in range(int(sys.argv[2]) if sys.argv[2:] else 400)])
    elif sys.argv[1:2] == ["missing"]:
        show("A missing part", [missing_part_sample(seed) for seed in range(500)])
    else:
        sys.exit(speed())
