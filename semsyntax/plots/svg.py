"""A scene as SVG. It has no ids, styles or scripts, so any number of them can share an HTML page."""

from html import escape

from semsyntax.plots.scene import Scene, Stroke
from semsyntax.plots.shapes import Box, Label
from semsyntax.plots.text import FONTS, INK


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


def _point(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _stroke(stroke: Stroke) -> str:
    shaft, tips = stroke.shaft.controls, stroke.curve.controls
    dashes = f' stroke-dasharray="{"2,1.5" if stroke.faint else "5,2"}"' if stroke.dashed else ""
    text = (
        f'<path d="M{_point(shaft[0])} C{" ".join(map(_point, shaft[1:]))}" fill="none" '
        f'stroke="{stroke.colour}" stroke-width="0.8"{dashes}/>'
    )
    for end in (0, 3) if stroke.two_headed else (3,):
        base, wing = shaft[end], 0.38j * (tips[end] - shaft[end])
        corners = " ".join(map(_point, (tips[end], base + wing, base - wing)))
        text += f'<polygon points="{corners}" fill="{stroke.colour}"/>'
    return text


def _shape(box: Box, paint: str) -> str:
    centre, half = box.centre, box.half
    if box.oval:
        return (
            f'<ellipse cx="{centre.real:.1f}" cy="{centre.imag:.1f}" '
            f'rx="{half.real:.1f}" ry="{half.imag:.1f}" {paint}/>'
        )
    return (
        f'<rect x="{(centre - half).real:.1f}" y="{(centre - half).imag:.1f}" '
        f'width="{box.width:.1f}" height="{box.height:.1f}" {paint}/>'
    )


def _label(label: Label) -> str:
    backing = _shape(label.box, 'fill="white"') if label.backed else ""
    return (
        f'{backing}<text x="{label.centre.real:.1f}" y="{label.centre.imag + 0.35 * label.size:.1f}" '
        f'font-size="{label.size:g}" fill="{label.colour}">{escape(label.text)}</text>'
    )
