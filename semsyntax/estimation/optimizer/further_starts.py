"""The starts: the usual one, two structured ones, and as many random ones as are wanted."""

from collections.abc import Iterator

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import SpecificationError
from semsyntax.common.lazy import lazy
from semsyntax.estimation.optimizer.crossing import FreedUnits, marker_indices, point_at, with_free_markers
from semsyntax.estimation.optimizer.descent import minimize_freely, usable_point
from semsyntax.estimation.optimizer.screening import screen, surface_of
from semsyntax.estimation.optimizer.start import start_values
from semsyntax.likelihood.loss import Loss, Point
from semsyntax.spec.compiler.model import compile_model
from semsyntax.spec.compiler.recoded import well_conditioned


class StartPoints:
    """The starts of one loss."""

    def __init__(self, loss: Loss) -> None:
        self.loss = loss
        self.model = loss.model

    def fixed(self) -> Iterator[Array]:
        """Start values: the usual guess, the solution with the markers freed, and then plain values.

        A composite's first weight is often near zero, and in its units the others then diverge. So there the solution
        with the markers freed comes first, which is the same for every order of the indicators.
        """
        weights = [p for p in self.model.table.parameters if p.is_weight and p.free]
        frees_first = bool(weights) and all(p.start is None for p in weights) and self._markers_only_set_scales
        if frees_first:
            yield from self._with_freed_markers(roughly=True)
        yield start_values(self.model, self.loss.samples)
        if not frees_first:
            yield from self._with_freed_markers()
        yield start_values(self.model, self.loss.samples, plain=True)

    def _with_freed_markers(self, roughly: bool = False) -> Iterator[Array]:
        """Without markers there are no Newton steps, so the last digits take many iterations; `roughly` skips them."""
        point = None if self._unmarked is None else _start_point(self._unmarked)
        if point is None:
            return
        if roughly:
            yield from self._screened([point], damping=1e-4)
        else:
            yield self._units.restored(minimize_freely(point).point.values)

    def _screened(self, unmarked: list[Point], **options: float) -> Iterator[Array]:
        """Rough solutions from starts with the markers freed, in the model's own units."""
        loss = self._unmarked
        assert loss is not None
        thetas = np.array([point.theta for point in unmarked])
        for theta in screen(surface_of(loss), thetas, loss.unit, **options).theta:
            yield self._units.restored(loss.model.values(theta, loss.constants))

    def random(self, seeds: range) -> list[Point]:
        """A point for each seed that gives a usable one. Some have come part of the way with the markers freed."""
        if not self._markers_only_set_scales:
            return _drawn(self.loss, seeds)
        assert self._unmarked is not None
        # Under theta, a start in the model itself would mostly diverge toward a Heywood case that it cannot reach.
        direct = [] if self._units.variance_of else [seed for seed in seeds if seed % 5 == 4]
        unmarked = _drawn(self._unmarked, [seed for seed in seeds if seed not in direct])
        restored = self._screened(unmarked) if unmarked else ()
        return _drawn(self.loss, direct) + [point for values in restored if (point := usable_point(self.loss, values))]

    @lazy
    def _units(self) -> FreedUnits:
        return FreedUnits(self.model)

    @lazy
    def _unmarked(self) -> Loss | None:
        """The loss with the markers freed, and the residual variances that only give ordinal items their units."""
        if not marker_indices(self.model.table) and not self._units.variance_of:
            return None
        try:
            model = compile_model(with_free_markers(self._units.table()))
        except SpecificationError:
            return None
        if self.loss.is_discrepancy:
            model = well_conditioned(model, self.loss.samples)
        return self.loss.for_model(model)

    @lazy
    def _markers_only_set_scales(self) -> bool:
        """Whether the model with its markers freed is the same model, judged at one arbitrary point."""
        if self._unmarked is None or self.model.restrictions:
            return False
        free = _start_point(self._unmarked, seed=1)
        if free is None:
            return False
        marked = point_at(self.loss, self._units.restored(free.values))
        return bool(np.isclose(marked.value, free.value, rtol=1e-8))


def _start_point(loss: Loss, seed: int | None = None) -> Point | None:
    return usable_point(loss, start_values(loss.model, loss.samples, seed=seed))


def _drawn(loss: Loss, seeds: range | list[int]) -> list[Point]:
    return [point for seed in seeds if (point := _start_point(loss, seed))]
