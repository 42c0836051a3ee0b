"""The integrated likelihood of any number of clusters, a bounded number at a time."""

from collections.abc import Iterator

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

    def at(self, moments: Levels) -> "WoodburyLikelihood":
        return WoodburyLikelihood(self, moments)


class WoodburyLikelihood:
    """Minus the log-likelihood, NaN outside its domain, and its derivatives."""

    def __init__(self, sample: ClusterSums, moments: Levels) -> None:
        self.sample, self.moments = sample, moments
        self._kept: list[Integrated] | None = None
        if sample.size <= _MOST_KEPT:
            self._kept = list(self.states())
        self.value = sum(state.value for state in self.states())

    def states(self) -> Iterator[Integrated]:
        if self._kept is not None:
            return iter(self._kept)
        return (Integrated(piece, self.moments) for piece in self.sample.pieces)

    @lazy
    def gradient(self) -> Levels:
        gradients = [state.gradient for state in self.states()]
        if len(gradients) == 1:
            return gradients[0]
        within, between = zip(*gradients, strict=True)
        return Levels(Within(*map(sum, zip(*within, strict=True))), Between(*map(sum, zip(*between, strict=True))))

    def information(self, directions: Levels, observed: bool) -> Array:
        """The expected information, or the Hessian for moments that are linear in the parameters."""
        total = np.zeros((sum(directions.counts),) * 2)
        for state in self.states():
            derivatives = Derivatives(state, directions)
            total += derivatives.hessian() if observed else derivatives.expected_information()
        return total

    def scoring_matrix(self, directions: Levels) -> Array:
        return self.information(directions, observed=False)

    def scores(self, directions: Levels) -> Array:
        """Each cluster's gradient, clusters × directions."""
        return np.concatenate([Derivatives(state, directions).scores() for state in self.states()])
