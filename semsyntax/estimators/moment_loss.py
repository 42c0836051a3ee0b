"""The groups' discrepancies as one function of θ. Leading axes are a batch."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.compiler.model import Model
from semsyntax.estimators.discrepancy import Discrepancy
from semsyntax.estimators.weights import Weight


class MomentLoss:
    """f(θ) = ½·Σ (n_g/n)·F_g, whose Hessian is the information of one case."""

    def __init__(self, model: Model, discrepancies: Sequence[Discrepancy]) -> None:
        self.model, self.discrepancies = model, tuple(discrepancies)
        self.samples = [discrepancy.sample for discrepancy in discrepancies]
        self.constants = model.constants(self.samples)
        total = sum(sample.count for sample in self.samples)
        self.shares = [sample.count / total for sample in self.samples]

    @lazy
    def unit(self) -> float:
        return min(discrepancy.unit for discrepancy in self.discrepancies)

    @property
    def takes_batches(self) -> bool:
        """Whether `at` accepts many θ at once, one a row."""
        blocks = all(block.takes_batches for block in self.model.blocks)
        return blocks and all(discrepancy.takes_batches for discrepancy in self.discrepancies)

    def with_constants(self, constants: Array) -> "MomentLoss":
        """The same function, with other values in the fixed rows."""
        changed = copy(self)
        changed.constants = constants
        return changed

    def at(self, theta: Array) -> "Point":
        return Point(self, theta)


class Point:
    """f and its derivatives at one θ."""

    def __init__(self, loss: MomentLoss, theta: Array) -> None:
        self.loss = loss
        self.theta = theta
        self.values, self.implied = loss.model.evaluate(theta, loss.constants)
        """The value of every row of the parameter table, and each group's moments."""
        self.evaluations = [d.at(moments) for d, moments in zip(loss.discrepancies, self.implied, strict=True)]
        self.value: Any = 0.5 * sum(w * e.value for w, e in zip(loss.shares, self.evaluations, strict=True))

    @lazy
    def gradient(self) -> Array:
        pairs = zip(self.implied, self.evaluations, strict=True)
        by_cell = (moments.jacobian.pull_back(evaluation.gradient) for moments, evaluation in pairs)
        return self.loss.model.sum_vectors(self.loss.shares, by_cell)

    def quadratic(self, weights: Sequence[Weight], shares: Sequence[float]) -> Array:
        """Σ share·ΔᵀWΔ."""
        by_cell = (w.quadratic(moments.jacobian) for w, moments in zip(weights, self.implied, strict=True))
        return self.loss.model.sum_matrices(shares, by_cell)

    def hessian(self, shares: Sequence[float]) -> Array:
        """The exact Hessian, with the groups weighted by `shares`."""
        by_cell = (
            evaluation.curvature.quadratic(moments.jacobian) + moments.curvature(evaluation.gradient)
            for moments, evaluation in zip(self.implied, self.evaluations, strict=True)
        )
        return self.loss.model.sum_matrices(shares, by_cell)

    def scoring_matrix(self) -> Array:
        return self.quadratic([e.search_weight for e in self.evaluations], self.loss.shares)


@dataclass(frozen=True, eq=False)
class Descent:
    """Where an estimator ended."""

    point: Point
    converged: bool
    iterations: int
    active: tuple[int, ...] = ()
    """The restrictions that hold with equality."""
    statistic: float | None = None
    """The test statistic, if it is not Σ n_g·F_g."""

    @property
    def tangent(self) -> Array:
        """The Jacobian of the active restrictions."""
        model = self.point.loss.model
        if not self.active:
            return np.empty((0, model.size))
        return model.restrictions.at(self.point.values, model.parametrization)[1][list(self.active)]
