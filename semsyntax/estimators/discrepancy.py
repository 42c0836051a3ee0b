"""What an estimator gives the engine: a discrepancy function F between the sample and the model."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.compiler.jacobian import Jacobian
from semsyntax.estimators.weights import Weight
from semsyntax.sample.group import GroupSample
from semsyntax.sample.layout import Layout


class Moments(Protocol):
    """A model's implied moments, or a sample's own."""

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
    def outline(self) -> Weight | None:
        """A cheaper stand-in for W, of the same rank, if there is one."""
        return None

    @property
    def search_weight(self) -> Weight:
        """A W that is good enough to find a direction."""
        return self.outline or self.weight


class LikelihoodEvaluation(Evaluation):
    """An F that is −2/N times a log-likelihood ratio."""

    @property
    @abstractmethod
    def log_likelihood(self) -> float:
        """Given the fixed covariates."""

    @abstractmethod
    def scores(self, jacobian: Jacobian) -> Iterator[tuple[slice | Array, Array]]:
        """Some rows' positions and their log-likelihoods' derivatives, times Δ, until all rows are done."""


class Discrepancy(ABC):
    """F for one group."""

    def __init__(self, sample: GroupSample) -> None:
        self.sample = sample

    @abstractmethod
    def at(self, moments: Moments) -> Evaluation: ...

    @property
    def unit(self) -> float:
        """The size of F that goes with an error of one standard deviation, for the stopping rule."""
        return 1.0

    @property
    def takes_batches(self) -> bool:
        """Whether `at` accepts moments with a leading batch axis."""
        return False

    @property
    def has_dear_curvature(self) -> bool:
        """Whether the exact Hessian costs so much that the search had better do without."""
        return False

    @property
    def score_trace(self) -> float | None:
        """tr(A·Γ) for the Hessian A at the sample moments, if there is a short way to it."""
        return None

    def independence(self, covariates: Array) -> Moments | None:
        """The minimum of F when only the given variables may covary, if it has a closed form."""
        return None

    @property
    def is_complete(self) -> bool:
        """Whether F is measured from the saturated model, and not just up to a constant."""
        return True


class Quadratic(Discrepancy):
    """F = (s − σ)ᵀW(s − σ), with a W that does not depend on σ (Browne 1984)."""

    def __init__(self, sample: GroupSample, weight: Weight) -> None:
        super().__init__(sample)
        self.weight = weight

    def at(self, moments: Moments) -> Evaluation:
        return _QuadraticEvaluation(moments.vector - self.sample.vector, self.weight)

    @property
    def takes_batches(self) -> bool:
        return self.weight.takes_batches

    @lazy
    def unit(self) -> float:
        # Alternating signs keep the off-diagonal weights from adding up.
        errors = self.sample.units * np.where(np.arange(self.sample.layout.size) % 3, 1.0, -1.0)
        by_errors = float((self.weight.times(errors) * errors).mean())
        # For nearly collinear variables, an inverse weight makes such errors enormous. One in proportion to S is not.
        in_proportion = self.sample.layout.triangle(self.sample.cov)
        in_proportion = np.concatenate([np.zeros(self.sample.layout.offset), in_proportion])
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
