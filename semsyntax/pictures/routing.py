"""The course of each arrow between two variables: straight for a path if there is room, else curved."""

from collections.abc import Iterator, Mapping, Sequence

from semsyntax.pictures.graph import Arrow
from semsyntax.pictures.placement import Placement
from semsyntax.pictures.shapes import Box, Curve, along, line, unit
from semsyntax.pictures.sheet import Sheet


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
    found = {}
    for arrow, pair in zip(paths, pairs, strict=True):
        curve = straight(arrow, placement)
        cramped = abs(curve.controls[3] - curve.controls[0]) < 30
        if pairs.count(pair) == 1 and not cramped and not sheet.blocked(curve, _ends(arrow, placement)):
            found[arrow] = curve
            sheet.draw(curve)
    return found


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
    sheet.draw(best)
    return best


def _ends(arrow: Arrow, placement: Placement) -> tuple[Box, Box]:
    return placement.boxes[arrow.tail], placement.boxes[arrow.head]


def _courses(arrow: Arrow, placement: Placement, residuals: Mapping[str, complex]) -> Iterator[tuple[float, Curve]]:
    """Possible curves, each with a cost for its looks."""
    (tail, head), flow = _ends(arrow, placement), placement.flow
    chord = head.centre - tail.centre
    stacked = arrow.tail in placement.outward and arrow.head in placement.outward
    if abs(along(chord, flow)) < 1 and (stacked or not arrow.directed):
        for side in (-flow, flow):
            start, end = tail.rim(side), head.rim(side)
            outer = stacked and side == placement.outward[arrow.tail]
            if outer and not arrow.directed:
                start, end = residuals.get(arrow.tail, start), residuals.get(arrow.head, end)
            for cost, stretch in ((0, 1.0), (6, 1.4), (12, 0.7), (14, 1.9)):
                depth = stretch * (16 + 0.33 * abs(chord)) * side
                inset = 0.12 * chord
                curve = Curve((start, start + depth + inset, end + depth - inset, end))
                yield cost + 25 * (stacked and not outer), curve
        if stacked:
            return
    for cost, bend in ((8, 0.16), (12, 0.28), (18, 0.42), (26, 0.6), (36, 0.85), (50, 1.2)):
        for sign in (-1, 1):
            lift = sign * bend * chord * 1j
            first, second = tail.centre + 0.28 * chord + lift, head.centre - 0.28 * chord + lift
            start, end = _port(arrow.tail, first, placement), _port(arrow.head, second, placement)
            first, second = start + 0.28 * (end - start) + 0.8 * lift, end - 0.28 * (end - start) + 0.8 * lift
            yield cost, Curve((start, first, second, end))
