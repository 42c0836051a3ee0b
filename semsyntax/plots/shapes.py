"""Plane geometry in points, and the sheet that knows what is drawn where.

A position is a complex number, x + iy, with y growing down the page.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.plots.text import INK, width_of

_SPACING = 3.0


@dataclass(frozen=True)
class Box:
    """A rectangle, or the ellipse inside it."""

    centre: complex
    width: float
    height: float
    oval: bool = False

    @property
    def half(self) -> complex:
        return complex(self.width, self.height) / 2

    def extent(self, axis: complex) -> float:
        """Its size along 1 or 1j."""
        return self.width if axis.real else self.height

    def level(self, points: Array, margin: float = 0.0) -> Array:
        """Below 1 inside the shape grown by `margin`, and 1 on its outline."""
        offsets = points - self.centre
        x = abs(offsets.real) / (self.width / 2 + margin)
        y = abs(offsets.imag) / (self.height / 2 + margin)
        return np.hypot(x, y) if self.oval else np.maximum(x, y)

    def rim(self, direction: complex) -> complex:
        """Where a ray from the centre leaves the shape."""
        return self.centre + direction / float(self.level(np.asarray(self.centre + direction)))

    def point(self, direction: complex) -> complex:
        """The point of the outline that would lie in this direction if the shape were square or round."""
        return self.rim(complex(direction.real * self.width, direction.imag * self.height))

    def moved(self, shift: complex) -> "Box":
        return replace(self, centre=self.centre + shift)


@dataclass(frozen=True)
class Curve:
    """A cubic Bézier curve."""

    controls: tuple[complex, complex, complex, complex]

    def at(self, t: Array) -> Array:
        a, b, c, d = self.controls
        return (1 - t) ** 3 * a + 3 * (1 - t) * t * ((1 - t) * b + t * c) + t**3 * d

    @lazy
    def points(self) -> Array:
        """Close enough together to stand for the curve in a test for overlap."""
        return self.at(np.linspace(0, 1, int(np.abs(np.diff(self.controls)).sum() / _SPACING) + 3))

    def moved(self, shift: complex) -> "Curve":
        a, b, c, d = self.controls
        return Curve((a + shift, b + shift, c + shift, d + shift))


@dataclass(frozen=True)
class Label:
    text: str
    centre: complex
    size: float
    colour: str = INK
    backed: bool = False
    """Whether it hides the line under it."""

    @property
    def box(self) -> Box:
        return Box(self.centre, width_of(self.text, self.size) + 3, self.size + 1)

    def moved(self, shift: complex) -> "Label":
        return replace(self, centre=self.centre + shift)


def line(start: complex, end: complex) -> Curve:
    return Curve((start, start + (end - start) / 3, end - (end - start) / 3, end))


def unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 1


def along(vector: complex, axis: complex) -> float:
    """The component of a vector on a unit axis."""
    return (vector * axis.conjugate()).real


def bounds(boxes: Iterable[Box], curves: Iterable[Curve] = ()) -> Box:
    corners = [box.centre + sign * box.half for box in boxes for sign in (1, -1)]
    points = np.concatenate([corners, *(curve.points for curve in curves)])
    low = complex(points.real.min(), points.imag.min())
    high = complex(points.real.max(), points.imag.max())
    return Box((low + high) / 2, (high - low).real, (high - low).imag)


_CELL = 4.0
# Nearer than this to a line, a number may be taken for that line's.
_AIR = 14.0
# Past this many points of lines, a search tree finds those near a place, and only so many of them.
_MOST_SCANNED, _MOST_NEAR = 3_000, 64


class Sheet:
    def __init__(self, boxes: Iterable[Box]) -> None:
        self.boxes: list[Box] = []
        """Variables and labels."""
        self._centres = self._halves = self._points = np.empty(0, dtype=complex)
        self._owners = np.empty(0, dtype=np.intp)
        self._numbers: dict[Curve | None, int] = {None: -1}
        self._inked: dict[complex, float] = {}
        self._tree: Any = None
        for box in boxes:
            self.occupy(box)

    def occupy(self, box: Box) -> None:
        self.boxes.append(box)
        self._centres = np.append(self._centres, box.centre)
        self._halves = np.append(self._halves, box.half)

    def draw(self, curve: Curve, weight: float = 1.0) -> None:
        """`weight` says how much it matters that later lines keep off this one."""
        number = self._numbers.setdefault(curve, len(self._numbers))
        self._points = np.append(self._points, curve.points)
        self._owners = np.append(self._owners, np.full(len(curve.points), number))
        self._inked.update(dict.fromkeys(_cells(curve).difference(self._inked), weight))

    def blocked(self, curve: Curve, ends: Sequence[Box]) -> int:
        """How many boxes the curve touches. It may come up to those at its `ends`."""
        return sum(
            bool((box.level(curve.points, -1.0 if box in ends else 3.0) < 1).any())
            for box in self._near(curve.points, 3 + 3j)
        )

    def shared_ink(self, curve: Curve) -> float:
        """About the weight of each line that the curve crosses, and much more for one that it runs along."""
        return sum(self._inked.get(cell, 0.0) for cell in _cells(curve))

    def overlaps(self, centres: Array, size: Box, margin: float = 2.0) -> Array:
        """For each of the centres, whether a box of this size there would touch a variable or a label."""
        is_covered = np.zeros(len(centres), dtype=bool)
        for box in self._near(centres, size.half + margin * (1 + 1j)):
            offsets = centres - box.centre
            # The point of the new box that is nearest to the old one's centre.
            x = np.maximum(abs(offsets.real) - size.width / 2, 0)
            y = np.maximum(abs(offsets.imag) - size.height / 2, 0)
            is_covered |= box.level(box.centre + x + 1j * y, margin) < 1
        return is_covered

    def crowding(self, centres: Array, size: Box, labelled: Curve | None = None) -> Array:
        """For each of the centres, how much of other lines a box of this size there would hide or come near."""
        near = self._points_near(centres)
        offsets = self._points[near] - centres[:, None]
        distances = np.maximum(abs(offsets.real) - size.width / 2, abs(offsets.imag) - size.height / 2)
        return (np.clip(1 - distances / _AIR, 0, 1.2) ** 2 * (self._owners[near] != self._numbers[labelled])).sum(1)

    def _points_near(self, centres: Array) -> Array:
        if len(self._points) <= _MOST_SCANNED:
            return np.arange(len(self._points))
        if len(centres) == 1:
            return np.argpartition(abs(self._points - centres[0]), _MOST_NEAR)[:_MOST_NEAR]
        if self._tree is None or self._tree.n != len(self._points):
            from scipy.spatial import KDTree

            self._tree = KDTree(np.column_stack([self._points.real, self._points.imag]))
        return self._tree.query(np.column_stack([centres.real, centres.imag]), _MOST_NEAR)[1]

    def _near(self, points: Array, margin: complex) -> Iterator[Box]:
        """The boxes that come within `margin`, on both axes, of one of the points."""
        centres = self._centres
        halves = self._halves + margin
        close = np.ones(len(centres), dtype=bool)
        for part in (np.real, np.imag):
            close &= (part(centres - halves) < part(points).max()) & (part(centres + halves) > part(points).min())
        nearby = np.flatnonzero(close)
        offsets = points - centres[nearby, None]
        halves = halves[nearby, None]
        touched = (abs(offsets.real) < halves.real) & (abs(offsets.imag) < halves.imag)
        return (self.boxes[k] for k in nearby[touched.any(1)])


def _cells(curve: Curve) -> set[complex]:
    return set(np.round(curve.points / _CELL).tolist())
