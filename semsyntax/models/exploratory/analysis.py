"""The models that `ss.efa` fits, and the table of their fit."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pandas as pd

from semsyntax.common.arguments import whole_number
from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.common.output import pvalue_text
from semsyntax.data.columns import as_frame, check_not_covariance_matrix
from semsyntax.data.from_summary import summaries_by_group
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.least_squares import UnweightedLeastSquares
from semsyntax.estimation.estimators.weights import DiagonalWeight, Weight
from semsyntax.estimation.fitted import FittedModel, working
from semsyntax.estimation.pipeline import estimate
from semsyntax.inference.comparison.difference import Difference, Pair, difference, method_for
from semsyntax.models.exploratory.criteria import ROTATIONS
from semsyntax.models.exploratory.identification import check_factor_count
from semsyntax.models.exploratory.items import items_of, named_items
from semsyntax.models.exploratory.rotation_settings import read_arguments, rotation_settings
from semsyntax.reports.document import Block, Note, count, decimal, without_empty_columns
from semsyntax.results.measures.catalogue import fit_measures
from semsyntax.syntax.statements import LOADING, Relation, written_name

_DESIGN_OPTIONS = ("group", "cluster", "sampling_weights")
_BLOCK = "efa"
DEFAULTS = {"bounds": "pos_var"}


class StandardizedLeastSquares(UnweightedLeastSquares):
    """ULS of the correlations, F = Σ (sᵢⱼ − σᵢⱼ)²/(sᵢᵢ·sⱼⱼ), with the estimates left in the items' units."""

    def weight(self, sample: GroupSample) -> Weight:
        return DiagonalWeight(sample.units**-2)


class Analysis:
    """The items and the options of a call, from which come models of one exploratory block."""

    def __init__(self, data: Any, ov_names: object, options: Mapping[str, Any]) -> None:
        self.options = _free_of_units(options)
        self.frame: pd.DataFrame | None = None
        if isinstance(data, str):
            raise DataError('efa takes the data first, and no model. For model text with efa("a")*, use sem.')
        if data is not None:
            self.frame = as_frame(data)
            check_not_covariance_matrix(self.frame)
            of_design = [options[name] for name in _DESIGN_OPTIONS if name in options]
            self.items = items_of(self.frame, ov_names, [*of_design, *options.get("aux", ())])
            self.columns = set(self.frame.columns)
        elif "sample_cov" in options:
            summaries = summaries_by_group(options["sample_cov"], options.get("sample_nobs"), None, None, ())
            cov = next(iter(summaries.values())).cov
            self.items = named_items(cov, ov_names)
            self.columns = set(cov.columns)
        else:
            raise DataError("There are no data. Pass a DataFrame, or sample_cov with sample_nobs.")

    def factors(self, count: int) -> list[str]:
        """f1, f2 and so on, unless the data have columns of those names."""
        stem = "f"
        while any(f"{stem}{number}" in self.columns for number in range(1, count + 1)):
            stem = "factor" if stem == "f" else f"{stem}_"
        return [f"{stem}{number}" for number in range(1, count + 1)]

    def check_rotation(self, count: int) -> None:
        """Raise now the errors that would otherwise come after the smaller models have been fitted."""
        method = ROTATIONS[self.options.get("rotation", "geomin")]
        arguments = read_arguments(self.options.get("rotation_args", {}))
        rotation_settings(method, arguments, self.items, self.factors(count))

    def model(self, count: int) -> str:
        left = " + ".join(f'efa("{_BLOCK}")*{factor}' for factor in self.factors(count))
        return f"{left} =~ {' + '.join(map(written_name, self.items))}"

    def fitted(self, count: int) -> FittedModel:
        """The statements are those of `model`, without the time that the grammar takes to load."""
        statements = [Relation(f, LOADING, item, efa=_BLOCK) for f in self.factors(count) for item in self.items]
        return estimate(statements, self.frame, {**DEFAULTS, **self.options})


def factor_counts(nfactors: object, items: int) -> list[int]:
    """The distinct numbers, rising."""
    entries = nfactors if isinstance(nfactors, Iterable) and not isinstance(nfactors, str) else [nfactors]
    counts = set()
    for entry in entries:
        count = whole_number("nfactors", entry, least=1)
        check_factor_count(count, items)
        counts.add(count)
    if not counts:
        raise SpecificationError("nfactors is empty. Give a number, or several, such as range(1, 5).")
    return sorted(counts)


def _free_of_units(options: Mapping[str, Any]) -> Mapping[str, Any]:
    preset = options.get("estimator")
    if preset is None or type(preset.estimator) is not UnweightedLeastSquares:
        return options
    return {**options, "estimator": replace(preset, estimator=StandardizedLeastSquares())}


# The fit of several numbers of factors, in one table.


_MEASURES = ("npar", "chisq", "df", "pvalue", "cfi", "tli", "rmsea", "srmr", "aic", "bic")
_CORRECTED = ("chisq_scaled", "df_scaled", "pvalue_scaled")
_INDICES = ("cfi", "tli", "rmsea")
_FORMATS = {"df": count, "df_diff": count, "pvalue": pvalue_text, "pvalue_diff": pvalue_text}
_TITLES = {
    "chisq": "Chi-square",
    "df": "df",
    "pvalue": "p",
    "chisq_diff": "Difference",
    "df_diff": "df",
    "pvalue_diff": "p",
}


def comparison_of(models: Mapping[int, FittedModel]) -> tuple[pd.DataFrame, list[str]]:
    """One row for each number of factors, and what the user must be told."""
    first = next(iter(models.values()))
    names = list(_MEASURES)
    if first.scaled_method is not None:
        names += [*_CORRECTED, *(f"{index}_{first.settings.model_type.usual_indices}" for index in _INDICES)]
    rows = [fitted.cached(fit_measures, ()).reindex(names) for fitted in models.values()]
    table = pd.DataFrame(rows, pd.Index(list(models), name="nfactors"))

    tests = [Difference(math.nan, 0)]
    for (fewer, restricted), (more, general) in pairwise(models.items()):
        pair = Pair(general, restricted, (f"the {more}-factor model", f"the {fewer}-factor model"))
        with working(general.table):
            tests.append(difference(pair, method_for(first, None)))
    table["chisq_diff"] = [test.stat for test in tests]
    table["df_diff"] = -table["df"].diff()
    table["pvalue_diff"] = [test.pvalue for test in tests]
    table["method"] = [test.method or math.nan for test in tests]
    table["converged"] = [fitted.converged for fitted in models.values()]
    table["admissible"] = [fitted.admissible for fitted in models.values()]
    # The problems of each fit already name a variance that is at its bound.
    notes = [note[0].upper() + note[1:] for test in tests for note in test.notes if "bound is active" not in note]
    return table, list(dict.fromkeys(notes))


def comparison_blocks(table: pd.DataFrame) -> list[Block]:
    """The corrected figures stand in for the plain ones, if there are any."""
    shown = table.copy()
    versions = []
    for name in ("chisq", "df", "pvalue", *_INDICES):
        for version in ("scaled", "robust"):
            if f"{name}_{version}" in table:
                shown[name] = table[f"{name}_{version}"]
                versions.append(version)
    blocks: list[Block] = [
        _table("Fit by Number of Factors", shown[["chisq", "df", "pvalue", *_INDICES, "srmr"]]),
        _table("Against the Row Above", shown[["chisq_diff", "df_diff", "pvalue_diff", "aic", "bic"]]),
    ]
    if versions:
        methods = ", ".join(table["method"].dropna().unique())
        differences = f" The differences are tested by {methods}." if methods else ""
        blocks.append(Note(f"The chi-square is scaled, and CFI, TLI and RMSEA are {versions[-1]}.{differences}"))
    return blocks


def _table(title: str, columns: pd.DataFrame) -> Block:
    header = ["Factors", *(_TITLES.get(name, name.upper()) for name in columns)]
    formats = [_FORMATS.get(name, decimal) for name in columns]
    rows = []
    for number, *values in columns.itertuples():
        rows.append((str(number), *(shown(value) for shown, value in zip(formats, values, strict=True))))
    return without_empty_columns(title, header, rows)
