"""How often 95% intervals miss a true standardized estimate, and how often correct two-level models get a warning.

Usage, from the repository's root: python -m tests.benchmarks.standardized_level composites|two_level|warnings [SAMPLES]
"""

import sys

import numpy as np
import pandas as pd

import semsyntax as ss
from semsyntax.models.twolevel.checks import level_1_outcome_notes
from semsyntax.models.twolevel.clusters import clustered_cases
from semsyntax.models.twolevel.levels import Variables
from tests.examples import quietly


def misses(table, query, truth):
    row = table.query(query).iloc[0]
    return not row.ci_lower <= truth <= row.ci_upper


def composites(rng):
    """N = 500. The sum of three indicators has the slope 3 on x, and explains y with R² = 1.92/2.17."""
    x = rng.normal(size=500)
    data = pd.DataFrame(x[:, None] + rng.normal(size=(500, 3)), columns=["a1", "a2", "a3"])
    data = data.assign(x=x, y=0.4 * data.sum(axis=1) + rng.normal(0, 0.5, 500))
    found = {}
    for convention in ("free", "fixed"):
        to = ss.sem("c <~ 1*a1 + 1*a2 + 1*a3; c ~ x", data, composites_cov=convention).parameter_estimates()
        away = ss.sem("c <~ a1 + a2 + a3; y ~ c", data, composites_cov=convention).standardized_solution()
        found[f"path to a composite, {convention}"] = misses(to, "op == '~'", 3)
        found[f"standardized path from it, {convention}"] = misses(away, "op == '~'", np.sqrt(1.92 / 2.17))
    return found


def two_level(rng):
    """200 clusters of 10. Half of the variance of x lies between them, its mean is 4, and its slope is random.

    The covariates are the same in all samples, as the standard errors assume, with exactly these moments.
    """
    design = np.random.default_rng(0)
    cluster = np.repeat(np.arange(200), 10)
    _, w, means = np.linalg.qr(np.column_stack([np.ones(200), design.normal(size=(200, 2))]))[0].T * np.sqrt(200)
    deviations = design.normal(size=(200, 10))
    deviations -= deviations.mean(1, keepdims=True)
    x = np.sqrt(1.1) * means[cluster] + np.sqrt(0.9) * deviations.ravel() / deviations.std()
    intercepts, slopes = 0.4 * w + rng.normal(0, 0.7, 200), rng.normal(0.5, 0.3, 200)
    y = intercepts[cluster] + slopes[cluster] * x + rng.normal(size=2000)
    data = pd.DataFrame({"c": cluster, "w": w[cluster], "x": x + 4, "y": y, "y2": intercepts[cluster] + 0.5 * x})
    data["y2"] += rng.normal(size=2000)
    random = ss.sem("level: 1; y ~ rv('s')*x; level: 2; y + s ~ w; y ~~ s", data, cluster="c").standardized_solution()
    fixed = ss.sem("level: 1; y2 ~ x; level: 2; y2 ~ w", data, cluster="c").standardized_solution()
    found = {"fixed slope: path within": misses(fixed, "op == '~' and level == 1", 0.5 / np.sqrt(1.25))}
    for name, table, by_x in (("fixed", fixed, 0.25), ("random", random, 0.34)):
        between = 0.16 + 0.49 + by_x
        residual = "op == '~~' and lhs == rhs and lhs in ('y', 'y2') and level == "
        found[f"{name} slope: 1 - R² within"] = misses(table, residual + "1", 1 / (1 + by_x))
        found[f"{name} slope: 1 - R² between"] = misses(table, residual + "2", 0.49 / between)
        found[f"{name} slope: path between"] = misses(
            table, "op == '~' and lhs != 's' and rhs == 'w'", 0.4 / between**0.5
        )
    return found


def warnings(rng):
    """An outcome at level 1 only, with a clustered covariate. Only the last two models are wrong."""
    found = {}
    for count, sizes in ((20, [2, 5, 20]), (200, [2]), (60, [10])):
        sizes = np.resize(sizes, count)
        cluster = np.repeat(np.arange(count), sizes)
        between, slopes, intercepts = rng.normal(size=(3, count))[:, cluster]
        x = 2 + between + rng.normal(size=len(cluster))
        error = rng.normal(size=len(cluster))
        outcomes = {
            "normal": x + error,
            "skewed": x + rng.chisquare(1, len(cluster)),
            "random slope": (1 + slopes) * x + error,
            "ICC of 0.3": x + np.sqrt(3 / 7) * intercepts + error,
            "centred": error - pd.Series(error).groupby(cluster).transform("mean").to_numpy(),
        }
        for name, y in outcomes.items():
            rows = clustered_cases(Variables((), ("y", "x")), np.column_stack([y, x]), sizes)
            notes = level_1_outcome_notes(rows, ["y"], ["x"], ["x"] if name == "random slope" else [], "")
            found[f"{count} clusters, {name}"] = bool(notes)
    return found


if __name__ == "__main__":
    study = {"composites": composites, "two_level": two_level, "warnings": warnings}[sys.argv[1]]
    samples = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    with quietly():
        results = pd.DataFrame(study(np.random.default_rng(seed + 1)) for seed in range(samples))
    print((100 * results.mean()).round(2).to_string())
