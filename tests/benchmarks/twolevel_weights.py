"""The bias and coverage of two-level estimates under informative sampling, and the error rate of the scaled test.

Usage, from the repository's root: python -m tests.benchmarks.twolevel_weights STUDY REPLICATIONS CLUSTERS SIZE ...
The studies are `slope` and `factor`. A unit with a positive residual is selected three times as often as another.
"""

import sys

import numpy as np
import pandas as pd

import semsyntax as ss
from tests.examples import quietly
from tests.models.twolevel.fits import entry, levels

SLOPE = levels("y ~ rv('s')*x", "y + s ~ z; y ~~ s")
FACTOR = levels("fw =~ y1 + y2 + y3 + y4", "fb =~ y1 + y2 + y3 + y4")
TRUTH = {
    SLOPE: {("y ~1", 2): 1.0, ("y ~ z", 2): 0.4, ("s ~1", 2): 0.5, ("y ~~ y", 2): 0.36, ("y ~~ y", 1): 1.0},
    FACTOR: {("y1 ~1", 2): 0.0, ("fw =~ y2", 1): 1.0, ("fw ~~ fw", 1): 1.0, ("fb ~~ fb", 2): 0.49},
}


def selected(rng, count):
    """The standard normal residuals of `count` selected units, and their inverse chances of selection."""
    is_positive = rng.random(count) < 0.75
    return np.abs(rng.normal(size=count)) * np.where(is_positive, 1, -1), np.where(is_positive, 1.0, 3.0)


def slope_sample(rng, count, size):
    cluster = np.repeat(np.arange(count), size)
    (u, w2), (e, w1) = selected(rng, count), selected(rng, len(cluster))
    z = rng.normal(size=count)
    slopes = 0.5 + 0.2 * z + 0.3 * rng.normal(size=count)
    x = rng.normal(size=len(cluster))
    y = (1 + 0.4 * z + 0.6 * u)[cluster] + slopes[cluster] * x + e
    return pd.DataFrame({"y": y, "x": x, "z": z[cluster], "cls": cluster, "w1": w1, "w2": w2[cluster]})


def factor_sample(rng, count, size):
    cluster = np.repeat(np.arange(count), size)
    (between, w2), (within, w1) = selected(rng, count), selected(rng, len(cluster))
    of_clusters = 0.7 * between[:, None] + 0.4 * rng.normal(size=(count, 4))
    values = of_clusters[cluster] + within[:, None] + rng.normal(size=(len(cluster), 4))
    return pd.DataFrame(values, columns=["y1", "y2", "y3", "y4"]).assign(cls=cluster, w1=w1, w2=w2[cluster])


def study(model, sample, replications, count, size):
    rng = np.random.default_rng(1)
    records = []
    rejections = []
    for _ in range(replications):
        data = sample(rng, count, size)
        for method, options in {"weighted": {"sampling_weights": "w1", "cluster_weights": "w2"}, "plain": {}}.items():
            fit = ss.sem(model, data, cluster="cls", estimator="MLR", rstarts=0, **options)
            table = fit.parameter_estimates()
            for (name, level), truth in TRUTH[model].items():
                estimate = entry(table, name, level)
                is_covered = abs(estimate.est - truth) < 1.96 * estimate.se
                records.append((method, f"{name} [{level}] = {truth}", estimate.est - truth, is_covered))
            if options and model == FACTOR:
                rejections.append(fit.fit_measures("pvalue_scaled").iloc[0] < 0.05)
    results = pd.DataFrame(records, columns=["method", "parameter", "bias", "coverage"])
    print(f"{count} clusters of {size}")
    print(results.groupby(["parameter", "method"]).mean().unstack().round(3).to_string())
    if rejections:
        print(f"The scaled test rejects at {np.mean(rejections):.3f}.")


if __name__ == "__main__":
    name, replications, count, *sizes = sys.argv[1:]
    model, sample = {"slope": (SLOPE, slope_sample), "factor": (FACTOR, factor_sample)}[name]
    with quietly():
        for size in sizes:
            study(model, sample, int(replications), int(count), int(size))
