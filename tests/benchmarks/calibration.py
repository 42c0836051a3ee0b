"""Whether calibrated rates and verdicts are true, and whether the calibrated test holds its level.

Usage, from the repository's root: python -m tests.benchmarks.calibration FOLDER [ROUNDS]

A round takes every cell once. Its results are kept in FOLDER, so a run can be stopped and resumed; with 0 rounds,
only the tables are printed. The resampling tests take one draw for each replication, and the draws of a cell are
pooled into one reference distribution.
"""

import contextlib
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import semsyntax as ss
from semsyntax.comparison.difference import Pair, mixture, satorra_bentler_2001, standard
from semsyntax.corrections.registry import TESTS
from semsyntax.engine.fitted import solve
from semsyntax.resampling.calibrated import scaled_difference, scaled_statistic
from semsyntax.resampling.null.draws import NullDraws
from semsyntax.resampling.null.flips import MANY_FLIPS, with_flips
from semsyntax.resampling.schemes import selected_cases
from tests.benchmarks.calibration_cells import CELLS, normal
from tests.benchmarks.calibration_tables import print_tables
from tests.models import quietly

JUDGED = ("standard", "satorra_bentler", "scaled_shifted", "peba", "corrected_residual")
# For each cell, in each round.
TRUE_SAMPLES = 500
FALSE_SAMPLES = 75
CALIBRATION_DRAWS = 500


class Cell:
    def __init__(self, number):
        self.number = number
        self.design, self.population = CELLS[number]
        data = self.design.sample(normal, np.random.default_rng(0))
        fits = [self.fit(data, wider) for wider in ([False, True] if self.design.difference else [False])]
        self.models = [fit._fitted for fit in fits]
        self.df = self.models[0].df - sum(model.df for model in self.models[1:])
        self.tests = list(fits[0].tests().dropna(subset="pvalue").index.intersection(JUDGED))

    def fit(self, data, wider=False):
        return ss.cfa(self.design.model(wider), data, se="none", **self.design.fit_options())

    def solved(self, cases, starts):
        """The models on other rows, without reading and compiling them again."""
        sample = self.models[0].sample.with_cases(cases)
        solutions = [solve(start.model, sample, start.settings, start.values) for start in starts]
        if not all(fitted.converged and fitted.identified for fitted in solutions):
            raise ss.EstimationError("No estimates.")
        return solutions

    def cases(self, data):
        templates = [sample.source_cases for sample in self.models[0].samples]
        return [replace(own, rows=data[list(own.names)].to_numpy(float)[own.positions]) for own in templates]

    def drawn(self, draws, solutions):
        (selections,) = draws.selections([0])
        return self.solved(selected_cases([group.cases for group in draws.groups], selections), solutions)

    def scaled(self, solutions):
        return (scaled_difference if self.design.difference else scaled_statistic)(solutions)[0]

    def pvalues(self, solutions):
        if not self.design.difference:
            return {name: solutions[0].test(TESTS[name]).pvalue for name in self.tests}
        pair = Pair(solutions[1], solutions[0], ("wider", "narrower"))
        methods = {"standard": standard, "satorra_bentler": satorra_bentler_2001, "mixture": mixture}
        return {name: method(pair).pvalue for name, method in methods.items()}

    def replication(self, rng, misfit, with_rivals):
        """One sample's figures, up to the first that does not exist. The rivals cost most, so not all have them."""
        row = {"misfit": misfit}
        data = self.design.sample(self.population, rng, misfit)
        with contextlib.suppress(ss.SemError):
            solutions = self.solved(self.cases(data), self.models)
            row["calibrated"] = self.scaled(solutions)
            null = NullDraws.under(solutions[0], int(rng.integers(2**31)))
            with contextlib.suppress(ss.SemError):
                row["calibrated_draw"] = self.scaled(self.drawn(with_flips(null, self.df, MANY_FLIPS), solutions))
            if with_rivals:
                row["bollen_stine"] = plain(solutions)
                row |= self.pvalues(solutions)
                row["bollen_stine_draw"] = plain(self.drawn(null, solutions))
        return row

    def samples(self, round_):
        rng = np.random.default_rng([1, self.number, round_])
        rows = [self.replication(rng, False, place % 2 == 0) for place in range(TRUE_SAMPLES)]
        rows += [self.replication(rng, True, True) for _ in range(FALSE_SAMPLES)]
        return pd.DataFrame(rows)

    def calibration(self, round_):
        """The table that a user gets from one sample."""
        data = self.design.sample(self.population, np.random.default_rng([2, self.number, round_]))
        table = self.fit(data).calibrate_tests(*self.tests, draws=CALIBRATION_DRAWS, seed=round_).table
        return table.reset_index().rename_axis("rank").reset_index()


def plain(solutions):
    return solutions[0].statistic - sum(wider.statistic for wider in solutions[1:])


def run_round(folder, round_):
    """Every other round also calibrates one sample in each cell."""
    for number in range(len(CELLS)):
        cell = Cell(number)
        jobs = {"samples": cell.samples}
        if round_ % 2 == 0 and not cell.design.difference:
            jobs["calibration"] = cell.calibration
        labels = {"cell": number, "round": round_, "design": cell.design.name, "population": cell.population.__name__}
        for name, job in jobs.items():
            path = folder / f"{name}-{number:02}-{round_}.csv"
            if not path.exists():
                job(round_).assign(**labels).to_csv(path, index=False)


def main(folder, rounds=4):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with quietly():
        for round_ in range(int(rounds)):
            run_round(folder, round_)
    print_tables(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
