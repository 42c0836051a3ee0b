"""The discrepancy function F that an estimator supplies, and the groups' discrepancies as one loss."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.data.layout import Layout
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.weights import Weight
from semsyntax.likelihood.loss import Loss, Point
from semsyntax.spec.compiler.blocks import ContinuousBlock
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import Jacobian


class Moments(Protocol):
    """A model's implied moments, or a sample's."""

    @property
    def mean(self) -> Array: ...

    @property
    def cov(self) -> Array: ...

    @property
    def vector(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class PlainMoments:
    layout: Layout
    mean: Array
    cov: Array

    @property
    def vector(self) -> Array:
        return self.layout.vector(self.mean, self.cov)


class Evaluation(ABC):
    """One group's F at given moments σ. Derivatives are those of F/2 with respect to σ."""

    value: Array
    """NaN where F is not defined."""

    @property
    @abstractmethod
    def gradient(self) -> Array: ...

    @property
    @abstractmethod
    def weight(self) -> Weight:
        """W, the expected Hessian."""

    @property
    def curvature(self) -> Weight:
        """The exact Hessian."""
        return self.weight

    @property
    def search_weight(self) -> Weight:
        """W, or a cheaper matrix of the same rank that is good enough to find a direction."""
        return self.weight


class LikelihoodEvaluation(Evaluation):
    """An F that is −2/N times a log-likelihood ratio."""

    @property
    @abstractmethod
    def log_likelihood(self) -> float:
        """Given the fixed covariates."""

    @abstractmethod
    def scores(self, jacobian: Jacobian) -> Iterator[tuple[slice | Array, Array]]:
        """Some cases' positions and their log-likelihoods' derivatives, times Δ, until all cases are done."""


class Discrepancy(ABC):
    """F for one group."""

    unit: float = 1.0
    """The size of F that goes with an error of one standard deviation, for the stopping rule."""
    takes_batches = False
    """Whether `at` accepts moments with a leading batch axis."""
    has_expensive_curvature = False
    """Whether the exact Hessian costs so much that the search had better do without."""
    score_trace: float | None = None
    """tr(A·Γ) for the Hessian A at the sample moments, if there is a short way to it."""

    def __init__(self, sample: GroupSample) -> None:
        self.sample = sample

    @abstractmethod
    def at(self, moments: Moments) -> Evaluation: ...

    def independence(self, covariates: Array) -> Moments | None:
        """The minimum of F when only the given variables may covary, if it has a closed form."""
        return None


class Quadratic(Discrepancy):
    """F = (s − σ)ᵀW(s − σ), with a W that does not depend on σ (Browne 1984)."""

    def __init__(self, sample: GroupSample, weight: Weight) -> None:
        super().__init__(sample)
        self.weight = weight
        self.takes_batches = weight.takes_batches

    def at(self, moments: Moments) -> Evaluation:
        return _QuadraticEvaluation(moments.vector - self.sample.vector, self.weight)

    @lazy
    def unit(self) -> float:  # type: ignore[override]
        # Alternating signs keep the off-diagonal weights from adding up.
        errors = self.sample.units * np.where(np.arange(self.sample.layout.size) % 3, 1.0, -1.0)
        by_errors = float((self.weight.times(errors) * errors).mean())
        # For nearly collinear variables, an inverse weight makes such errors enormous. One in proportion to S is not.
        in_proportion = self.sample.layout.vector(np.zeros(self.sample.layout.offset), self.sample.cov)
        return min(by_errors, max(1.0, float(self.weight.times(in_proportion) @ in_proportion)))


class _QuadraticEvaluation(Evaluation):
    def __init__(self, residual: Array, weight: Weight) -> None:
        self._weight = weight
        self._gradient = weight.times(residual)
        self.value = (self._gradient * residual).sum(-1)

    @property
    def gradient(self) -> Array:
        return self._gradient

    @property
    def weight(self) -> Weight:
        return self._weight


# The groups' discrepancies as one function of θ. Leading axes are a batch.


class MomentLoss(Loss):
    """f(θ) = ½·Σ (n_g/n)·F_g(s_g, σ_g(θ)), for one discrepancy F_g a group (Bentler and Dudgeon 1996, eq. 2)."""

    is_discrepancy = True

    def __init__(self, model: Model, discrepancies: Sequence[Discrepancy]) -> None:
        super().__init__(model, [discrepancy.sample for discrepancy in discrepancies])
        self.discrepancies = tuple(discrepancies)
        self.has_rough_scoring = any(discrepancy.has_expensive_curvature for discrepancy in discrepancies)
        self.has_cheap_hessian = model.blocks[0].has_cheap_curvature and not self.has_rough_scoring

    def at(self, theta: Array) -> "MomentPoint":
        return MomentPoint(self, theta)

    def for_model(self, model: Model) -> "MomentLoss":
        return MomentLoss(model, self.discrepancies)

    @lazy
    def unit(self) -> float:
        return min(discrepancy.unit for discrepancy in self.discrepancies)

    @property
    def takes_batches(self) -> bool:
        blocks = all(block.takes_batches for block in self.model.blocks)
        return blocks and all(discrepancy.takes_batches for discrepancy in self.discrepancies)

    @property
    def operations(self) -> float:
        total = 0.0
        for block, discrepancy in zip(self.model.blocks, self.discrepancies, strict=True):
            cells = len(block.rows)
            total += 20 * len(block.ram.variables) ** 3 + 100 * cells**2
            if not (block.takes_batches and discrepancy.takes_batches):
                total += block.layout.size * cells**2 + 5e6
            elif not isinstance(block, ContinuousBlock):
                # Its Δ is dense.
                total += block.layout.size * cells**2
        return total

    @property
    def unrestricted_size(self) -> int:
        return sum(sample.moment_count for sample in self.samples)

    @lazy
    def saturated(self) -> list[Evaluation]:
        """The discrepancies at the sample moments."""
        return [discrepancy.at(discrepancy.sample) for discrepancy in self.discrepancies]

    @property
    def unrestricted_log_likelihood(self) -> float:
        return _log_likelihood(self.saturated)


class MomentPoint(Point):
    loss: MomentLoss

    def __init__(self, loss: MomentLoss, theta: Array) -> None:
        super().__init__(loss, theta)
        pairs = zip(loss.discrepancies, self.implied, strict=True)
        self.evaluations = [discrepancy.at(moments) for discrepancy, moments in pairs]
        terms = zip(loss.shares, self.evaluations, strict=True)
        self.value = 0.5 * sum(share * evaluation.value for share, evaluation in terms)

    @lazy
    def gradient(self) -> Array:
        """Σ share·Δᵀ·g, for the gradient g of F/2 in the moments."""
        pairs = zip(self.implied, self.evaluations, strict=True)
        by_cell = (moments.jacobian.pull_back(evaluation.gradient) for moments, evaluation in pairs)
        return self.loss.model.sum_vectors(self.loss.shares, by_cell)

    def quadratic(self, weights: Sequence[Weight], shares: Sequence[float]) -> Array:
        """Σ share·ΔᵀWΔ."""
        pairs = zip(weights, self.implied, strict=True)
        by_cell = (weight.quadratic(moments.jacobian) for weight, moments in pairs)
        return self.loss.model.sum_matrices(shares, by_cell)

    def scoring_matrix(self) -> Array:
        weights = [evaluation.search_weight for evaluation in self.evaluations]
        return self.quadratic(weights, self.loss.shares)

    def hessian(self) -> Array:
        return self._exact_hessian(self.loss.shares)

    def observed_information(self) -> Array:
        """With the groups weighted by their N, whatever the divisor of S."""
        return self._exact_hessian([sample.n / self.loss.ntotal for sample in self.loss.samples])

    def _exact_hessian(self, shares: Sequence[float]) -> Array:
        """Σ share·(Δᵀ·H·Δ + Σₖ gₖ·∇²σₖ), for the Hessian H of F/2 in the moments."""
        by_cell = (
            evaluation.curvature.quadratic(moments.jacobian) + moments.curvature(evaluation.gradient)
            for moments, evaluation in zip(self.implied, self.evaluations, strict=True)
        )
        return self.loss.model.sum_matrices(shares, by_cell)

    @property
    def log_likelihood(self) -> float:
        return _log_likelihood(self.evaluations)

    @property
    def statistic(self) -> float:
        """T = Σ n_g·F_g."""
        if not all(sample.has_maximum for sample in self.loss.samples):
            return math.nan
        return 2 * self.loss.count * float(self.value)


def _log_likelihood(evaluations: Sequence[Evaluation]) -> float:
    return sum(e.log_likelihood if isinstance(e, LikelihoodEvaluation) else math.nan for e in evaluations)
