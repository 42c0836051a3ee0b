"""The error rates of the tests and intervals of `ss.sam`, in per cent; each should be 5.

python -m tests.benchmarks.sam_level DESIGN [SAMPLES]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import semsyntax as ss

N = 600
MODEL = "X =~ x1 + x2 + x3; M =~ m1 + m2 + m3; Y =~ y1 + y2 + y3; M ~ a*X + z; Y ~ b*M"
CRITICAL = stats.chi2.isf(0.05, 1)
DESIGNS = {
    "normal": {},
    "t": {"estimator": "MLR"},
    "groups": {"group": "g", "group_equal": ["loadings", "intercepts", "regressions"]},
    "missing": {"missing": "ml"},
}


def draw(rng, design):
    """X, M, Y and z have variance 1. Each item has a reliability of 0.5."""
    noise = rng.normal(size=(13, N))
    if design == "t":
        noise *= np.sqrt(5 / rng.chisquare(7, N))
    z = noise[0]
    x = 0.5 * z + np.sqrt(0.75) * noise[1]
    m = 0.6 * x + 0.2 * z + np.sqrt(0.48) * noise[2]
    y = 0.6 * m + 0.8 * noise[3]
    items = np.repeat([x, m, y], 3, axis=0) + noise[4:]
    data = pd.DataFrame(items.T, columns=[factor + number for factor in "xmy" for number in "123"])
    if design == "missing":
        is_high = data["x1"] + data["x2"] + data["x3"] > 0
        data.loc[is_high & (rng.random(N) < 0.7), ["y1", "y2", "y3"]] = np.nan
        data.loc[is_high & (rng.random(N) < 0.7), "m1"] = np.nan
    return data.assign(z=z, g=np.arange(N) % 2)


def first(table, lhs, op, rhs):
    return table[(table["lhs"] == lhs) & (table["op"] == op) & (table["rhs"] == rhs)].iloc[0]


def misses(estimate, truth):
    return not estimate["ci_lower"] <= truth <= estimate["ci_upper"]


def errors(data, method, options):
    # The local method adds this covariance by itself.
    model = MODEL if method == "local" else f"{MODEL}; X ~~ z"
    if "group" in options:
        model = model.replace("a*", "c(a, a)*").replace("b*", "c(b, b)*")
    fit = ss.sam(model, data, sam_method=method, **options)
    free = ss.sam(f"{model}; Y ~ X", data, sam_method=method, **options)
    residuals = fit.residuals("standardized")
    residuals = residuals[0] if "group" in options else residuals
    residual = residuals.loc["Y", "X"] if method == "local" else residuals.loc["y2", "x2"]
    indices = fit.modification_indices()
    indices = indices[indices["group"] == 0] if "group" in options else indices
    estimates = fit.parameter_estimates()
    effects = fit.effects().set_index(["lhs", "rhs", "effect"]).sort_index()
    rejected = {
        "scaled test": fit.fit_measures("pvalue_scaled").iloc[0] < 0.05,
        "score test": fit.score_test("Y ~ X").pvalue < 0.05,
        "modification index": first(indices, "Y", "~", "X")["mi"] > CRITICAL,
        "standardized residual": residual**2 > CRITICAL,
        "compare": ss.compare(free, fit)["pvalue"].iloc[1] < 0.05,
        "Wald test": fit.wald_test("a == 0.6; b == 0.6").pvalue < 0.05,
        "robust Wald test": fit.wald_test("a == 0.6; b == 0.6", method="robust").pvalue < 0.05,
        "slope": misses(first(estimates, "Y", "~", "M"), 0.6),
        "covariate's slope": misses(first(estimates, "M", "~", "z"), 0.2),
        "standardized slope": misses(first(fit.standardized_solution(), "Y", "~", "M"), 0.6),
        "indirect effect": misses(effects.loc[[("Y", "X", "indirect")]].iloc[0], 0.36),
        "loading": misses(first(estimates, "M", "=~", "m2"), 1.0),
    }
    if "group" in options:
        rejected["difference in intercepts"] = misses(first(estimates[estimates["group"] == 1], "Y", "~1", ""), 0.0)
    return rejected


def main(design, samples=500):
    warnings.simplefilter("ignore", ss.SemWarning)
    rng = np.random.default_rng(1)
    results = {"local": [], "global": []}
    for _ in range(int(samples)):
        data = draw(rng, design)
        for method, rows in results.items():
            rows.append(errors(data, method, DESIGNS[design]))
    print((100 * pd.DataFrame({method: pd.DataFrame(rows).mean() for method, rows in results.items()})).round(1))


if __name__ == "__main__":
    main(*sys.argv[1:])
