"""Which indicators stand together, and on which side of their factor."""

from dataclasses import dataclass

from semsyntax.pictures.graph import Panel


@dataclass(frozen=True)
class Stack:
    """Indicators side by side, in the order of the model text."""

    factor: str
    members: tuple[str, ...]
    side: int
    """1 at the end of the picture that the arrows flow to, −1 at the end that they come from."""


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
    general = frozenset(f for f in measures if _is_general(f, measures, home))
    satellites = _satellites(panel, home, latent)
    leading = _leading(panel, measures, home, set(satellites.values()))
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


def _is_general(factor: str, measures: dict[str, list[str]], home: dict[str, str]) -> bool:
    hosts = [home[name] for name in measures[factor] if home[name] != factor]
    return len(set(hosts)) > 1 and 2 * len(hosts) > len(measures[factor])


def _leading(panel: Panel, measures: dict[str, list[str]], home: dict[str, str], satellites: set[str]) -> set[str]:
    """Exogenous factors that predict something, and whose indicators have no tie to the other end."""
    predictors = {a.tail for a in panel.arrows if a.op == "~"}
    leading = (predictors - panel.explained) & set(measures)
    ties = [
        {home.get(a.tail, a.tail), home.get(a.head, a.head)}
        for a in panel.arrows
        if (a.tail in home or a.head in home) and a.tail not in satellites
    ]
    while loose := {name for tie in ties if not tie <= leading for name in tie & leading}:
        leading -= loose
    return leading


def _satellites(panel: Panel, home: dict[str, str], latent: set[str]) -> dict[str, str]:
    found: dict[str, list[str]] = {}
    for arrow in panel.arrows:
        if arrow.op == "~" and arrow.head in home and arrow.tail not in home and arrow.tail not in latent:
            others = (a for a in panel.arrows if a is not arrow and a.directed)
            if not any(arrow.tail in (a.tail, a.head) for a in others):
                found.setdefault(arrow.head, []).append(arrow.tail)
    return {indicator: names[0] for indicator, names in found.items() if len(names) == 1}
