"""What an SVG shows, read back from its text alone and measured with Adobe's metrics for Helvetica."""

import re
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import matplotlib
import numpy as np


class Patch(NamedTuple):
    centre: complex
    half: complex
    text: str = ""
    oval: bool = False

    def level(self, points):
        """Below 1 inside, 1 on the outline."""
        offsets = np.asarray(points) - self.centre
        x, y = abs(offsets.real) / self.half.real, abs(offsets.imag) / self.half.imag
        return np.hypot(x, y) if self.oval else np.maximum(x, y)

    def grid(self):
        steps = np.linspace(-1, 1, 15)
        return (self.centre + steps[:, None] * self.half.real + 1j * steps * self.half.imag).ravel()

    def touches(self, other):
        offset, reach = self.centre - other.centre, self.half + other.half
        near = abs(offset.real) < reach.real and abs(offset.imag) < reach.imag
        return near and (not self.oval or self.level(other.grid()).min() < 1)


class Line(NamedTuple):
    points: np.ndarray
    tips: list
    dashed: bool
    faint: bool

    @property
    def bend(self):
        chord = self.points[-1] - self.points[0]
        return abs(((self.points - self.points[0]) * abs(chord) / chord).imag).max()


@cache
def widths():
    metrics = (Path(matplotlib.get_data_path()) / "fonts/pdfcorefonts/Helvetica.afm").read_text()
    found = {chr(int(code)): int(width) for code, width in re.findall(r"C (\d+) ; WX (\d+)", metrics)}
    return found | {"−": 584}


def points_in(text):
    return [complex(float(x), float(y)) for x, y in re.findall(r"(-?[\d.]+),(-?[\d.]+)", text)]


class Drawn:
    def __init__(self, svg):
        root = ElementTree.fromstring(svg)
        self.size = complex(*map(float, root.get("viewBox").split()[2:]))
        self.shapes, self.texts, self.lines = [], [], []
        for element in root:
            self._read(element.tag.partition("}")[2], element.attrib, element.text)
        self.loose = [t for t in self.texts if all(s.level(t.centre) > 1 for s in self.shapes)]
        names = [[t for t in self.texts if s.level(t.centre) <= 1] for s in self.shapes]
        self.contents = list(zip(self.shapes, names, strict=True))
        self.nodes = {texts[0].text: shape for shape, texts in self.contents}

    def _read(self, tag, a, text):
        if tag == "ellipse":
            half = complex(float(a["rx"]), float(a["ry"]))
            self.shapes.append(Patch(complex(float(a["cx"]), float(a["cy"])), half, oval=True))
        elif tag == "rect" and "stroke" in a:
            half = complex(float(a["width"]), float(a["height"])) / 2
            self.shapes.append(Patch(complex(float(a["x"]), float(a["y"])) + half, half))
        elif tag == "text":
            size = float(a["font-size"])
            half = complex(sum(widths().get(c, 1000) for c in text) / 1000, 1) * size / 2
            self.texts.append(Patch(complex(float(a["x"]), float(a["y"]) - 0.3 * size), half, text))
        elif tag == "path":
            p, t = points_in(a["d"]), np.linspace(0, 1, 400)
            curve = sum(w * t**k * (1 - t) ** (3 - k) * p[k] for k, w in enumerate((1, 3, 3, 1)))
            self.lines.append(Line(curve, [], "stroke-dasharray" in a, a["stroke"] != "#000000"))
        elif tag == "polygon":
            self.lines[-1].tips.append(points_in(a["points"])[0])

    def collisions(self):
        found = [(a.text, b.text) for a, b in combinations(self.texts, 2) if a.touches(b)]
        found += [("variable", t.text) for s in self.shapes for t in self.loose if s.touches(t)]
        found += [("outline", t.text) for s, own in self.contents for t in own if s.level(t.grid()).max() > 1]
        found += [("variables", a.centre) for a, b in combinations(self.shapes, 2) if a.touches(b)]
        page = Patch(self.size / 2, self.size / 2)
        spread = [p.grid() for p in (*self.shapes, *self.texts)] + [line.points for line in self.lines]
        return found + [("page", points[0]) for points in spread if page.level(points).max() > 1]

    def nearest(self, point):
        return min(self.nodes, key=lambda name: abs(self.nodes[name].grid() - point).min())

    def arrows(self):
        """By the names at its tail and head, each line between two variables and the number nearest to it."""
        lines = [line for line in self.lines if not line.faint]
        numbers = {}
        for text in self.loose:
            gaps = [abs(line.points - text.centre).min() for line in lines]
            if min(gaps) < 3:
                numbers[int(np.argmin(gaps))] = text.text
        found = {}
        for k, line in enumerate(lines):
            start = line.tips[0] if len(line.tips) == 2 else line.points[0]
            found[self.nearest(start), self.nearest(line.tips[-1]), len(line.tips)] = line, numbers.get(k)
        return found
