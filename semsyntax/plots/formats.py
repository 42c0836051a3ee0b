"""A diagram as SVG, and in the DOT language: as a graph for Graphviz to lay out, or as a scene for it to paint.

The SVG has no ids, styles or scripts, so any number of diagrams can share an HTML page.
"""

import math
from collections.abc import Iterator
from html import escape

from semsyntax.plots.graph import Graph, Panel
from semsyntax.plots.scene import Scene, Stroke
from semsyntax.plots.shapes import Box, Label
from semsyntax.plots.text import ALARM, FAINT, FONTS, INK, NAME_SIZE, NUMBER_SIZE, printable


def svg_of(scene: Scene) -> str:
    width, height = scene.page
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" '
            f'viewBox="0 0 {width} {height}" role="img" aria-label="Path diagram" '
            f'font-family="{FONTS}" text-anchor="middle">',
            f'<rect width="{width}" height="{height}" fill="white"/>',
            *map(_stroke, scene.strokes),
            *(_shape(shape, f'fill="white" stroke="{INK}"') for shape in scene.shapes),
            *map(_label, scene.labels),
            "</svg>\n",
        ]
    )


def _svg_point(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _stroke(stroke: Stroke) -> str:
    shaft = stroke.shaft.controls
    tips = stroke.curve.controls
    dashes = f' stroke-dasharray="{"2,1.5" if stroke.faint else "5,2"}"' if stroke.dashed else ""
    text = (
        f'<path d="M{_svg_point(shaft[0])} C{" ".join(map(_svg_point, shaft[1:]))}" fill="none" '
        f'stroke="{stroke.colour}" stroke-width="0.8"{dashes}/>'
    )
    for end in (0, 3) if stroke.two_headed else (3,):
        base = shaft[end]
        wing = 0.38j * (tips[end] - base)
        corners = " ".join(map(_svg_point, (tips[end], base + wing, base - wing)))
        text += f'<polygon points="{corners}" fill="{stroke.colour}"/>'
    return text


def _shape(box: Box, paint: str) -> str:
    centre = box.centre
    half = box.half
    if box.oval:
        return (
            f'<ellipse cx="{centre.real:.1f}" cy="{centre.imag:.1f}" '
            f'rx="{half.real:.1f}" ry="{half.imag:.1f}" {paint}/>'
        )
    corner = centre - half
    return (
        f'<rect x="{corner.real:.1f}" y="{corner.imag:.1f}" width="{box.width:.1f}" height="{box.height:.1f}" {paint}/>'
    )


def _label(label: Label) -> str:
    backing = _shape(label.box, 'fill="white"') if label.backed else ""
    return (
        f'{backing}<text x="{label.centre.real:.1f}" y="{label.centre.imag + 0.35 * label.size:.1f}" '
        f'font-size="{label.size:g}" fill="{label.colour}">{escape(label.text)}</text>'
    )


# Cairo cannot paint a side of more than 32,767 pixels, and memory ends sooner.
_DPI = 300
_MAX_PIXELS = 8_000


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
