"""The ends of several starts: which is best, and what the user is told of the others."""

from collections.abc import Sequence
from dataclasses import dataclass

from semsyntax.common.lazy import lazy
from semsyntax.common.wording import listing
from semsyntax.corrections.linearization import restricted_inverse
from semsyntax.losses.end import Descent

# Values of f that differ by less than this many units are one optimum.
_SAME = 1e-7
# Another optimum is a rival if its chi-square is within this ratio, or this distance, of the lowest.
_RIVAL_RATIO = 1.25
_RIVAL_DISTANCE = 10.0


class End:
    """Where one start ended, with what it is ranked by."""

    def __init__(self, descent: Descent) -> None:
        self.descent = descent
        self.loss = descent.point.loss
        self.value = float(descent.point.value)

    @lazy
    def is_proper(self) -> bool:
        """Whether it is an optimum, and an identified one."""
        if not self.descent.converged:
            return False
        information = self.descent.point.scoring_matrix()
        return not restricted_inverse(information, self.descent.tangent, self.loss.model.bordered)[1].size

    @lazy
    def has_imaginary_factor(self) -> bool:
        """Whether a factor's whole variance is negative. With that variance fixed at 1, there is no such optimum."""
        states = (moments.paths for moments in self.descent.point.implied)
        return any((state.cov.diagonal()[state.model.p :] < 0).any() for state in states)

    @property
    def statistic(self) -> float:
        """The chi-square; or −2·log L, if the loss is no discrepancy."""
        statistic = 2 * self.loss.count * self.value
        return max(statistic, 0.0) if self.loss.is_discrepancy else statistic

    def is_lower(self, other: "End") -> bool:
        return self.value < other.value - _SAME * self.loss.unit - self.loss.error

    def is_clearly_lower(self, other: "End") -> bool:
        """By a tenth, and by more than one more parameter would gain by chance."""
        tenth = 0.1 * other.statistic if self.loss.is_discrepancy else 0.0
        return self.statistic < other.statistic - max(3.84 * self.loss.unit, tenth)

    def is_better(self, other: "End") -> bool:
        """Convergence counts first, then identification, then the value. A tie goes to `other`."""
        if self.descent.converged != other.descent.converged:
            return self.descent.converged
        if self.is_proper != other.is_proper:
            return self.is_proper
        return self.is_lower(other)


def best_of(ends: Sequence[End]) -> End:
    """The lowest identified optimum. `ends` begins with that of the first start.

    One with an imaginary factor displaces the first start's real optimum only if it is clearly lower. Otherwise the
    estimates would turn on how the factors were scaled, for a gain that means nothing.
    """
    best = _first_ranked(ends)
    first = ends[0]
    if best is first or not best.has_imaginary_factor:
        return best
    if not first.is_proper or first.has_imaginary_factor:
        return best
    best_real = _first_ranked([end for end in ends if end.is_proper and not end.has_imaginary_factor])
    return best if best.is_clearly_lower(best_real) else best_real


def _first_ranked(ends: Sequence[End]) -> End:
    best = ends[0]
    for end in ends[1:]:
        if end.is_better(best):
            best = end
    return best


@dataclass(frozen=True)
class Starts:
    """The record of a search. Its figures are chi-squares, before any scaling."""

    tried: int = 1
    statistics: tuple[float, ...] = ()
    """Of the distinct identified optima, rising."""
    used: float | None = None
    """Of the optimum that is used, if lower ones with an imaginary factor were passed over."""
    first: float | None = None
    """Of the optimum that the first start led to, if a lower one is used."""
    unreached: float | None = None
    """The lowest that a start came to without finding an identified optimum, if that is clearly below them all."""
    is_cut_short: bool = False
    """Whether the optimum is in doubt, and the model too large for random starts that were not asked for."""
    is_preliminary: bool = False
    """Whether the figures are those of a fit that only gave the estimator its start."""
    figure: str = "chi-square"
    """What the figures are: for a loss that is no discrepancy, deviances, −2·log L."""

    def listed(self) -> str:
        gaps = [high - low for low, high in zip(self.statistics, self.statistics[1:], strict=False)]
        digits = 3 if min(gaps, default=1.0) > 0.002 else 6
        return listing((f"{statistic:.{digits}f}" for statistic in self.statistics), most=5)

    @property
    def has_rival(self) -> bool:
        """Whether another optimum is near the lowest, or is the one that a single start would have given."""
        if len(self.statistics) < 2:
            return False
        lowest, second = self.statistics[:2]
        is_near_by_ratio = self.figure == "chi-square" and second < _RIVAL_RATIO * lowest
        return self.first is not None or is_near_by_ratio or second < lowest + _RIVAL_DISTANCE

    def problems(self) -> list[str]:
        """The warnings that the search gives cause for."""
        found = []
        whose = " in the ML fit that this estimator starts from" if self.is_preliminary else ""
        if self.has_rival:
            choice = "The lowest is used."
            if self.used is not None:
                choice = (
                    f"That of {self.used:.3f} is used: the slightly better fit takes a factor of negative variance."
                )
            usual = "" if self.first is None else f" A single start ends at {self.first:.3f}, as other programs may."
            found.append(
                f"The {self.tried} starts ended at {len(self.statistics)} different optima{whose}, with {self.figure}s "
                f"of {self.listed()}. {choice}{usual} Several optima often mean that the model is wrong "
                "for these data, or that they hardly determine it."
            )
        if self.unreached is not None:
            found.append(
                f"One of the {self.tried} starts came down to a {self.figure} of {self.unreached:.3f}{whose}, below "
                f"the best optimum's {self.statistics[0]:.3f}, but found no identified optimum there. These "
                "estimates are the best that could be found, and only a local optimum."
            )
        if self.is_cut_short:
            found.append(
                "A fit like this one may have ended at a local optimum. The model is so large that no random starts "
                "were tried; ask for some, as with rstarts=20."
            )
        return found


ONE_START = Starts()


def record_of(ends: Sequence[End], tried: int) -> Starts:
    """`ends` begins with that of the first start."""
    proper = [end for end in ends if end.is_proper] if tried > 1 else []
    if not proper:
        return Starts(tried)
    distinct: list[End] = []
    for end in sorted(proper, key=lambda end: end.value):
        if not distinct or distinct[-1].is_lower(end):
            distinct.append(end)
    best = best_of(ends)
    first = ends[0]
    # An end that failed under restrictions may be low only because it breaks them.
    feasible = [end for end in ends if end.descent.converged or not end.loss.model.restrictions]
    lowest = min(feasible, key=lambda end: end.value)
    return Starts(
        tried,
        tuple(end.statistic for end in distinct),
        used=best.statistic if distinct[0].is_lower(best) else None,
        first=first.statistic if first.is_proper and best.is_lower(first) else None,
        unreached=lowest.statistic if lowest.is_clearly_lower(distinct[0]) else None,
        figure="chi-square" if best.loss.is_discrepancy else "deviance",
    )
