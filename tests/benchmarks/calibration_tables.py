"""The tables of the calibration study, from the files that it has kept."""

import numpy as np
import pandas as pd

ALPHA = 0.05
RESAMPLED = ("pooled", "bollen_stine")
BY_PVALUE = ("calibrated", "standard", "satorra_bentler", "scaled_shifted", "peba", "corrected_residual", "mixture")
SHOWN = ["calibrated", "pooled", "peba", "satorra_bentler", "bollen_stine"]
CELL = ["cell", "design", "population"]


def read(folder, name):
    return pd.concat([pd.read_csv(path) for path in sorted(folder.glob(f"{name}-*.csv"))], ignore_index=True)


def rejections(samples):
    """Each test's rate, among the samples in which it exists."""
    rates = {name: (samples[name].dropna() <= ALPHA).mean() for name in BY_PVALUE if name in samples}
    for name in RESAMPLED:
        critical = samples[f"{name}_draw"].quantile(1 - ALPHA)
        rates[name] = (samples[name].dropna() > critical).mean()
    return pd.Series(rates | {"samples": samples.pooled.count()})


def by_cell(samples):
    rates = {cell: rejections(own) for cell, own in samples.groupby(CELL)}
    return pd.DataFrame(rates).T.rename_axis(CELL)


def judged(calibrations, level):
    """Each row of each calibration, beside the test's rate over fresh samples."""
    truth = level.droplevel(["design", "population"])
    true_rate = np.array([truth.at[row.cell, row.test] for row in calibrations.itertuples()])
    true_verdict = np.select(
        [true_rate > 1.5 * ALPHA, true_rate < 0.5 * ALPHA], ["rejects too often", "rejects too rarely"], "sound"
    )
    counts = truth.samples[calibrations.cell].to_numpy()
    limit = np.where(true_rate < ALPHA, 0.5 * ALPHA, 1.5 * ALPHA)
    truth_is_clear = np.abs(true_rate - limit) > 2 * np.sqrt(limit * (1 - limit) / counts)
    decided = calibrations.verdict != "undecided"
    return calibrations.assign(
        true_rate=true_rate,
        true_verdict=true_verdict,
        gap=calibrations.rejection_rate - true_rate,
        decided=decided,
        truth_is_clear=truth_is_clear,
        false=decided & (calibrations.verdict != true_verdict),
    )


def accuracy(rows):
    return {
        "rates": len(rows),
        "mean gap": 100 * rows.gap.abs().mean(),
        "bias": 100 * rows.gap.mean(),
        "decided": rows.decided.sum(),
        "false": rows["false"].sum(),
        "clearly false": (rows["false"] & rows.truth_is_clear).sum(),
    }


def by_design(level, power):
    """The range of each test's level over a design's populations, and its mean power, in percent."""
    levels = 100 * level[SHOWN].groupby("design", sort=False).agg(["min", "max"])
    return levels.round(1), (100 * power[SHOWN].groupby("design", sort=False).mean()).round()


def print_tables(folder):
    samples = read(folder, "samples")
    level = by_cell(samples[~samples.misfit])
    power = by_cell(samples[samples.misfit])
    percent = 100 * pd.concat({"true model": level.drop(columns="samples"), "false model": power[SHOWN]}, axis=1)
    print(percent.assign(samples=level.samples).round(1).to_string(), end="\n\n")
    for table in by_design(level, power):
        print(table.to_string(), end="\n\n")

    rows = judged(read(folder, "calibration"), level)
    moderate = rows[rows.true_rate < 0.2]
    parts = {"all": moderate, **dict(list(moderate.groupby("test"))), **dict(list(moderate.groupby("design")))}
    print("Tests that truly reject under 20%")
    print(pd.DataFrame({name: accuracy(part) for name, part in parts.items()}).T.round(1).to_string(), end="\n\n")
    print("All tests")
    print(pd.crosstab(rows.verdict, rows.true_verdict).to_string(), end="\n\n")
    print("True rates of the tests ranked first")
    print(rows.true_rate[rows["rank"] == 0].describe().round(3).to_string(), end="\n\n")
    print("False verdicts, and gaps above 5 points")
    worst = rows[rows["false"] | (rows.gap.abs() > 0.05) & (rows.true_rate < 0.2)]
    print(worst[["design", "population", "test", "rejection_rate", "true_rate", "verdict"]].round(3).to_string())
