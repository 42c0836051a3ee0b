"""The fast way to refit: many draws' moments in one array, for an estimator that needs nothing else."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import diagonal, inverse, inverse_and_logdet, outer, regular_inverse, submatrix
from semsyntax.compiler.paths import PathState
from semsyntax.engine.fitted import FittedModel
from semsyntax.estimators.moment_loss import MomentLoss
from semsyntax.resampling.newton import descend_together
from semsyntax.resampling.schemes import Selection
from semsyntax.sample.group import GroupSample

# Past this size a fit's time goes into arithmetic, and batches only take memory.
_MAX_SIZE = 200
_BATCH_ELEMENTS = 2**18
# With many rows, smaller batches keep the progress bar moving and the workers busy.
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
        """Each draw's row values and T; both are NaN for a straggler, which is left to the ordinary search."""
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

        minima = descend_together(objective_of, len(samples[0].cov), self.theta, self.bread)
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
