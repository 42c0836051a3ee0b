"""A path diagram and the formats that it comes in."""

import os
from pathlib import Path

from semsyntax.common.errors import SpecificationError
from semsyntax.common.lazy import lazy
from semsyntax.common.saving import destination, save
from semsyntax.pictures.dot import dot_of, pinned
from semsyntax.pictures.graph import Graph
from semsyntax.pictures.graphviz import rendered
from semsyntax.pictures.scene import Scene, scene_of
from semsyntax.pictures.svg import svg_of


class Diagram:
    """A path diagram, as `Fit.diagram` returns it. It shows itself in a notebook."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    @lazy
    def _scene(self) -> Scene:
        return scene_of(self._graph)

    def svg(self) -> str:
        """One `<svg>` element, which can be a file of its own or part of an HTML page."""
        return svg_of(self._scene)

    def dot(self) -> str:
        """The variables and arrows in Graphviz's language, without positions. This needs no extra."""
        return dot_of(self._graph)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the format that the name ends in: `.svg`, `.png`, `.pdf`, or `.dot` (also `.gv`)."""
        file = destination(path, "model.svg")
        save(file, self._content(file))

    def _content(self, file: Path) -> bytes:
        match file.suffix.lower()[1:]:
            case "svg":
                return self.svg().encode()
            case "dot" | "gv":
                return self.dot().encode()
            case "png" | "pdf" as format:
                return rendered(pinned(self._scene, raster=format == "png"), format)
        raise SpecificationError(f"The format of '{file.name}' is unknown. End the name in .svg, .png, .pdf or .dot.")

    def _repr_svg_(self) -> str:
        return self.svg()

    def __repr__(self) -> str:
        return "<Diagram: show it in a notebook, or write it with .save('model.svg')>"
