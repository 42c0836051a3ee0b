"""A residual variance as a short arrow into its variable, and any other variance as a small loop."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from semsyntax.pictures.graph import Arrow
from semsyntax.pictures.labels import nearest_free
from semsyntax.pictures.shapes import Box, Curve, Label, line, unit
from semsyntax.pictures.sheet import Sheet
from semsyntax.pictures.text import FAINT, NUMBER_SIZE

# Up is best, then down, then the sides and the slants.
_DIRECTIONS = tuple(cmath.rect(1, math.radians(a)) for a in (-90, 90, 0, 180, -45, -135, 45, 135))
_SLANTS = tuple(cmath.rect(1, math.radians(a)) for a in (-65, -115, 65, 115, -25, -155, 25, 155))


def marked(
    arrow: Arrow, box: Box, residual: bool, sheet: Sheet, directions: Sequence[complex] = ()
) -> tuple[Curve, Label]:
    """The mark and its number, in the first direction that is clear, or else the clearest."""
    options = [_mark(arrow, box, residual, d) for d in directions or (*_DIRECTIONS, *_SLANTS)]
    costs = []
    for curve, label in options:
        centre, roomy = np.array([label.centre]), replace(label.box, height=label.box.height + 4)
        hits = sheet.blocked(curve, [box]) + int(sheet.overlaps(centre, label.box)[0])
        costs.append(100 * hits + 2 * sheet.shared_ink(curve) + int(sheet.covered(centre, roomy)[0]))
        if not costs[-1]:
            break
    curve, label = options[int(np.argmin(costs))]
    sheet.draw(curve)
    if label.text:
        label = nearest_free(label, sheet)
        sheet.boxes.append(label.box)
    return curve, label


def _mark(arrow: Arrow, box: Box, residual: bool, direction: complex) -> tuple[Curve, Label]:
    foot = box.rim(complex(direction.real * box.width, direction.imag * box.height))
    if residual:
        curve = line(foot + 15 * direction, foot)
    else:
        start, end = (box.rim(foot + side * 7j * direction - box.centre) for side in (1, -1))
        spread = 7 * unit(start - end)
        curve = Curve((start, start + 20 * direction + spread, end + 20 * direction - spread, end))
    label = Label(arrow.text, 0, NUMBER_SIZE - 1, FAINT)
    return curve, label.moved(foot + 17 * direction + label.box.rim(direction))
