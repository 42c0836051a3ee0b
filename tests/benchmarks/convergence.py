"""How often the default fit, a single start and lavaan miss the lowest optimum of a hard sample.

Usage, from the repository's root: python -m tests.benchmarks.convergence [SAMPLES_A_FAMILY [FIRST_SEED]]

The lowest optimum is the best identified one that any of our fits or 50 random starts reach. Those starts are
drawn here, in another way than the search draws its own.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from semsyntax.estimation.fitted import working
from semsyntax.estimation.optimizer.descent import finish, screen_constrained, usable_point
from semsyntax.estimation.optimizer.screening import screen, surface_of
from semsyntax.estimation.optimizer.solutions import Solution
from tests.examples import chisq, quietly
from tests.hard_samples import FAMILIES

STARTS = 50
UNSETTLED = 3
SAME = 0.01
MOST_MISSED = 0.01


def proper_chisq(fit):
    return chisq(fit) if fit.converged and fit.identified else np.inf


def random_values(fitted, rng):
    """Paths of either sign, unrelated variables, and variances up to their own totals."""
    names, cov = fitted.samples[0].names, fitted.samples[0].cov
    sd = dict(zip(names, np.sqrt(cov.diagonal()), strict=True))
    values = fitted.values.copy()
    for row, p in enumerate(fitted.table.parameters):
        left, right = sd.get(p.lhs, 1.0), sd.get(p.rhs, 1.0)
        if not p.free:
            values[row] = abs(values[row])
        elif p.op == "=~":
            values[row] = rng.uniform(-0.5, 1) * right
        elif p.op == "~":
            values[row] = rng.uniform(-1, 1) * left / right
        elif p.op == "~~":
            values[row] = rng.uniform(0.1, 1) * left**2 * (p.lhs == p.rhs)
        elif p.op == "|":
            values[row] = rng.uniform(0, 1)
    return values


def best_of_random_starts(fit, seed):
    """All descend as a batch. Then each distinct end is finished, and the lowest few that are still on their way."""
    fitted = fit._fitted
    rng = np.random.default_rng([7, seed])
    with working(fitted.table):
        points = [usable_point(fitted.point.loss, random_values(fitted, rng)) for _ in range(STARTS)]
        points = [point for point in points if point is not None]
        loss = points[0].loss
        thetas = np.array([point.theta for point in points])
        if fitted.model.restrictions:
            rough = screen_constrained(fitted.point, thetas)
        else:
            rough = screen(surface_of(loss), thetas, loss.unit)
            for _ in range(2):
                rough = screen(surface_of(loss), rough.theta, loss.unit, damping=1e-4)
        chosen = []
        for kind, most in ((rough.settled, STARTS), (~rough.settled & np.isfinite(rough.value), UNSETTLED)):
            _, distinct = np.unique(rough.value[kind].round(4), return_index=True)
            chosen += list(rough.theta[kind][distinct[:most]])
        ends = [Solution(finish(loss.at(theta))) for theta in chosen]
        return min((end.statistic for end in ends if end.is_proper), default=np.inf)


def ours(case, seed):
    began = time.process_time()
    fit = case.fit()
    seconds = time.process_time() - began
    single = case.fit(rstarts=0)
    return {
        "default": proper_chisq(fit),
        "single": proper_chisq(single),
        "random": best_of_random_starts(single, seed),
        "seconds": seconds,
    }


def lavaan(cases):
    jobs = [
        {
            "call": case.call,
            "model": case.model,
            "data": case.data.to_dict("list"),
            "options": {name.replace("_", "."): value for name, value in case.options.items()},
        }
        for case in cases
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "jobs.json")
        path.write_text(json.dumps(jobs))
        output = subprocess.check_output(["Rscript", Path(__file__).with_suffix(".R"), path], text=True)
    return np.array(output.split(), dtype=float)


def report(title, results):
    """Print one row, and return the default fit's share of misses."""
    lowest = results[["default", "single", "random"]].min(axis=1)
    solvable = np.isfinite(lowest)
    missed = [(solvable & ~(results[name] < lowest + SAME)).sum() for name in ("default", "single", "lavaan")]
    cells = [title, len(results), solvable.sum(), *missed, f"{1000 * results.seconds.median():.0f} ms"]
    print("", *cells, "", sep=" | ", flush=True)
    return missed[0] / solvable.sum()


def main(count=64, first_seed=1000):
    print("| Family | Samples | With an optimum | Default misses | `rstarts=0` misses | lavaan misses | Median time |")
    print("|---" + "|---:" * 6 + "|")
    families = []
    for title, family in FAMILIES.items():
        cases = {seed: family(seed) for seed in range(first_seed, first_seed + count)}
        with quietly():
            results = pd.DataFrame([ours(case, seed) for seed, case in cases.items()])
        families.append(results.assign(lavaan=lavaan(cases.values())))
        report(title, families[-1])
    return report("All", pd.concat(families)) > MOST_MISSED


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
