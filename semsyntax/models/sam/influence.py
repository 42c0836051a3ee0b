"""How each independent unit moves the estimates of the first step, and the factors' moments.

Every matrix here has a row for each case of each group, in order, or for each direction of a normal Γ if there are no
cases. After `influence_root`, its cross-product is the covariance matrix of the estimates that its columns stand for.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import pseudo_inverse, square_root
from semsyntax.data.design import GroupDesign, SurveyDesign
from semsyntax.data.gamma import CaseGamma, FourthMoments, Gamma, normal_gamma
from semsyntax.data.sample import GroupSample, Sample
from semsyntax.estimation.corrections.optimum import Optimum
from semsyntax.estimation.estimators.discrepancy import LikelihoodEvaluation
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.models.fiml.sample import FullInformationSample, IncompleteSample

_NO_COVARIATES = np.empty(0, dtype=np.intp)


def on_moments(sample: GroupSample, derivative: Array) -> Array:
    """One group's influence on functions of its moments, which have this derivative (moments × functions)."""
    if sample.cases is None:
        gamma = normal_gamma(sample.layout, sample.cov, _NO_COVARIATES)
        return square_root(gamma).T @ derivative / np.sqrt(sample.n)
    influence = np.empty((len(sample.cases), derivative.shape[1]))
    pieces: Iterator[tuple[slice | Array, Array]]
    if isinstance(sample, IncompleteSample):
        # The sample's inverse is conditional on the covariates, and the first step is not.
        inverse = (
            pseudo_inverse(sample.information.matrix)[0] if len(sample.covariates) else sample.normal_gamma.dense()
        )
        derivative = inverse @ derivative
        pieces = sample.saturated.scores()
    else:
        pieces = FourthMoments(sample.cases, sample.layout, sample.mean, sample.biased_cov, _NO_COVARIATES).influence()
    for part, values in pieces:
        influence[part] = values @ derivative
    return influence / sample.n


def in_group(samples: Sequence[GroupSample], group: int, influence: Array) -> Array:
    """One group's influence, with zeros for the other groups' cases."""
    counts = [sample.layout.size if sample.cases is None else len(sample.cases) for sample in samples]
    return np.pad(influence, [(sum(counts[:group]), sum(counts[group + 1 :])), (0, 0)])


def trace(sample: GroupSample, weight: Weight) -> float:
    """tr(W·Γ) in one group."""
    influence = on_moments(sample, np.eye(sample.layout.size))
    if sample.cases is not None:
        influence = SurveyDesign.of([sample]).totals(influence)
    return sample.n * float(np.vdot(weight.times(influence), influence))


def weighted_delta(optimum: Optimum, group: int, weight: Weight | None = None) -> Array:
    """f·W·Δ, for a group with the share f: the derivative of the estimating function with respect to its moments."""
    weight = weight or optimum.expected.weights[group]
    return optimum.shares[group] * weight.times(delta_of(optimum, group).T).T


def delta_of(optimum: Optimum, group: int) -> Array:
    """The derivative of one group's implied moments with respect to θ."""
    return optimum.model.maps[group].spread(optimum.point.implied[group].jacobian.dense)


def case_scores(optimum: Optimum, group: int) -> Array:
    """The derivatives of one group's log-likelihoods with respect to θ, over N."""
    evaluation = optimum.moments.evaluations[group]
    sample = optimum.samples[group]
    assert isinstance(evaluation, LikelihoodEvaluation)
    require_memory(len(sample.raw()), optimum.model.size, "Keeping each case's scores", "Use se='twostep'.")
    cells = optimum.model.maps[group]
    scores = np.empty((len(sample.raw()), optimum.model.size))
    for part, values in evaluation.scores(optimum.point.implied[group].jacobian):
        scores[part] = cells.spread(values)
    return scores / optimum.ntotal


def influence_root(samples: Sequence[GroupSample], influence: Array) -> Array:
    """Cases are weighted and summed within their clusters, and then reduced to as few rows as give the same product."""
    if samples[0].cases is not None:
        influence = SurveyDesign.of(samples).totals(influence)
    return np.asarray(np.linalg.qr(influence, mode="r")) if len(influence) > influence.shape[1] else influence


class EstimatedMoments(ABC):
    """Moments that are estimated from the observed ones, and their joint sampling distribution in all groups."""

    def __init__(self, observed: Sample) -> None:
        self.observed = observed

    @abstractmethod
    def group_sample(self, index: int) -> GroupSample:
        """One group's estimated moments."""

    def sample(self) -> Sample:
        groups = tuple(map(self.group_sample, range(len(self.observed.groups))))
        return Sample(groups, group_column=self.observed.group_column)

    def direct_influence(self, group: int, derivative: Array) -> Array:
        """The influence of all groups' cases on functions of one group's observed moments."""
        return in_group(self.observed.groups, group, on_moments(self.observed.groups[group], derivative))

    @abstractmethod
    def influence(self, group: int) -> Array:
        """The influence of all groups' cases on the estimated moments of one."""

    @lazy
    def roots(self) -> list[Array]:
        """For each group X, with Γ = XᵀX. Their rows stand for the same units in all groups."""
        groups = self.observed.groups
        by_group = [self.influence(index) for index in range(len(groups))]
        joint = influence_root(groups, np.hstack(by_group))
        ends = np.cumsum([part.shape[1] for part in by_group])
        return [part * np.sqrt(group.n) for part, group in zip(np.split(joint, ends[:-1], axis=1), groups, strict=True)]

    def with_moments(self, index: int, names: tuple[str, ...], mean: Array, cov: Array) -> "EstimatedSample":
        observed = self.observed.groups[index]
        request = replace(observed.request, covariates=())
        return EstimatedSample(
            label=observed.label,
            names=names,
            n=observed.n,
            mean=mean,
            cov=cov,
            request=request,
            source=self,
            index=index,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class EstimatedSample(GroupSample):
    """One group's estimated moments. Their Γ allows for all that was estimated on the way."""

    source: EstimatedMoments
    index: int

    @lazy
    def gamma(self) -> Gamma:
        return _FactoredGamma(self.source.roots[self.index])

    @lazy
    def normal_gamma(self) -> Gamma:
        """Even for normal data, these moments do not have the Γ of observed ones."""
        return self.gamma

    @property
    def design(self) -> GroupDesign:
        """A measurement model that the groups share links their moments, as a shared cluster would."""
        count = len(self.source.roots[self.index])
        return GroupDesign(count, clusters=np.arange(count))

    @property
    def unit_count(self) -> int:
        observed = self.source.observed.groups[self.index]
        return int(observed.n) if observed.cases is None else observed.unit_count


@dataclass(frozen=True, eq=False, kw_only=True)
class IncompleteEstimatedSample(EstimatedSample, FullInformationSample):
    """The same Γ, for a model that is fitted by FIML."""


class _FactoredGamma(CaseGamma):
    def __init__(self, root: Array) -> None:
        self.root = root

    @property
    def size(self) -> int:
        return self.root.shape[1]

    @lazy
    def units(self) -> int:
        return len(self.root)

    def influence(self) -> Iterator[tuple[slice, Array]]:
        raise EstimationError("This method needs each case's values, and the factors have none.")

    def factor(self) -> Iterator[Array]:
        return iter([self.root])

    def _pieces(self) -> tuple[Iterator[Array], float]:
        return self.factor(), 1.0
