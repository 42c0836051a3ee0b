"""Which test can be trusted? Ask the data, on the design of Bentler (1994).

One sample is normal. In the other, each case has its own random scale, so that factors and errors are uncorrelated
but dependent. The model is true in both, and `calibrate_tests` sees only the sample.

    python examples/calibration.py [draws]
"""

import sys

import semsyntax as ss

MODEL = """
    f1 =~ x1 + x2 + x3 + x4 + x5
    f2 =~ x6 + x7 + x8 + x9 + x10
    f3 =~ x11 + x12 + x13 + x14 + x15
"""
POPULATION = """
    f1 =~ 0.7*x1 + 0.7*x2 + 0.75*x3 + 0.8*x4 + 0.8*x5
    f2 =~ 0.7*x6 + 0.7*x7 + 0.75*x8 + 0.8*x9 + 0.8*x10
    f3 =~ 0.7*x11 + 0.7*x12 + 0.75*x13 + 0.8*x14 + 0.8*x15
    f1 ~~ 0.3*f2 + 0.4*f3
    f2 ~~ 0.5*f3
"""
CONDITIONS = {"Normal data": None, "Dependent factors and errors": 5}


def calibrations(draws: int) -> None:
    for title, df in CONDITIONS.items():
        data = ss.simulate(POPULATION, 500, standardized=True, shared_scale_df=df, seed=1994)
        print(f"{title}, N = {len(data)}")
        print(ss.cfa(MODEL, data).calibrate_tests(draws=draws, seed=1), end="\n\n")


def beside_the_truth(draws: int) -> None:
    """Here the population is known, so the rate found from one sample can be set against the rate over many."""
    print("Plain ML: rejections at 5% by calibrate_tests on one sample, and over fresh samples")
    for title, df in CONDITIONS.items():
        for n in (250, 500, 1000, 2500):
            design = {"standardized": True, "shared_scale_df": df, "seed": 1994}
            fit = ss.cfa(MODEL, ss.simulate(POPULATION, n, **design))
            found = fit.calibrate_tests("standard", draws=draws, seed=1).table.iloc[0]
            actual = ss.monte_carlo(POPULATION, MODEL, n, replications=draws, se="none", **design).tests.iloc[0]
            print(f"{title:<30} N = {n:<5}{found.rejection_rate:7.1%}{actual.rejection_rate:7.1%}  {found.verdict}")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    calibrations(count)
    beside_the_truth(count)
