"""Path diagrams, and diagnostic plots drawn by matplotlib."""

from semsyntax.pictures.diagram import Diagram

__all__ = ["Diagram"]
