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


def main(draws: int) -> None:
    for title, df in (("Normal data", None), ("Dependent factors and errors", 5)):
        data = ss.simulate(POPULATION, 500, standardized=True, shared_scale_df=df, seed=1994)
        print(f"{title}, N = {len(data)}")
        print(ss.cfa(MODEL, data).calibrate_tests(draws=draws, seed=1), end="\n\n")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
