"""The same moments in two fits, whose groups and variables may stand in different orders."""

from collections.abc import Hashable

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.engine.fitted import FittedModel
from semsyntax.kinds.ordinal.layout import OrdinalLayout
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
    layout, order = source.layout, variable_order(source.names, target.names)
    head, square = layout.split(np.arange(layout.size))
    square = square[np.ix_(order, order)]
    if not isinstance(layout, OrdinalLayout):
        return target.layout.vector(head[order] if layout.means else None, square)
    location = np.concatenate([np.flatnonzero(layout.owner == variable) for variable in order])
    covariates = variable_order(source.request.covariates, target.request.covariates)
    slopes = head[len(location) :].reshape(layout.p, layout.k)[np.ix_(order, covariates)]
    return np.concatenate([location, slopes.ravel(), target.layout.triangle(square)]).astype(np.intp)
