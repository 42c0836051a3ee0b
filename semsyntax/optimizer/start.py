"""Start values. They are found on the correlation scale, so the variables' units do not matter."""

from collections.abc import Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import correlation, general_inverse
from semsyntax.compiler.model import Model
from semsyntax.estimators.discrepancy import Moments
from semsyntax.optimizer.start_chance import Chance
from semsyntax.optimizer.start_growth import write_time_scores
from semsyntax.optimizer.start_loops import instrumented_slopes
from semsyntax.optimizer.start_signs import turned_signs
from semsyntax.sample.group import GroupSample
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable


def start_values(model: Model, samples: list[GroupSample], plain: bool = False, seed: int | None = None) -> Array:
    """A value for every row.

    A `plain` start has equal loadings, and leaves the factors unrelated. A `seed` gives a random start, which
    disregards the model's own start values.
    """
    table = model.table
    for rules in table.rules:
        own = rules.start_values(model, samples, plain, seed)
        if own is not None:
            return own if seed is not None else _with_written_starts(table, own)
    values = np.zeros(len(table.parameters))
    for index, (block, sample) in enumerate(zip(model.blocks, samples, strict=True)):
        # Groups mostly draw alike, so that the parameters which they share do not average out.
        chance = None if seed is None else Chance(seed, index)
        _Guess(table, block.ram, sample, plain, chance).write(values)
        if not plain:
            write_time_scores(table, block.ram, sample, values, chance)
    return values if seed is not None else _with_written_starts(table, values)


def _with_written_starts(table: ParameterTable, values: Array) -> Array:
    for row, parameter in enumerate(table.parameters):
        if parameter.start is not None:
            values[row] = parameter.start
    return values


def independence_values(table: ParameterTable, moments: Sequence[Moments]) -> Array:
    """The rows of a model that has only means, variances and covariances, read off each group's moments."""
    places = [{name: i for i, name in enumerate(block.roles.observed)} for block in table.blocks]
    values = np.empty(len(table.parameters))
    for row, p in enumerate(table.parameters):
        own = moments[p.block]
        place = places[p.block]
        values[row] = own.mean[place[p.lhs]] if p.is_intercept else own.cov[place[p.lhs], place[p.rhs]]
    return values


class _Guess:
    """A rough standardized solution of one block, and each variable's standard deviation."""

    def __init__(
        self, table: ParameterTable, ram: Ram, sample: GroupSample, plain: bool, chance: Chance | None
    ) -> None:
        self.table = table
        self.ram = ram
        self.sample = sample
        self.plain = plain
        self.chance = chance
        size = len(ram.variables)
        self.first_factor = ram.p + len(sample.request.covariates) - len(sample.covariates)
        self.cor = np.eye(size)
        self.paths = np.zeros((size, size))
        self.cor[: ram.p, : ram.p] = correlation(sample.cov)
        self.explained = np.zeros(size)
        self.loadings: dict[int, list[tuple[int, float | None]]] = {}
        """For each factor, its indicators with their fixed loadings."""
        self.predictors: dict[int, list[int]] = {}
        for row, i, j in ram.paths:
            p = table.parameters[row]
            if p.is_loading and (p.free or p.value):
                self.loadings.setdefault(j, []).append((i, None if p.free else p.value))
            elif p.free:
                self.predictors.setdefault(i, []).append(j)
        self.order = self._measure()
        self._regress()
        least = np.full(size, 0.1)
        # A loop magnifies any error in its equations' variances.
        least[list(self.instrumented)] = 0.001
        self.residual = np.maximum(1 - self.explained, least)

    def _measure(self) -> list[int]:
        """Find the loadings, lower-order factors first, and return the factors in that order."""
        waiting = dict(self.loadings)
        order = []
        while waiting:
            ready = [f for f, own in waiting.items() if not any(i in waiting for i, _ in own)] or list(waiting)
            member = np.zeros((len(self.cor), len(ready)))
            for place, factor in enumerate(ready):
                indicators = [i for i, _ in waiting.pop(factor)]
                member[indicators, place] = 1.0
            self._one_factor_solutions(ready, member)
            order += ready
        return order

    def _one_factor_solutions(self, factors: list[int], member: Array) -> None:
        """Record the loadings and correlations of the factors. `member` is 1 where a variable indicates a factor."""
        between = self.cor - np.eye(len(self.cor))
        loadings = self._loadings(between, member)
        if not self.plain:
            with_others = self._correlations(factors, between, member, loadings)
            self.cor[:, factors] = with_others
            self.cor[factors] = with_others.T
            self.cor[factors, factors] = 1.0
        # An indicator of several factors shares its variance among them.
        factor_counts = np.maximum(member.sum(1), 1)
        loadings /= np.sqrt(factor_counts)[:, None]
        self.paths[:, factors] = loadings
        self.explained += (loadings**2).sum(1)

    def _loadings(self, between: Array, member: Array) -> Array:
        """For all factors at once, a few damped least-squares updates λᵢ = Σⱼ rᵢⱼλⱼ / Σⱼ λⱼ² over j ≠ i."""
        # The indicator that correlates most with the others gives them their signs.
        centrality = (np.abs(between) @ member + 1) * member
        central = centrality.argmax(0)
        loadings = np.where(self.cor[:, central] < 0, -0.7, 0.7) * member
        for _ in range(0 if self.plain else 3):
            squares = loadings**2
            others_squares = np.maximum(squares.sum(0) - squares, 0.01)
            update = between @ loadings / others_squares
            damped = 0.4 * loadings + 0.6 * update
            loadings = _within(damped, 0.95) * member
        if self.chance is not None:
            loadings = self.chance.loadings(loadings, member, self.cor)
        has_one_indicator = member.sum(0) == 1
        return np.where(has_one_indicator, 0.95 * member, loadings)

    def _correlations(self, factors: list[int], between: Array, member: Array, loadings: Array) -> Array:
        """Of every variable with the factors, by least squares: φ = Σ λᵢ·rᵢⱼ·λⱼ / Σ λᵢ²·λⱼ² over j ≠ i."""
        squares = loadings**2
        totals = squares.sum(0)
        reach = between @ loadings
        with_others = np.where(member > 0, loadings, reach / np.maximum(totals, 0.01))
        pair_squares = np.outer(totals, totals) - squares.T @ squares
        among = loadings.T @ reach / np.maximum(pair_squares, 0.01)
        # Factors that share their indicators would seem to be one.
        sizes = member.sum(0)
        overlap = member.T @ member / np.minimum(sizes[:, None], sizes)
        among *= 1 - overlap
        with_others[factors] = among if self.chance is None else self.chance.correlations(among)
        return _within(with_others, 0.9)

    def _regress(self) -> None:
        in_loops = {} if self.plain else instrumented_slopes(self.ram, self.predictors, self.cor)
        self.instrumented = set(in_loops)
        for outcome, predictors in self.predictors.items():
            if not self.plain and not self.explained[outcome]:
                all_observed = max(outcome, *predictors) < self.ram.p
                ridge = 0.0 if all_observed else 0.1
                among = self.cor[predictors][:, predictors] + ridge * np.eye(len(predictors))
                with_outcome = self.cor[predictors, outcome]
                slopes = np.nan_to_num(general_inverse(among) @ with_outcome)
                slopes = in_loops.get(outcome, slopes)
                if self.chance is not None:
                    slopes = self.chance.slopes(slopes, outcome in in_loops)
                self.paths[outcome, predictors] = slopes
                # 2·bᵀr − bᵀR·b, which holds for any slopes b.
                self.explained[outcome] = slopes @ (2 * with_outcome - among @ slopes)
            for j in predictors:
                # The paths from a factor without indicators have a saddle point at zero.
                if j >= self.first_factor and j not in self.loadings:
                    self.paths[outcome, j] = 0.3 if self.chance is None else self.chance.slope()

    def _standard_deviations(self) -> list[float]:
        """A factor's may be negative, which turns it round to agree with its fixed loading."""
        ram = self.ram
        parameters = self.table.parameters
        sd = np.sqrt(self.sample.cov.diagonal()).tolist() + [1.0] * (len(ram.variables) - ram.p)
        variances = {i: parameters[row] for row, i, j in ram.covariances if i == j}
        fixed = {i: p.value for i, p in variances.items() if p.status is Status.FIXED and p.value > 0}
        for i, name in enumerate(ram.variables):
            is_scaled_factor = i >= ram.p and i in fixed
            is_scaled_response = name in self.table.thresholds and variances[i].status is not Status.DERIVED
            if is_scaled_factor or is_scaled_response:
                sd[i] = (fixed.get(i, 1.0) / self.residual[i]) ** 0.5
        for factor in self.order:
            own = self.loadings[factor]
            raw = [_away_from_zero(self.paths[i, factor]) * sd[i] for i, _ in own]
            by_marker = [loading / value for loading, (_, value) in zip(raw, own, strict=True) if value]
            if by_marker:
                sd[factor] = min(by_marker, key=abs)
            elif factor in fixed or self.table.switches.std_lv:
                sd[factor] *= 1 if raw[0] > 0 else -1
            else:
                size = sum(map(abs, raw)) / len(raw)
                sd[factor] = size if sum(raw) > 0 else -size
        return sd

    def _turned(self, sd: list[float], pattern: int) -> list[float]:
        unmarked = {factor for factor, own in self.loadings.items() if not any(value for _, value in own)}
        signs = turned_signs(self.table, self.ram, self.cor, unmarked, pattern)
        return (signs * sd).tolist()

    def _disturbance_covariance(self, i: int, j: int) -> float:
        """Instrumental slopes fit only together with it. At zero, the first steps would head for least squares."""
        equations = np.eye(len(self.cor))[[i, j]] - self.paths[[i, j]]
        covariance = equations[0] @ self.cor @ equations[1]
        largest = 0.999 * np.sqrt(self.residual[i] * self.residual[j])
        return float(np.clip(covariance, -largest, largest))

    def write(self, values: Array) -> None:
        ram = self.ram
        sample = self.sample
        sd = self._standard_deviations()
        if self.chance is not None and self.chance.turns:
            sd = self._turned(sd, self.chance.turns)
        for row, i, j in ram.paths:
            values[row] = self.paths[i, j] * sd[i] / sd[j]
        for row, i, j in ram.covariances:
            if i == j:
                values[row] = self.residual[i] * sd[i] ** 2
                if self.chance is not None and i in self.loadings:
                    values[row] *= self.chance.variance_factor()
            elif i in self.instrumented and j in self.instrumented:
                values[row] = self._disturbance_covariance(i, j) * sd[i] * sd[j]
            elif not (self.explained[i] or self.explained[j] or self.plain):
                values[row] = self.cor[i, j] * sd[i] * sd[j]
        for row, i, _ in ram.intercepts:
            values[row] = sample.mean[i] if i < ram.p else 0.0
        for row, _, _ in ram.scales:
            values[row] = 1.0
        for (row, i, _), threshold in zip(ram.thresholds, sample.thresholds, strict=True):
            values[row] = threshold * sd[i]


def _within(values: Array, limit: float) -> Array:
    """np.clip, which is slower on small arrays."""
    return np.minimum(np.maximum(values, -limit), limit)


def _away_from_zero(loading: float) -> float:
    return max(loading, 0.05) if loading >= 0 else min(loading, -0.05)
