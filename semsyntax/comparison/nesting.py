"""Nesting in the covariance-matrix sense: the wider model can reproduce the narrower one's moments.

The definition is Bentler and Bonett's (1980), and the check by refitting is Bentler and Satorra's (2010).
"""

from collections.abc import Iterator
from functools import singledispatch

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import regular_inverse
from semsyntax.comparison.alignment import group_order, moment_order
from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.discrepancy import Discrepancy, Evaluation, Moments, Quadratic
from semsyntax.estimators.likelihood import NormalLikelihood
from semsyntax.estimators.moment_loss import MomentLoss
from semsyntax.estimators.weights import DiagonalWeight
from semsyntax.losses.end import Descent
from semsyntax.losses.loss import Point
from semsyntax.optimizer.crossing import point_at
from semsyntax.optimizer.search import Search
from semsyntax.sample.group import GroupSample

# The discrepancy that counts as none: residuals of about 1e-4 standard deviations.
_EXACT = 1e-8


class LeastSquaresToward(Quadratic):
    """Least squares, free of units, between the model and a target that is not the sample's own."""

    def __init__(self, sample: GroupSample, target: Array) -> None:
        super().__init__(sample, DiagonalWeight(sample.units**-2.0))
        self.shift = sample.vector - target

    def at(self, moments: Moments) -> Evaluation:
        return super().at(_Shifted(moments, self.shift))


class _Shifted:
    def __init__(self, moments: Moments, shift: Array) -> None:
        self.mean = moments.mean
        self.cov = moments.cov
        self.vector = moments.vector + shift


def reproduction(wider: FittedModel, narrower: FittedModel) -> Array | None:
    """Values for the rows of `wider` that imply the moments of `narrower`, or None if none were found."""
    discrepancies = list(_discrepancies(wider, narrower))
    loss = MomentLoss(wider.model, discrepancies)
    carried = _carried_over(wider, narrower)
    with np.errstate(all="ignore"):
        point = point_at(loss, carried)
        if point.value < 1e-6 * _EXACT and is_feasible(point):
            return point.values
        for start in (wider.values, carried):
            try:
                point = Search(wider.model, loss.samples, start).minimize(discrepancies).point
            except EstimationError:
                continue
            if point.value < _EXACT and is_feasible(point):
                return point.values
    return None


def evaluated_at(fitted: FittedModel, values: Array) -> FittedModel:
    """The same model and sample, as if the estimates were `values`."""
    point = point_at(fitted.point.loss, values)
    return FittedModel(Descent(point, True, 0, fitted.descent.active), fitted.sample, fitted.settings)


def is_feasible(point: Point) -> bool:
    model = point.loss.model
    if not model.restrictions:
        return True
    slack, jacobian = model.restrictions.at(point.values, model.parametrization)
    slack[: model.restrictions.equalities] = -np.abs(slack[: model.restrictions.equalities])
    return bool((slack >= -1e-7 * (1 + np.abs(jacobian) @ np.abs(point.theta))).all())


def _discrepancies(wider: FittedModel, narrower: FittedModel) -> Iterator[Discrepancy]:
    for place, sample in zip(group_order(narrower, wider), wider.samples, strict=True):
        target = narrower.point.implied[place].vector[moment_order(narrower.samples[place], sample)]
        yield discrepancy_toward(sample, target)


@singledispatch
def discrepancy_toward(sample: GroupSample, target: Array) -> Discrepancy:
    """One that is zero where the model's moments are `target`."""
    mean, cov = sample.layout.split(target)
    if regular_inverse(cov) is None:
        # Least squares may end at a Σ that has no likelihood.
        return LeastSquaresToward(sample, target)
    exact = GroupSample(
        label=sample.label,
        names=sample.names,
        n=sample.n,
        mean=mean if sample.layout.means else sample.mean,
        cov=cov,
        request=sample.request,
    )
    return NormalLikelihood(exact)


def _carried_over(wider: FittedModel, narrower: FittedModel) -> Array:
    """The narrower model's value for each row of the wider, and 0 where it has none."""
    known = {(p.block, p.key): v for p, v in zip(narrower.table.parameters, narrower.values, strict=True)}
    order = group_order(narrower, wider)
    return np.array([known.get((order[p.block], p.key), 0.0) for p in wider.table.parameters])
