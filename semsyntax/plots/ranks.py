"""The columns in which a diagram's nodes stand, and their order within each."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from semsyntax.common.graphs import reachable
from semsyntax.plots.graph import Panel
from semsyntax.plots.graphviz import run_graphviz

# Which indicators stand together, and on which side of their factor.


@dataclass(frozen=True)
class Stack:
    """Indicators side by side, in the order of the model text."""

    factor: str
    members: tuple[str, ...]
    side: int
    """1 at the end of the diagram that the arrows flow to, −1 at the end that they come from."""


@dataclass(frozen=True)
class Arrangement:
    stacks: tuple[Stack, ...]
    general: frozenset[str]
    """Factors that span other factors' stacks, and so stand on the far side of them."""
    satellites: dict[str, str]
    """By indicator, a covariate that predicts nothing else. It stands just beyond the indicator."""
    beset: frozenset[str]
    """The members of stacks that have paths on their outer side too."""


def arrangement_of(panel: Panel) -> Arrangement:
    latent = {v.name for v in panel.variables if v.latent}
    measures: dict[str, list[str]] = {}
    for arrow in panel.arrows:
        if arrow.op == "=~" and arrow.head not in latent:
            measures.setdefault(arrow.tail, []).append(arrow.head)
    home = _homes(measures)
    hosts = {factor: [home[name] for name in names if home[name] != factor] for factor, names in measures.items()}
    general = frozenset(f for f in measures if len(set(hosts[f])) > 1 and 2 * len(hosts[f]) > len(measures[f]))
    satellites = _satellites(panel, home, latent)
    # Exogenous factors that predict something lead, unless their indicators have a tie to the other end.
    leading = {a.tail for a in panel.arrows if a.op == "~" and a.tail in measures} - panel.explained
    ties = [
        {home.get(a.tail, a.tail), home.get(a.head, a.head)}
        for a in panel.arrows
        if (a.tail in home or a.head in home) and a.tail not in satellites.values()
    ]
    while loose := {name for tie in ties if not tie <= leading for name in tie & leading}:
        leading -= loose
    stacks = tuple(
        Stack(factor, members, -1 if factor in leading else 1)
        for factor, names in measures.items()
        if (members := tuple(name for name in names if home[name] == factor))
    )
    outer = {*satellites, *(name for factor in general for name in measures[factor])}
    outer |= {a.tail for a in panel.arrows if a.op == "~" and a.head not in home}
    beset = frozenset(name for s in stacks if outer.intersection(s.members) for name in s.members)
    return Arrangement(stacks, general, satellites, beset)


def _homes(measures: dict[str, list[str]]) -> dict[str, str]:
    """Each indicator's factor: of several, the one that names it earliest, unless that one includes others."""
    sets = {factor: set(names) for factor, names in measures.items()}
    # A factor that holds just one smaller factor, as a level holds a slope, keeps its indicators together.
    parts = {f: {frozenset(s) for s in sets.values() if s < sets[f]} for f in sets}
    broad = {f for f in sets if any(a.isdisjoint(b) for a in parts[f] for b in parts[f])}
    inner = {f for f in sets if any(sets[f] < sets[g] for g in sets if g not in broad)}
    claims = [
        ((factor in broad, factor in inner, place), name, factor)
        for factor, names in measures.items()
        for place, name in enumerate(names)
    ]
    home: dict[str, str] = {}
    for _, name, factor in sorted(claims, key=lambda claim: claim[0]):
        home.setdefault(name, next(f for f in sets if sets[f] == sets[factor]))
    return home


def _satellites(panel: Panel, home: dict[str, str], latent: set[str]) -> dict[str, str]:
    paths = Counter(name for a in panel.arrows if a.directed for name in {a.tail, a.head})
    lone = {name for name in paths if paths[name] == 1}.difference(home, latent)
    arrows = [a for a in panel.arrows if a.op == "~" and a.head in home and a.tail in lone]
    heads = Counter(a.head for a in arrows)
    return {a.head: a.tail for a in arrows if heads[a.head] == 1}


# Graphviz's layered layout of a panel, in which a stack of indicators counts as one node.


Links = dict[tuple[str, str], int]
# The weight of the link between a factor and its own stack, which keeps the two in line.
_MAIN = 50


def ranked(
    panel: Panel, arrangement: Arrangement, breadths: Mapping[str, float]
) -> tuple[dict[str, int], dict[str, float]]:
    """Each node's rank, and its place across the flow. A stack goes by the name of its first member."""
    links = _links(panel, arrangement, breadths)
    ids = {name: f"n{number}" for number, name in enumerate(breadths)}
    lines = ['digraph { nodesep=0.2; node [shape=box fixedsize=true label="" height=0.5];']
    lines += [f"{ids[name]} [width={breadths[name] / 72:.4f}];" for name in _declared(breadths, links)]
    rows = _level_rows(panel, arrangement, links, breadths)
    for (a, b), weight in links.items():
        # A link within a rank would only dictate the order there.
        if not any(a in row and b in row for row in rows):
            lines.append(f"{ids[a]} -> {ids[b]} [weight={4 if _mediators(a, b, breadths, links) else weight}];")
    for side in (1, -1):
        stacks = [stack for stack in arrangement.stacks if stack.side == side]
        row = [stack.members[0] for stack in stacks]
        # Stacks keep the model's order, unless their factors stand in several ranks and paths would cross.
        if side < 0 or [s.factor for s in stacks if s.factor not in arrangement.general] in rows:
            lines += [f"{ids[a]} -> {ids[b]};" for a, b in pairwise(row)]
        lines.append(_same_rank(row, ids))
    lines += [_same_rank(row, ids) for row in rows]
    layout = run_graphviz("\n".join([*lines, 'splines=""; }']), "dot", "plain").decode()
    # Each node's line has its id, and its position in inches, with y growing upwards.
    nodes = {words[1]: words for words in map(str.split, layout.splitlines()) if words[0] == "node"}
    place = {name: 72 * float(nodes[ids[name]][2]) for name in ids}
    height = {name: round(72 * float(nodes[ids[name]][3])) for name in ids}
    heights = sorted(set(height.values()), reverse=True)
    rank = {name: heights.index(height[name]) for name in ids}
    return rank, _centred(rank, place, links)


def _mediators(cause: str, effect: str, nodes: Iterable[str], links: Links) -> list[str]:
    return [name for name in nodes if (cause, name) in links and (name, effect) in links]


def _declared(nodes: Iterable[str], links: Links) -> list[str]:
    """Graphviz starts from this order. An outcome amid its mediators keeps the direct path in the middle."""
    order = list(nodes)
    for a, b in links:
        mediators = _mediators(a, b, order, links)
        if len(mediators) > 1:
            order.remove(b)
            order.insert(order.index(mediators[len(mediators) // 2]), b)
    return order


def _same_rank(names: Sequence[str], ids: Mapping[str, str]) -> str:
    return f"{{ rank=same; {' '.join(ids[name] for name in names)} }}" if len(names) > 1 else ""


def _links(panel: Panel, arrangement: Arrangement, nodes: Mapping[str, float]) -> Links:
    stack_of = {name: stack for stack in arrangement.stacks for name in stack.members}
    anchored = {stack.factor for stack in arrangement.stacks} - arrangement.general
    links: Links = {}
    for arrow in panel.arrows:
        tail, head = (stack_of[n].members[0] if n in stack_of else n for n in (arrow.tail, arrow.head))
        if not arrow.directed or tail not in nodes or (arrow.tail in stack_of and arrow.head in stack_of):
            continue
        stack = stack_of.get(arrow.head)
        backward = stack and (stack.side < 0 or tail in arrangement.general)
        is_main = stack and stack.factor == tail and tail not in arrangement.general
        # A cross-loading must not pull a factor away from its own indicators.
        if is_main or not stack or tail not in anchored:
            links[(head, tail) if backward else (tail, head)] = _MAIN if is_main else 1
    return links


def _level_rows(panel: Panel, arrangement: Arrangement, links: Links, nodes: Mapping[str, float]) -> list[list[str]]:
    """Sets of variables that look best abreast."""
    rows = [[a, b] for a, b in links if (b, a) in links]
    free = set(nodes) - {stack.members[0] for stack in arrangement.stacks} - arrangement.general
    sources = free - panel.explained
    pairs = [[a.tail, a.head] for a in panel.arrows if not a.directed and not a.variance]
    rows += [pair for pair in pairs if sources.issuperset(pair)]
    factors = [s.factor for s in arrangement.stacks if s.side > 0 and s.factor in free]
    # Factors that point only to their neighbours need no rank of their own.
    neighbours = {*pairwise(factors), *pairwise(reversed(factors))}
    onward = [(a, b) for a, b in links if a in factors and b in free]
    if all(link in neighbours or reachable([link[1]], links).isdisjoint(factors) for link in onward):
        rows.append(factors)
    return rows


def _centred(rank: Mapping[str, int], place: dict[str, float], links: Links) -> dict[str, float]:
    """Graphviz lines a node up with one of its neighbours; this moves whole ranks to the middle of them."""
    spans = [sorted((rank[a], rank[b])) for a, b in links]
    held = {r for low, high in spans if high - low > 1 for r in range(low, high)}
    last = max((rank[b] for (_, b), weight in links.items() if weight == _MAIN), default=max(rank.values()))
    both_ways = [(a, b, w) for link, w in links.items() for a, b in (link, link[::-1])]
    for r in [*range(last - 1, -1, -1), *range(last + 1, max(rank.values()) + 1)]:
        settled = r + 1 if r < last else r - 1
        ties = [(a, b, w) for a, b, w in both_ways if rank[a] == r and rank[b] == settled]
        main = [tie for tie in ties if tie[2] == _MAIN]
        is_shared = len(main) == 1 and any(w != _MAIN and b == main[0][1] for _, b, w in ties)
        if ties and (r not in held or main):
            chosen = ties if is_shared else main or ties
            shift = fmean(place[b] - place[a] for a, b, _ in chosen)
            place |= {name: place[name] + shift for name in place if rank[name] == r}
    return place
