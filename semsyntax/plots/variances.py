"""A residual variance as a short arrow into its variable, and any other variance as a small loop."""

import cmath
import math

import numpy as np

from semsyntax.plots.graph import Arrow, nearest_free
from semsyntax.plots.shapes import Box, Curve, Label, bounds, line, unit
from semsyntax.plots.sheet import Sheet
from semsyntax.plots.text import FAINT, NUMBER_SIZE

# Up is best, then down, then the sides and the slants.
_DIRECTIONS = tuple(cmath.rect(1, math.radians(a)) for a in (-90, 90, 0, 180, -45, -135, 45, 135))
_SLANTS = tuple(cmath.rect(1, math.radians(a)) for a in (-65, -115, 65, 115, -25, -155, 25, 155))


Mark = tuple[Curve, Label]


def anywhere(arrow: Arrow, box: Box, residual: bool, sheet: Sheet) -> Mark:
    """In the first direction that is clear, or else the clearest."""
    best, least = _mark(arrow, box, residual, _DIRECTIONS[0]), math.inf
    middle = bounds(sheet.boxes).centre.real
    for place, direction in enumerate((*_DIRECTIONS, *_SLANTS)):
        if least <= 0.1 * place:
            break
        curve, label = _mark(arrow, box, residual, direction)
        centre = np.array([label.centre])
        hits = sheet.blocked(curve, [box]) + int(sheet.overlaps(centre, label.box)[0])
        inward = abs(direction.imag) < 0.1 and direction.real * (middle - box.centre.real) > 1
        cost = (
            0.1 * place + 0.3 * inward + 100 * hits + 2 * sheet.shared_ink(curve) + sheet.crowding(centre, label.box)[0]
        )
        if cost < least:
            best, least = (curve, label), cost
    return _drawn(*best, sheet)


def beyond(arrow: Arrow, box: Box, outward: complex, sheet: Sheet) -> Mark:
    """On an indicator's outer side."""
    return _drawn(*_mark(arrow, box, True, outward), sheet)


def between(arrow: Arrow, box: Box, flow: complex, sheet: Sheet) -> Mark:
    """In the gap before an indicator in its stack, for one that has paths on both sides."""
    label = Label(arrow.text, 0, NUMBER_SIZE - 1, FAINT)
    if flow.real:
        foot = box.rim(-1j) - label.box.width / 2 - 2
        return _drawn(line(foot - 13j, foot), label.moved(foot + label.box.width / 2 + 4 - 8j), sheet)
    foot = box.rim(-1) + 6j
    return _drawn(line(foot - 15, foot), label.moved(foot - label.box.width / 2 - 3 - 9j), sheet)


def _drawn(curve: Curve, label: Label, sheet: Sheet) -> Mark:
    sheet.draw(curve)
    if label.text:
        label = nearest_free(label, sheet)
        sheet.occupy(label.box)
    return curve, label


def _mark(arrow: Arrow, box: Box, residual: bool, direction: complex) -> Mark:
    foot = box.point(direction)
    if residual:
        curve = line(foot + 15 * direction, foot)
    else:
        start, end = (box.rim(foot + side * 7j * direction - box.centre) for side in (1, -1))
        spread = 7 * unit(start - end)
        curve = Curve((start, start + 20 * direction + spread, end + 20 * direction - spread, end))
    label = Label(arrow.text, 0, NUMBER_SIZE - 1, FAINT)
    return curve, label.moved(foot + 17 * direction + label.box.rim(direction))
