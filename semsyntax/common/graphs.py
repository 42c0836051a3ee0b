"""Searching a directed graph, such as a model's paths."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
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


def connected_sets(elements_of: Mapping[Node, Iterable[Hashable]]) -> list[list[Node]]:
    """The nodes, in their order, joined into sets wherever two of them share an element."""
    first_with: dict[Hashable, Node] = {}
    edges = {(node, first_with.setdefault(each, node)) for node, elements in elements_of.items() for each in elements}
    edges |= {(second, first) for first, second in edges}
    sets = []
    remaining = list(elements_of)
    while remaining:
        joined = reachable(remaining[:1], edges)
        sets.append([node for node in remaining if node in joined])
        remaining = [node for node in remaining if node not in joined]
    return sets
