"""The integrated likelihood of any number of clusters, a bounded number at a time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import CHUNK_ELEMENTS
from semsyntax.kinds.twolevel.likelihood.derivatives import Derivatives
from semsyntax.kinds.twolevel.likelihood.integrated import Integrated
from semsyntax.kinds.twolevel.likelihood.sums import PatternSums
from semsyntax.kinds.twolevel.moments import Between, Levels, Within
from semsyntax.kinds.twolevel.rows import ClusteredRows

# Past this many numbers in the pieces' patterns, their states are computed again instead of kept.
_MOST_KEPT = CHUNK_ELEMENTS
_MOST_DERIVATIVES_KEPT = 2 * CHUNK_ELEMENTS


class ClusterSums:
    def __init__(self, rows: ClusteredRows) -> None:
        self.rows = rows
        width = rows.by_row.shape[1]
        effects = len(rows.variables.between) + 1
        # The largest array holds Aₐ for each cluster and each moment of the within level.
        directions = width * (width + 3) // 2
        parts = rows.parts(2 * CHUNK_ELEMENTS // (directions * effects**2), 4 * CHUNK_ELEMENTS // width**2)
        self.pieces = [PatternSums(part) for part in parts]
        self.size = sum(piece.scatter.size for piece in self.pieces) + rows.count * effects**2
        self.operations = 10 * self.size * effects
        """Roughly the cost of one direction of the information."""

    def at(self, moments: Levels) -> "WoodburyLikelihood":
        return WoodburyLikelihood(self, moments)


class WoodburyLikelihood:
    """Minus the log-likelihood, NaN outside its domain, and its derivatives."""

    def __init__(self, sample: ClusterSums, moments: Levels) -> None:
        self.sample = sample
        self.moments = moments
        self._kept: list[Integrated] | None = None
        self._last: tuple[Levels, list[Derivatives]] | None = None
        if sample.size <= _MOST_KEPT:
            self._kept = list(self.states())
        self.value = 0.0
        self.cancellation = 0.0
        for state in self.states():
            self.value += state.value
            self.cancellation = max(self.cancellation, state.cancellation)

    def states(self) -> Iterator[Integrated]:
        if self._kept is not None:
            return iter(self._kept)
        return (Integrated(piece, self.moments) for piece in self.sample.pieces)

    @lazy
    def gradient(self) -> Levels:
        gradients = [state.gradient for state in self.states()]
        if len(gradients) == 1:
            return gradients[0]
        within = _totals([gradient.within for gradient in gradients])
        between = _totals([gradient.between for gradient in gradients])
        return Levels(Within(*within), Between(*between))

    def information(self, directions: Levels, observed: bool) -> Array:
        """The expected information, or the Hessian for moments that are linear in the parameters."""
        total = np.zeros((sum(directions.counts),) * 2)
        for derivatives in self._derivatives(directions):
            total += derivatives.hessian() if observed else derivatives.expected_information()
        return total

    def _derivatives(self, directions: Levels) -> Iterable[Derivatives]:
        """Both kinds of information and the scores share most of their work, which is kept if it is small."""
        if self._last is not None and self._last[0] is directions:
            return self._last[1]
        pieces = (Derivatives(state, directions) for state in self.states())
        if self.sample.size * directions.counts[0] > _MOST_DERIVATIVES_KEPT:
            return pieces
        self._last = (directions, list(pieces))
        return self._last[1]

    def scores(self, directions: Levels) -> Array:
        """Each cluster's gradient, clusters × directions."""
        return np.concatenate([derivatives.scores() for derivatives in self._derivatives(directions)])


def _totals(pieces: Sequence[Sequence[Array]]) -> list[Array]:
    """The sum of each field over the pieces."""
    return [np.sum(field, axis=0) for field in zip(*pieces, strict=True)]
