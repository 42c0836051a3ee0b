"""Whether the less restricted model can reproduce the moments of the restricted one."""

from collections.abc import Iterator, Mapping
from functools import singledispatch

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import regular_inverse
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.discrepancy import Discrepancy, Evaluation, MomentLoss, Moments, Quadratic
from semsyntax.estimation.estimators.likelihood import NormalLikelihood
from semsyntax.estimation.estimators.weights import DiagonalWeight
from semsyntax.estimation.fitted import FittedModel, solve
from semsyntax.estimation.optimizer.crossing import point_at
from semsyntax.estimation.optimizer.search import Search
from semsyntax.inference.comparison.comparability import group_order, moment_order
from semsyntax.likelihood.loss import Descent, Point

# Nesting in the covariance-matrix sense: the wider model can reproduce the narrower one's moments.
#
# The definition is Bentler and Bonett's (1980), and the check by refitting is Bentler and Satorra's (2010).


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


# A wider model fits at least as well as any that is nested in it. One that does not is at a local optimum.


# Statistics that differ by less than this share of their size, plus one, are the same.
_ROUNDING = 1e-6


def in_order(models: Mapping[str, FittedModel]) -> dict[str, FittedModel]:
    """The same models, each fitted again from the moments of any narrower one that it failed to match."""
    found = dict(models)
    names = sorted(models, key=lambda name: -models[name].df)
    for place, name in enumerate(names):
        equals = [other for other in names[place + 1 :] if models[other].df == models[name].df]
        for other in (*names[:place], *equals):
            found[name] = _no_worse_than(found[name], found[other])
    return found


def refit_notes(given: Mapping[str, FittedModel], refitted: Mapping[str, FittedModel]) -> list[str]:
    """For the user who still holds the worse fits."""
    notes = []
    for name, fitted in refitted.items():
        if fitted is not given[name]:
            old = given[name]
            was = f"was at a local optimum, with a chi-square of {old.statistic:.3f}" if old.converged else "had failed"
            notes.append(
                f"'{name}' {was}. Started from a model that is nested in it, it reaches {fitted.statistic:.3f}, "
                "which the table uses. Do not report the estimates of the fit that you passed."
            )
    return notes


def _no_worse_than(wider: FittedModel, narrower: FittedModel) -> FittedModel:
    margin = _ROUNDING * (1 + narrower.statistic)
    if not narrower.converged or wider.statistic <= narrower.statistic + margin:
        return wider
    start = reproduction(wider, narrower)
    if start is None:
        return wider
    again = solve(wider.model, wider.sample, wider.settings, start)
    is_lower = not wider.converged or again.statistic < wider.statistic - margin
    return again if again.converged and again.identified and is_lower else wider
