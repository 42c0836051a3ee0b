"""The second step of the local method: the structural part, fitted to the factors' moments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import is_positive_definite, weakest_combination
from semsyntax.common.wording import listing
from semsyntax.kinds.stepwise import influence
from semsyntax.kinds.stepwise.mapping import Mapping
from semsyntax.kinds.stepwise.measurement import Measurement
from semsyntax.kinds.stepwise.parts import Parts
from semsyntax.sample.gamma import CaseGamma, Gamma
from semsyntax.sample.group import GroupSample
from semsyntax.sample.sample import Sample


class FactorMoments:
    """All groups' estimates of the factors' moments, and their joint sampling distribution."""

    def __init__(self, parts: Parts, sample: Sample, blocks: Sequence[Measurement], values: Array) -> None:
        self.observed = sample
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
            if not is_positive_definite(mapping.cov):
                culprits = listing(names[i] for i in weakest_combination(mapping.cov))
                raise EstimationError(
                    f"The estimated covariance matrix of {culprits}{observed.where} is not positive definite. "
                    "Use sam_method='global'."
                )
            own = FactorSample(
                label=observed.label,
                names=names,
                n=observed.n,
                mean=mapping.mean,
                cov=mapping.cov,
                request=replace(observed.request, covariates=()),
                source=self,
                index=index,
            )
            groups.append(own)
        return Sample(tuple(groups), group_column=self.observed.group_column)

    @lazy
    def first_step_influence(self) -> Array:
        return np.hstack([influence.on_block(block, self.observed.groups) for block in self.blocks])

    @lazy
    def influence(self) -> list[Array]:
        """On each group's moments: through its own observed moments, and through the measurement model."""
        direct = [influence.on_moments(mapping.sample, mapping.by_moment()) for mapping in self.mappings]
        starts = np.cumsum([0, *map(len, direct)])
        found = []
        for index, (mapping, places) in enumerate(zip(self.mappings, self._places, strict=True)):
            own = self.first_step_influence[:, places] @ mapping.by_parameter()
            own[starts[index] : starts[index + 1]] += direct[index]
            found.append(own)
        return found

    @lazy
    def factors(self) -> list[Array]:
        """For each group X, with Γ = XᵀX. Their rows stand for the same units in all groups."""
        joint = influence.unit_rows(self.observed.groups, np.hstack(self.influence))
        ends = np.cumsum([mapping.layout.size for mapping in self.mappings])
        by_group = np.split(joint, ends[:-1], axis=1)
        return [own * np.sqrt(group.n) for own, group in zip(by_group, self.observed.groups, strict=True)]


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorSample(GroupSample):
    """One group's factor moments. Their Γ allows for the first step."""

    source: FactorMoments
    index: int

    @lazy
    def gamma(self) -> Gamma:
        return _FactoredGamma(self.source.factors[self.index])

    @property
    def unit_labels(self) -> Array:
        """A measurement model that the groups share links their moments, as a shared cluster would."""
        return np.arange(len(self.source.factors[self.index]))

    @property
    def unit_count(self) -> int:
        observed = self.source.observed.groups[self.index]
        return int(observed.n) if observed.cases is None else observed.unit_count


class _FactoredGamma(CaseGamma):
    def __init__(self, rows: Array) -> None:
        self.rows = rows

    @property
    def size(self) -> int:
        return self.rows.shape[1]

    @lazy
    def units(self) -> int:
        return len(self.rows)

    def influence(self) -> Iterator[tuple[slice, Array]]:
        raise EstimationError("This method needs each case's values, and the factors have none.")

    def factor(self) -> Iterator[Array]:
        return iter([self.rows])

    def _pieces(self) -> tuple[Iterator[Array], float]:
        return self.factor(), 1.0
