"""One model, fitted again to each draw."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.common.limits import require_memory
from semsyntax.engine.fitted import FittedModel, solve
from semsyntax.estimators.moment_loss import MomentLoss
from semsyntax.losses.end import Descent
from semsyntax.optimizer.crossing import point_at
from semsyntax.resampling.batch import BatchFitter, can_batch
from semsyntax.resampling.runner import run
from semsyntax.resampling.schemes import Scheme, Selection, Units, selected_cases
from semsyntax.sample.cases import Cases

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
    """Each group's rows as the user gave them, in plain arrays that every worker sees alike."""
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
    """What a worker needs to fit the parent's model to rows drawn from the parent's data."""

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
        for place, selections in zip(left, scheme.selections(draws[place] for place in left), strict=True):
            found = self._fitted(selections, None if np.isnan(statistics[place]) else values[place])
            if isinstance(found, str):
                values[place], failed[place] = np.nan, True
                reasons[found] += 1
            else:
                values[place], statistics[place] = found.values, found.statistic
                inadmissible[place] = not found.admissible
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
