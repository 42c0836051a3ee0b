"""Rerun Tables 1 and 2 of Bentler (1994), "A testing method for covariance structure analysis".

A true three-factor model is tested against Gabler and Wolff's approximation to the chi-square mixture, with T_ML
(Table 1) and the scaled statistic (Table 2). Each table is shown as the paper describes it, and in a second reading
that comes nearer to the printed figures. Condition 2 is left out, because the paper does not say how it differs
from condition 3.

    python examples/bentler_1994.py [replications] [largest N]
"""

import sys
import warnings

import pandas as pd

import semsyntax as ss
from semsyntax.common.distributions import gabler_wolff_sf

FACTORS = {"f1": range(1, 6), "f2": range(6, 11), "f3": range(11, 16)}
LOADINGS = (0.70, 0.70, 0.75, 0.80, 0.80)
MODEL = "\n".join(f"{f} =~ " + " + ".join(f"x{i}" for i in own) for f, own in FACTORS.items())
POPULATION = "f1 ~~ 0.3*f2 + 0.4*f3\nf2 ~~ 0.5*f3\n" + "\n".join(
    f"{f} =~ {loading}*x{i}" for f, own in FACTORS.items() for i, loading in zip(own, LOADINGS, strict=True)
)
ERROR_KURTOSIS = (-1, 0.5, 2.5, 4.5, 6.5, -1, 1, 3, 5, 7, -0.5, 1.5, 3.5, 5.5, 7.5)
ERRORS = {f"x{i}": kurtosis for i, kurtosis in enumerate(ERROR_KURTOSIS, 1)}
BOTH = ERRORS | {"f1": -1, "f2": 2, "f3": 5}
# The excess kurtosis of the factors and errors, and the degrees of freedom of a scale that they share.
CONDITIONS = {1: (None, None), 3: (BOTH, None), 4: (ERRORS, None), 5: (None, 5), 6: (ERRORS, 5), 7: (BOTH, 5)}
SIZES = (50, 100, 150, 250, 500, 1000, 2500, 5000)
# Rejections in 200 replications. At N = 50, condition 5 had 177 that converged, and 6 and 7 had none.
TABLE_1 = {
    1: (195, 7, 7, 12, 6, 5, 4, 8),
    3: (195, 4, 8, 6, 9, 15, 10, 10),
    4: (191, 5, 8, 8, 7, 15, 9, 9),
    5: (177, 148, 158, 175, 195, 197, 200, 199),
    6: ("-", 140, 147, 172, 190, 196, 199, 200),
    7: ("-", 134, 141, 169, 188, 195, 199, 199),
}
TABLE_2 = {
    1: (11, 10, 11, 16, 4, 5, 5, 8),
    3: (9, 4, 9, 8, 7, 15, 9, 10),
    4: (10, 8, 8, 7, 8, 15, 11, 9),
    5: (2, 14, 0, 0, 0, 0, 1, 2),
    6: ("-", 12, 0, 0, 0, 1, 1, 1),
    7: ("-", 24, 0, 0, 0, 0, 1, 1),
}
READINGS = [
    ("Table 1 as described: T_ML against the mixture", "gabler_wolff", TABLE_1),
    ("Table 1, with the nonzero eigenvalues rescaled to a mean of 1", "unit_mixture", TABLE_1),
    ("Table 2 as described: the scaled statistic against the mixture", "twice_corrected", TABLE_2),
    ("Table 2, beside T_ML against the mixture", "gabler_wolff", TABLE_2),
]


def unit_mixture(optimum: ss.plugins.Optimum) -> ss.TestResult:
    """Below N = df + 1, some eigenvalues are zero. The paper uses the others only."""
    weights = optimum.linearization.eigenvalues(optimum.df)
    weights = weights[weights > 1e-8 * weights[0]]
    return ss.TestResult(optimum.statistic, optimum.df, gabler_wolff_sf(optimum.statistic, weights / weights.mean()))


def twice_corrected(optimum: ss.plugins.Optimum) -> ss.TestResult:
    """The statistic is scaled and the weights are not. The built-in `scaled_mixture` scales both."""
    weights = optimum.linearization.eigenvalues(optimum.df)
    stat = optimum.statistic / weights.mean()
    return ss.TestResult(stat, optimum.df, gabler_wolff_sf(stat, weights))


def study(condition: int, n: int, replications: int) -> pd.Series:
    """Each test's rejection rate, and the number of replications that failed."""
    kurtosis, df = CONDITIONS[condition]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ss.SemWarning)  # The failures are counted below.
        found = ss.monte_carlo(
            POPULATION,
            MODEL,
            n,
            standardized=True,
            latent_kurtosis=kurtosis,
            shared_scale_df=df,
            likelihood="wishart",
            test=["gabler_wolff", "unit_mixture", "twice_corrected"],
            replications=replications,
            seed=10_000 * condition + n,
        )
    rates = found.tests.set_index("test")["rejection_rate"]
    return pd.concat([rates, pd.Series({"failed": found.convergence["failed"].sum()})])


def main(replications: int = 200, largest: int = SIZES[-1]) -> None:
    ss.register_test("unit_mixture", unit_mixture, replace=True)
    ss.register_test("twice_corrected", twice_corrected, replace=True)
    sizes = [n for n in SIZES if n <= largest]
    found = {(condition, n): study(condition, n, replications) for condition in CONDITIONS for n in sizes}
    print(f"Rejections at 5% per 200, from {replications} replications, with the published count in brackets")
    for title, test, published in READINGS:
        print(f"\n{title}\n{'Condition':<10}" + "".join(f"{f'N = {n}':>11}" for n in sizes))
        for condition, printed in published.items():
            cells = [f"{200 * found[condition, n][test]:.0f} ({printed[k]})" for k, n in enumerate(sizes)]
            print(f"{condition:<10}" + "".join(f"{cell:>11}" for cell in cells))
    failed = [f"{own['failed']:.0f} in condition {c} at N = {n}" for (c, n), own in found.items() if own["failed"]]
    print(f"\nFailed and left out: {'; '.join(failed) or 'none'}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]))
