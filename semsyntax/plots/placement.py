"""The size and place of each variable."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semsyntax.plots.graph import Panel, Variable
from semsyntax.plots.ranks import Arrangement, arrangement_of, ranked
from semsyntax.plots.shapes import Box, Sheet
from semsyntax.plots.text import NAME_SIZE, NUMBER_SIZE, width_of

LINE_HEIGHT = 14.0
_STACK_GAP = 10.0


@dataclass(frozen=True)
class Placement:
    boxes: dict[str, Box]
    flow: complex
    """The direction from causes to effects."""
    outward: dict[str, complex]
    """For each stacked indicator, the direction away from its factor."""
    beset: frozenset[str]
    """The indicators in stacks that have paths on both sides."""


def sizes_of(panels: Sequence[Panel]) -> dict[str, Box]:
    """Shapes that hold their text. They are alike in all panels, and all indicators' boxes are alike."""
    variables = [v for panel in panels for v in panel.variables]
    indicators = {a.head for panel in panels for a in panel.arrows if a.op == "=~"}
    kinds: dict[tuple[bool, bool], list[Variable]] = {}
    for v in variables:
        kinds.setdefault((v.latent, not v.latent and v.name in indicators), []).append(v)
    sizes: dict[str, Box] = {}
    for (latent, _), alike in kinds.items():
        width = max(width_of(text, NAME_SIZE) for v in alike for text in v.lines)
        width = max(width, *(width_of(v.note, NUMBER_SIZE) for v in alike))
        height = LINE_HEIGHT * max(len(v.lines) + bool(v.note) for v in alike)
        if latent:
            tall = max(42.0, 1.5 * height + 10)
            box = Box(0, max(64.0, (width + 10) / math.sqrt(1 - (height / tall) ** 2)), tall, oval=True)
        else:
            box = Box(0, max(40.0, width + 14), height + 12)
        sizes |= {v.name: box for v in alike}
    return sizes


def placed(panel: Panel, sizes: Mapping[str, Box], downward: bool) -> Placement:
    flow, across = (1j, 1 + 0j) if downward else (1 + 0j, 1j)
    arrangement = arrangement_of(panel)
    # Down the page, numbers stand side by side and need more room than when one is above the other.
    number = max((width_of(a.text, NUMBER_SIZE) for a in panel.arrows), default=0.0)
    breadths, offsets = _nodes(panel, arrangement, sizes, across, number + 14 if downward else 0.0)
    rank, place = ranked(panel, arrangement, breadths)
    place |= {name: place[first] + offset for name, (first, offset) in offsets.items()}
    rank |= {name: rank[first] for name, (first, _) in offsets.items()}
    extents = {name: box.extent(flow) for name, box in sizes.items()}
    depths = _depths(panel, rank, place, extents, 24 if downward else number)
    boxes = {name: sizes[name].moved(depths[rank[name]] * flow + place[name] * across) for name in rank}
    outward = {name: stack.side * flow for stack in arrangement.stacks for name in stack.members}
    for indicator, name in arrangement.satellites.items():
        distance = (extents[name] + extents[indicator]) / 2 + number + 56
        box = sizes[name].moved(boxes[indicator].centre)
        sheet = Sheet(boxes.values())
        while sheet.overlaps(np.array([box.centre + distance * outward[indicator]]), box, 8.0)[0]:
            distance += 60
        boxes[name] = box.moved(distance * outward[indicator])
    return Placement(boxes, flow, outward, arrangement.beset)


def _nodes(
    panel: Panel, arrangement: Arrangement, sizes: Mapping[str, Box], across: complex, least: float
) -> tuple[dict[str, float], dict[str, tuple[str, float]]]:
    """The breadth of each node of the layout; and for each stacked indicator, its node and its offset in it."""
    satellites = arrangement.satellites
    breadths: dict[str, float] = {}
    offsets: dict[str, tuple[str, float]] = {}
    for stack in arrangement.stacks:
        beside = [*stack.members, *(satellites[name] for name in stack.members if name in satellites)]
        gap = _STACK_GAP
        if stack.members[0] in arrangement.beset:
            gap = max(2.2 * _STACK_GAP, least)
        elif sum(a.op == "=~" and a.head in stack.members for a in panel.arrows) > 1.5 * len(stack.members):
            gap = 3 * _STACK_GAP
        step = max(least, gap + max(sizes[name].extent(across) for name in beside))
        breadths[stack.members[0]] = step * len(stack.members)
        for k, name in enumerate(stack.members):
            offsets[name] = stack.members[0], step * (k - (len(stack.members) - 1) / 2)
    free = [v.name for v in panel.variables if v.name not in offsets and v.name not in satellites.values()]
    room = 56 if arrangement.stacks else 76
    return {name: sizes[name].extent(across) + room for name in free} | breadths, offsets


def _depths(
    panel: Panel, rank: Mapping[str, int], place: Mapping[str, float], extents: Mapping[str, float], text: float
) -> list[float]:
    """Each rank's place along the flow. Wide fans and crowded gaps get more room."""
    count = max(rank.values()) + 1
    thickness = [max(extents[name] for name in rank if rank[name] == r) for r in range(count)]
    paths = [(a.tail, a.head) for a in panel.arrows if a.directed and a.tail in rank]
    depths = [0.0]
    for r in range(1, count):
        through = [(a, b) for a, b in paths if min(rank[a], rank[b]) < r <= max(rank[a], rank[b])]
        rise = max((abs(place[a] - place[b]) / abs(rank[a] - rank[b]) for a, b in through), default=0.0)
        crowding = len(through) / max(len({b for _, b in through}), len({a for a, _ in through}), 1)
        gap = max(60 + text, min(0.7 * rise, 260.0)) + 60 * min(crowding - 1, 4) * bool(through)
        depths.append(depths[-1] + gap + (thickness[r - 1] + thickness[r]) / 2)
    return depths
