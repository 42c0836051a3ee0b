"""The time, bias and coverage of latent products and moderated parameters.

    python -m tests.benchmarks.nonlinear speed
    python -m tests.benchmarks.nonlinear accuracy [REPLICATIONS]

Run it with one thread. Times are CPU times, and the fits take turns.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import semsyntax as ss
from tests.kinds.nonlinear.support import LINEAR, PRODUCT, product_rows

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
    else:
        sys.exit(speed())
