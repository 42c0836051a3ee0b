"""One set's standardized solution, and what is derived from it."""

from dataclasses import dataclass

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import correlation, submatrix
from semsyntax.compiler.paths import PathModel, PathState
from semsyntax.engine.reported import Reported
from semsyntax.kinds.exploratory.rotation.arrangement import explained
from semsyntax.kinds.exploratory.turning import Turning

SALIENT = 0.3


@dataclass(frozen=True, eq=False)
class Pattern:
    loadings: Array
    """Λ, for items and factors of unit variance."""
    correlations: Array
    """Φ."""

    @property
    def communalities(self) -> Array:
        """diag(Λ·Φ·Λᵀ): the share of each item's variance that these factors give it."""
        return (self.loadings @ self.correlations * self.loadings).sum(axis=1)

    @property
    def explained(self) -> Array:
        """Each factor's part of the sum of the communalities."""
        return explained(self.loadings, self.correlations)


def pattern_of(reported: Reported, turning: Turning) -> Pattern:
    own = turning.set
    ram = reported.optimum.model.blocks[own.block].ram
    items = np.array([ram.variables.index(name) for name in own.items])
    factors = np.array([ram.variables.index(name) for name in own.factors])
    cov = PathState(PathModel(ram, ()), reported.values).cov
    deviations = np.sqrt(cov.diagonal())
    loadings = reported.values[turning.loadings] * deviations[factors] / deviations[items, None]
    return Pattern(loadings, correlation(submatrix(cov, factors, factors)))
