"""The place of each arrow's number: on the arrow if there is room, and never on a variable or another number."""

from itertools import count

import numpy as np

from semsyntax.pictures.shapes import Curve, Label
from semsyntax.pictures.sheet import Sheet
from semsyntax.pictures.text import NUMBER_SIZE

_STOPS = np.linspace(0.1, 0.9, 41)


def labelled(text: str, curve: Curve, sheet: Sheet, best_stop: float) -> Label:
    """`best_stop` is the share of the way along the curve at which the number looks best."""
    label = Label(text, 0, NUMBER_SIZE, backed=True)
    size, on = label.box, curve.at(_STOPS)
    normals = 1j * (curve.at(_STOPS + 0.01) - on)
    normals /= np.maximum(abs(normals), 1e-9)
    beside = normals * (abs(normals.real) * size.width / 2 + abs(normals.imag) * size.height / 2 + 1.5)
    centres = np.concatenate([on, on + beside, on - beside])
    costs = np.tile(9 * abs(_STOPS - best_stop), 3) + np.repeat([0, 9, 9.1], len(on))
    costs += 0.8 * sheet.crowding(centres, size, curve) + 1.5 * sheet.overlaps(centres, size, 6.0)
    for tip in (curve.controls[0], curve.controls[3]):
        costs += 12 * (size.level(tip - centres, 8.0) < 1)
    costs[sheet.overlaps(centres, size)] = np.inf
    centre = centres[costs.argmin()] if np.isfinite(costs.min()) else on[len(on) // 2]
    label = nearest_free(label.moved(complex(centre)), sheet)
    sheet.occupy(label.box)
    return label


def nearest_free(label: Label, sheet: Sheet) -> Label:
    """The label where it is, or moved as little as it takes to touch nothing."""
    turns = np.exp(2j * np.pi * np.arange(16) / 16)
    rings = (radius * turns for radius in count(0, 3))
    free = (ring[~sheet.overlaps(label.centre + ring, label.box)] for ring in rings)
    return label.moved(complex(next(shifts[0] for shifts in free if len(shifts))))
