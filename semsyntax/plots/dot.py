"""The DOT language: a graph for any Graphviz to lay out, and a finished scene for it to paint."""

import math
from collections.abc import Iterator

from semsyntax.plots.graph import Graph, Panel
from semsyntax.plots.scene import Scene, Stroke
from semsyntax.plots.shapes import Box
from semsyntax.plots.text import ALARM, FAINT, FONTS, INK, NAME_SIZE, NUMBER_SIZE, printable

# Cairo cannot paint a side of more than 32,767 pixels, and memory ends sooner.
_DPI, _MAX_PIXELS = 300, 8_000


def quoted(*lines: str) -> str:
    """Text that Graphviz shows as it is, although it reads `\\N` and `&lt;` as codes."""
    codes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(line).translate(codes) for line in lines) + '"'


def dot_of(graph: Graph) -> str:
    lines = [
        f'graph [rankdir={"TB" if graph.downward else "LR"} fontname="{FONTS}" labelloc=t];',
        f'node [fontname="{FONTS}" fontsize={NAME_SIZE:g}];',
        f'edge [fontname="{FONTS}" fontsize={NUMBER_SIZE:g} arrowsize=0.7];',
    ]
    if captions := [text for text in (*graph.alarms, graph.footnote) if text]:
        lines.append(f'graph [label={quoted(*captions)} fontcolor="{ALARM if graph.alarms else INK}"];')
    for number, panel in enumerate(graph.panels, 1):
        if panel.title:
            lines += [f"subgraph cluster_{number} {{", f'  graph [label={quoted(panel.title)} fontcolor="{INK}"];']
            lines += [*(f"  {line}" for line in _statements(panel, f"{number}: ")), "}"]
        else:
            lines += _statements(panel, f"{number}: " * (len(graph.panels) > 1))
    return "\n".join(["digraph model {", *(f"  {line}" for line in lines), "}\n"])


def _statements(panel: Panel, prefix: str) -> Iterator[str]:
    for v in panel.variables:
        label = quoted(*v.lines, *filter(None, [v.note]))
        yield f"{quoted(prefix + v.name)} [shape={'ellipse' if v.latent else 'box'} label={label}];"
    for arrow in panel.arrows:
        looks = [f"label={quoted(arrow.text)}"]
        looks += ["style=dashed"] * arrow.fixed + ["dir=both constraint=false"] * (not arrow.directed)
        looks += [f'color="{FAINT}" fontcolor="{FAINT}"'] * arrow.variance
        yield f"{quoted(prefix + arrow.tail)} -> {quoted(prefix + arrow.head)} [{' '.join(looks)}];"


def pinned(scene: Scene, raster: bool) -> str:
    width, height = scene.page
    dpi = min(_DPI, 72 * _MAX_PIXELS / max(width, height)) if raster else 72
    lines = [
        f'graph [viewport="{width},{height},1,{width / 2},{height / 2}" notranslate=true pad=0 margin=0];',
        f"graph [outputorder=edgesfirst dpi={math.floor(dpi)}];",
        f'node [shape=box fixedsize=shape fontname="{FONTS}" label="" fillcolor=white margin=0];',
        f"page [{_place(Box(complex(width, height) / 2, width, height), height)} style=invis];",
    ]
    lines += [f"page -> page [{_spline(stroke, height)}];" for stroke in scene.strokes]
    for k, shape in enumerate(scene.shapes):
        lines.append(f"s{k} [{_place(shape, height)} style=filled{' shape=ellipse' * shape.oval}];")
    for k, label in enumerate(scene.labels):
        lines.append(
            f"t{k} [{_place(label.box, height)} label={quoted(label.text)} fontsize={label.size:g} "
            f'fontcolor="{label.colour}" color=transparent{" style=filled" * label.backed}];'
        )
    return "\n".join(["digraph {", *lines, "}"])


def _point(point: complex, height: float) -> str:
    return f"{point.real:.2f},{height - point.imag:.2f}"


def _place(box: Box, height: float) -> str:
    return f'pos="{_point(box.centre, height)}" width={box.width / 72:.4f} height={box.height / 72:.4f}'


def _spline(stroke: Stroke, height: float) -> str:
    start, _, _, end = (_point(point, height) for point in stroke.curve.controls)
    shaft = " ".join(_point(point, height) for point in stroke.shaft.controls)
    return (
        f'pos="{f"s,{start} " * stroke.two_headed}e,{end} {shaft}" color="{stroke.colour}" penwidth=0.8 '
        f"arrowsize={stroke.head_length / 11:.2f}{' dir=both' * stroke.two_headed}{' style=dashed' * stroke.dashed}"
    )
