"""The two calls into Graphviz."""

import threading
from typing import Any

from semsyntax.common.errors import require

# Graphviz keeps its state in global variables.
_LOCK = threading.Lock()


def _run(source: str, program: str, format: str) -> bytes:
    pygraphviz: Any = require("pygraphviz", "plot", "Drawing a path diagram")
    with _LOCK:
        graph = pygraphviz.AGraph(string=source)
        try:
            return bytes(graph.draw(format=format, prog=program))
        finally:
            graph.close()


def positions(source: str) -> dict[str, complex]:
    """Where `dot` puts each node, in points, with y growing upwards. The nodes' names must be single words."""
    rows = (line.split() for line in _run(source, "dot", "plain").decode().splitlines())
    return {row[1]: 72 * complex(float(row[2]), float(row[3])) for row in rows if row[0] == "node"}


def rendered(source: str, format: str) -> bytes:
    """The picture of a graph in which everything has its place already."""
    return _run(source, "nop2", format)
