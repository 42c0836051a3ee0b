"""Whether one model is nested in another: the less restricted one can reproduce its distribution.

The definition is Bentler and Bonett's (1980), and the check by refitting is Bentler and Satorra's (2010).
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import regular_inverse
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.discrepancy import Discrepancy, Evaluation, MomentLoss, Moments, Quadratic
from semsyntax.estimation.estimators.likelihood import NormalLikelihood
from semsyntax.estimation.estimators.weights import DiagonalWeight
from semsyntax.estimation.fitted import FittedModel, by_model_type, working
from semsyntax.estimation.optimizer.crossing import point_at
from semsyntax.estimation.optimizer.search import Search
from semsyntax.inference.comparison.comparability import group_order, matched_samples, moment_order, variable_order
from semsyntax.likelihood.loss import Point
from semsyntax.spec.parameter import Key
from semsyntax.syntax.statements import INTERCEPT, REGRESSION

# The discrepancy that counts as none: residuals of about 1e-4 standard deviations.
_EXACT = 1e-8
# Log-likelihoods that differ by less are the same. A quadrature repeats to about this accuracy.
SAME_LIKELIHOOD = 0.02
_MOST_STEPS = 40


def reproduction(less_restricted: FittedModel, restricted: FittedModel, by_likelihood: bool = False) -> Point | None:
    """The point at which `less_restricted` has the moments, or else the likelihood, of `restricted`; None if none."""
    search = _with_same_likelihood if by_likelihood else _with_same_moments
    with working(less_restricted.table):
        return next(filter(_is_feasible, search(less_restricted, restricted)), None)


def _is_feasible(point: Point) -> bool:
    model = point.loss.model
    if not model.restrictions:
        return True
    slack, jacobian = model.restrictions.at(point.values, model.parametrization)
    slack[: model.restrictions.equalities] = -np.abs(slack[: model.restrictions.equalities])
    return bool((slack >= -1e-7 * (1 + np.abs(jacobian) @ np.abs(point.theta))).all())


# The restricted model's estimates, as values of the other model's parameters.


def inherited_estimates(less_restricted: FittedModel, restricted: FittedModel) -> tuple[Array, Array]:
    """For each parameter of `less_restricted`, its value in `restricted` or 0, and whether it is estimated there.

    What level 1 has no place for moves to level 2: the intercept of a variable at both levels, the slope of a
    cluster's covariate, and a fixed slope, which becomes the mean of a random one.
    """
    table = less_restricted.table
    order = group_order(restricted, less_restricted)
    estimates = _estimates_by_name(restricted)
    at_level_1 = {(p.block, p.key) for p in table.parameters if p.free or p.value}
    values = np.zeros(len(table.parameters))
    is_estimated = np.zeros(len(table.parameters), dtype=bool)
    for index, p in enumerate(table.parameters):
        block = table.blocks[p.block]
        sources = [(block.level or 1, p.key)]
        if block.level == 2:
            within = p.block - 1
            key = p.key
            for relation in table.blocks[within].relations if p.is_intercept else ():
                if p.lhs in relation.modifiers.slope:
                    key = (relation.lhs, REGRESSION, relation.rhs)
            if (within, key) not in at_level_1:
                sources.append((1, key))
        for level, key in sources:
            value, is_free = estimates.get((order[block.group], level, key), (0.0, False))
            values[index] += value
            is_estimated[index] |= is_free
    return values, is_estimated


@by_model_type
def carried_values(less_restricted: FittedModel, restricted: FittedModel) -> Array:
    """Those values. The coefficients of `:~` formulas have no counterparts, and must be solved for."""
    return inherited_estimates(less_restricted, restricted)[0]


def _estimates_by_name(fitted: FittedModel) -> dict[tuple[int, int, Key], tuple[float, bool]]:
    """By group, level and name: each parameter's value, and whether it is free."""
    estimates = {}
    for p, value in zip(fitted.table.parameters, fitted.values, strict=True):
        block = fitted.table.blocks[p.block]
        estimates[block.group, block.level or 1, p.key] = value, p.free
    for group, (sample, compiled) in enumerate(zip(fitted.samples, fitted.model.blocks, strict=True)):
        if fitted.table.switches.meanstructure or sample.mean is None:
            break
        # These intercepts reproduce the sample means, if those of the factors are 0.
        paths = compiled.ram.matrices(fitted.values)[0]
        total_effects = np.linalg.inv(np.eye(len(paths)) - paths)
        observed = slice(len(sample.names))
        intercepts = np.linalg.solve(total_effects[observed, observed], sample.mean)
        for name, intercept in zip(sample.names, intercepts, strict=True):
            estimates[group, 1, (name, INTERCEPT, "")] = intercept, True
    return estimates


# Models that are fitted to moments.


def _with_same_moments(less_restricted: FittedModel, restricted: FittedModel) -> Iterator[Point]:
    discrepancies = []
    for group, sample in zip(group_order(restricted, less_restricted), less_restricted.samples, strict=True):
        target = restricted.point.implied[group].vector[moment_order(restricted.samples[group], sample)]
        discrepancies.append(_discrepancy_toward(sample, target, is_ordinal=bool(less_restricted.table.thresholds)))
    loss = MomentLoss(less_restricted.model, discrepancies)
    carried = carried_values(less_restricted, restricted)
    point = point_at(loss, carried)
    if point.value < 1e-6 * _EXACT:
        yield point
    for start in (less_restricted.values, carried):
        with contextlib.suppress(EstimationError):
            point = Search(loss.model, loss.samples, start).minimize(discrepancies).point
            if point.value < _EXACT:
                yield point


def _discrepancy_toward(sample: GroupSample, target: Array, is_ordinal: bool) -> Discrepancy:
    """One that is zero where the model's moments are `target`."""
    mean, cov = sample.layout.split(target)
    # A least-squares fit may imply a Σ that has no likelihood.
    if is_ordinal or regular_inverse(cov) is None:
        return _LeastSquaresToward(sample, target)
    mean = mean if sample.layout.means else sample.mean
    exact = GroupSample(label=sample.label, names=sample.names, n=sample.n, mean=mean, cov=cov, request=sample.request)
    return NormalLikelihood(exact)


class _LeastSquaresToward(Quadratic):
    """Least squares, free of units, between the model and a target other than the sample's moments."""

    def __init__(self, sample: GroupSample, target: Array) -> None:
        super().__init__(sample, DiagonalWeight(sample.units**-2.0))
        self.shift = sample.vector - target

    def at(self, moments: Moments) -> Evaluation:
        return super().at(_Shifted(moments.mean, moments.cov, moments.vector + self.shift))


class _Shifted(NamedTuple):
    mean: Array
    cov: Array
    vector: Array


# Models that are compared by their likelihoods.


def _with_same_likelihood(less_restricted: FittedModel, restricted: FittedModel) -> Iterator[Point]:
    for values in _candidates(less_restricted, restricted):
        point = point_at(less_restricted.point.loss.accurate_at(values), values)
        if abs(point.log_likelihood - restricted.log_likelihood) < SAME_LIKELIHOOD:
            yield point


def _candidates(less_restricted: FittedModel, restricted: FittedModel) -> Iterator[Array]:
    """The restricted model's estimates; then, for linear models, values that imply its moments at each level."""
    carried = carried_values(less_restricted, restricted)
    yield carried
    if not (less_restricted.settings.model_type.is_linear and restricted.settings.model_type.is_linear):
        return
    from scipy.optimize import least_squares

    model = less_restricted.model
    scale = less_restricted.parameter_scale
    samples = matched_samples(restricted, less_restricted)
    target = reduced_form(restricted, restricted.point.theta, samples)

    def residuals(step: Array, start: Array) -> Array:
        return reduced_form(less_restricted, start + scale * step, samples) - target

    for start in (model.parametrization.nearest(carried), less_restricted.point.theta):
        # scipy raises this where the model implies no moments.
        with contextlib.suppress(ValueError):
            result = least_squares(residuals, np.zeros(model.size), args=(start,), gtol=1e-14, max_nfev=_MOST_STEPS)
            if result.cost < _EXACT:
                yield model.values(start + scale * result.x, less_restricted.point.loss.constants)


def reduced_form(fitted: FittedModel, theta: Array, samples: Sequence[tuple[GroupSample, GroupSample]]) -> Array:
    """The regression on the fixed covariates that a linear model implies, in standard deviations.

    All intercepts come first, then the slopes and each level's residual covariances. A variable is the sum of its
    parts at the levels, so their intercepts and slopes add. `samples` holds each group's sample in two fits, which
    give the groups and variables one order, unit and origin.
    """
    _, implied = fitted.model.evaluate(theta, fitted.point.loss.constants)
    intercepts = []
    others = []
    for pair in samples:
        location = {name: (s.mean[i], s.cov[i, i] ** 0.5) for s in pair for i, name in enumerate(s.names)}
        names = tuple(location)
        origin, sd = np.array(list(location.values())).T
        x = np.isin(names, [*pair[0].conditioned_on, *pair[1].conditioned_on])
        y = ~x
        coefficients = np.zeros((1 + x.sum(), y.sum()))
        residual_covs = np.zeros((2, y.sum(), y.sum()))
        for block, moments, sample in zip(fitted.table.blocks, implied, fitted.samples, strict=True):
            if fitted.sample.groups[block.group] not in pair:
                continue
            positions = variable_order(names, block.roles.observed)
            mean = np.zeros(len(names))
            mean[positions] = moments.mean if fitted.table.switches.meanstructure else sample.mean
            # A covariate that is not at this level gets slopes of 0.
            cov = np.diag(x * 1.0)
            cov[np.ix_(positions, positions)] = moments.cov / np.outer(sd[positions], sd[positions])
            slopes = np.linalg.solve(cov[np.ix_(x, x)], cov[np.ix_(x, y)])
            coefficients[0] += (mean / sd)[y] - ((mean - origin) / sd)[x] @ slopes
            coefficients[1:] += slopes
            residual_covs[(block.level or 1) - 1] = cov[np.ix_(y, y)] - cov[np.ix_(y, x)] @ slopes
        intercepts.append(coefficients[0])
        others += [coefficients[1:].ravel(), residual_covs.ravel()]
    return np.concatenate([*intercepts, *others])
