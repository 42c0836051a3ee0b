"""Plane geometry in points. A position is a complex number, x + iy, with y growing down the page."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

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
        x, y = abs(offsets.real) / (self.width / 2 + margin), abs(offsets.imag) / (self.height / 2 + margin)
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
    low, high = complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())
    return Box((low + high) / 2, (high - low).real, (high - low).imag)
