"""The second step of the local method: the structural part, fitted to the factors' moments."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import is_positive_definite, weakest_combination
from semsyntax.common.wording import listing
from semsyntax.kinds.stepwise.influence import EstimatedMoments, in_group, on_moments
from semsyntax.kinds.stepwise.mapping import Mapping
from semsyntax.kinds.stepwise.measurement import Measurement
from semsyntax.kinds.stepwise.parts import Parts
from semsyntax.sample.sample import Sample


class FactorMoments(EstimatedMoments):
    """All groups' estimates of the factors' moments."""

    def __init__(self, parts: Parts, sample: Sample, blocks: Sequence[Measurement], values: Array) -> None:
        super().__init__(sample)
        self.blocks = blocks
        self.names = [block.roles.observed for block in parts.structure.table.blocks]
        measured = np.concatenate([block.part.rows for block in blocks])
        groups = np.array([parts.whole.parameters[row].block for row in measured])
        self._places = [np.flatnonzero(groups == group) for group in range(len(sample.groups))]
        self.mappings = []
        for group, names, places in zip(sample.groups, self.names, self._places, strict=True):
            rows = measured[places]
            self.mappings.append(Mapping(group, names, [parts.whole.parameters[row] for row in rows], values[rows]))

    def sample(self) -> Sample:
        groups = []
        for index, (observed, names, mapping) in enumerate(
            zip(self.observed.groups, self.names, self.mappings, strict=True)
        ):
            if not observed.is_observed.all():
                raise EstimationError(
                    f"Some variables are never observed together{observed.where}, and the local method needs every "
                    "covariance. Use sam_method='global'."
                )
            if not is_positive_definite(mapping.cov):
                involved = listing(names[i] for i in weakest_combination(mapping.cov))
                raise EstimationError(
                    f"The estimated covariance matrix of {involved}{observed.where} is not positive definite. "
                    "Use sam_method='global'."
                )
            groups.append(self.group_sample(index, names, mapping.mean, mapping.cov))
        return Sample(tuple(groups), group_column=self.observed.group_column)

    @lazy
    def _first_step_influence(self) -> Array:
        return np.hstack([block.influence for block in self.blocks])

    def influence(self, group: int) -> Array:
        """Through the group's observed moments, and through the measurement model."""
        mapping = self.mappings[group]
        direct = in_group(self.observed.groups, group, on_moments(mapping.sample, mapping.by_moment()))
        return direct + self._first_step_influence[:, self._places[group]] @ mapping.by_parameter()
