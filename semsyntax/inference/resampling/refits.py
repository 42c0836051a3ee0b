"""One model fitted again to each draw, in batches where that is possible, with its factors' signs aligned."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.common.limits import require_memory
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
from semsyntax.estimation.optimizer.crossing import point_at
from semsyntax.estimation.optimizer.solutions import has_same_value
from semsyntax.inference.resampling.runner import run
from semsyntax.inference.resampling.schemes import Scheme, Selection, Units, selected_cases
from semsyntax.likelihood.loss import Descent, Point
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.compiler.paths import PathState

# A quasi-Newton search on many samples at once, from estimates that are near every one of their minima.
#
# The parent's Hessian is nearly each sample's own, so BFGS updates of it need only gradients, which are far cheaper.


_MAX_ROUNDS = 100
# On the decrement gᵀH⁻¹g, which does not depend on the units of θ.
_TOLERANCE = 1e-14
_SHORTEST_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Minima:
    theta: Array
    value: Array
    """f at each minimum; NaN where none was found."""


def minimize_together(objective_of: Callable[[Array], MomentLoss], count: int, start: Array, bread: Array) -> Minima:
    """`objective_of` takes the samples' numbers. `bread` is the inverse Hessian at `start`."""
    loss = objective_of(np.arange(count))
    starts = np.tile(start, (count, 1))
    search = _Search(loss.at(starts), bread)
    minima = Minima(search.theta.copy(), np.full(count, np.nan))
    for _ in range(_MAX_ROUNDS):
        search.advance(loss)
        done = search.decrement < _TOLERANCE
        finished = search.samples[done]
        minima.theta[finished] = search.theta[done] - search.step[done]
        minima.value[finished] = search.value[done]
        going = np.isfinite(search.decrement) & ~done & (search.length > _SHORTEST_STEP)
        if not going.any():
            break
        if not going.all():
            search.keep(going)
            loss = objective_of(search.samples)
    return minima


class _Search:
    """Each unfinished sample's best point so far, and the step to try from there. Every array has a row a sample."""

    def __init__(self, point: Point, bread: Array) -> None:
        self.samples = np.arange(len(point.theta))
        self.theta = point.theta
        self.value = np.asarray(point.value)
        self.gradient = point.gradient
        self.inverse = np.tile(bread, (len(self.theta), 1, 1))
        self.step = self.gradient @ bread
        self.length = np.ones(len(self.theta))

    @property
    def decrement(self) -> Array:
        return _dot(self.step, self.gradient)

    def keep(self, chosen: Array) -> None:
        vars(self).update({name: array[chosen] for name, array in vars(self).items()})

    def advance(self, loss: MomentLoss) -> None:
        """Try each step. It is taken if f falls by a small part of the gain foretold, and shortened if not."""
        move = -self.length[:, None] * self.step
        point = loss.at(self.theta + move)
        least_gain = 1e-4 * self.length * self.decrement
        # Rounding in f hides the gain of a very short step, which is then taken on trust.
        rounding = 1e-12 * (1 + np.abs(self.value))
        better = point.value <= self.value - least_gain + rounding
        gradient = np.where(better[:, None], point.gradient, self.gradient)
        self._update(move, gradient)
        self.theta = np.where(better[:, None], point.theta, self.theta)
        self.value = np.where(better, point.value, self.value)
        self.length = np.where(better, 1.0, 0.4 * self.length)

    def _update(self, s: Array, gradient: Array) -> None:
        """The BFGS update of the inverse Hessian K, for a move s that changed the gradient by y.

        K += s·wᵀ + w·sᵀ, w = ρ·(½(1 + ρ·yᵀKy)·s − Ky), ρ = 1/sᵀy; skipped where the curvature is not positive.
        """
        y = gradient - self.gradient
        k_gradient = times_vector(self.inverse, gradient)
        k_y = k_gradient - self.step
        curvature = _dot(s, y)
        is_positive = curvature > 1e-3 * self.length**2 * self.decrement
        rho = 1 / np.where(is_positive, curvature, np.inf)
        along_s = (1 + rho * _dot(y, k_y)) / 2
        w = rho[:, None] * (along_s[:, None] * s - k_y)
        self.inverse += transposed(np.stack([s, w], 1)) @ np.stack([w, s], 1)

        # The new K times the gradient, without another matrix product.
        w_gradient = _dot(w, gradient)[:, None]
        s_gradient = _dot(s, gradient)[:, None]
        self.step = k_gradient + s * w_gradient + w * s_gradient
        self.gradient = gradient


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->i", left, right)


# The fast way to refit: many draws' moments in one array, for an estimator that needs nothing else.


# Past this size a fit's time goes into arithmetic, and batches only take memory.
_MAX_SIZE = 200
_BATCH_ELEMENTS = 2**18
# With many cases, smaller batches keep the progress bar moving and the workers busy.
_BATCH_VALUES = 2**24


def can_batch(parent: FittedModel) -> bool:
    plain = all(type(group) is GroupSample for group in parent.samples)
    return (
        plain
        and parent.has_moments
        and parent.estimator.fits_batches
        and all(block.takes_batches for block in parent.model.blocks)
        and not parent.settings.kind.complex_design
        and not parent.model.restrictions
        and 0 < _width(parent) <= _MAX_SIZE
        and parent.model.size > 0
        and parent.identified
    )


def _width(parent: FittedModel) -> int:
    by_block = (max(len(block.ram.variables), len(block.rows)) for block in parent.model.blocks)
    return max(parent.model.size, *by_block)


class BatchFitter:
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
        self.rows = [_centred_with_ones(group) for group in parent.samples]

    def fit(self, draws: Iterable[Sequence[Selection]]) -> tuple[Array, Array]:
        """Each draw's parameter values and T; both are NaN for one that is left to the ordinary search."""
        by_draw = [list(map(_products, self.rows, self.groups, draw)) for draw in draws]
        products = [np.array(group) for group in zip(*by_draw, strict=True)]
        values = np.full((len(by_draw), len(self.model.table.parameters)), np.nan)
        statistics = np.full(len(by_draw), np.nan)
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
        def objective_of(draws: Array) -> MomentLoss:
            return MomentLoss(self.model, [self.estimator.discrepancy(sample) for sample in _some(samples, draws)])

        minima = minimize_together(objective_of, len(samples[0].cov), self.theta, self.bread)
        values = self.model.values(minima.theta, self.model.constants(samples))
        values[np.isnan(minima.value)] = np.nan
        n = sum(sample.count for sample in samples)
        return values, np.maximum(2 * n * minima.value, 0.0)

    def plainly_admissible(self, values: Array) -> Array:
        """Which draws need no closer look: they were fitted, and their S is positive definite or diagonal."""
        plain = np.asarray(~np.isnan(values).any(1))
        states = [PathState(block.paths, values[plain]) for block in self.model.blocks]
        plain[plain] = np.all([_is_admissible(state) for state in states], axis=0)
        return plain


def _centred_with_ones(group: GroupSample) -> Array:
    """Centred, so that large means do no harm; the column of ones gives the sums."""
    centred = group.raw().values - group.mean
    ones = np.ones(len(centred))
    return np.ascontiguousarray(np.column_stack([centred, ones]))


def _products(rows: Array, group: GroupSample, selection: Selection) -> Array:
    drawn = rows.take(selection.rows, 0)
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


@dataclass(frozen=True, eq=False)
class _Reflection:
    signs: Array
    """−1 for each parameter that changes sign with the factors."""
    direction: Array
    """The reference loadings over their indicators' variances, so that units do not matter; 0 for other parameters."""


class Orientation:
    """The reflections that leave a model's constraints and moments as they are, and a solution to agree with."""

    def __init__(self, reference: FittedModel) -> None:
        self.model = reference.model
        candidates = (_reflection(reference, factors) for factors in dict.fromkeys(_factor_sets(self.model)))
        self.reflections = [r for r in candidates if r.direction.any() and self._allows(reference.values * r.signs)]
        if not all(block.is_linear for block in self.model.blocks):
            self.reflections = [r for r in self.reflections if _keeps_value(reference, reference.values * r.signs)]

    def align(self, values: Array) -> Array:
        """Each draw, one a row, with every factor's loadings pointing the way of the reference's."""
        values = values.copy()
        # Reflecting a factor changes its loading on a higher one, which the next pass corrects.
        for _ in self.reflections:
            has_changed = False
            for reflection in self.reflections:
                for draw in np.flatnonzero(values @ reflection.direction < 0):
                    if self._allows(reflected := values[draw] * reflection.signs):
                        values[draw], has_changed = reflected, True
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


def _factor_sets(model: Model) -> Iterator[Factors]:
    """Each factor with those whose loadings are tied to its own; then the same in all groups at once."""
    tied = {(b, name): {(b, name)} for b, block in enumerate(model.table.blocks) for name in block.roles.latent}
    owners: dict[str, tuple[int, str]] = {}
    for p in model.table.parameters:
        if p.is_loading and p.label:
            factors_here = tied[p.block, p.lhs]
            other = tied[owners.setdefault(p.label, (p.block, p.lhs))]
            if factors_here is not other:
                tied.update(dict.fromkeys(factors_here | other, factors_here | other))
    for factors in tied.values():
        yield frozenset(factors)
    for factors in tied.values():
        names = {name for _, name in factors}
        yield frozenset(key for key in tied if key[1] in names)


def _reflection(reference: FittedModel, factors: Factors) -> _Reflection:
    signs = np.ones(len(reference.values))
    direction = np.zeros(len(reference.values))
    for index in {block for block, _ in factors}:
        block = reference.model.blocks[index]
        ram = block.ram
        is_reflected = block.scales(np.array([-1.0 if (index, name) in factors else 1.0 for name in ram.variables])) < 0
        variances = np.abs(reference.point.implied[index].paths.cov.diagonal())
        for parameter, i, j in (*ram.paths, *ram.covariances):
            signs[parameter] = -1.0 if is_reflected[i] != is_reflected[j] else 1.0
        for parameter, i, _ in ram.intercepts:
            signs[parameter] = -1.0 if is_reflected[i] else 1.0
        outgoing = [
            cell for cell in ram.paths if is_reflected[cell.j] and not is_reflected[cell.i] and variances[cell.i] > 0
        ]
        loadings = [cell for cell in outgoing if reference.table.parameters[cell.row].is_loading]
        for parameter, i, _ in loadings or outgoing:
            direction[parameter] = reference.values[parameter] / variances[i]
    return _Reflection(signs, direction)


# One model, fitted again to each draw.


CHUNK = 20
NO_CONVERGENCE = "The estimator did not converge."
NOT_IDENTIFIED = "The model is not identified in the draw."


@dataclass(frozen=True, eq=False)
class Refits:
    """One row a draw, with NaN for a draw that failed."""

    values: Array
    statistics: Array
    failed: Array
    inadmissible: Array
    reasons: Counter[str]

    @classmethod
    def joined(cls, parts: Sequence["Refits"]) -> "Refits":
        arrays = zip(*((p.values, p.statistics, p.failed, p.inadmissible) for p in parts), strict=True)
        values, statistics, failed, inadmissible = map(np.concatenate, arrays)
        return cls(values, statistics, failed, inadmissible, sum((part.reasons for part in parts), Counter()))


def source_rows(fitted: FittedModel) -> list[Cases]:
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
        self.cases = source_rows(parent)
        self.request = [group.request for group in parent.sample.groups]
        self.sample = replace(parent.sample, groups=(), index=None, notes=())
        self.batch = BatchFitter(parent) if can_batch(parent) else None
        self.size = CHUNK if self.batch is None else self.batch.size
        """The number of draws in a chunk."""

    def refit_all(self, scheme: Scheme, count: int, n_jobs: int | None, title: str) -> Refits:
        require_memory(count, len(self.start), "Keeping the draws", "Ask for fewer.")
        return Refits.joined(run(partial(self.refit, scheme), count, self.size, n_jobs, title))

    def refit(self, scheme: Scheme, draws: range) -> Refits:
        values, statistics = self._batched(scheme, draws)
        failed, inadmissible = np.zeros((2, len(draws)), dtype=bool)
        reasons: Counter[str] = Counter()
        plain = np.zeros(len(draws), dtype=bool) if self.batch is None else self.batch.plainly_admissible(values)
        left = np.flatnonzero(np.isnan(statistics) | ~plain).tolist()
        for position, selections in zip(left, scheme.selections(draws[position] for position in left), strict=True):
            solution = self._fitted(selections, None if np.isnan(statistics[position]) else values[position])
            if isinstance(solution, str):
                values[position], failed[position] = np.nan, True
                reasons[solution] += 1
            else:
                values[position], statistics[position] = solution.values, solution.statistic
                inadmissible[position] = not solution.admissible
        return Refits(values, statistics, failed, inadmissible, reasons)

    def solutions(self, scheme: Scheme, draws: range) -> Iterator[FittedModel | str]:
        """Each draw's whole solution, or the reason why it has none."""
        if self.batch is None:
            yield from map(self._fitted, scheme.selections(draws))
            return
        drawn = list(scheme.selections(draws))
        for values, statistic, selections in zip(*self.batch.fit(drawn), drawn, strict=True):
            yield self._fitted(selections, None if np.isnan(statistic) else values)

    def _batched(self, scheme: Scheme, draws: range) -> tuple[Array, Array]:
        if self.batch is None:
            return np.full((len(draws), len(self.start)), np.nan), np.full(len(draws), np.nan)
        return self.batch.fit(scheme.selections(draws))

    def _fitted(self, selections: Sequence[Selection], known: Array | None = None) -> FittedModel | str:
        try:
            pairs = zip(selected_cases(self.cases, selections), self.request, strict=True)
            sample = replace(self.sample, groups=tuple(self.sample.source.build(*pair) for pair in pairs))
            if known is not None:
                loss = MomentLoss(self.model, [self.settings.estimator.discrepancy(g) for g in sample.groups])
                descent = Descent(point_at(loss, known), True, 0)
                return FittedModel(descent, sample, self.settings)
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
