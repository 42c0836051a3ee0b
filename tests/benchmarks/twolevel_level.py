"""The Type I error rates of the two-level tests that lavaan lacks, and the coverage of intervals.

Usage, from the repository's root: python -m tests.benchmarks.twolevel_level STUDY REPLICATIONS [DESIGN ...]
The studies are `levels`, `between_slope`, `random_slope`, `slope_variance` and `products`.
Error rates should be near 0.05.
"""

import sys

import numpy as np
import pandas as pd

import semsyntax as ss
from tests.examples import quietly
from tests.models.twolevel.fits import entry, levels
from tests.models.twolevel.products import CLUSTER_MEASURES, MEASURES, estimates, sample


def effects(rng, count, width, tails):
    """Uncorrelated variables of variance 1: normal, or multivariate t with `tails` degrees of freedom."""
    normal = rng.normal(size=(count, width))
    return normal if tails is None else normal * np.sqrt((tails - 2) / rng.chisquare(tails, (count, 1)))


def level_tests(rng, count, items, tails=None, missing=False):
    cluster = np.repeat(np.arange(count), np.resize([5, 10, 15, 10], count))
    loadings = np.resize([1, 0.8, 0.9, 0.7], items)
    within = effects(rng, len(cluster), items + 1, tails)
    between = effects(rng, count, items + 1, tails)[cluster]
    values = (within[:, :1] + 0.7 * between[:, :1]) * loadings + within[:, 1:] + 0.55 * between[:, 1:]
    data = pd.DataFrame(values).add_prefix("y")
    factor = "f =~ " + " + ".join(data.columns)
    if missing:
        data.loc[data.y0 > 0.8, ["y1", "y2"]] = np.nan
    options = {"cluster": "c", "estimator": "MLR", "missing": "ml", "rstarts": 0}
    fit = ss.sem(levels(factor, factor), data.assign(c=cluster), **options)
    found = {}
    for level in (1, 2):
        measures = fit.fit_measures(level=level)
        found[f"level {level}, ML"] = measures["pvalue"] < 0.05
        found[f"level {level}, MLR"] = measures["pvalue_scaled"] < 0.05
    return found


def misses(fit, name, level, true):
    row = entry(fit.parameter_estimates(), name, level)
    return not abs(row.est - true) < 1.96 * row.se


def between_slope(rng, count, estimator, tails=None, missing=False):
    cluster = np.repeat(np.arange(count), np.resize([3, 5, 7], count))
    w, of_x, of_y = effects(rng, count, 3, tails)[cluster].T
    x, residual = effects(rng, len(cluster), 2, tails).T
    mean_x = 0.3 * w + 0.5 * of_x
    data = pd.DataFrame({"c": cluster, "w": w, "x": mean_x + x})
    data["y"] = 1.2 * mean_x + 0.2 * w + 0.4 * of_y + 0.1 * x + 0.7 * residual
    if missing:
        data["x"] = data.x.mask((data.y > 0) & (rng.random(len(data)) < 0.4))
    fit = ss.sem(levels("y ~ x", "y ~ x + w"), data, cluster="c", estimator=estimator, missing="ml_x", rstarts=0)
    standardized = entry(fit.standardized_solution(), "y ~ x", 2)
    true = 1.2 * np.sqrt(0.34 / (0.56**2 + 0.6**2 + 0.4**2))
    return {
        "y ~ x": misses(fit, "y ~ x", 2, 1.2),
        "y ~ w": misses(fit, "y ~ w", 2, 0.2),
        "standardized": not abs(standardized.est_std - true) < 1.96 * standardized.se,
    }


def random_slope(rng, sizes, sd, origin=0):
    """Intercepts and slopes correlate 0.8 at the covariate's mean."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    w, intercept, own = rng.normal(size=(3, len(sizes)))[:, cluster]
    x, residual = rng.normal(size=(2, len(cluster)))
    slope = 0.4 + 0.2 * w + sd * (0.8 * intercept + 0.6 * own)
    data = pd.DataFrame({"c": cluster, "w": w, "x": x + origin, "y": 0.6 * intercept + slope * x + residual})
    fit = ss.sem(levels("y ~ rv('s')*x", "y + s ~ w; y ~~ s"), data, cluster="c", bounds="pos_var", rstarts=0)
    return {
        "s ~ 1": misses(fit, "s ~1", 2, 0.4),
        "s ~ w": misses(fit, "s ~ w", 2, 0.2),
        "not converged": not fit.converged,
        "on the boundary": bool(len(fit._fitted.descent.tangent)),
    }


def slope_variance(rng, count):
    data = ss.simulate(
        levels("y ~ 0.4*x", "y ~~ 0.3*y"), 10 * count, cluster_size=[5, 10, 15, 10], seed=int(rng.integers(2**31))
    )
    options = {"cluster": "cluster", "estimator": "MLR", "rstarts": 0}
    fits = [ss.sem(levels(within, "y ~~ y"), data, **options) for within in ("y ~ rv('s')*x", "y ~ x")]
    methods = {"ML": "standard", "MLR": None}
    return {name: ss.compare(*fits, method=method).pvalue.iloc[-1] < 0.05 for name, method in methods.items()}


def products(rng, within, between, name, truth):
    """One product's estimate, and whether its 95% intervals miss the truth, in 100 clusters of 8."""
    keyword = name.removeprefix("y~").removesuffix(".2").replace(":", "")
    data = sample(100, 8, rng, **{keyword: truth})
    model = levels(f"{MEASURES}; y ~ f + h + x{within}", between)
    fit = ss.sem(model, data, cluster="cluster", estimator="MLR")
    if not fit.converged:
        raise ss.EstimationError("Not converged.")
    estimate = estimates(fit)[name]
    return {"estimate": estimate, "missed": abs(estimate - truth) > 1.96 * estimates(fit, "se")[name]}


STUDIES = {
    "products": (
        products,
        [
            {"within": " + f:h", "between": "y ~ w", "name": "y~f:h", "truth": 0.3},
            {"within": " + f:x", "between": "y ~ w", "name": "y~f:x", "truth": 0.3},
            {"within": " + f:w", "between": "y ~ w", "name": "y~f:w", "truth": 0.3},
            {"within": "", "between": f"{CLUSTER_MEASURES}; y ~ w + g + k + g:k", "name": "y~g:k.2", "truth": 0.3},
        ],
    ),
    "slope_variance": (slope_variance, [{"count": 100}]),
    "levels": (
        level_tests,
        [
            {"count": 100, "items": 4},
            {"count": 50, "items": 6},
            {"count": 100, "items": 5, "tails": 6},
            {"count": 150, "items": 4, "missing": True},
        ],
    ),
    "between_slope": (
        between_slope,
        [
            {"count": 150, "estimator": "ML"},
            {"count": 150, "estimator": "MLR", "tails": 6},
            {"count": 150, "estimator": "ML", "missing": True},
        ],
    ),
    "random_slope": (
        random_slope,
        [{"sizes": [6] * 100, "sd": 0.15}, {"sizes": [2, 4, 6, 40] * 25, "sd": 0.2, "origin": 2000}],
    ),
}


def run(study, replications, chosen=()):
    replicate, designs = STUDIES[study]
    for number in chosen or range(len(designs)):
        design = designs[number]
        results = []
        for seed in range(replications):
            try:
                results.append(replicate(np.random.default_rng([number, seed]), **design))
            except ss.EstimationError:
                continue
        shown = {name: len(value) if name == "sizes" else value for name, value in design.items()}
        print(shown, f"{len(results)} samples", pd.DataFrame(results).mean().round(3).to_dict(), flush=True)


if __name__ == "__main__":
    with quietly():
        run(sys.argv[1], int(sys.argv[2]), [int(number) for number in sys.argv[3:]])
