"""The content of a path diagram, before anything has a place."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Variable:
    name: str
    lines: tuple[str, ...]
    """The name as it is shown."""
    latent: bool
    note: str = ""
    """Its mean or intercept."""


@dataclass(frozen=True)
class Arrow:
    """A loading (`=~`), a regression (`~`), or a covariance or variance (`~~`)."""

    tail: str
    head: str
    op: str
    text: str
    fixed: bool

    @property
    def directed(self) -> bool:
        return self.op != "~~"

    @property
    def variance(self) -> bool:
        return self.tail == self.head


@dataclass(frozen=True)
class Panel:
    title: str
    variables: tuple[Variable, ...]
    arrows: tuple[Arrow, ...]

    @property
    def explained(self) -> set[str]:
        """The variables whose variance is a residual's."""
        return {arrow.head for arrow in self.arrows if arrow.directed}


@dataclass(frozen=True)
class Graph:
    panels: tuple[Panel, ...]
    downward: bool
    alarms: tuple[str, ...]
    """Why the numbers cannot be trusted."""
    footnote: str
