"""The approach to nonlinear constraints by a rising quadratic penalty (Nocedal and Wright 2006, section 17.1).

Each stage descends from the end of the last. So the estimates move to the constraints by the way that costs the
least fit, and no loading is thrown through zero, as one long step to their linearization would do.
"""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import transposed, unit_scale
from semsyntax.losses.loss import Point
from semsyntax.optimizer.screening import Ends, Slopes, screen, surface_of

_WEIGHTS = (1.0, 30.0, 1e3)


def screen_constrained(reference: Point, thetas: Array) -> Ends:
    """`screen` under the model's restrictions, which hold nearly at the ends. `reference` sets their units."""
    loss = reference.loss
    for stage, weight in enumerate(_WEIGHTS):
        surface = _Penalized(reference, weight)
        ends = screen(surface, thetas, loss.unit, 1e-4 if stage else 0.3)
        thetas = ends.theta
    return ends


class _Penalized:
    """f + ½·weight·Σ (violation/length)², where a length is a restriction's standard error in a sample of one."""

    def __init__(self, reference: Point, weight: float) -> None:
        self.loss = reference.loss
        self.model = self.loss.model
        self.plain = surface_of(self.loss)
        _, jacobian = self.model.restrictions.at(reference.values, self.model.parametrization)
        lengths = np.linalg.norm(jacobian * unit_scale(reference.scoring_matrix()), axis=1)
        usable = np.isfinite(lengths) & (lengths > 0)
        self.factors = np.sqrt(weight) / np.where(usable, lengths, 1.0)

    def __call__(self, thetas: Array) -> Slopes:
        value, gradient, matrix = self.plain(thetas)
        each = [self._violation(theta) for theta in thetas]
        violation = np.array([size for size, _ in each])
        jacobian = np.array([slopes for _, slopes in each])
        return (
            value + 0.5 * (violation**2).sum(-1),
            gradient + (violation[:, None, :] @ jacobian)[:, 0],
            matrix + transposed(jacobian) @ jacobian,
        )

    def _violation(self, theta: Array) -> tuple[Array, Array]:
        model = self.model
        values = model.values(theta, self.loss.constants)
        slack, jacobian = model.restrictions.at(values, model.parametrization)
        is_equality = np.arange(len(slack)) < model.restrictions.equalities
        factors = np.where(is_equality | ~(slack >= 0), self.factors, 0.0)
        return slack * factors, jacobian * factors[:, None]
