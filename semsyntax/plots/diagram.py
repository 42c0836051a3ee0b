"""A path diagram and the formats that it comes in."""

import os

from semsyntax.common.errors import SpecificationError
from semsyntax.common.lazy import lazy
from semsyntax.common.output import destination, save
from semsyntax.plots.formats import dot_of, pinned, svg_of
from semsyntax.plots.graph import Graph
from semsyntax.plots.graphviz import run_graphviz
from semsyntax.plots.scene import Scene, scene_of


class Diagram:
    """A path diagram, as `Fit.diagram` returns it. It shows itself in a notebook."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    @lazy
    def _scene(self) -> Scene:
        return scene_of(self._graph)

    def svg(self) -> str:
        """The diagram as SVG.

        Returns:
            One `<svg>` element, which can be a file of its own or part of an HTML page.

        Raises:
            MissingExtraError: Without the `plot` extra.

        Examples:
            >>> fit = ss.sem("x4 ~ x1; x5 ~ x4 + x1", ss.datasets.holzinger_swineford())
            >>> fit.diagram().svg().startswith("<svg")
            True
        """
        return svg_of(self._scene)

    def dot(self) -> str:
        """The variables and arrows in Graphviz's language. This needs no extra.

        Returns:
            DOT text, without positions.

        Examples:
            >>> fit = ss.sem("x4 ~ x1; x5 ~ x4 + x1", ss.datasets.holzinger_swineford())
            >>> fit.diagram().dot().startswith("digraph")
            True
        """
        return dot_of(self._graph)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the diagram to a file.

        Args:
            path: Its ending sets the format: `.svg`, `.png`, `.pdf`, or `.dot` (also `.gv`).

        Raises:
            SpecificationError: If the format is unknown, or the file cannot be written.
            MissingExtraError: Without the `plot` extra, for all formats but DOT.

        Examples:
            >>> fit = ss.sem("x4 ~ x1; x5 ~ x4 + x1", ss.datasets.holzinger_swineford())
            >>> fit.diagram().save("model.svg")
        """
        file = destination(path, (".svg", ".png", ".pdf", ".dot", ".gv"))
        match file.suffix.lower()[1:]:
            case "svg":
                save(file, self.svg())
            case "dot" | "gv":
                save(file, self.dot())
            case "png" | "pdf" as format:
                save(file, run_graphviz(pinned(self._scene, raster=format == "png"), "nop2", format))
            case _:
                raise SpecificationError(
                    f"The format of '{file.name}' is unknown. End the name in .svg, .png, .pdf or .dot."
                )

    def _repr_svg_(self) -> str:
        return self.svg()

    def __repr__(self) -> str:
        return "<Diagram: show it in a notebook, or write it with .save('model.svg')>"
