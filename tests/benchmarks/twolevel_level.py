"""How often the two-level tests that lavaan lacks reject a true model at 5%, on 100 clusters of 5 to 15 rows.

Usage, from the repository's root: python -m tests.benchmarks.twolevel_level
"""

import pandas as pd

import semsyntax as ss
from tests.models import quietly

REPLICATIONS = 400
POPULATION = """
level: 1
  f =~ 1*a + 0.8*b + 0.9*c + 0.7*d
  y ~ 0.4*x
level: 2
  g =~ 1*a + 0.8*b + 0.9*c + 0.7*d
  g ~~ 0.5*g; a ~~ 0.3*a; b ~~ 0.3*b; c ~~ 0.3*c; d ~~ 0.3*d; y ~~ 0.3*y
"""
FACTORS = "level: 1; f =~ a + b + c + d; level: 2; g =~ a + b + c + d"
FIXED = "level: 1; y ~ x; level: 2; y ~~ y"
RANDOM = "level: 1; y ~ rv('s')*x; level: 2; y ~~ y"


def pvalues(seed):
    data = ss.simulate(POPULATION, 1000, cluster_size=[5, 10, 15, 10], seed=seed)
    factors, fixed, random = (
        ss.sem(model, data, cluster="cluster", estimator="MLR", rstarts=0) for model in (FACTORS, FIXED, RANDOM)
    )
    found = {}
    for level in (1, 2):
        measures = factors.fit_measures(level=level)
        found[f"level {level}, ML"] = measures["pvalue"]
        found[f"level {level}, MLR"] = measures["pvalue_scaled"]
    for name, method in (("ML", "standard"), ("MLR", None)):
        found[f"variance of a slope, {name}"] = ss.compare(random, fixed, method=method).pvalue.iloc[-1]
    return found


if __name__ == "__main__":
    with quietly():
        table = pd.DataFrame(map(pvalues, range(REPLICATIONS)))
    print(pd.DataFrame({"rejected": (table < 0.05).sum() / table.count(), "tests": table.count()}))
