"""What is on a panel so far, for finding room for the next line or label."""

from collections.abc import Iterable

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.pictures.shapes import Box, Curve, bounds

_CELL = 4.0


class Sheet:
    def __init__(self, boxes: Iterable[Box]) -> None:
        self.boxes = list(boxes)
        """Variables and labels."""
        self.curves: list[Curve] = []
        self._inked: set[complex] = set()

    def draw(self, curve: Curve) -> None:
        self.curves.append(curve)
        self._inked |= _cells(curve)

    def blocked(self, curve: Curve, ends: Iterable[Box] = ()) -> int:
        """How many boxes the curve touches. It may come up to those at its `ends`."""
        ends, reach = list(ends), bounds((), [curve])
        return sum(
            bool((box.level(curve.points, -1.0 if box in ends else 3.0) < 1).any())
            for box in self.boxes
            if _near(box, reach, 3.0)
        )

    def shared_ink(self, curve: Curve) -> int:
        """About 1 or 2 for each line that the curve crosses, and much more for one that it runs along."""
        return len(_cells(curve) & self._inked)

    def overlaps(self, centres: Array, size: Box) -> Array:
        """For each of the centres, whether a box of this size there would touch a variable or a label."""
        found, reach = np.zeros(len(centres), dtype=bool), _reach(centres, size)
        for box in self.boxes:
            if _near(box, reach, 2.0):
                offsets = centres - box.centre
                # The point of the new box that is nearest to the old one's centre.
                x = np.maximum(abs(offsets.real) - size.width / 2, 0)
                y = np.maximum(abs(offsets.imag) - size.height / 2, 0)
                found |= box.level(box.centre + x + 1j * y, 2.0) < 1
        return found

    def covered(self, centres: Array, size: Box, own: Curve | None = None) -> Array:
        """For each of the centres, how many points of other lines a box of this size there would hide."""
        points = np.concatenate([np.empty(0), *(c.points for c in self.curves if c is not own)])
        points = points[_reach(centres, size).level(points, 2.0) < 1]
        return (size.level(size.centre + points - centres[:, None], 1.5) < 1).sum(1)


def _cells(curve: Curve) -> set[complex]:
    return set(np.round(curve.points / _CELL).tolist())


def _near(a: Box, b: Box, margin: float) -> bool:
    offset, reach = a.centre - b.centre, a.half + b.half
    return abs(offset.real) < reach.real + margin and abs(offset.imag) < reach.imag + margin


def _reach(centres: Array, size: Box) -> Box:
    x, y = centres.real, centres.imag
    middle = complex(x.min() + x.max(), y.min() + y.max()) / 2
    return Box(middle, float(np.ptp(x)) + size.width, float(np.ptp(y)) + size.height)
