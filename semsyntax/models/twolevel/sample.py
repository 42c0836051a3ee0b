"""One group's clustered cases, with all that is computed from them once."""

from collections.abc import Hashable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NoReturn

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import submatrix
from semsyntax.common.patterns import log_densities
from semsyntax.data.cases import Cases
from semsyntax.data.sample import GroupSample, MomentRequest
from semsyntax.models.twolevel.block_samples import level_names
from semsyntax.models.twolevel.by_size import SizeMoments
from semsyntax.models.twolevel.checks import check_cluster_variables, check_levels, level_notes
from semsyntax.models.twolevel.clusters import ClusteredCases, RoughMoments, clustered_cases, weighted
from semsyntax.models.twolevel.integrated import ClusterSums
from semsyntax.models.twolevel.levels import Slope, Variables
from semsyntax.models.twolevel.moments import Between, Levels, Within
from semsyntax.models.twolevel.unrestricted import Unrestricted

_MOSTLY = 0.65
# The relative bias of the variances at level 1 that level-1 weights may cause without a warning.
_TOLERATED_BIAS = 0.05
_FEW_EFFECTIVE_CLUSTERS = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoLevelSample(GroupSample):
    """`mean` and `cov` describe the cases roughly. No estimate rests on them."""

    rough: RoughMoments
    order: Array
    """For each of `clustered`, its place in `cases`."""
    _sums: dict[Hashable, SizeMoments | ClusterSums] = field(default_factory=dict)

    @property
    def clustered(self) -> ClusteredCases:
        return self.rough.clustered

    @property
    def variables(self) -> Variables:
        return self.clustered.variables

    @property
    def has_complete_raw_data(self) -> bool:
        return False

    def distances(self) -> NoReturn:
        raise EstimationError("Case weights and distances are not implemented for a two-level model.")

    @property
    def conditioned_on(self) -> tuple[str, ...]:
        return tuple(name for name in self.request.covariates if name not in self.variables.split)

    def level_covariances(self, level: int | None) -> tuple[tuple[str, ...], Array]:
        assert level is not None
        return level_names(self.variables, level), self.start[level - 1].cov

    def sums(self, slopes: tuple[Slope, ...] = (), origins: tuple[float, ...] = ()) -> SizeMoments | ClusterSums:
        """What the likelihood of a model with these slopes needs of the cases."""
        if (slopes, origins) not in self._sums:
            cases = replace(self.clustered, variables=replace(self.variables, slopes=slopes), slope_origins=origins)
            is_plain = self.clustered.is_complete and not slopes
            self._sums[slopes, origins] = SizeMoments(cases) if is_plain else ClusterSums(cases)
        return self._sums[slopes, origins]

    @lazy
    def incomplete(self) -> frozenset[str]:
        """The variables with missing values."""
        totals = np.r_[self.clustered.by_case.sum(0), self.clustered.by_cluster.sum(0)]
        return frozenset(compress(self.variables.observed, np.isnan(totals)))

    def standardized_mean(self, name: str) -> float:
        """How many standard deviations a variable's mean lies from 0."""
        place = self.names.index(name)
        return float(abs(self.mean[place]) / np.sqrt(self.cov[place, place]))

    @lazy
    def has_few_missing(self) -> bool:
        """Whether some values are missing, but every pair of variables is mostly there."""
        of_clusters = self.rough.cluster_coverage / self.clustered.count
        least = min(self.rough.shares_observed.min(), of_clusters.min(initial=1.0))
        return not self.clustered.is_complete and least > _MOSTLY

    @lazy
    def filled_sums(self) -> SizeMoments:
        """Those of complete clusters of the same sizes. Only their expected information has a meaning."""
        cases = self.clustered
        zeros = np.broadcast_to(0.0, cases.by_case.shape)
        return SizeMoments(replace(cases, by_case=zeros, by_cluster=np.zeros(cases.by_cluster.shape)))

    @lazy
    def unrestricted(self) -> Unrestricted:
        return Unrestricted(self)

    @lazy
    def start(self) -> Levels:
        """Rough moments of both levels."""
        rough = self.rough
        within = Within(rough.within_mean, rough.within_cov, np.empty((len(rough.within_mean), 0)))
        return Levels(within, Between(rough.between_mean, rough.between_cov))

    @lazy
    def given(self) -> Levels:
        """Moments among which those of the fixed covariates of one level alone are their ML estimates."""
        if any(np.isnan(values).any() for values, _, _ in self._covariates):
            return self.unrestricted.moments
        moments = deepcopy(self.start)
        for (values, weights, places), level in zip(self._covariates, moments.both, strict=True):
            if len(places):
                level.mean[places] = np.average(values, axis=0, weights=weights)
                level.cov[np.ix_(places, places)] = np.cov(values.T, aweights=weights, ddof=0)
        return moments

    @lazy
    def _covariates(self) -> list[tuple[Array, Array | None, Array]]:
        """For each level: the fixed covariates that are there alone, its weights, and their places in its moments."""
        cases = self.clustered
        variables = self.variables
        split = len(variables.split)
        by_case = split + np.flatnonzero([name in self.request.covariates for name in variables.within_only])
        by_cluster = np.flatnonzero([name in self.request.covariates for name in variables.by_cluster])
        of_cases = cases.by_case[:, by_case] + cases.centre[by_case]
        of_clusters = cases.by_cluster[:, by_cluster] + cases.centre[len(variables.by_case) + by_cluster]
        return [(of_cases, cases.overall_weights, by_case), (of_clusters, cases.cluster_weights, split + by_cluster)]

    @lazy
    def covariate_log_likelihood(self) -> float:
        """The fixed covariates' part of the joint log-likelihood. Those at both levels stay in it, as in lavaan."""
        total = 0.0
        for (values, weights, places), level in zip(self._covariates, self.given.both, strict=True):
            if len(places):
                densities = log_densities(values - level.mean[places], submatrix(level.cov, places, places))
                total += float(weighted(weights, densities).sum())
        return total


def two_level_sample(by_group: Mapping[Hashable, Variables], cases: Cases, request: MomentRequest) -> TwoLevelSample:
    """The columns of `cases` are in the order of `Variables.observed`."""
    variables = by_group[cases.label]
    assert cases.clusters is not None
    if not len(cases):
        raise DataError(f"There are no usable cases{cases.where}.")
    order = np.argsort(cases.clusters, kind="stable")
    clusters, sizes = np.unique(cases.clusters, return_counts=True)
    values = np.empty((len(cases), len(cases.names)))
    for part in chunks(*values.shape):
        values[part] = cases.rows[order[part]]
    _check_slope_covariates(variables, values, cases.where)

    weights = None if cases.weights is None else cases.weights[order]
    clustered = clustered_cases(replace(variables, slopes=()), values, sizes, weights)
    check_cluster_variables(clustered, values[:, len(variables.by_case) :], clusters, cases)
    rough = RoughMoments(clustered)
    check_levels(rough, cases.where)
    return TwoLevelSample(
        label=cases.label,
        names=cases.names,
        n=len(cases),
        mean=clustered.centre,
        cov=rough.total_cov,
        request=request,
        cases=cases,
        notes=(*level_notes(rough, request.covariates, cases.where), *_weight_notes(clustered, cases.where)),
        rough=rough,
        order=order,
    )


def _weight_notes(cases: ClusteredCases, where: str) -> Iterator[str]:
    """Warnings if a few clusters have most of the weight, or if level-1 weights bias the variances."""
    if cases.cluster_weights is not None:
        effective = cases.cluster_weights.sum() ** 2 / (cases.cluster_weights**2).sum()
        if effective < _FEW_EFFECTIVE_CLUSTERS <= cases.count:
            yield (
                f"The level-2 weights vary so widely that the {cases.count} clusters{where} count as about "
                f"{effective:.1f} of equal weight. The standard errors then tend to be too small, and the tests are "
                "unreliable."
            )
    if cases.case_weights is None:
        return
    # A cluster's weighted sum of squares has the expectation (n − Σw²/n)·Σ_W, and the likelihood divides it by n − 1.
    excess = cases.totals(cases.case_weights**2) / cases.sizes - 1
    bias = cases.weighted_sum(excess) / cases.weighted_sum(cases.sizes - 1)
    if bias >= _TOLERATED_BIAS:
        yield (
            f"The level-1 weights vary widely for clusters this small{where}. The variances at level 1 are then too "
            f"small, by about {bias:.0%}, those at level 2 are too large, and intervals and tests are unreliable. "
            "Unless the selection of cases depends on the outcomes, leave out sampling_weights= and weight only the "
            "clusters, with cluster_weights=."
        )


def _check_slope_covariates(variables: Variables, values: Array, where: str) -> None:
    for slope in variables.slopes:
        missing = np.count_nonzero(np.isnan(values[:, variables.by_case.index(slope.covariate)]))
        if missing:
            raise DataError(
                f"'{slope.covariate}' has a random slope, so it must have no missing value, and {missing} cases{where} "
                f"lack it. Drop them: data.dropna(subset=['{slope.covariate}'])."
            )
