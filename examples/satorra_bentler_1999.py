"""Rerun Table 1 of Satorra and Bentler, "A scaled difference chi-square test statistic for moment structure analysis".

Two groups share one regression with errors in variables, and the predictor and the disturbance are chi-square with
one degree of freedom. How often does each difference test reject the true hypothesis that the groups are alike?

    python examples/satorra_bentler_1999.py [replications]
"""

import sys

import pandas as pd
from scipy import stats

import semsyntax as ss

POPULATION = """
    x =~ 2*y + 1*x1 + 1*x2
    x ~~ 1*x
    y ~~ 1*y
    x1 ~~ 0.3*x1
    x2 ~~ 0.3*x2
"""
SEPARATE = """
    x =~ 1*x1 + 1*x2 + y
    x1 ~~ c(u1, u2)*x1
    x2 ~~ c(u1, u2)*x2
"""
ALIKE = {"group_equal": ["loadings", "residuals", "lv_variances"]}
LEVELS = (0.01, 0.05, 0.10, 0.20)
METHODS = {"satorra_bentler_2001": "scaled difference", "browne_residual_adf": "residual-based", "standard": "unscaled"}
NAIVE = "difference of scaled"
PUBLISHED = {
    (100, 120): [(2.7, 8.5, 13.7, 23.1), (3.6, 10.6, 19.3, 32.0), (24.8, 39.5, 50.1, 62.1), (76.8, 77.5, 78.2, 78.9)],
    (800, 900): [(1.2, 7.0, 11.4, 19.9), (0.5, 4.3, 11.0, 21.7), (29.8, 43.1, 52.5, 62.8), (67.5, 68.4, 69.1, 70.0)],
}


def pvalues(sizes: tuple[int, int], replications: int) -> pd.DataFrame:
    study = ss.monte_carlo(
        POPULATION,
        SEPARATE,
        sizes,
        restricted=ALIKE,
        method=list(METHODS),
        latent_distribution={"x": stats.chi2(1), "y": stats.chi2(1)},
        estimator="GLS",
        test="satorra_bentler",
        meanstructure=False,
        replications=replications,
        seed=1999,
    )
    wide = study.statistics.pivot(index="replication", columns=["model", "test"])
    found = wide["pvalue"]["difference"][list(METHODS)].rename(columns=METHODS)
    scaled = wide["stat"].xs("satorra_bentler", axis=1, level="test")
    return found.assign(**{NAIVE: stats.chi2.sf(scaled["restricted"] - scaled["model"], 4)})


def main(replications: int) -> None:
    print(f"Rejections in percent of {replications} replications, with the published figure in brackets")
    for sizes, published in PUBLISHED.items():
        print(f"\n{f'n = {sizes}':<24}" + "".join(f"{level:>14.0%}" for level in LEVELS))
        for (name, own), printed in zip(pvalues(sizes, replications).items(), published, strict=True):
            rates = [100 * (own.dropna() < level).mean() for level in LEVELS]
            cells = [f"{rate:.1f} ({figure:4.1f})" for rate, figure in zip(rates, printed, strict=True)]
            print(f"{name:<24}" + "".join(f"{cell:>14}" for cell in cells))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
