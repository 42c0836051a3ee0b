"""Factor scores, each row under its own parameters."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import times_vector
from semsyntax.data.cases import Cases
from semsyntax.estimation.fitted import FittedModel
from semsyntax.models.interactions.moderated.density import Density, row_sets
from semsyntax.models.interactions.moderated.kind import ModeratedParameters
from semsyntax.models.interactions.moderated.moderators import filled
from semsyntax.models.interactions.moderated.start import moderated_blocks
from semsyntax.models.interactions.results import refuse_bartlett
from semsyntax.results.diagnostics.factor_scores import scorer_of


@scorer_of.register(ModeratedParameters)
class PosteriorMeans:
    """E[η | y] = μ_η + Cov(η, y)·Σ⁻¹(y − μ), with the row's own moments (Curran and others 2014)."""

    def __init__(self, fitted: FittedModel, index: int, bartlett: bool, cases: Cases) -> None:
        refuse_bartlett(fitted, bartlett)
        self.values = fitted.values
        self.block = moderated_blocks(fitted.model)[index]
        self.places = [self.block.ram.p + list(cases.side).index(column) for column in self.block.link.columns]

    def scores(self, values: Array) -> Array:
        link = self.block.link
        p = link.paths.p
        moderators = filled(values[:, self.places], self.block.sample.raw(), link.columns)
        found = np.empty((len(values), link.paths.size - p))
        for rows in row_sets(values[:, :p], moderators, link.columns, link.paths.size**2 + len(self.values)):
            varying = link.varying(self.values, rows.moderators, len(rows.present))
            density = Density(link.paths, rows, link.by_profile(self.values, varying))
            state = density.state
            found[rows.rows] = state.mean[rows.profile, p:] + times_vector(state.cov[rows.profile, p:, :p], density.z)
        return found
