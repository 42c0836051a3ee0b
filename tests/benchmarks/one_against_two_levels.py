"""How often `ss.compare` rejects a true one-level model in favour of a two-level one, at the 5% level.

python -m tests.benchmarks.one_against_two_levels [replications] [design ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import semsyntax as ss

CLUSTERS = 60
SIZE = 10
REGRESSION = "y1 ~ x"
FACTOR = "f =~ y1 + y2 + y3 + y4"
COVARIANCES = "y1 ~~ y2 + y3 + y4; y2 ~~ y3 + y4; y3 ~~ y4"
# The model at level 1, the model at level 2, and the options of the two-level fit.
DESIGNS = {
    "random intercept": (REGRESSION, "y1 ~~ y1", {}),
    "random intercept, bounded": (REGRESSION, "y1 ~~ y1", {"bounds": "pos_var"}),
    "free covariances at level 2": (FACTOR, COVARIANCES, {}),
}


def sample(generator, skewed):
    """Independent cases, so that the clusters do not matter."""
    shape = CLUSTERS * SIZE, 6
    draws = (generator.chisquare(3, shape) - 3) / 6**0.5 if skewed else generator.standard_normal(shape)
    data = pd.DataFrame(draws[:, :4] + draws[:, [4]] + 0.3 * draws[:, [5]], columns=["y1", "y2", "y3", "y4"])
    return data.assign(x=draws[:, 5], school=np.repeat(np.arange(CLUSTERS), SIZE))


def rejection_rates(within, between, options, skewed, replications):
    generator = np.random.default_rng(1)
    pvalues = []
    for _ in range(replications):
        data = sample(generator, skewed)
        model = f"level: 1\n{within}\nlevel: 2\n{between}"
        two = ss.sem(model, data, cluster="school", estimator="MLR", rstarts=0, **options)
        one = ss.sem(within, data, estimator="MLR")
        pvalues.append([ss.compare(two, one, method=method).pvalue.iloc[1] for method in ("standard", None)])
    pvalues = pd.DataFrame(pvalues, columns=["unscaled", "scaled"])
    return {**((pvalues < 0.05).sum() / pvalues.count()).round(3).to_dict(), "tests": int(pvalues.count().min())}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for name in sys.argv[2:] or DESIGNS:
        for skewed in (False, True):
            print(name, "skewed" if skewed else "normal", rejection_rates(*DESIGNS[name], skewed, count), flush=True)
