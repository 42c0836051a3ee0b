"""Whether calibrated rates and verdicts are true, and whether the calibrated test holds its level.

Usage, from the repository's root: python -m tests.benchmarks.calibration FOLDER [ROUNDS]

A round takes every cell once. Its results are kept in FOLDER, so a run can be stopped and resumed; with 0 rounds, only
the tables are printed. `calibrated` is the test with 19 draws. `pooled`, which is the same test, and `bollen_stine`
take one draw for each replication, and the draws of a cell are pooled into one reference distribution.
"""

import contextlib
import itertools
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import semsyntax as ss
from semsyntax.estimation.corrections.registry import TESTS
from semsyntax.inference.comparison.difference import Pair, mixture, satorra_bentler_2001, standard
from semsyntax.inference.resampling.calibrated import (
    Reference,
    draws_under,
    has_few_pairs,
    of_difference,
    of_model,
    reference_for,
)
from semsyntax.inference.resampling.null_draws import NullDraws
from semsyntax.inference.resampling.refits import Refitter, source_cases
from semsyntax.inference.resampling.schemes import Selection, selected_cases
from tests.benchmarks.calibration_cells import CELLS, normal
from tests.benchmarks.calibration_tables import print_tables
from tests.examples import quietly

JUDGED = ("standard", "satorra_bentler", "scaled_shifted", "peba", "corrected_residual")
DIFFERENCES = {"standard": standard, "satorra_bentler": satorra_bentler_2001, "mixture": mixture}
BATCH = 50
OWN_DRAWS = 19
CALIBRATION_DRAWS = 500


@dataclass(frozen=True)
class Given:
    """Data sets, each a selection for every group, in the form of draws. Refits to them are made in batches."""

    data: list

    def selections(self, draws):
        return (self.data[draw] for draw in draws)


class Drawing(NamedTuple):
    """The calibrated test's reference for one sample, and the rows that it selects from."""

    reference: Reference
    cases: list


class Cell:
    def __init__(self, number):
        self.number = number
        self.design, self.population = CELLS[number]
        data = self.design.sample(normal, np.random.default_rng(0))
        fits = [self.fit(data, wider) for wider in ([False, True] if self.design.difference else [False])]
        models = [fit._fitted for fit in fits]
        self.refitters = [Refitter(model, needs_statistic=True) for model in models]
        self.df = models[0].df - sum(model.df for model in models[1:])
        self.by_pairs = has_few_pairs(models[0])
        self.tests = list(fits[0].tests().dropna(subset="pvalue").index.intersection(JUDGED))

    def fit(self, data, wider=False):
        return ss.cfa(self.design.model(wider), pd.DataFrame(data), se="none", **self.design.fit_options(wider))

    def fresh(self, rng, misfit):
        data = self.design.sample(self.population, rng, misfit)
        selections = []
        for group in self.refitters[0].cases:
            values = np.column_stack([data[name] for name in group.names])[group.positions]
            selections.append(Selection(np.arange(len(values)), group.clusters, values))
        return selections

    def solved(self, data):
        """From data sets by any key, to the models of those in which all could be fitted."""
        scheme = Given(list(data.values()))
        by_model = [refitter.solutions(scheme, range(len(data))) for refitter in self.refitters]
        found = zip(data, zip(*by_model, strict=True), strict=True)
        return {key: models for key, models in found if not any(isinstance(model, str) for model in models)}

    def deviate(self, models, centre=None):
        if self.design.difference:
            return of_difference(models).deviate
        return of_model(models, by_pairs=self.by_pairs, centre=centre).deviate

    def drawing(self, models, seed):
        if self.design.difference:
            reference = Reference(draws_under(models[0], self.df, seed), None)
        else:
            reference = reference_for(models[0], seed)
        is_null = isinstance(reference.scheme, NullDraws)
        return Drawing(reference, rows_of(reference.scheme) if is_null else source_cases(models[0]))

    def pvalues(self, models):
        if not self.design.difference:
            return {name: models[0].test(TESTS[name]).pvalue for name in self.tests}
        pair = Pair(models[1], models[0], ("wider", "narrower"))
        return {name: method(pair).pvalue for name, method in DIFFERENCES.items()}

    def drawn_deviates(self, drawings, number):
        solved = self.solved(each(lambda own: one_draw(own.reference.scheme, own.cases, number), drawings))
        return each(lambda key: self.deviate(solved[key], drawings[key].reference.centre), keys(solved))

    def own_pvalues(self, observed, drawings, first):
        """Each sample against its own draws, until one is as large (Besag and Clifford 1991).

        The p-value is 5% exactly when that of the test with `OWN_DRAWS` draws is. A failed draw is made again.
        """
        smaller = {key: 0 for key in observed if key in drawings}
        pvalues = {}
        drawn = first
        for number in range(1, 3 * OWN_DRAWS):
            for key in drawn.keys() & smaller.keys():
                is_smaller = drawn[key] < observed[key]
                smaller[key] += is_smaller
                if not is_smaller or smaller[key] == OWN_DRAWS:
                    pvalues[key] = 1 / (smaller.pop(key) + 1)
            if not smaller:
                break
            drawn = self.drawn_deviates({key: drawings[key] for key in smaller}, number)
        return pvalues

    def batch(self, rng, misfit, with_bollen_stine):
        """A row for each sample that can be fitted, with those of its figures that exist."""
        fitted = self.solved({place: self.fresh(rng, misfit) for place in range(BATCH)})
        seeds = {key: int(rng.integers(2**31)) for key in fitted}
        drawings = each(lambda key: self.drawing(fitted[key], seeds[key]), keys(fitted))
        observed = each(self.deviate, fitted)
        first = self.drawn_deviates(drawings, 0)
        columns = {"pooled": observed, "pooled_draw": first}
        if not misfit:
            columns["calibrated"] = self.own_pvalues(observed, drawings, first)
        if with_bollen_stine:
            columns["bollen_stine"] = each(plain, fitted)
            nulls = each(lambda key: NullDraws.under(fitted[key][0], seeds[key]), keys(fitted))
            drawn = each(lambda null: one_draw(null, rows_of(null), 0), nulls)
            columns["bollen_stine_draw"] = each(plain, self.solved(drawn))
        pvalues = pd.DataFrame.from_dict(each(self.pvalues, fitted), orient="index")
        return pd.DataFrame(columns).join(pvalues).assign(misfit=misfit)

    def samples(self, round_):
        """500 samples from the true model, 150 of them with a Bollen-Stine draw; and 50 from the false."""
        rng = np.random.default_rng([21, self.number, round_])
        true = [self.batch(rng, False, with_bollen_stine=place < 3) for place in range(10)]
        return pd.concat([*true, self.batch(rng, True, True)])

    def calibration(self, round_):
        """The table that a user gets from one sample."""
        data = self.design.sample(self.population, np.random.default_rng([22, self.number, round_]))
        table = self.fit(data).calibrate_tests(*self.tests, draws=CALIBRATION_DRAWS, seed=round_).table
        return table.reset_index().rename_axis("rank").reset_index()


def each(function, items):
    """The function's result for each item that has one, by the item's key."""
    results = {}
    for key, item in items.items():
        with contextlib.suppress(ss.SemError):
            results[key] = function(item)
    return results


def keys(items):
    return {key: key for key in items}


def rows_of(null):
    return [group.cases for group in null.groups]


def one_draw(scheme, rows, number):
    (selections,) = scheme.selections([number])
    drawn = selected_cases(rows, selections)
    return [replace(selection, values=cases.values) for selection, cases in zip(selections, drawn, strict=True)]


def plain(models):
    return models[0].statistic - sum(wider.statistic for wider in models[1:])


def run_cell(folder, number, round_):
    """Every other round also calibrates one sample."""
    cell = Cell(number)
    jobs = {"samples": cell.samples}
    if round_ % 2 == 0 and not cell.design.difference:
        jobs["calibration"] = cell.calibration
    labels = {"cell": number, "round": round_, "design": cell.design.name, "population": cell.population.__name__}
    for name, job in jobs.items():
        path = folder / f"{name}-{number:02}-{round_}.csv"
        if not path.exists():
            job(round_).assign(**labels).to_csv(path, index=False)


def main(folder, rounds=6):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with quietly():
        for round_, number in itertools.product(range(int(rounds)), range(len(CELLS))):
            run_cell(folder, number, round_)
    print_tables(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
