"""How often parallel analysis finds the true number of factors: `python -m tests.benchmarks.parallel_analysis`."""

import warnings

import numpy as np
import pandas as pd

import semsyntax as ss

SAMPLES = 100
DRAWS = 30
SYMMETRIC = (-1.5, -0.5, 0.5, 1.5)
SKEWED = (0.9, 1.4, 1.8, 2.2)
# Cases, factors, items a factor, loading, thresholds, and the share of missing values.
DESIGNS = {
    "1 factor, 12 skewed Likert items, N = 500": (500, 1, 12, 0.7, SKEWED, 0.0),
    "3 factors, 12 symmetric Likert items, N = 300": (300, 3, 4, 0.6, SYMMETRIC, 0.0),
    "2 factors, 16 skewed binary items, N = 500": (500, 2, 8, 0.8, (1.0,), 0.0),
    "3 factors, 15 skewed binary items, N = 200": (200, 3, 5, 0.6, (1.0,), 0.0),
    "3 factors, 12 continuous items, 15% missing, N = 300": (300, 3, 4, 0.6, (), 0.15),
    "3 factors, 18 continuous items, 40% missing, N = 150": (150, 3, 6, 0.7, (), 0.4),
    "No factor, 10 skewed Likert items, 10% missing, N = 300": (300, 1, 10, 0.0, SKEWED, 0.1),
}
METHODS = {
    "default": {},
    "factors": {"method": "factors"},
    "Pearson, listwise": {"ordered": False, "missing": "listwise"},
}


def responses(seed, cases, factors, per_factor, loading, thresholds, missing=0.0):
    """The factors correlate 0.3. Every other item has its thresholds mirrored, so that items are easy or hard."""
    generator = np.random.default_rng(seed)
    scores = 0.3**0.5 * generator.normal(size=(cases, 1)) + 0.7**0.5 * generator.normal(size=(cases, factors))
    values = loading * scores.repeat(per_factor, axis=1)
    values += (1 - loading**2) ** 0.5 * generator.normal(size=values.shape)
    if thresholds:
        values[:, ::2] = np.digitize(values[:, ::2], -np.array(thresholds)[::-1])
        values[:, 1::2] = np.digitize(values[:, 1::2], thresholds)
    return pd.DataFrame(values).add_prefix("q").mask(generator.random(values.shape) < missing)


def count(data, seed, options):
    try:
        return ss.parallel_analysis(data, draws=DRAWS, seed=seed, **options).nfactors
    except ss.DataError:
        return -1


def main():
    warnings.simplefilter("ignore", ss.SemWarning)
    print("| Population |", " | ".join(METHODS), "|")
    for title, design in DESIGNS.items():
        true = design[1] if design[3] else 0
        samples = [responses(seed, *design) for seed in range(SAMPLES)]
        counts = [[count(data, seed, options) for seed, data in enumerate(samples)] for options in METHODS.values()]
        print(f"| {title} |", " | ".join(f"{np.mean(np.equal(own, true)):.0%}" for own in counts), "|", flush=True)


if __name__ == "__main__":
    main()
