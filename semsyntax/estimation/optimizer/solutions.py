"""The solutions of several starts: their admissibility and signs, which is best, and whether to look further."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import attrgetter

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.lazy import lazy
from semsyntax.common.linalg import correlation, is_positive_definite, outer, submatrix, unit_scale, weakest_combination
from semsyntax.common.wording import listing
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.linearization import restricted_inverse
from semsyntax.estimation.estimators.discrepancy import MomentLoss, Quadratic
from semsyntax.estimation.optimizer.crossing import point_at, rescale
from semsyntax.estimation.optimizer.start import has_vague_time_scores, looped_variables
from semsyntax.likelihood.loss import OptimizerResult, Point
from semsyntax.spec.compiler.blocks import Implied
from semsyntax.spec.compiler.paths import PathModel

# Estimates that no population can have: negative variances and impossible correlations.


# An estimate at a bound of zero may miss it by rounding.
_ROUNDING = 1e-8


def inadmissible_parts(point: Point) -> list[str]:
    """A phrase for each fault; none for an admissible solution."""
    model = point.loss.model
    return [
        f"{fault}{block.where}"
        for block, compiled, moments in zip(model.table.blocks, model.blocks, point.implied, strict=True)
        for fault in _all_faults(compiled.ram.variables, moments, model.table.thresholds)
        or compiled.hidden_faults(point.values)
    ]


def _all_faults(names: tuple[str, ...], moments: Implied, without_units: Collection[str]) -> list[str]:
    """With an uncentred predictor, correlations are so near 1 that only the recoded variables show a fault."""
    faults = list(_faults(names, moments, without_units))
    if faults or moments.steady_paths is moments.paths:
        return faults
    s = moments.steady_paths.residual_cov
    if not np.isfinite(s).all() or np.linalg.eigvalsh(correlation(s))[0] > -_ROUNDING:
        return []
    involved = moments.paths.residual_cov[weakest_combination(s)].any(0)
    return [_indefinite(names, np.flatnonzero(involved))]


def _indefinite(names: tuple[str, ...], involved: Array) -> str:
    return f"the covariance matrix of {listing(names[i] for i in involved)} is not positive definite"


def _faults(names: tuple[str, ...], moments: Implied, without_units: Collection[str]) -> Iterator[str]:
    """All covariance matrices of the model are possible if S, that of the exogenous variables and errors, is."""
    s = moments.paths.residual_cov
    if is_positive_definite(s):
        return
    variances = s.diagonal()
    negative = variances < -_ROUNDING * np.abs(moments.paths.cov.diagonal())
    for i in np.flatnonzero(negative):
        # A latent response has no units. Its share of the total is the same under delta and theta.
        total = abs(moments.paths.cov[i, i]) if names[i] in without_units else 1.0
        variance = variances[i] / total
        yield f"{names[i]} has a negative variance ({variance:{'.3f' if variance < -0.001 else '.2g'}})"
    has_covariance = np.count_nonzero(s, axis=0) > (variances != 0)
    involved = np.flatnonzero(has_covariance & ~negative)
    among = submatrix(s, involved, involved)
    if is_positive_definite(among) or not np.isfinite(among).all():
        return
    cor = correlation(among)
    pairs = np.argwhere(np.triu(np.abs(cor) > 1 + _ROUNDING, 1))
    for i, j in pairs:
        yield f"{names[involved[i]]} and {names[involved[j]]} have a correlation of {cor[i, j]:.3f}"
    if not len(pairs) and np.linalg.eigvalsh(cor)[0] < -_ROUNDING:
        yield _indefinite(names, involved[weakest_combination(among)])


# The solutions of several starts: which is best, and what the user is told of the others.


# Values of f that differ by less than this many units are one minimum.
_SAME = 1e-7
# Another minimum is reported if its chi-square is within this ratio, or this distance, of the lowest.
_NEAR_RATIO = 1.25
_NEAR_DISTANCE = 10.0


class Solution:
    """The solution of one start, with what it is ranked by."""

    def __init__(self, descent: OptimizerResult) -> None:
        self.descent = descent
        self.loss = descent.point.loss
        self.value = float(descent.point.value)

    @lazy
    def is_proper(self) -> bool:
        """Whether it is a local minimum, and an identified one."""
        if not self.descent.converged:
            return False
        information = self.descent.point.scoring_matrix()
        return not restricted_inverse(information, self.descent.tangent, self.loss.model.bordered)[1].size

    @lazy
    def has_imaginary_factor(self) -> bool:
        """Whether a factor's whole variance is negative. With that variance fixed at 1, there is no such minimum."""
        states = (moments.paths for moments in self.descent.point.implied)
        return any((state.cov.diagonal()[state.model.p :] < 0).any() for state in states)

    @property
    def statistic(self) -> float:
        """The chi-square; or −2·log L, if the loss is no discrepancy."""
        statistic = 2 * self.loss.count * self.value
        return max(statistic, 0.0) if self.loss.is_discrepancy else statistic

    def is_lower(self, other: "Solution") -> bool:
        return self.value < other.value - _SAME * self.loss.unit - self.loss.error

    def is_clearly_lower(self, other: "Solution") -> bool:
        """By a tenth, and by more than one more parameter would gain by chance."""
        tenth = 0.1 * other.statistic if self.loss.is_discrepancy else 0.0
        return self.statistic < other.statistic - max(3.84 * self.loss.unit, tenth)

    def is_better(self, other: "Solution") -> bool:
        """Convergence counts first, then identification, then the value. A tie goes to `other`."""
        if self.descent.converged != other.descent.converged:
            return self.descent.converged
        if self.is_proper != other.is_proper:
            return self.is_proper
        return self.is_lower(other)


def best_of(solutions: Sequence[Solution]) -> Solution:
    """The lowest identified minimum. `solutions` begins with that of the first start.

    One with an imaginary factor displaces the first start's real solution only if it is clearly lower. Otherwise the
    estimates would turn on how the factors were scaled, for a gain that means nothing.
    """
    best = _first_ranked(solutions)
    first = solutions[0]
    if best is first or not best.has_imaginary_factor or not first.is_proper or first.has_imaginary_factor:
        return best
    best_real = _first_ranked(
        [solution for solution in solutions if solution.is_proper and not solution.has_imaginary_factor]
    )
    return best if best.is_clearly_lower(best_real) else best_real


def _first_ranked(solutions: Sequence[Solution]) -> Solution:
    return reduce(lambda best, solution: solution if solution.is_better(best) else best, solutions)


@dataclass(frozen=True)
class Starts:
    """The record of a search. Its figures are chi-squares, before any scaling."""

    tried: int = 1
    statistics: tuple[float, ...] = ()
    """Of the distinct identified local minima, rising."""
    used: float | None = None
    """Of the solution that is used, if lower ones with an imaginary factor were passed over."""
    first: float | None = None
    """Of the solution that the first start led to, if a lower one is used."""
    unreached: float | None = None
    """The lowest that a start came to without finding an identified minimum, if that is clearly below them all."""
    is_cut_short: bool = False
    """Whether the solution may be a local minimum, and the model is too large for random starts by default."""
    is_preliminary: bool = False
    """Whether the figures are those of a fit that only gave the estimator its start."""
    figure: str = "chi-square"
    """What the figures are: for a loss that is no discrepancy, deviances, −2·log L."""

    def listed(self) -> str:
        digits = 3 if (np.diff(self.statistics) > 0.002).all() else 6
        return listing((f"{statistic:.{digits}f}" for statistic in self.statistics), most=5)

    @property
    def has_competing_minimum(self) -> bool:
        """Whether another minimum is near the lowest, or is the one that a single start would have given."""
        if len(self.statistics) < 2:
            return False
        lowest, second = self.statistics[:2]
        is_near_by_ratio = self.figure == "chi-square" and second < _NEAR_RATIO * lowest
        return self.first is not None or is_near_by_ratio or second < lowest + _NEAR_DISTANCE

    def problems(self) -> list[str]:
        """The warnings that the search gives cause for."""
        messages = []
        whose = " in the ML fit that this estimator starts from" if self.is_preliminary else ""
        if self.has_competing_minimum:
            choice = "The lowest is used."
            if self.used is not None:
                choice = (
                    f"That of {self.used:.3f} is used: the slightly better fit takes a factor of negative variance."
                )
            usual = "" if self.first is None else f" A single start ends at {self.first:.3f}, as other programs may."
            messages.append(
                f"The {self.tried} starts ended at {len(self.statistics)} different optima{whose}, with {self.figure}s "
                f"of {self.listed()}. {choice}{usual} Several optima often mean that the model is wrong "
                "for these data, or that they hardly determine it."
            )
        if self.unreached is not None:
            messages.append(
                f"One of the {self.tried} starts came down to a {self.figure} of {self.unreached:.3f}{whose}, below "
                f"the best optimum's {self.statistics[0]:.3f}, but found no identified optimum there. These "
                "estimates are the best that could be found, and only a local optimum."
            )
        if self.is_cut_short:
            messages.append(
                "A fit like this one may have ended at a local optimum. The model is so large that no random starts "
                "were tried; ask for some, as with rstarts=20."
            )
        return messages


ONE_START = Starts()


def search_record(solutions: Sequence[Solution], tried: int) -> Starts:
    """`solutions` begins with that of the first start."""
    proper = [solution for solution in solutions if tried > 1 and solution.is_proper]
    if not proper:
        return Starts(tried)
    distinct: list[Solution] = []
    for solution in sorted(proper, key=attrgetter("value")):
        if not distinct or distinct[-1].is_lower(solution):
            distinct.append(solution)
    best = best_of(solutions)
    first = solutions[0]
    # A solution that failed under restrictions may be low only because it breaks them.
    feasible = [
        solution for solution in solutions if solution.descent.converged or not solution.loss.model.restrictions
    ]
    lowest = min(feasible, key=attrgetter("value"))
    return Starts(
        tried,
        tuple(solution.statistic for solution in distinct),
        used=best.statistic if distinct[0].is_lower(best) else None,
        first=first.statistic if first.is_proper and best.is_lower(first) else None,
        unreached=lowest.statistic if lowest.is_clearly_lower(distinct[0]) else None,
        figure="chi-square" if best.loss.is_discrepancy else "deviance",
    )


# A factor without a marker comes out of a random start with either sign.


Factor = tuple[int, str]
"""A group and a name."""


def with_usual_signs(solution: OptimizerResult) -> OptimizerResult:
    """The same solution, with each factor's first loading positive wherever the model allows that."""
    table = solution.point.loss.model.table
    first_loadings: dict[Factor, int] = {}
    for index, p in enumerate(table.parameters):
        if p.is_loading and not p.is_placeholder and (p.free or p.value):
            first_loadings.setdefault((p.block, p.lhs), index)
    # Equalities may tie a factor to itself in other groups, or to other factors.
    alone = [{factor} for factor in first_loadings]
    names = dict.fromkeys(name for _, name in first_loadings)
    by_name = [{factor for factor in first_loadings if factor[1] == name} for name in names]
    # Reflecting a factor changes its loading on a higher one, which the second pass corrects.
    for factors in 2 * [*alone, *by_name, set(first_loadings)]:
        backward = {factor for factor in factors if solution.point.values[first_loadings[factor]] < 0}
        if backward:
            solution = _reflected(solution, backward)
    return solution


def _reflected(solution: OptimizerResult, factors: set[Factor]) -> OptimizerResult:
    loss = solution.point.loss
    model = loss.model
    values = solution.point.values.copy()
    for index, block in enumerate(model.blocks):
        signs = np.array([-1.0 if (index, name) in factors else 1.0 for name in block.ram.variables])
        rescale(block.ram, block.scales(signs), values)
    point = point_at(loss.accurate_at(values), values)
    if not np.allclose(point.values, values, rtol=1e-8, atol=0) or not has_same_value(point, solution.point):
        return solution
    slack, _ = model.restrictions.at(values, model.parametrization)
    old_slack, _ = model.restrictions.at(solution.point.values, model.parametrization)
    return replace(solution, point=point) if np.allclose(slack, old_slack) else solution


def has_same_value(point: Point, other: Point) -> bool:
    return bool(abs(point.value - other.value) < _SAME * other.loss.unit + other.loss.error)


# The signs that a fit may have ended at a local minimum. They cost a healthy fit next to nothing.


# A healthy fit takes a handful of iterations; many more suggest that the estimates diverge.
_MANY_ITERATIONS = 25
_LARGE_RMSEA = 0.1
_LARGE_RESIDUAL = 0.2
_LARGE_SHARE_UNEXPLAINED = 0.1
# The customary least size of a standardized loading that counts.
_SALIENT = 0.3


def has_convergence_problem(solution: OptimizerResult) -> bool:
    """Whether the optimizer failed, was slow or ended inadmissible."""
    slow = solution.iterations > _MANY_ITERATIONS and not solution.active
    return not solution.converged or slow or bool(inadmissible_parts(solution.point))


def may_be_local_minimum(solution: OptimizerResult) -> bool:
    """Whether a lower minimum is likely enough to be looked for."""
    point = solution.point
    if solution.converged and point.loss.is_discrepancy and point.value < 1e-10 * point.loss.unit:
        # Nothing is lower than a perfect fit.
        return has_convergence_problem(solution)
    model = point.loss.model
    for block, sample in zip(model.blocks, point.loss.samples, strict=True):
        has_many_minima = looped_variables(block.ram) or _has_crossed_factors(block.paths)
        if has_many_minima or has_vague_time_scores(model.table, block.ram, sample):
            return True
    return (
        has_convergence_problem(solution)
        or bool(solution.active)
        or _fits_badly(point)
        or _has_weak_specific_factor(point)
    )


def _has_weak_specific_factor(point: Point) -> bool:
    """Whether a factor shares all its indicators with others, and has at most one salient loading.

    Such a factor could as well follow another of its indicators.
    """
    model = point.loss.model
    for block, moments in zip(model.blocks, point.implied, strict=True):
        if np.count_nonzero(_estimated_loadings(block.paths).sum(1) > 1) < 3:
            continue
        variances = np.abs(moments.paths.cov.diagonal())
        member, is_free, is_salient = np.zeros((3, len(variances), len(variances)), dtype=bool)
        for index, i, j in block.ram.paths:
            p = model.table.parameters[index]
            if p.is_loading and (p.free or p.value):
                member[i, j] = True
                is_free[i, j] = p.free
                is_salient[i, j] = point.values[index] ** 2 * variances[j] >= _SALIENT**2 * variances[i]
        has_pure_indicator = member[member.sum(1) == 1].any(0)
        if ((is_free.sum(0) > 1) & ~has_pure_indicator & (is_salient.sum(0) < 2)).any():
            return True
    return False


def _estimated_loadings(paths: PathModel) -> Array:
    """Observed variables × factors: 1 for a loading that is estimated, or else 0."""
    member = np.zeros((paths.size, paths.size))
    member[paths.i[paths.a], paths.j[paths.a]] = 1.0
    return member[: paths.p, paths.p :]


def _has_crossed_factors(paths: PathModel) -> bool:
    """Whether many indicators load freely on two factors that share few, as on a trait and a method."""
    member = _estimated_loadings(paths)
    counts = member.sum(1)
    if np.count_nonzero(counts > 1) < 4:
        return False
    sizes = member.sum(0)
    are_crossed = member.T @ member <= np.minimum.outer(sizes, sizes) / 2
    in_a_crossing = ((member @ are_crossed) * member).any(1)
    return bool(3 * in_a_crossing.sum() >= np.count_nonzero(counts))


def _fits_badly(point: Point) -> bool:
    """Gross misfit, by sizes and not by tests, so that it is seen at any N."""
    loss = point.loss
    if loss.is_discrepancy:
        df = sum(sample.moment_count for sample in loss.samples) - loss.model.size
        beyond_chance = 2 * point.value / loss.unit - df / loss.count
        if beyond_chance * len(loss.samples) > _LARGE_RMSEA**2 * df:
            return True
    elif loss.unrestricted_size is None:
        # Such a model does not claim to reproduce the covariances.
        return False
    # An average hides one bad factor in a large model, and weak correlations make every residual small.
    pairs = zip(loss.samples, point.implied, strict=True)
    is_least_squares = isinstance(loss, MomentLoss) and isinstance(loss.discrepancies[0], Quadratic)
    return any(_has_gross_residuals(sample, moments.cov, is_least_squares) for sample, moments in pairs)


def _has_gross_residuals(sample: GroupSample, implied: Array, is_least_squares: bool) -> bool:
    """Whether one residual correlation, or their sum of squares, is large and beyond what sampling gives."""
    if is_least_squares:
        # With many variables, a weight that is made of S shrinks all of Σ alike. That is no sign of another minimum.
        implied = implied / np.mean(implied.diagonal() / sample.cov.diagonal())
    scale = unit_scale(sample.cov)
    standard = outer(scale, scale)
    residuals = (sample.cov - implied) * standard
    largest = np.abs(residuals).max()
    squares = (residuals**2).sum()
    to_explain = ((sample.cov * standard) ** 2).sum() - len(scale)
    if largest <= _LARGE_RESIDUAL and squares <= _LARGE_SHARE_UNEXPLAINED * to_explain:
        return False
    # A residual's standard error is 1/√N for complete continuous data, and up to twice that for others.
    least_noise = sample.n**-0.5
    noise = np.clip(1.8 * np.median(np.abs(residuals)), least_noise, 2 * least_noise)
    # The largest of m normal values is near √(2·log m).
    if largest > max(_LARGE_RESIDUAL, noise * (np.sqrt(2 * np.log(residuals.size)) + 0.5)):
        return True
    return bool(squares - residuals.size * noise**2 > _LARGE_SHARE_UNEXPLAINED * to_explain)
