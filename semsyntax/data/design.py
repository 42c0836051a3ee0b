"""The survey design: how values computed for each case add up to a sampling variance.

Every sandwich, Γ and scaled test gets its variance from here, and the bootstrap its sampling units.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, Protocol

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import cross_product

FEWER_TOTALS = "With ML, se='robust_huber_white' and test='standard' need no such matrix."
FEWER_MOMENTS = "estimator='MLR' and 'MLM' need no such matrix."

Pieces = Iterable[tuple[slice | Array, Array]]
"""A matrix with one row for each case, a few cases at a time: their positions, and their rows."""


@dataclass(frozen=True, eq=False)
class GroupDesign:
    """One group's part of a `SurveyDesign`. Its sampling units are the clusters, or else the cases.

    In a two-level likelihood each cluster takes the place of a case, with its level-2 weight. That design has no
    `clusters`, and so no factor J/(J − 1).
    """

    size: int
    """The number of cases."""
    weights: Array | None = None
    clusters: Array | None = None
    """Each case's cluster, as a whole number that means the same cluster in every group."""

    @property
    def has_independent_cases(self) -> bool:
        """Whether a variance is the plain sum of the cases' weighted squares, which some fast paths rely on."""
        return self.clusters is None

    @property
    def case_weights(self) -> Array:
        """The weights, or ones."""
        return np.broadcast_to(1.0, self.size) if self.weights is None else self.weights

    @property
    def total_weight(self) -> float:
        """N."""
        return self.size if self.weights is None else float(self.weights.sum())

    @lazy
    def cluster_numbers(self) -> Array:
        """The distinct clusters, in the order of the rows of `totals`."""
        return np.empty(0, dtype=np.intp) if self.clusters is None else np.unique(self.clusters)

    @property
    def unit_count(self) -> int:
        """The number of sampling units."""
        return self.size if self.clusters is None else len(self.cluster_numbers)

    @property
    def effective_cluster_count(self) -> float:
        """Kish's (Σ nⱼ)²/Σ nⱼ², where nⱼ is the sum of the weights in cluster j."""
        assert self.clusters is not None
        sizes = np.bincount(self.clusters, self.case_weights)
        return float(sizes.sum() ** 2 / (sizes @ sizes))

    def totals(self, casewise: Pieces, scale: float = 1.0) -> Iterator[Array]:
        """A matrix X, some rows at a time, such that XᵀX is the variance of the weighted total scale·Σ wᵢ·uᵢ.

        The values uᵢ must have the expectation zero. A row of X is wᵢ·uᵢ or, with J clusters, the sum of these in one
        cluster times √(J/(J − 1)) (Binder 1983; Asparouhov 2005).
        """
        weights = scale * self.case_weights
        if self.clusters is None:
            yield from (values * weights[part, None] for part, values in casewise)
            return
        count = self.unit_count
        cluster_of_case = self.cluster_numbers.searchsorted(self.clusters)
        totals = None
        for part, values in casewise:
            if totals is None:
                require_memory(count, values.shape[1], "Summing within clusters", FEWER_TOTALS)
                totals = np.zeros((count, values.shape[1]))
            np.add.at(totals, cluster_of_case[part], values * weights[part, None])
        if totals is not None:
            yield totals * np.sqrt(count / (count - 1))

    def factor(self, casewise: Pieces) -> Iterator[Array]:
        """The same X for √N times the weighted mean. If the uᵢ are influences on the sample moments, XᵀX is Γ."""
        return self.totals(casewise, self.total_weight**-0.5)


class HasDesign(Protocol):
    """One group's `Cases` or `GroupSample`."""

    @property
    def design(self) -> GroupDesign: ...


class SamplingUnits(NamedTuple):
    """What resampling draws from. A stratum is one group, or all groups that shared clusters connect."""

    stratum_of_group: list[int]
    counts: list[int]
    """The number of units in each stratum."""
    unit_of_case: list[Array]
    """For each group, its cases' units, numbered within the stratum. Empty if the cases are the units."""


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    """The sampling weights and clusters of all groups.

    A cluster with cases in several groups stays one unit, so that those groups' totals covary (Binder 1983). Each
    group keeps the factor J/(J − 1) of its J clusters, so that its variance does not depend on the other groups.
    """

    groups: Sequence[GroupDesign]

    @classmethod
    def of(cls, groups: Iterable[HasDesign]) -> "SurveyDesign":
        return cls([group.design for group in groups])

    def variance(self, casewise: Sequence[Array] | Array) -> Array:
        """The variance of the weighted total Σ wᵢ·uᵢ over all groups' cases.

        For the cases' scores uᵢ this is N·B, where B is the middle of the sandwich A⁻¹·B·A⁻¹/N.

        Args:
            casewise: The uᵢ, without their weights: a matrix of cases × k for each group, or all of these stacked.

        Returns:
            A k × k matrix.
        """
        return cross_product([self.totals(casewise)])

    def totals(self, casewise: Sequence[Array] | Array) -> Array:
        """A matrix X with one row for each sampling unit, such that XᵀX is `variance(casewise)`."""
        if isinstance(casewise, np.ndarray):
            ends = np.cumsum([group.size for group in self.groups])
            casewise = np.split(casewise, ends[:-1])
        pairs = zip(self.groups, casewise, strict=True)
        return self.join(next(group.totals([(slice(None), values)])) for group, values in pairs)

    def join(self, by_group: Iterable[Array]) -> Array:
        """The X of a sum over the groups, from each group's X. The rows of a shared cluster are added."""
        if not self.shares_clusters:
            return np.concatenate(list(by_group))
        joint = None
        for units, totals in zip(self.units_of_groups, by_group, strict=True):
            if joint is None:
                require_memory(
                    self.unit_count, totals.shape[1], "Summing within clusters", "Use fewer groups or parameters."
                )
                joint = np.zeros((self.unit_count, totals.shape[1]))
            joint[units] += totals
        assert joint is not None
        return joint

    def side_by_side(self, by_group: Sequence[Array]) -> Array:
        """The X of all groups' moments, from each group's X; or a square matrix with the same XᵀX, if smaller."""
        widths = [totals.shape[1] for totals in by_group]
        self.require_side_by_side(sum(widths))
        joint = np.zeros((self.unit_count, sum(widths)))
        blocks = np.split(joint, np.cumsum(widths)[:-1], axis=1)
        for block, units, totals in zip(blocks, self.units_of_groups, by_group, strict=True):
            block[units] = totals
        return joint if self.unit_count <= sum(widths) else np.asarray(np.linalg.qr(joint, mode="r"))

    def require_side_by_side(self, moment_count: int) -> None:
        """Raise an error if that matrix would be too large."""
        require_memory(self.unit_count, moment_count, "This test, with clusters that span groups,", FEWER_MOMENTS)

    @lazy
    def _cluster_numbers(self) -> Array:
        return np.unique(np.concatenate([group.cluster_numbers for group in self.groups]))

    @lazy
    def shares_clusters(self) -> bool:
        """Whether a cluster has cases in several groups. If not, the groups are independent."""
        return len(self._cluster_numbers) < sum(len(group.cluster_numbers) for group in self.groups)

    @property
    def unit_count(self) -> int:
        """The number of sampling units."""
        return len(self._cluster_numbers) or sum(group.size for group in self.groups)

    @lazy
    def units_of_groups(self) -> list[Array]:
        """If the groups share clusters: for each group, the positions of its clusters among all."""
        return [self._cluster_numbers.searchsorted(group.cluster_numbers) for group in self.groups]

    def sampling_units(self) -> SamplingUnits:
        """The units that the bootstrap and the jackknife draw."""
        strata = np.arange(len(self.groups))
        clusters = [group.clusters for group in self.groups if group.clusters is not None]
        if not clusters:
            return SamplingUnits(strata.tolist(), [group.size for group in self.groups], [])
        first_group: dict[int, int] = {}
        for index, group in enumerate(self.groups):
            for linked in {first_group.setdefault(cluster, index) for cluster in group.cluster_numbers.tolist()}:
                strata[strata == strata[index]] = strata[linked]
        distinct, strata = np.unique(strata, return_inverse=True)
        by_stratum = [
            np.unique(np.concatenate(list(compress(clusters, strata == stratum)))) for stratum in range(len(distinct))
        ]
        unit_of_case = [
            by_stratum[stratum].searchsorted(labels) for stratum, labels in zip(strata, clusters, strict=True)
        ]
        return SamplingUnits(strata.tolist(), [len(units) for units in by_stratum], unit_of_case)
