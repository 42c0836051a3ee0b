"""Path diagrams, laid out by Graphviz, and diagnostic plots, drawn by matplotlib."""

from semsyntax.pictures.diagram import Diagram

__all__ = ["Diagram"]
