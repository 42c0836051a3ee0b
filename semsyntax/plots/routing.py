"""The course of each arrow, straight for a path if there is room and else curved, and the place of its number."""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import count

import numpy as np

from semsyntax.plots.graph import Arrow
from semsyntax.plots.placement import Placement
from semsyntax.plots.shapes import Box, Curve, Label, Sheet, along, bounds, line, unit
from semsyntax.plots.text import FAINT, NUMBER_SIZE


def _port(name: str, towards: complex, placement: Placement) -> complex:
    """Where a line leaves a variable. In a stack that is the side, so that it clears the neighbours."""
    box = placement.boxes[name]
    flow = placement.flow
    offset = towards - box.centre
    ahead = along(offset, flow)
    if name not in placement.outward or abs(ahead) < 1:
        return box.rim(offset)
    sideways = along(unit(offset), flow * 1j) * 0.3 * box.extent(flow * 1j)
    return box.rim(flow * ahead) + sideways * flow * 1j


def straight_paths(arrows: Sequence[Arrow], placement: Placement, sheet: Sheet) -> dict[Arrow, Curve]:
    """The paths that can be straight: nothing is in the way, and no other path joins the same variables."""
    paths = [arrow for arrow in arrows if arrow.directed]
    pairs = [{arrow.tail, arrow.head} for arrow in paths]
    curves = {}
    for arrow, pair in zip(paths, pairs, strict=True):
        tail, head = _ends(arrow, placement)
        end = _port(arrow.head, tail.centre, placement)
        start = _port(arrow.tail, end, placement)
        if arrow.head not in placement.outward:
            end = head.rim(start - head.centre)
        curve = line(start, end)
        if pairs.count(pair) == 1 and abs(end - start) >= 30 and not sheet.blocked(curve, (tail, head)):
            curves[arrow] = curve
            sheet.draw(curve, weight=5 if arrow.op == "=~" else 2)
    return curves


def curved(arrow: Arrow, placement: Placement, sheet: Sheet, residuals: Mapping[str, complex]) -> Curve:
    """The curve that hits no variable and crosses the fewest lines. `residuals` are the indicators' outer ends."""
    ends = _ends(arrow, placement)
    least = math.inf
    for cost, curve in sorted(_courses(arrow, placement, residuals), key=lambda course: course[0]):
        if cost < least and (cost := cost + 1.5 * sheet.shared_ink(curve)) < least:
            cost += 200 * sheet.blocked(curve, ends)
            if cost < least:
                best = curve
                least = cost
    sheet.draw(best, weight=1 if arrow.directed else 0.1)
    return best


def _ends(arrow: Arrow, placement: Placement) -> tuple[Box, Box]:
    return placement.boxes[arrow.tail], placement.boxes[arrow.head]


def _courses(arrow: Arrow, placement: Placement, residuals: Mapping[str, complex]) -> Iterator[tuple[float, Curve]]:
    """Possible curves, each with a cost for its looks."""
    tail, head = _ends(arrow, placement)
    chord = head.centre - tail.centre
    abreast = abs(along(chord, placement.flow)) < 1
    stacked = arrow.tail in placement.outward and arrow.head in placement.outward
    if abreast and stacked:
        outward = placement.outward[arrow.tail]
        ports = {} if arrow.directed else residuals
        start = ports.get(arrow.tail, tail.rim(outward))
        end = ports.get(arrow.head, head.rim(outward))
        # Pointed arches of one length cross at an angle, where round ones would merge.
        yield next(_arches(start, end, outward, min(0.8, abs(end - start) / 220), taper=0.3))
        yield from ((cost + 90, c) for cost, c in _arches(tail.rim(-outward), head.rim(-outward), -outward, 0.3))
        return
    if abreast and not arrow.directed:
        # Short arches end nearer to each other than long ones do, so that they nest.
        lean = unit(chord) * 0.9 * max(0.0, 1 - abs(chord) / 320)
        for side in (-placement.flow, placement.flow):
            start = tail.point(side + lean)
            end = head.point(side - lean)
            yield from _arches(start, end, side, 0.42, taper=0.12 + 0.2 * min(1.0, abs(chord) / 400))
    # The straight line, curved more and more to either side.
    for cost, curvature in ((8, 0.16), (12, 0.28), (18, 0.42), (26, 0.6), (36, 0.85), (50, 1.2)):
        for lift in (-1j * curvature * chord, 1j * curvature * chord):
            start = _port(arrow.tail, tail.centre + 0.28 * chord + lift, placement)
            end = _port(arrow.head, head.centre - 0.28 * chord + lift, placement)
            inset = 0.28 * (end - start)
            yield cost, Curve((start, start + inset + 0.8 * lift, end - inset + 0.8 * lift, end))


def _arches(
    start: complex, end: complex, side: complex, rise: float, taper: float = 0.12
) -> Iterator[tuple[float, Curve]]:
    """Curves that leave two variables of one rank towards the same side."""
    chord = end - start
    height = 14 + rise * abs(chord) / (1 + abs(chord) / 2400)
    for cost, stretch in ((0, 1.0), (12, 1.3), (16, 0.7), (22, 1.7)):
        lift = stretch * height * side
        yield cost, Curve((start, start + lift + taper * chord, end + lift - taper * chord, end))


# The place of each arrow's number: on the arrow if there is room, and never on a variable or another number.


_STOPS = np.linspace(0.1, 0.9, 41)


def labelled(text: str, curve: Curve, sheet: Sheet, best_stop: float) -> Label:
    """`best_stop` is the share of the way along the curve at which the number looks best."""
    label = Label(text, 0, NUMBER_SIZE, backed=True)
    size = label.box
    on = curve.at(_STOPS)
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
    return _written(label.moved(complex(centre)), sheet)


def _written(label: Label, sheet: Sheet) -> Label:
    """The label on the sheet: where it is, or moved as little as it takes to touch nothing."""
    directions = np.exp(2j * np.pi * np.arange(16) / 16)
    rings = (radius * directions for radius in count(0, 3))
    free = (ring[~sheet.overlaps(label.centre + ring, label.box)] for ring in rings)
    moved = label.moved(complex(next(shifts[0] for shifts in free if len(shifts))))
    sheet.occupy(moved.box)
    return moved


# A residual variance as a short arrow into its variable, and any other variance as a small loop.


# Up is best, then down, then the sides and the slants.
_DEGREES = (-90, 90, 0, 180, -45, -135, 45, 135, -65, -115, 65, 115, -25, -155, 25, 155)
_DIRECTIONS = [cmath.rect(1, math.radians(angle)) for angle in _DEGREES]


Mark = tuple[Curve, Label]


def anywhere(arrow: Arrow, box: Box, residual: bool, sheet: Sheet) -> Mark:
    """In the first direction that is clear, or else the clearest."""
    least = math.inf
    middle = bounds(sheet.boxes).centre.real
    for place, direction in enumerate(_DIRECTIONS):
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
            best = curve, label
            least = cost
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
    return curve, _written(label, sheet) if label.text else label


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
