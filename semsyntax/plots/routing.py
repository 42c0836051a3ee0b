"""The course of each arrow between two variables: straight for a path if there is room, else curved."""

from collections.abc import Iterator, Mapping, Sequence

from semsyntax.plots.graph import Arrow
from semsyntax.plots.placement import Placement
from semsyntax.plots.shapes import Box, Curve, along, line, unit
from semsyntax.plots.sheet import Sheet


def straight(arrow: Arrow, placement: Placement) -> Curve:
    tail, head = placement.boxes[arrow.tail], placement.boxes[arrow.head]
    end = _port(arrow.head, tail.centre, placement)
    start = _port(arrow.tail, end, placement)
    return line(start, end if arrow.head in placement.outward else head.rim(start - head.centre))


def _port(name: str, towards: complex, placement: Placement) -> complex:
    """Where a line leaves a variable. In a stack that is the side, so that it clears the neighbours."""
    box, flow = placement.boxes[name], placement.flow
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
        curve = straight(arrow, placement)
        cramped = abs(curve.controls[3] - curve.controls[0]) < 30
        if pairs.count(pair) == 1 and not cramped and not sheet.blocked(curve, _ends(arrow, placement)):
            curves[arrow] = curve
            sheet.draw(curve, weight=5 if arrow.op == "=~" else 2)
    return curves


def curved(arrow: Arrow, placement: Placement, sheet: Sheet, residuals: Mapping[str, complex]) -> Curve:
    """The curve that hits no variable and crosses the fewest lines. `residuals` are the indicators' outer ends."""
    ends = _ends(arrow, placement)
    best, least = None, float("inf")
    for cost, curve in sorted(_courses(arrow, placement, residuals), key=lambda course: course[0]):
        if cost < least and (cost := cost + 1.5 * sheet.shared_ink(curve)) < least:
            cost += 200 * sheet.blocked(curve, ends)
            if cost < least:
                best, least = curve, cost
    assert best is not None
    sheet.draw(best, weight=1 if arrow.directed else 0.1)
    return best


def _ends(arrow: Arrow, placement: Placement) -> tuple[Box, Box]:
    return placement.boxes[arrow.tail], placement.boxes[arrow.head]


def _courses(arrow: Arrow, placement: Placement, residuals: Mapping[str, complex]) -> Iterator[tuple[float, Curve]]:
    """Possible curves, each with a cost for its looks."""
    tail, head = _ends(arrow, placement)
    abreast = abs(along(head.centre - tail.centre, placement.flow)) < 1
    stacked = arrow.tail in placement.outward and arrow.head in placement.outward
    if abreast and stacked:
        outward = placement.outward[arrow.tail]
        ports = {} if arrow.directed else residuals
        start, end = ports.get(arrow.tail, tail.rim(outward)), ports.get(arrow.head, head.rim(outward))
        # Pointed arches of one length cross at an angle, where round ones would merge.
        yield next(_arches(start, end, outward, min(0.8, abs(end - start) / 220), taper=0.3))
        yield from ((cost + 90, c) for cost, c in _arches(tail.rim(-outward), head.rim(-outward), -outward, 0.3))
        return
    if abreast and not arrow.directed:
        # Short arches end nearer to each other than long ones do, so that they nest.
        chord = head.centre - tail.centre
        lean = unit(chord) * 0.9 * max(0.0, 1 - abs(chord) / 320)
        for side in (-placement.flow, placement.flow):
            start, end = (box.point(side + sign * lean) for box, sign in ((tail, 1), (head, -1)))
            yield from _arches(start, end, side, 0.42, taper=0.12 + 0.2 * min(1.0, abs(chord) / 400))
    yield from _bows(arrow, placement)


def _arches(
    start: complex, end: complex, side: complex, rise: float, taper: float = 0.12
) -> Iterator[tuple[float, Curve]]:
    """Curves that leave two variables of one rank towards the same side."""
    chord = end - start
    height = 14 + rise * abs(chord) / (1 + abs(chord) / 2400)
    for cost, stretch in ((0, 1.0), (12, 1.3), (16, 0.7), (22, 1.7)):
        lift = stretch * height * side
        yield cost, Curve((start, start + lift + taper * chord, end + lift - taper * chord, end))


def _bows(arrow: Arrow, placement: Placement) -> Iterator[tuple[float, Curve]]:
    """The straight line, bent more and more to either side."""
    tail, head = _ends(arrow, placement)
    chord = head.centre - tail.centre
    for cost, bend in ((8, 0.16), (12, 0.28), (18, 0.42), (26, 0.6), (36, 0.85), (50, 1.2)):
        for lift in (-1j * bend * chord, 1j * bend * chord):
            start = _port(arrow.tail, tail.centre + 0.28 * chord + lift, placement)
            end = _port(arrow.head, head.centre - 0.28 * chord + lift, placement)
            inset = 0.28 * (end - start)
            yield cost, Curve((start, start + inset + 0.8 * lift, end - inset + 0.8 * lift, end))
