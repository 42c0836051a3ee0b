"""A function of θ to be minimized, its value and derivatives at one point, and the result of minimizing it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import central_differences, unit_scale
from semsyntax.data.sample import GroupSample
from semsyntax.spec.compiler.model import Model

# A function of θ to be minimized, and its value and derivatives at one point.


# In units of a parameter's standard error in a sample of one.
_DIFFERENCE_STEP = 1e-5


class Loss(ABC):
    """f(θ), scaled so that its Hessian is the information of one case: −log L/N for a likelihood, or else F/2.

    `samples` holds one set of moments for each block of the model. Start values are guessed from them, and the fixed
    covariates take their moments from them.
    """

    is_discrepancy = False
    """Whether f is 0 for a perfect fit."""
    has_cheap_hessian = False
    """Whether a Newton step costs little more than a scoring step."""
    corrects_flat_directions = True
    """Whether a point may adjust its derivatives where its scores are flat. Score tests need them as they are."""
    has_rough_scoring = True
    """Whether the scoring matrix may be far from the Hessian, even where the model holds."""

    def __init__(self, model: Model, samples: Sequence[GroupSample]) -> None:
        self.model = model
        self.samples = list(samples)
        self.constants = model.constants(self.samples)
        """The value of every parameter at θ = 0."""
        self.ntotal: float = sum(sample.n for sample in self.samples)
        """N, the number of cases."""
        self.count: float = sum(sample.count for sample in self.samples)
        """The multiplier of 2·f in a test statistic: N, or N less the number of groups."""
        self.shares = [sample.count / self.count for sample in self.samples]

    @abstractmethod
    def at(self, theta: Array) -> "Point": ...

    @abstractmethod
    def for_model(self, model: Model) -> "Loss":
        """The loss of another model on the same data."""

    def with_constants(self, constants: Array) -> Self:
        """The same function, with other values in the fixed parameters."""
        changed = copy(self)
        changed.constants = constants
        return changed

    def accurate_at(self, values: Array) -> Self:
        """The same function, with any approximation in it adapted to these values of the parameters."""
        return self

    def with_moving_nodes(self) -> Self:
        """The same function, with the approximation adapted anew at every θ."""
        return self

    @property
    def error(self) -> float:
        """How far f may move when that approximation is adapted anew."""
        return 0.0

    @property
    def unit(self) -> float:
        """The size of f that goes with an error of one standard deviation, for the stopping rule."""
        return 1.0

    @property
    def takes_batches(self) -> bool:
        """Whether `at` accepts many θ at once, one a row."""
        return False

    @property
    def operations(self) -> float:
        """Roughly what one iteration costs. The search gives an expensive loss fewer starts."""
        return 20 * self.ntotal * self.model.size**2 + 5e6

    @property
    def unrestricted_size(self) -> int | None:
        """The number of parameters of the unrestricted model; None if there is none, and so no chi-square."""
        return None

    @property
    def unrestricted_log_likelihood(self) -> float:
        return math.nan

    @property
    def unrestricted_trace(self) -> float:
        """tr(A⁻¹·B) of the unrestricted model, for its information A and the covariance B of its scores."""
        return math.nan


class Point(ABC):
    """f and its derivatives at one θ."""

    value: Any
    """NaN where f is not defined."""

    def __init__(self, loss: Loss, theta: Array) -> None:
        self.loss = loss
        self.theta = theta
        self.values, self.implied = loss.model.evaluate(theta, loss.constants)
        """The value of every parameter of the parameter table, and each block's moments."""

    @property
    @abstractmethod
    def gradient(self) -> Array: ...

    @abstractmethod
    def scoring_matrix(self) -> Array:
        """A positive semidefinite stand-in for the Hessian, which guides the steps."""

    def expected_information(self) -> Array:
        """Or a stand-in for it. It is singular only if the model is not identified."""
        return self.scoring_matrix()

    def hessian(self) -> Array:
        """∇²f, by central differences of the gradient."""
        steps = _DIFFERENCE_STEP * unit_scale(self.scoring_matrix())
        hessian = central_differences(lambda theta: self.loss.at(theta).gradient, self.theta, steps)
        return (hessian + hessian.T) / 2

    def observed_information(self) -> Array:
        return self.hessian()

    @property
    def is_unbounded(self) -> bool:
        """Whether f falls without bound close to this point, so that an optimizer run need not go on."""
        return False

    def intercept_equations(self) -> tuple[Array, Array] | None:
        """The Hessian and the gradient in the intercepts alone, if each block's sample means do not give them."""
        return None

    def score_covariance(self) -> Array:
        """B = Σ sᵤ·sᵤᵀ/N, over the scores sᵤ = ∂ log Lᵤ/∂θ of the independent units."""
        raise EstimationError("This method needs the scores of a likelihood, and this kind of model has none.")

    @property
    def log_likelihood(self) -> float:
        """NaN unless f is a likelihood."""
        return math.nan

    @property
    def statistic(self) -> float:
        """T = 2·(log L₁ − log L), against the unrestricted model; NaN if there is none."""
        return 2 * (self.loss.unrestricted_log_likelihood - self.log_likelihood)


# Where a minimization ended.


@dataclass(frozen=True, eq=False)
class OptimizerResult:
    """The last point of an optimizer run, and how it got there."""

    point: Point
    converged: bool
    iterations: int
    active: tuple[int, ...] = ()
    """The restrictions that hold with equality."""
    statistic: float | None = None
    """The test statistic, if it is not the point's own."""

    @property
    def tangent(self) -> Array:
        """The Jacobian of the active restrictions."""
        model = self.point.loss.model
        if not self.active:
            return np.empty((0, model.size))
        _, jacobian = model.restrictions.at(self.point.values, model.parametrization)
        return jacobian[list(self.active)]
