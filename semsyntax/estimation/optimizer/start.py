"""Start values. They are found on the correlation scale, so the variables' units do not matter."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.linalg import correlation, general_inverse, regular_inverse, submatrix
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.discrepancy import Moments
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable

# Starts in which factors are turned against each other.
#
# A factor without a marker may point either way at no cost, unless its paths are held equal to others. Then each way of
# turning the factors is another optimum: an equal autoregression can be negative, with loadings that alternate in sign.
# No descent gets from one to another, since a loading would have to pass through zero.


Path = tuple[int, int]
"""An outcome and a predictor."""


def turned_signs(table: ParameterTable, ram: Ram, cor: Array, turnable: set[int], pattern: int) -> Array:
    """1 or −1 for each variable, so that the k-th strongest set of equal paths changes sign if `pattern` has bit k.

    Strength is read from the correlations `cor`, since a start's own slopes are too noisy to keep one order.
    A set is turned as a whole, or its members would cancel. A weaker set gives way where a stronger has decided.
    """
    signs = np.ones(len(cor))
    # Variables of one camp can only turn together. Those of camp −1 cannot turn.
    camps = np.array([i if i in turnable else -1 for i in range(len(cor))])
    strongest_first = sorted(_equal_paths(table, ram), key=lambda tied: -np.mean([abs(cor[path]) for path in tied]))
    bit = 0
    for tied in strongest_first:
        if all(camps[i] == camps[j] for i, j in tied):
            continue
        wanted = -1 if pattern >> bit & 1 else 1
        bit += 1
        for i, j in tied:
            if camps[i] != camps[j]:
                joining = camps == max(camps[i], camps[j])
                signs[joining] *= wanted * signs[i] * signs[j]
                camps[joining] = min(camps[i], camps[j])
    return signs


def _equal_paths(table: ParameterTable, ram: Ram) -> list[list[Path]]:
    by_label: dict[str, list[Path]] = {}
    for row, i, j in ram.paths:
        p = table.parameters[row]
        if p.free and p.label and not p.is_loading:
            by_label.setdefault(p.label, []).append((i, j))
    return [tied for tied in by_label.values() if len(tied) > 1]


# What a random start changes in the usual guess. Everything is on the correlation scale.


_SEED = 20_260_112
FIRST_FAR = 100
"""From this number on, a start draws all loadings and factor correlations anew."""


class Chance:
    """The draws of one start in one group. They depend on nothing but their numbers."""

    def __init__(self, number: int, group: int) -> None:
        own_draws = number % 4 == 3
        self.generator = np.random.default_rng([_SEED, number, group * own_draws])
        self.is_far = number >= FIRST_FAR
        self.reach = 1.0 if self.is_far else (1.0, 0.5, 1.0)[number % 3]
        """The chance that a part of the model is drawn anew. In a large model, it pays to leave most alone."""
        self.is_wild = self.is_far or number % 2 == 1
        self.turns = 0 if self.is_wild else number // 2
        """Which sets of equal paths change sign, one a bit. Counting takes the strongest through every pattern."""

    def _changes(self, count: int) -> Array:
        return self.generator.random(count) < self.reach

    def loadings(self, usual: Array, member: Array, cor: Array) -> Array:
        """Loadings at random, or with each factor close to one of its indicators.

        Optima differ mostly in which of its indicators a factor sides with.
        """
        if self.is_wild:
            sizes = self.generator.uniform(0.1, 0.9, usual.shape)
            turned = self.generator.random(usual.shape) < self.generator.choice([0.0, 0.5, 0.5])
            drawn = np.where(turned ^ (usual < 0), -sizes, sizes)
        else:
            anchors = (self.generator.random(usual.shape) * member).argmax(0)
            drawn = 0.95 * cor[:, anchors]
        return np.where(self._changes(usual.shape[1]), drawn * member, usual)

    def correlations(self, usual: Array) -> Array:
        if self.is_far:
            upper = np.triu(self.generator.uniform(-0.5, 0.5, usual.shape), 1)
            return upper + upper.T
        return usual * self.generator.uniform(0.0, 0.5 if self.is_wild else 1.0)

    def slopes(self, usual: Array, in_loop: bool) -> Array:
        spread = (1.5 if in_loop else 0.4) * (1.0 if self.is_wild else 0.3)
        return usual + self._changes(1) * self.generator.normal(0, spread, len(usual))

    def slope(self) -> float:
        return self.generator.uniform(-0.8, 0.8)

    def variance_factor(self) -> float:
        """Now and then below zero, since the lowest optimum may be one that no positive variance leads to."""
        return -0.05 if self.is_wild and self.generator.random() < 0.15 else 1.0

    def shape(self, usual: Array) -> Array:
        """Time scores of length one, near the usual ones or anywhere."""
        noise = self.generator.normal(size=len(usual)) / np.sqrt(len(usual))
        return noise if self.is_wild else usual + 0.7 * noise


# Start values for feedback loops, where least squares is inconsistent and may lead to a gain of one.


def looped_variables(ram: Ram) -> list[int]:
    """The variables that have an effect on themselves."""
    targets = {cell.i for cell in ram.paths}
    inner = sorted(targets.intersection(cell.j for cell in ram.paths))
    if len(inner) < 2:
        return []
    arrows = np.zeros((len(ram.variables), len(ram.variables)))
    for _, i, j in ram.paths:
        arrows[i, j] = 1.0
    reach = submatrix(arrows, np.array(inner), np.array(inner))
    for _ in range(len(inner).bit_length()):
        reach = np.minimum(reach + reach @ reach, 1.0)
    return [variable for variable, own in zip(inner, reach.diagonal(), strict=True) if own]


def instrumented_slopes(ram: Ram, predictors: Mapping[int, list[int]], cor: Array) -> dict[int, Array]:
    """Two-stage least squares for each equation in a loop that has enough instruments (Theil 1953).

    With the predictors x and the instruments z, b = (R_xz·R_zz⁻¹·R_zx)⁻¹·R_xz·R_zz⁻¹·r_zy. The instruments
    are the predictors, of any equation, that no loop reaches.
    """
    looped = looped_variables(ram) if predictors else []
    if not looped:
        return {}
    reached = set(looped)
    while more := {i for _, i, j in ram.paths if j in reached} - reached:
        reached |= more
    outside = {j for own in predictors.values() for j in own} - reached
    instruments = np.array(sorted(outside), dtype=np.intp)
    precision = regular_inverse(submatrix(cor, instruments, instruments))
    found: dict[int, Array] = {}
    if precision is None:
        return found
    for outcome in predictors.keys() & looped:
        with_instruments = cor[predictors[outcome]][:, instruments]
        first_stage = with_instruments @ precision
        bread = regular_inverse(first_stage @ with_instruments.T)
        if bread is not None:
            found[outcome] = bread @ first_stage @ cor[instruments, outcome]
    return found


# Start values for growth curves with free time scores (Meredith and Tisak 1990).
#
# With y = level + score·slope + error, the waves' deviations from their own average have the moments
# (var slope + mean slope²)·d·dᵀ plus error, where d holds the centred scores. So d is their leading eigenvector.


# A curve's shape is plain to see when its eigenvalue is this many times the next.
_CLEAR_LEAD = 2.0

Loadings = dict[int, int]
"""A factor's indicators, each with the row of its loading."""


def write_time_scores(
    table: ParameterTable, ram: Ram, sample: GroupSample, values: Array, chance: Chance | None
) -> None:
    """Replace the guesses in `values` for each pair of a level factor and a slope with free scores."""
    for curve, level, slope in _curves(table, ram, sample):
        curve.write(values, level, slope, chance)


def has_vague_time_scores(table: ParameterTable, ram: Ram, sample: GroupSample) -> bool:
    """Whether a curve with free scores stands out so little from the errors that another shape may fit as well."""
    return any(curve.is_vague for curve, _, _ in _curves(table, ram, sample))


def _curves(table: ParameterTable, ram: Ram, sample: GroupSample) -> Iterator[tuple["_Curve", int, int]]:
    """Each curve with free scores, with its level and its slope."""
    loadings: dict[int, Loadings] = {}
    for row, i, j in ram.paths:
        if table.parameters[row].is_loading and i < ram.p:
            loadings.setdefault(j, {})[i] = row
    levels = [factor for factor, own in loadings.items() if _is_level(table, own)]
    for level in levels:
        for slope, own in loadings.items():
            has_free_scores = any(table.parameters[row].free for row in own.values())
            if has_free_scores and own.keys() <= loadings[level].keys() and len(own) + 1 >= len(loadings[level]):
                yield _Curve(table, ram, sample, list(loadings[level]), own), level, slope


def _is_level(table: ParameterTable, own: Loadings) -> bool:
    parameters = (table.parameters[row] for row in own.values())
    return len(own) > 2 and all(not p.free and p.value == 1 for p in parameters)


class _Curve:
    def __init__(self, table: ParameterTable, ram: Ram, sample: GroupSample, waves: list[int], own: Loadings) -> None:
        self.table = table
        self.ram = ram
        self.waves = waves
        self.own = own
        self.cov = sample.cov[np.ix_(waves, waves)]
        intercepts = [table.parameters[row] for row, i, _ in ram.intercepts if i in waves]
        means_tell = bool(intercepts) and all(not p.free or p.label for p in intercepts)
        self.mean = sample.mean[waves] * means_tell

    def _moments(self) -> Array:
        centring = np.eye(len(self.waves)) - 1 / len(self.waves)
        deviations = centring @ self.mean
        return centring @ self.cov @ centring + np.outer(deviations, deviations)

    def _shape(self) -> Array:
        return np.linalg.eigh(self._moments())[1][:, -1]

    @property
    def is_vague(self) -> bool:
        sizes = np.linalg.eigvalsh(self._moments())
        return bool(sizes[-1] < _CLEAR_LEAD * sizes[-2])

    def _anchored(self, shape: Array) -> Array | None:
        """The shape, moved and stretched to meet the fixed scores; None if they do not set its unit."""
        fixed = np.zeros(len(self.waves))
        for place, wave in enumerate(self.waves):
            if wave in self.own:
                p = self.table.parameters[self.own[wave]]
                fixed[place] = np.nan if p.free else p.value
        known = ~np.isnan(fixed)
        if len(set(fixed[known].tolist())) < 2:
            return None
        gaps = fixed[known] - fixed[known].mean()
        rise = gaps @ shape[known] / np.linalg.norm(gaps)
        stretch = np.linalg.norm(gaps) / np.copysign(max(abs(rise), 0.02), rise)
        scores = fixed[known].mean() + stretch * (shape - shape[known].mean())
        return np.where(known, fixed, scores)

    def write(self, values: Array, level: int, slope: int, chance: Chance | None) -> None:
        shape = self._shape()
        scores = self._anchored(shape if chance is None else chance.shape(shape))
        if scores is None:
            return
        design = np.column_stack([np.ones(len(scores)), scores])
        projection = np.linalg.pinv(design)
        among = 0.8 * projection @ self.cov @ projection.T
        left = self.cov.diagonal() - ((design @ among) * design).sum(1)
        residual = np.maximum(left, 0.1 * self.cov.diagonal())
        factors = {level: 0, slope: 1}
        for wave, row in self.own.items():
            values[row] = scores[self.waves.index(wave)]
        for row, i, j in self.ram.paths:
            # The usual guess had other factors in mind.
            if self.table.parameters[row].is_regression and (i in factors or j in factors):
                values[row] = 0.0
        for row, i, j in self.ram.covariances:
            if i in factors and j in factors:
                values[row] = among[factors[i], factors[j]]
            elif i in factors or j in factors:
                values[row] = 0.0
            elif i == j and i in self.waves:
                values[row] = residual[self.waves.index(i)]


# Start values. They are found on the correlation scale, so the variables' units do not matter.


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
