"""The search for the lowest minimum: a good start first, and others if its solution is in question."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError, SpecificationError
from semsyntax.common.limits import chunks
from semsyntax.common.progress import counting_iterations
from semsyntax.common.wording import listing
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.linearization import restricted_inverse
from semsyntax.estimation.estimators.discrepancy import Discrepancy, MomentLoss
from semsyntax.estimation.optimizer.crossing import by_variance_signs
from semsyntax.estimation.optimizer.descent import screen_constrained, solve_from, usable_point
from semsyntax.estimation.optimizer.further_starts import StartPoints
from semsyntax.estimation.optimizer.screening import RoughSolutions, screen, surface_of
from semsyntax.estimation.optimizer.solutions import (
    ONE_START,
    Solution,
    best_of,
    has_convergence_problem,
    may_be_local_minimum,
    search_record,
    with_usual_signs,
)
from semsyntax.estimation.optimizer.start import FIRST_FAR
from semsyntax.likelihood.loss import Loss, OptimizerResult, Point
from semsyntax.spec.compiler.model import Model

# Starts that are still on their way, told apart by where they are heading.
#
# Most of them slide toward one infimum that no estimates reach. Finishing only the lowest would follow that one slide
# again and again, and pass over the few that lead to a solution.


# Two points are on one trail if their values differ by less than this many units, and their profiles by this much.
_NEAR_VALUE = 0.004
_NEAR_PROFILE = 0.2


class Trails:
    """The points that have been followed to their ends."""

    def __init__(self) -> None:
        self._known: list[tuple[float, Array]] = []

    def add(self, point: Point) -> None:
        self._known.append((float(point.value), _profile(point)))

    def __contains__(self, point: Point) -> bool:
        own = _profile(point)
        near = (profile for value, profile in self._known if abs(value - point.value) < _NEAR_VALUE * point.loss.unit)
        return any(np.abs(profile - own).max() < _NEAR_PROFILE for profile in near)


def _profile(point: Point) -> Array:
    """The unexplained share of each variable's variance, squashed into (−1, 1). No scaling of a factor changes it."""
    states = (moments.paths for moments in point.implied)
    shares = [state.residual_cov.diagonal() / np.abs(state.cov.diagonal()) for state in states]
    return np.tanh(np.nan_to_num(np.concatenate(shares)))


# The search for the lowest minimum: a good start first, and others if its solution looks doubtful.


# The random starts of the first round, and of the second, which follows unless the first ones agree.
_ROUNDS = (20, 60)
# Those of a last round, if no start has found a solution. If there is one, it lies far from the usual guess.
_LAST_ROUND = 160
# A round's starts together get about this many operations an iteration, so a large model gets fewer.
_OPERATIONS = 3e8
# It still gets this many, unless they would take more than the most operations.
_FEWEST = 4
_MOST_OPERATIONS = 3e9
# What it costs, in operations, to take the starts one by one and not as a batch.
_PYTHON_LOOP = 5e6
# Rough solutions whose values differ by less than this many units lead to one solution.
_ALIKE = 2e-5
# How many distinct rough solutions are finished, of those that have settled and of those that have not.
_MOST_FINISHED = 4
_MOST_FOLLOWED = 8
# What a start that has not settled may yet gain, in units.
_STILL_TO_GAIN = 0.005


class Search:
    """One model and one sample, offered to an estimator.

    `start` holds a value for every parameter. Only a `thorough` search tries random starts: as many as make `rstarts`
    further ones, or else as many as the convergence checks call for.
    """

    def __init__(
        self,
        model: Model,
        samples: Sequence[GroupSample],
        start: Array | None = None,
        thorough: bool = False,
        rstarts: int | None = None,
    ) -> None:
        self.model = model
        self.samples = list(samples)
        self.start = start
        self.thorough = thorough
        self.rstarts = rstarts if thorough else None
        self.starts = ONE_START
        """The record of the search so far."""

    def minimize(self, discrepancies: Sequence[Discrepancy], start: OptimizerResult | None = None) -> OptimizerResult:
        return self.lowest(MomentLoss(self.model, discrepancies), start)

    def lowest(
        self, loss: Loss, start: OptimizerResult | None = None, guesses: Sequence[Array] = ()
    ) -> OptimizerResult:
        with counting_iterations(f"Fitting from {self.rstarts + 1:,} starts" if self.rstarts else "Fitting"):
            return self._lowest(loss, start, guesses)

    def _lowest(self, loss: Loss, start: OptimizerResult | None, guesses: Sequence[Array]) -> OptimizerResult:
        trials = _Trials(loss)
        given = self.start if start is None else start.point.values
        for values in self._fixed_starts(trials, given, guesses):
            trials.descend(values)
            if trials.ends and self._is_enough(trials, is_later_stage=start is not None):
                break
        if not trials.ends:
            raise EstimationError(
                "No start values give a valid covariance matrix. Check the fixed values: a variance fixed at or "
                "below zero, a covariance too large for its variances, or a feedback loop with a gain of one."
            )
        if start is not None:
            self.starts = replace(self.starts, is_preliminary=True)
            return trials.best
        if self.thorough and self.model.size:
            self._try_random_starts(trials)
        self.starts = replace(search_record(trials.ends, trials.count), is_cut_short=trials.is_cut_short)
        return trials.best

    def step(self, discrepancies: Sequence[Discrepancy], start: OptimizerResult) -> OptimizerResult:
        if self.model.restrictions:
            texts = listing(f"'{text}'" for text in self.model.restrictions.texts)
            raise SpecificationError(f"A one-step estimator allows only linear equalities, not {texts}. Use 'WLS'.")
        self.starts = replace(self.starts, is_preliminary=True)
        loss = MomentLoss(self.model, discrepancies)
        point = loss.at(start.point.theta)
        step = restricted_inverse(point.scoring_matrix(), start.tangent, self.model.bordered)[0] @ point.gradient
        statistic = sum(s.count for s in self.samples) * float(2 * point.value - point.gradient @ step)
        return OptimizerResult(
            loss.at(point.theta - step), start.converged, start.iterations + 1, (), max(statistic, 0.0)
        )

    def _fixed_starts(self, trials: "_Trials", given: Array | None, guesses: Sequence[Array]) -> Iterator[Array]:
        if given is not None:
            yield given
        yield from guesses
        yield from trials.points.fixed()

    def _is_enough(self, trials: "_Trials", is_later_stage: bool) -> bool:
        if is_later_stage:
            return trials.best.converged
        if self.rstarts is not None:
            return trials.count > self.rstarts
        return not has_convergence_problem(trials.best)

    def _try_random_starts(self, trials: "_Trials") -> None:
        if self.rstarts is not None:
            trials.screen(self.rstarts + 1 - trials.count)
            return
        if len(trials.ends) == 1 and not may_be_local_minimum(trials.best):
            return
        operations = _operations(trials.loss)
        affordable = int(max(_OPERATIONS / operations, min(_FEWEST, _MOST_OPERATIONS / operations)))
        trials.is_cut_short = not affordable
        for count in _ROUNDS:
            trials.screen(min(count, affordable))
            # Constraints that no start could meet are taken to contradict each other.
            if trials.agree or (self.model.restrictions and not trials.best.converged):
                return
        if trials.is_lost:
            trials.screen(min(_LAST_ROUND, affordable), first_seed=FIRST_FAR)


class _Trials:
    """The starts tried on one objective."""

    def __init__(self, loss: Loss) -> None:
        self.loss = loss
        self.points = StartPoints(loss)
        self.count = 0
        self.is_cut_short = False
        """Whether random starts were called for, and would have taken too long."""
        self.ends: list[Solution] = []
        self.trails = Trails()
        self.rough_values: list[float] = []
        """Where each random start had got to after its screening."""

    @property
    def best(self) -> OptimizerResult:
        return best_of(self.ends).descent

    @property
    def agree(self) -> bool:
        """Whether the first start and most of the random ones came to the best solution, and none below it."""
        best = best_of(self.ends)
        gaps = (np.array(self.rough_values) - best.value) / self.loss.unit
        is_usual = np.count_nonzero(np.abs(gaps) < 10 * _ALIKE) >= 0.6 * len(gaps)
        is_lowest = not (gaps < -10 * _ALIKE).any()
        return bool(is_usual) and is_lowest and best.descent.converged and not best.is_lower(self.ends[0])

    @property
    def is_lost(self) -> bool:
        """Whether no start led to an identified solution, and some failed. An unidentified model's all converge."""
        return not any(end.is_proper for end in self.ends) and not all(end.descent.converged for end in self.ends)

    def descend(self, values: Array) -> None:
        point = usable_point(self.loss, values)
        if point is not None:
            self.count += 1
            self.ends.append(Solution(solve_from(point, is_near=False)))

    def screen(self, count: int, first_seed: int = 0) -> None:
        """Take `count` more random starts most of the way, and finish those that promise something new."""
        first = max(self.count, first_seed)
        for part in chunks(max(count, 0), self.loss.model.size**2):
            seeds = range(first + part.start, first + part.stop)
            self.count += len(seeds)
            for points in by_variance_signs(self.points.random(seeds)):
                self._finish_promising(points[0].loss, self._screened(points))

    def _screened(self, points: list[Point]) -> RoughSolutions:
        thetas = np.array([point.theta for point in points])
        if self.loss.model.restrictions:
            return screen_constrained(points[0].loss.at(self.ends[0].descent.point.theta), thetas)
        return screen(surface_of(points[0].loss), thetas, self.loss.unit)

    def _finish_promising(self, loss: Loss, rough: RoughSolutions) -> None:
        self.rough_values += rough.value.tolist()
        for place in islice(self._news(rough, rough.settled), _MOST_FINISHED):
            self._finish(loss.at(rough.theta[place]))
        unsettled = (loss.at(rough.theta[place]) for place in self._news(rough, ~rough.settled))
        untrodden = (point for point in takewhile(self._may_win, unsettled) if point not in self.trails)
        for point in islice(untrodden, _MOST_FOLLOWED):
            self._finish(point)

    def _may_win(self, point: Point) -> bool:
        best = best_of(self.ends)
        return not best.is_proper or point.value < best.value + _STILL_TO_GAIN * self.loss.unit

    def _news(self, rough: RoughSolutions, chosen: Array) -> Iterator[int]:
        """The chosen rough solutions, lowest first, without those that are like a known one."""
        seen = [end.value for end in self.ends if end.is_proper]
        for place in np.argsort(rough.value).tolist():
            distance = np.abs(np.array(seen) - rough.value[place]).min(initial=np.inf)
            if chosen[place] and distance > _ALIKE * self.loss.unit and np.isfinite(rough.value[place]):
                seen.append(rough.value[place])
                yield place

    def _finish(self, point: Point) -> None:
        self.trails.add(point)
        self.ends.append(Solution(with_usual_signs(solve_from(point, is_near=True))))


def _operations(loss: Loss) -> float:
    """Roughly what one iteration from one start costs."""
    return loss.model.size**3 / 3 + loss.operations + _PYTHON_LOOP * bool(loss.model.restrictions)
