"""The call into Graphviz."""

import threading
from typing import Any

from semsyntax.common.errors import require

# Graphviz keeps its state in global variables.
_LOCK = threading.Lock()


def run_graphviz(source: str, program: str, format: str) -> bytes:
    """The program `dot` lays a graph out, and `nop2` paints one in which everything has its place already."""
    pygraphviz: Any = require("pygraphviz", "plot", "Drawing a path diagram")
    with _LOCK:
        graph = pygraphviz.AGraph(string=source)
        try:
            return bytes(graph.draw(format=format, prog=program))
        finally:
            graph.close()
