"""The same moments in two fits, whose groups and variables may stand in different orders."""

from collections.abc import Hashable

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.engine.fitted import FittedModel
from semsyntax.sample.group import GroupSample


def group_order(source: FittedModel, target: FittedModel) -> list[int]:
    """For each group of `target`, its place in `source`."""
    places: dict[Hashable, int] = {sample.label: place for place, sample in enumerate(source.samples)}
    return [0] if len(places) == 1 else [places[sample.label] for sample in target.samples]


def variable_order(source: tuple[str, ...], target: tuple[str, ...]) -> Array:
    """For each name of `target`, its place in `source`."""
    places = {name: place for place, name in enumerate(source)}
    return np.array([places[name] for name in target], dtype=np.intp)


def moment_order(source: GroupSample, target: GroupSample) -> Array:
    """For each moment of `target`, its place in the vector of `source`."""
    layout = source.layout
    order = variable_order(source.names, target.names)
    covariates = variable_order(source.request.covariates, target.request.covariates) if _given(source) else order[:0]
    square = layout.split(np.arange(layout.size))[1][np.ix_(order, order)]
    return np.concatenate([layout.reordered(order, covariates), target.layout.triangle(square)]).astype(np.intp)


def _given(sample: GroupSample) -> bool:
    """Whether the moments are conditional on covariates that are not among their variables."""
    return len(sample.request.covariates) > len(sample.covariates)
