"""How often the 95% intervals of rotated estimates cover the population's own rotated values.

Usage, from the repository's root: python -m tests.benchmarks.exploratory [REPLICATIONS]
"""

import sys
import warnings

import numpy as np

import semsyntax as ss

ITEMS = [f"x{number}" for number in range(1, 10)]
BLOCK = 'efa("a")*f1 + efa("a")*f2 + efa("a")*f3 =~ ' + " + ".join(ITEMS)
POPULATION = """
    f1 =~ .7*x1 + .6*x2 + .7*x3 + .2*x9
    f2 =~ .8*x4 + .8*x5 + .7*x6 + .2*x1
    f3 =~ .7*x7 + .7*x8 + .6*x9
    f1 ~~ .3*f2 + .3*f3; f2 ~~ .2*f3
"""
STRUCTURE = "y ~ .3*f1 + .2*f2 + .1*f3; f1 ~ .3*z"
CUTS = "\n".join(f"{item} | -1*t1 + 0*t2 + 1*t3" for item in ITEMS)
# The population, the model, and the arguments of the study.
CELLS = {
    "Geomin, ML": (POPULATION, BLOCK, {}),
    "Oblimin, ML": (POPULATION, BLOCK, {"rotation": "oblimin"}),
    "Varimax, ML": (POPULATION, BLOCK, {"rotation": "varimax"}),
    "Promax, ML": (POPULATION, BLOCK, {"rotation": "promax"}),
    "Oblimin, four categories, WLSMV": (POPULATION + CUTS, BLOCK, {"rotation": "oblimin", "ordered": True}),
    "Oblimin, with a predictor and an outcome, MLR": (
        POPULATION + STRUCTURE,
        f"{BLOCK}; y ~ f1 + f2 + f3; f1 + f2 + f3 ~ z",
        {"rotation": "oblimin", "estimator": "MLR"},
    ),
}


def main(replications):
    warnings.simplefilter("ignore", ss.SemWarning)
    print("| Rotation and estimator | Mean coverage | Lowest | Highest | Median of SE/SD |\n|---|---:|---:|---:|---:|")
    for title, (population, model, options) in CELLS.items():
        study = ss.monte_carlo(
            population, model, n=1000, replications=replications, seed=1, standardized=True, **options
        )
        rows = study.parameters.dropna(subset="coverage")
        rows = rows[rows[["lhs", "rhs"]].isin(["f1", "f2", "f3"]).any(axis=1)]
        coverage = 100 * rows["coverage"]
        cells = [f"{figure:.1f}%" for figure in (coverage.mean(), coverage.min(), coverage.max())]
        print(f"| {title} | {' | '.join(cells)} | {np.median(rows['mean_se'] / rows['sd']):.2f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
