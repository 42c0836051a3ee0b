"""The error rates of modification indices, and the coverage in Monte Carlo studies, with products and `:~`.

python -m tests.benchmarks.nonlinear_results
"""

import pandas as pd

import semsyntax as ss

REPLICATIONS = 200
CASES = 400
CRITICAL = 3.841
TRUE_ITEMS = "X =~ 0.8*x1 + 1*x2 + 0.9*x3; Y =~ 1*y1 + 0.9*y2 + 0.8*y3; X ~~ 2*X\n"
ITEMS = "X =~ x1 + x2 + x3; Y =~ y1 + y2 + y3\n"
STUDIES = {
    "product": ("Y ~ 0.4*X + 0.15*X:X", "Y ~ X + X:X"),
    "moderated": ("Y ~ b*X; b :~ 0.4 + 0.2*data(a)", "Y ~ b*X; b :~ b0 + b1*data(a)"),
    "both": ("Y ~ b*X + 0.15*X:X; b :~ 0.4 + 0.2*data(a)", "Y ~ b*X + X:X; b :~ b0 + b1*data(a)"),
}


def main() -> None:
    for name, (true_paths, paths) in STUDIES.items():
        population = TRUE_ITEMS + true_paths
        samples = (ss.simulate(population, CASES, seed=seed) for seed in range(REPLICATIONS))
        indices = pd.concat(ss.sem(ITEMS + paths, data, estimator="MLR").modification_indices() for data in samples)
        print(name, (indices[["mi", "mi_robust"]] > CRITICAL).mean().round(4).to_dict())
        table = ss.monte_carlo(population, ITEMS + paths, CASES, replications=REPLICATIONS, seed=1, n_jobs=1).parameters
        print(table.query("op in ('~', ':~')").round(3).to_string(), f"\nmean coverage {table.coverage.mean():.3f}")


if __name__ == "__main__":
    main()
