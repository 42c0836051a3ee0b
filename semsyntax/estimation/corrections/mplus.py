"""Mplus's forms of the sandwich and of the scaled tests, as lavaan's mimic="Mplus" has them.

They differ from the usual ones by terms that vanish in large samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import cross_product
from semsyntax.data.gamma import CaseGamma, DenseGamma, Gamma
from semsyntax.estimation.corrections.linearization import Linearization

if TYPE_CHECKING:
    from semsyntax.estimation.corrections.optimum import Optimum


def for_tests(optimum: "Optimum") -> Linearization:
    """Under ML, W is taken at the sample moments. Under least squares, each group's Γ is multiplied by (N − 1)/N."""
    if optimum.estimator.maximizes_likelihood:
        return optimum.linearize([evaluation.weight for evaluation in optimum.saturated])
    gammas = [_times(sample.gamma, (sample.n - 1) / sample.n) for sample in optimum.samples]
    return optimum.linearize(optimum.expected.weights, lambda: gammas)


def sandwich(optimum: "Optimum") -> Array:
    """The sandwich with the tests' W, and each group's Γ times N/(N − 1); under ML, but for the block of the means."""
    weights = optimum.linearization.weights
    gammas = [_times(sample.gamma, sample.n / (sample.n - 1)) for sample in optimum.samples]
    enlarged = optimum.linearize(weights, lambda: gammas)
    meat = enlarged.meat
    if optimum.estimator.maximizes_likelihood and optimum.samples[0].layout.means:
        meat = meat - optimum.model.sum_matrices(optimum.shares, _excess_of_means(optimum, enlarged))
    return np.asarray(enlarged.bread @ meat @ enlarged.bread / optimum.n)


def _excess_of_means(optimum: "Optimum", linearization: Linearization) -> Iterator[Array]:
    """ΔᵀW·Γ₁₁·WΔ/(N − 1), for the block Γ₁₁ of the means."""
    for sample, weight, moments in zip(optimum.samples, linearization.weights, optimum.point.implied, strict=True):
        count = sample.layout.offset
        reach = weight.times(moments.jacobian.dense.T)[:, :count]
        gamma = sample.gamma
        if isinstance(gamma, CaseGamma):
            of_means = cross_product(rows[:, :count] for rows in gamma.factor())
        else:
            of_means = gamma.dense()[:count, :count]
        yield reach @ of_means @ reach.T / (sample.n - 1)


def _times(gamma: Gamma, factor: float) -> Gamma:
    return _Multiple(gamma, factor) if isinstance(gamma, CaseGamma) else DenseGamma(factor * gamma.dense())


@dataclass(eq=False)
class _Multiple(CaseGamma):
    whole: CaseGamma
    multiplier: float

    def __post_init__(self) -> None:
        self.cases = self.whole.cases

    @property
    def size(self) -> int:
        return self.whole.size

    def influence(self) -> Iterator[tuple[slice | Array, Array]]:
        return ((part, values * np.sqrt(self.multiplier)) for part, values in self.whole.influence())

    def dense(self) -> Array:
        return self.multiplier * self.whole.dense()
