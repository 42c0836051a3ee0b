"""Searching a directed graph, such as a model's paths."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def reachable(starts: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> set[Node]:
    """The `starts`, and all nodes to which some chain of (from, to) edges leads from them."""
    successors = defaultdict(set)
    for source, target in edges:
        successors[source].add(target)
    reached = set(starts)
    pending = list(reached)
    while pending:
        further = successors[pending.pop()] - reached
        reached |= further
        pending += further
    return reached
