"""Coverage with binary predictors or rotated factors: `python -m tests.benchmarks.simulation`."""

import numpy as np
import pandas as pd

import semsyntax as ss

REPLICATIONS = 1000
FACTORS = "f2 =~ .8*x1 + .7*x2 + .6*x3; f1 =~ .8*x4 + .7*x5 + .6*x6; f1 ~~ .3*f2; y ~ .4*f1 + 0*f2"
ESEM = 'efa("a")*f1 + efa("a")*f2 =~ x1 + x2 + x3 + x4 + x5 + x6; y ~ f1 + f2'


def main():
    generator = np.random.default_rng(2)
    treated = (generator.random(1500) < 0.1) * 1.0
    pilot = pd.DataFrame({"t": treated, "u": generator.normal(size=1500) - 0.3 * treated > 1})
    probit = ss.sem("u ~ t", pilot, ordered="u")
    print(f"The pilot's slope has the standard error {probit.parameter_estimates().se[0]:.3f}.")
    studies = {
        "Two groups": ("y ~ 0.5*t + 0*z; t | 0*t1; z | 1*t1; t ~~ 0.3*z", "y ~ t + z", {"n": 128}),
        "Rare treatment": (probit, "u ~ t", {}),
        "Rotated factors": (FACTORS, ESEM, {"n": 500, "standardized": True, "rotation": "oblimin"}),
    }
    for title, (population, model, options) in studies.items():
        table = ss.monte_carlo(population, model, replications=REPLICATIONS, seed=1, **options).parameters
        print(f"{title}: mean coverage {table.coverage.mean():.3f}, lowest {table.coverage.min():.3f}")
        print(table.query("op == '~'")[["lhs", "rhs", "true", "bias", "sd", "mean_se", "coverage", "power"]].round(3))


if __name__ == "__main__":
    main()
