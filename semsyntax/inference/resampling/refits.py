"""One model fitted again to each draw, in batches where that is possible, with its factors' signs aligned."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.common.graphs import reachable
from semsyntax.common.linalg import (
    diagonal,
    inverse,
    inverse_and_logdet,
    outer,
    regular_inverse,
    submatrix,
    times_vector,
    transposed,
)
from semsyntax.data.cases import Cases
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.discrepancy import MomentLoss
from semsyntax.estimation.fitted import FittedModel, solve, working
from semsyntax.estimation.optimizer.crossing import point_at, rescale
from semsyntax.estimation.optimizer.solutions import has_same_value
from semsyntax.inference.resampling.schemes import Scheme, Selection, Units, selected_cases
from semsyntax.likelihood.loss import OptimizerResult
from semsyntax.spec.compiler.paths import PathState
from semsyntax.spec.table import ParameterTable

# A quasi-Newton search on many samples at once, from estimates that are near every one of their minima.
#
# The Hessian of the original fit is near each sample's, so its BFGS updates need only gradients, which are cheap.


_MAX_ROUNDS = 100
# On the decrement gᵀH⁻¹g, which does not depend on the units of θ.
_TOLERANCE = 1e-14
_SHORTEST_STEP = 1e-3


def _minimize_together(
    loss_of: Callable[[Array], MomentLoss], count: int, start: Array, bread: Array
) -> tuple[Array, Array]:
    """Each sample's θ and minimum of f, or NaN if none was found.

    `loss_of` takes the samples' numbers, and `bread` is the inverse Hessian K at `start`. After a move s that changed
    the gradient by y, the BFGS update is K += s·wᵀ + w·sᵀ, with w = ρ·(½(1 + ρ·yᵀKy)·s − Ky) and ρ = 1/sᵀy.
    """
    running: Array = np.arange(count)
    loss = loss_of(running)
    theta = np.tile(start, (count, 1))
    solutions = theta.copy()
    minima = np.full(count, np.nan)
    point = loss.at(theta)
    value, gradient = np.asarray(point.value), point.gradient
    k = np.tile(bread, (count, 1, 1))
    step = gradient @ bread
    length: Array = np.ones(count)
    for _ in range(_MAX_ROUNDS):
        # A step is taken if f falls by a small part of the predicted gain, and shortened if not.
        s = -length[:, None] * step
        point = loss.at(theta + s)
        predicted_gain = length * _dot(step, gradient)
        # Rounding in f hides the gain of a very short step, which is then accepted.
        rounding = 1e-12 * (1 + np.abs(value))
        better = point.value <= value - 1e-4 * predicted_gain + rounding
        theta = np.where(better[:, None], point.theta, theta)
        value = np.where(better, point.value, value)
        y = np.where(better[:, None], point.gradient - gradient, 0.0)
        gradient = np.where(better[:, None], point.gradient, gradient)

        # The update is skipped where the curvature is not positive.
        k_gradient = times_vector(k, gradient)
        k_y = k_gradient - step
        curvature = _dot(s, y)
        rho = 1 / np.where(curvature > 1e-3 * length * predicted_gain, curvature, np.inf)
        along_s = (1 + rho * _dot(y, k_y)) / 2
        w = rho[:, None] * (along_s[:, None] * s - k_y)
        k += transposed(np.stack([s, w], 1)) @ np.stack([w, s], 1)
        # The new K times the gradient, without another matrix product.
        step = k_gradient + s * _dot(w, gradient)[:, None] + w * _dot(s, gradient)[:, None]
        length = np.where(better, 1.0, 0.4 * length)

        decrement = _dot(step, gradient)
        done = decrement < _TOLERANCE
        solutions[running[done]] = (theta - step)[done]
        minima[running[done]] = value[done]
        going = np.isfinite(decrement) & ~done & (length > _SHORTEST_STEP)
        if not going.any():
            break
        if not going.all():
            state = running, theta, value, gradient, k, step, length
            running, theta, value, gradient, k, step, length = (array[going] for array in state)
            loss = loss_of(running)
    return solutions, minima


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


# The fast way to refit: many draws' moments in one array, for an estimator that needs nothing else.


# Past this size a fit's time goes into arithmetic, and batches only take memory.
_MAX_SIZE = 200
_BATCH_ELEMENTS = 2**18
# With many cases, smaller batches keep the progress bar moving and the workers busy.
_BATCH_VALUES = 2**24


def can_batch(parent: FittedModel) -> bool:
    return (
        all(type(group) is GroupSample for group in parent.samples)
        and parent.has_moments
        and parent.estimator.fits_batches
        and all(block.takes_batches for block in parent.model.blocks)
        and not parent.settings.model_type.complex_design
        and not parent.model.restrictions
        and 0 < _width(parent) <= _MAX_SIZE
        and parent.model.size > 0
        and parent.identified
    )


def _width(parent: FittedModel) -> int:
    by_block = (max(len(block.ram.variables), len(block.rows)) for block in parent.model.blocks)
    return max(parent.model.size, *by_block)


class BatchFitter:
    """Fits the model of the `parent`, which is the original fit, to the means and covariances of many draws."""

    def __init__(self, parent: FittedModel) -> None:
        self.model = parent.model
        self.estimator = parent.estimator
        observed = regular_inverse(parent.point.hessian())
        self.bread = np.ascontiguousarray(parent.expected.bread if observed is None else observed)
        self.theta = parent.point.theta.copy()
        values = sum(len(group.raw()) * len(group.names) for group in parent.samples)
        affordable = min(_BATCH_ELEMENTS // _width(parent) ** 2, _BATCH_VALUES // values, 500)
        self.size = max(affordable, 10)
        """The number of draws in a batch."""
        self.groups = [replace(group, cases=None) for group in parent.samples]
        self.centred = [_centred_with_ones(group) for group in parent.samples]

    def fit(self, draws: Iterable[Sequence[Selection]]) -> tuple[Array, Array]:
        """Each draw's parameter values and T; both are NaN for one that is left to the ordinary search."""
        by_draw = [list(map(_products, self.centred, self.groups, draw)) for draw in draws]
        products = [np.array(group) for group in zip(*by_draw, strict=True)]
        values, statistics, *_ = Refits.empty(len(by_draw), len(self.model.table.parameters))
        sizes = np.column_stack([group[:, -1, -1] for group in products])
        for size in set(map(tuple, sizes.tolist())):
            same = np.flatnonzero((sizes == size).all(1))
            samples = [_moments(group, sums[same]) for group, sums in zip(self.groups, products, strict=True)]
            regular = np.all([_is_regular(s, group) for s, group in zip(samples, self.groups, strict=True)], axis=0)
            if regular.any():
                fitted = same[regular]
                values[fitted], statistics[fitted] = self._fit(_some(samples, regular))
        return values, statistics

    def _fit(self, samples: Sequence[GroupSample]) -> tuple[Array, Array]:
        def loss_of(draws: Array) -> MomentLoss:
            return MomentLoss(self.model, [self.estimator.discrepancy(sample) for sample in _some(samples, draws)])

        theta, minima = _minimize_together(loss_of, len(samples[0].cov), self.theta, self.bread)
        values = self.model.values(theta, self.model.constants(samples))
        values[np.isnan(minima)] = np.nan
        n = sum(sample.count for sample in samples)
        return values, np.maximum(2 * n * minima, 0.0)

    def plainly_admissible(self, values: Array) -> Array:
        """Which draws need no closer look: they were fitted, and their S is positive definite or diagonal."""
        plain = np.asarray(~np.isnan(values).any(1))
        states = [PathState(block.paths, values[plain]) for block in self.model.blocks]
        plain[plain] = np.all([_is_admissible(state) for state in states], axis=0)
        return plain


def _centred_with_ones(group: GroupSample) -> Array:
    """Centred, so that large means do no harm; the column of ones gives the sums."""
    centred = group.raw().values - group.mean
    return np.ascontiguousarray(np.column_stack([centred, np.ones(len(centred))]))


def _products(centred: Array, group: GroupSample, selection: Selection) -> Array:
    drawn = centred.take(selection.indices, 0)
    if selection.values is not None:
        drawn[:, :-1] = selection.values - group.mean
    return drawn.T @ drawn


def _moments(group: GroupSample, products: Array) -> GroupSample:
    n = int(products[0, -1, -1])
    shift = products[:, -1, :-1] / n
    scatter = products[:, :-1, :-1] - n * outer(shift, shift)
    cov = scatter / group.request.divisor(n)
    return replace(group, n=n, mean=group.mean + shift, cov=cov)


def _some(samples: Sequence[GroupSample], draws: Array) -> list[GroupSample]:
    return [replace(sample, mean=sample.mean[draws], cov=sample.cov[draws]) for sample in samples]


def _is_regular(drawn: GroupSample, parent: GroupSample) -> Array:
    """Whether every variable keeps some variance, given the others."""
    inflation = diagonal(inverse(drawn.cov)) * parent.cov.diagonal()
    return inflation.max(-1) < 1e7


def _is_admissible(state: PathState) -> Array:
    s = state.residual_cov
    _, first, second = state.model.covariances
    off = (first != second) & (s[:, first, second] != 0).any(0)
    linked = np.union1d(first[off], second[off])
    _, logdet = inverse_and_logdet(submatrix(s, linked, linked))
    has_no_negative_variance = (diagonal(s) >= 0).all(-1)
    return has_no_negative_variance & np.isfinite(logdet)


# Factors that no loading orients can change their signs from one sample to the next. This reflects them back.


Factors = frozenset[tuple[int, str]]


class _Reflection(NamedTuple):
    signs: Array
    """−1 for each parameter that changes sign with the factors."""
    direction: Array
    """The reference loadings over their indicators' variances, so that units do not matter; 0 for other parameters."""


class Orientation:
    """The reflections that leave a model's constraints and moments as they are, and a solution to agree with."""

    def __init__(self, reference: FittedModel) -> None:
        self.model = reference.model
        candidates = (_reflection(reference, factors) for factors in dict.fromkeys(_factor_sets(reference.table)))
        self.reflections = [r for r in candidates if r.direction.any() and self._allows(reference.values * r.signs)]
        if not all(block.is_linear for block in self.model.blocks):
            self.reflections = [r for r in self.reflections if _keeps_value(reference, reference.values * r.signs)]

    def align(self, values: Array) -> Array:
        """Each draw, one a row, with every factor's loadings pointing the way of the reference's."""
        values = values.copy()
        # Reflecting a factor changes its loading on a higher one, which the next pass corrects.
        for _ in self.reflections:
            has_changed = False
            for signs, direction in self.reflections:
                for draw in np.flatnonzero(values @ direction < 0):
                    if self._allows(values[draw] * signs):
                        values[draw] *= signs
                        has_changed = True
            if not has_changed:
                break
        return values

    def _allows(self, values: Array) -> bool:
        parametrization = self.model.parametrization
        restrictions = self.model.restrictions
        fixed = (parametrization.index < 0) & (parametrization.constants == 0)
        fixed[parametrization.dependent] = False
        # The parameters at zero here include covariates' moments and derived ones, which no reflection touches.
        rebuilt = parametrization.values(parametrization.nearest(values), parametrization.constants)
        if not (np.isclose(rebuilt, values, rtol=1e-9, atol=0) | fixed).all():
            return False
        if not restrictions:
            return True
        slack, _ = restrictions.at(values, parametrization)
        return bool((slack > -1e-6).all() and (slack[: restrictions.equalities] < 1e-6).all())


def _keeps_value(reference: FittedModel, values: Array) -> bool:
    with working(reference.table):
        point = point_at(reference.point.loss.accurate_at(values), values)
    return np.allclose(point.values, values, rtol=1e-8, atol=0) and has_same_value(point, reference.point)


def _factor_sets(table: ParameterTable) -> list[Factors]:
    """Each factor with those whose loadings share a label with its loadings; then the same in all groups at once."""
    factors = [(index, name) for index, block in enumerate(table.blocks) for name in block.roles.latent]
    labels: set[tuple[Any, Any]] = {((p.block, p.lhs), p.label) for p in table.parameters if p.is_loading and p.label}
    edges = labels | {(label, factor) for factor, label in labels}
    tied = [frozenset(reachable([factor], edges)).intersection(factors) for factor in factors]
    names = [{name for _, name in members} for members in tied]
    return tied + [frozenset(factor for factor in factors if factor[1] in chosen) for chosen in names]


def _reflection(reference: FittedModel, factors: Factors) -> _Reflection:
    signs = np.ones(len(reference.values))
    direction = np.zeros(len(reference.values))
    for index in {block for block, _ in factors}:
        block = reference.model.blocks[index]
        ram = block.ram
        scales = block.scales(np.array([-1.0 if (index, name) in factors else 1.0 for name in ram.variables]))
        rescale(ram, scales, signs)
        variances = np.abs(reference.point.implied[index].paths.cov.diagonal())
        outgoing = [cell for cell in ram.paths if scales[cell.j] < 0 < scales[cell.i] and variances[cell.i] > 0]
        loadings = [cell for cell in outgoing if reference.table.parameters[cell.parameter].is_loading]
        for parameter, i, _ in loadings or outgoing:
            direction[parameter] = reference.values[parameter] / variances[i]
    return _Reflection(signs, direction)


# One model, fitted again to each draw.


CHUNK = 20
NO_CONVERGENCE = "The estimator did not converge."
NOT_IDENTIFIED = "The model is not identified in the draw."


class Refits(NamedTuple):
    """Each array has one row a draw. The figures of a draw that failed are NaN."""

    values: Array
    statistics: Array
    inadmissible: Array
    reasons: Array
    """Why the draw failed, or else an empty string."""

    @classmethod
    def empty(cls, count: int, width: int) -> "Refits":
        values = np.full((count, width), np.nan)
        return cls(values, np.full(count, np.nan), np.zeros(count, dtype=bool), np.full(count, "", dtype=object))

    @property
    def failed(self) -> Array:
        return self.reasons != ""


def source_cases(fitted: FittedModel) -> list[Cases]:
    """Each group's cases as the user gave them, in plain arrays that every worker sees alike."""
    sources = [group.source_cases for group in fitted.sample.groups]
    return [replace(cases, rows=np.ascontiguousarray(cases.values)) for cases in sources]


def units_of(fitted: FittedModel) -> Units:
    return Units([group.source_cases for group in fitted.sample.groups])


def failures(reasons: Counter[str]) -> str:
    """The commonest causes, each with its count."""
    shown = [f"In {count:,}: {reason}" for reason, count in reasons.most_common(3)]
    others = reasons.total() - sum(count for _, count in reasons.most_common(3))
    return " ".join(shown + [f"In {others:,}: other causes."] * bool(others))


class Refitter:
    """What a worker needs to fit the parent's model to cases drawn from the parent's data."""

    def __init__(self, parent: FittedModel, *, needs_statistic: bool = False) -> None:
        self.needs_statistic = needs_statistic
        self.model = parent.model
        self.settings = parent.settings
        self.start = parent.values
        self.identified = parent.identified
        self.cases = source_cases(parent)
        self.request = [group.request for group in parent.sample.groups]
        self.sample = replace(parent.sample, groups=(), index=None, notes=())
        self.batch = BatchFitter(parent) if can_batch(parent) else None
        self.size = CHUNK if self.batch is None else self.batch.size
        """The number of draws in a chunk."""

    def refit(self, scheme: Scheme, draws: range) -> Refits:
        values, statistics, inadmissible, reasons = refits = Refits.empty(len(draws), len(self.start))
        left: Sequence[int] = range(len(draws))
        if self.batch is not None:
            values[:], statistics[:] = self.batch.fit(scheme.selections(draws))
            left = np.flatnonzero(~self.batch.plainly_admissible(values)).tolist()
        for position, selections in zip(left, scheme.selections(draws[position] for position in left), strict=True):
            solution = self._fitted(selections, values[position])
            if isinstance(solution, str):
                values[position] = statistics[position] = np.nan
                reasons[position] = solution
            else:
                values[position], statistics[position] = solution.values, solution.statistic
                inadmissible[position] = not solution.admissible
        return refits

    def solutions(self, scheme: Scheme, draws: range) -> Iterator[FittedModel | str]:
        """Each draw's whole solution, or the reason why it has none."""
        if self.batch is None:
            return map(self._fitted, scheme.selections(draws))
        drawn = list(scheme.selections(draws))
        values, _ = self.batch.fit(drawn)
        return map(self._fitted, drawn, values)

    def _fitted(self, selections: Sequence[Selection], estimates: Array | None = None) -> FittedModel | str:
        """`estimates` are those of the batch, which are NaN where it found none."""
        try:
            pairs = zip(selected_cases(self.cases, selections), self.request, strict=True)
            sample = replace(self.sample, groups=tuple(self.sample.source.build(*pair) for pair in pairs))
            if estimates is not None and not np.isnan(estimates).any():
                loss = MomentLoss(self.model, [self.settings.estimator.discrepancy(g) for g in sample.groups])
                return FittedModel(OptimizerResult(point_at(loss, estimates), True, 0), sample, self.settings)
            fitted = solve(self.model, sample, self.settings, self.start)
        except (DataError, EstimationError) as error:
            return first_sentence(error)
        if not fitted.converged:
            return NO_CONVERGENCE
        if self.needs_statistic and math.isnan(fitted.statistic):
            return "The draw has no chi-square."
        return fitted if fitted.identified or not self.identified else NOT_IDENTIFIED


def first_sentence(error: Exception) -> str:
    """The cause without its remedy, which is meant for the user's own data."""
    return str(error).partition(". ")[0].rstrip(".") + "."
