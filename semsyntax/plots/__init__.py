"""Path diagrams, and diagnostic plots drawn by matplotlib."""

from semsyntax.plots.diagram import Diagram

__all__ = ["Diagram"]
