"""The model that `ss.efa` fits: one exploratory block of all the items."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from semsyntax.common.counts import whole_number
from semsyntax.common.errors import DataError, SpecificationError
from semsyntax.engine.fitted import FittedModel
from semsyntax.engine.pipeline import estimate
from semsyntax.estimators.least_squares import UnweightedLeastSquares
from semsyntax.estimators.weights import DiagonalWeight, Weight
from semsyntax.kinds.exploratory.items import items_of, named_items
from semsyntax.kinds.exploratory.rotation.arguments import read_arguments
from semsyntax.kinds.exploratory.rotation.methods import ROTATIONS
from semsyntax.kinds.exploratory.rotation.recipe import recipe_for
from semsyntax.kinds.exploratory.sets import most_factors, too_many_factors
from semsyntax.sample.columns import as_frame, refuse_covariance_matrix
from semsyntax.sample.from_summary import summaries_by_group
from semsyntax.sample.group import GroupSample
from semsyntax.syntax.operators import LOADING
from semsyntax.syntax.statements import Relation
from semsyntax.syntax.writing import written_name

_DESIGN_OPTIONS = ("group", "cluster", "sampling_weights")
_BLOCK = "efa"
DEFAULTS = {"bounds": "pos_var"}


class StandardizedLeastSquares(UnweightedLeastSquares):
    """ULS of the correlations, F = Σ (sᵢⱼ − σᵢⱼ)²/(sᵢᵢ·sⱼⱼ), with the estimates left in the items' units."""

    def weight(self, sample: GroupSample) -> Weight:
        return DiagonalWeight(sample.units**-2)


class Analysis:
    def __init__(self, data: Any, ov_names: object, options: Mapping[str, Any]) -> None:
        self.options = _free_of_units(options)
        self.frame: pd.DataFrame | None = None
        if isinstance(data, str):
            raise DataError('efa takes the data first, and no model. For model text with efa("a")*, use sem.')
        if data is not None:
            self.frame = as_frame(data)
            refuse_covariance_matrix(self.frame)
            self.items = items_of(self.frame, ov_names, _reserved(options))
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
        """Refuse now what would be refused after the smaller models have been fitted."""
        method = ROTATIONS[self.options.get("rotation", "geomin")]
        recipe_for(method, read_arguments(self.options.get("rotation_args", {})), self.items, self.factors(count))

    def model(self, count: int) -> str:
        left = " + ".join(f'efa("{_BLOCK}")*{factor}' for factor in self.factors(count))
        return f"{left} =~ {' + '.join(map(written_name, self.items))}"

    def fitted(self, count: int) -> FittedModel:
        """The statements are those of `model`, without the time that the grammar takes to load."""
        statements = [Relation(f, LOADING, item, efa=_BLOCK) for f in self.factors(count) for item in self.items]
        return estimate(statements, self.frame, {**DEFAULTS, **self.options})


def factor_counts(nfactors: object, items: int) -> list[int]:
    """The distinct numbers, rising."""
    is_several = isinstance(nfactors, Iterable) and not isinstance(nfactors, str)
    counts = set()
    for entry in nfactors if is_several and isinstance(nfactors, Iterable) else [nfactors]:
        count = whole_number("nfactors", entry, least=1)
        if count > most_factors(items):
            raise too_many_factors(count, items)
        counts.add(count)
    if not counts:
        raise SpecificationError("nfactors is empty. Give a number, or several, such as range(1, 5).")
    return sorted(counts)


def _free_of_units(options: Mapping[str, Any]) -> Mapping[str, Any]:
    preset = options.get("estimator")
    if preset is None or type(preset.estimator) is not UnweightedLeastSquares:
        return options
    return {**options, "estimator": replace(preset, estimator=StandardizedLeastSquares())}


def _reserved(options: Mapping[str, Any]) -> Sequence[Any]:
    return [*(options[name] for name in _DESIGN_OPTIONS if name in options), *options.get("aux", ())]
