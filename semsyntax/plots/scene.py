"""A whole diagram as shapes, strokes and text, each in its final place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from semsyntax.plots.graph import Arrow, Graph, Panel
from semsyntax.plots.placement import LINE_HEIGHT, Placement, placed, sizes_of
from semsyntax.plots.routing import anywhere, between, beyond, curved, labelled, straight_paths
from semsyntax.plots.shapes import Box, Curve, Label, Sheet, bounds, unit
from semsyntax.plots.text import ALARM, FAINT, INK, NAME_SIZE, NUMBER_SIZE, TITLE_SIZE

_MARGIN = 8.0
_PANEL_GAP = 36.0


@dataclass(frozen=True)
class Stroke:
    curve: Curve
    two_headed: bool
    dashed: bool
    faint: bool

    @property
    def colour(self) -> str:
        return FAINT if self.faint else INK

    @property
    def head_length(self) -> float:
        return 4.5 if self.faint else 7.0

    @property
    def shaft(self) -> Curve:
        """The curve up to the bases of its arrowheads."""
        a, b, c, d = self.curve.controls
        start = a + self.head_length * unit(b - a) if self.two_headed else a
        return Curve((start, b, c, d + self.head_length * unit(c - d)))


@dataclass(frozen=True)
class Scene:
    shapes: tuple[Box, ...] = ()
    strokes: tuple[Stroke, ...] = ()
    labels: tuple[Label, ...] = ()

    @property
    def frame(self) -> Box:
        return bounds([*self.shapes, *(label.box for label in self.labels)], (s.curve for s in self.strokes))

    @property
    def page(self) -> tuple[int, int]:
        """The width and height of a finished scene."""
        frame = self.frame
        return math.ceil(frame.width + 2 * _MARGIN), math.ceil(frame.height + 2 * _MARGIN)

    def moved(self, shift: complex) -> "Scene":
        return Scene(
            tuple(shape.moved(shift) for shape in self.shapes),
            tuple(replace(stroke, curve=stroke.curve.moved(shift)) for stroke in self.strokes),
            tuple(label.moved(shift) for label in self.labels),
        )

    def __add__(self, other: "Scene") -> "Scene":
        return Scene(self.shapes + other.shapes, self.strokes + other.strokes, self.labels + other.labels)

    def captioned(self, text: str, size: float, colour: str, below: bool = False) -> "Scene":
        frame = self.frame
        centre = frame.centre + (1j if below else -1j) * (frame.height / 2 + size + 2)
        return self + Scene(labels=(Label(text, centre, size, colour),)) if text else self


def scene_of(graph: Graph) -> Scene:
    sizes = sizes_of(graph.panels)
    scene = _tiled([_panel(panel, placed(panel, sizes, graph.downward)) for panel in graph.panels])
    for alarm in reversed(graph.alarms):
        scene = scene.captioned(alarm, NAME_SIZE, ALARM)
    scene = scene.captioned(graph.footnote, NUMBER_SIZE, INK, below=True)
    frame = scene.frame
    return scene.moved(complex(_MARGIN, _MARGIN) + frame.half - frame.centre)


def _tiled(panels: Sequence[Scene]) -> Scene:
    """Panels in a grid that is about as wide as a screen's shape, with their tops in line."""
    frames = [panel.frame for panel in panels]
    width = max(frame.width for frame in frames) + _PANEL_GAP
    height = max(frame.height for frame in frames) + _PANEL_GAP

    def misshape(columns: int) -> float:
        rows = math.ceil(len(panels) / columns)
        return abs(math.log(columns * width / (1.6 * rows * height))) + 0.3 * (rows * columns - len(panels))

    columns = min(range(1, len(panels) + 1), key=misshape)
    scene = Scene()
    for k, (panel, frame) in enumerate(zip(panels, frames, strict=True)):
        scene += panel.moved(complex(k % columns * width, k // columns * height + frame.height / 2) - frame.centre)
    return scene


def _panel(panel: Panel, placement: Placement) -> Scene:
    sheet = Sheet(placement.boxes.values())
    curves, labels = _routed(panel, placement, sheet)
    # Short arrows have the fewest places for a number, so they choose first.
    for arrow in sorted(curves, key=lambda a: (a.op != "=~", len(curves[a].points))):
        if arrow.text and not arrow.variance:
            stop = 0.58 if arrow.op == "=~" else 0.5
            labels.append(labelled(arrow.text, curves[arrow], sheet, stop))
    explained = panel.explained
    strokes = [
        Stroke(curve, not a.directed and not (a.variance and a.head in explained), a.fixed, a.variance)
        for a, curve in curves.items()
    ]
    for variable in panel.variables:
        lines = [Label(text, 0, NAME_SIZE) for text in variable.lines]
        if variable.note:
            lines.append(Label(variable.note, 0, NUMBER_SIZE - 1, FAINT))
        top = placement.boxes[variable.name].centre - 0.5j * LINE_HEIGHT * (len(lines) - 1)
        labels += [label.moved(top + 1j * LINE_HEIGHT * k) for k, label in enumerate(lines)]
    shapes = tuple(placement.boxes[v.name] for v in panel.variables)
    scene = Scene(shapes, tuple(strokes), tuple(label for label in labels if label.text))
    return scene.captioned(panel.title, TITLE_SIZE, INK)


def _routed(panel: Panel, placement: Placement, sheet: Sheet) -> tuple[dict[Arrow, Curve], list[Label]]:
    """Every arrow's curve, and the variances' numbers."""
    boxes = placement.boxes
    explained = panel.explained
    labels = {}
    curves = straight_paths(panel.arrows, placement, sheet)
    variances = [arrow for arrow in panel.arrows if arrow.variance]
    # Indicators' residuals go in a row beyond their stack, unless paths come in from there.
    outer_ends = {}

    for arrow in variances:
        if arrow.head in placement.beset:
            curves[arrow], labels[arrow] = between(arrow, boxes[arrow.head], placement.flow, sheet)
        elif outward := placement.outward.get(arrow.head):
            curves[arrow], labels[arrow] = beyond(arrow, boxes[arrow.head], outward, sheet)
            tail = labels[arrow].box.rim(outward) if arrow.text else curves[arrow].controls[0]
            outer_ends[arrow.head] = tail + 3.5 * outward
    rest = [arrow for arrow in panel.arrows if arrow not in curves and not arrow.variance]
    for arrow in sorted(rest, key=lambda a: (not a.directed, abs(boxes[a.head].centre - boxes[a.tail].centre))):
        curves[arrow] = curved(arrow, placement, sheet, outer_ends)
    for arrow in variances:
        if arrow not in curves:
            curves[arrow], labels[arrow] = anywhere(arrow, boxes[arrow.head], arrow.head in explained, sheet)
    return curves, list(labels.values())
