"""Start values. They are found on the correlation scale, so the variables' units do not matter."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.graphs import reachable
from semsyntax.common.linalg import correlation, general_inverse, regular_inverse, submatrix
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.estimators.discrepancy import Moments
from semsyntax.spec.compiler.model import Model
from semsyntax.spec.parameter import Status
from semsyntax.spec.ram import Ram
from semsyntax.spec.table import ParameterTable

_SEED = 20_260_112
FIRST_FAR = 100
"""From this number on, a start draws all loadings and factor correlations anew."""


class _RandomDraws:
    """What a random start changes in one group's usual guess. The draws depend on nothing but the two numbers."""

    def __init__(self, number: int, group: int) -> None:
        groups_differ = number % 4 == 3
        self.generator = np.random.default_rng([_SEED, number, group * groups_differ])
        self.is_far = number >= FIRST_FAR
        self.change_rate = 1.0 if self.is_far else (1.0, 0.5, 1.0)[number % 3]
        """The probability that a part of the model is drawn anew. In a large model, it pays to leave most alone."""
        self.is_wide = self.is_far or number % 2 == 1
        self.reflections = 0 if self.is_wide else number // 2
        """Which sets of equal paths change sign, one a bit. Counting takes the strongest through every pattern."""

    def _changes(self, count: int) -> Array:
        return self.generator.random(count) < self.change_rate

    def loadings(self, usual: Array, member: Array, cor: Array) -> Array:
        """Loadings at random, or with each factor close to one of its indicators.

        Local minima differ mostly in which of its indicators a factor follows most closely.
        """
        if self.is_wide:
            sizes = self.generator.uniform(0.1, 0.9, usual.shape)
            is_reversed = self.generator.random(usual.shape) < self.generator.choice([0.0, 0.5, 0.5])
            drawn = np.where(is_reversed ^ (usual < 0), -sizes, sizes)
        else:
            anchors = (self.generator.random(usual.shape) * member).argmax(0)
            drawn = 0.95 * cor[:, anchors]
        return np.where(self._changes(usual.shape[1]), drawn * member, usual)

    def correlations(self, usual: Array) -> Array:
        if self.is_far:
            upper = np.triu(self.generator.uniform(-0.5, 0.5, usual.shape), 1)
            return upper + upper.T
        return usual * self.generator.uniform(0.0, 0.5 if self.is_wide else 1.0)

    def slopes(self, usual: Array, in_loop: bool) -> Array:
        spread = (1.5 if in_loop else 0.4) * (1.0 if self.is_wide else 0.3)
        return usual + self._changes(1) * self.generator.normal(0, spread, len(usual))

    def slope(self) -> float:
        return self.generator.uniform(-0.8, 0.8)

    def variance_factor(self) -> float:
        """Now and then below zero, since the lowest minimum may be one that no positive variance leads to."""
        return -0.05 if self.is_wide and self.generator.random() < 0.15 else 1.0

    def shape(self, usual: Array) -> Array:
        """Time scores of length one, near the usual ones or anywhere."""
        noise = self.generator.normal(size=len(usual)) / np.sqrt(len(usual))
        return noise if self.is_wide else usual + 0.7 * noise


def start_values(model: Model, samples: list[GroupSample], plain: bool = False, seed: int | None = None) -> Array:
    """A value for every parameter of the table.

    A `plain` start has equal loadings, and leaves the factors unrelated. A `seed` gives a random start, which
    disregards the start values that the model's text gives.
    """
    table = model.table
    guesses = (rules.start_values(model, samples, plain, seed) for rules in table.rules)
    values = next((guess for guess in guesses if guess is not None), None)
    if values is None:
        values = _usual_guess(model, samples, plain, seed)
    if seed is None:
        for index, parameter in enumerate(table.parameters):
            if parameter.start is not None:
                values[index] = parameter.start
    return values


def _usual_guess(model: Model, samples: list[GroupSample], plain: bool, seed: int | None) -> Array:
    table = model.table
    values = np.zeros(len(table.parameters))
    for index, (block, sample) in enumerate(zip(model.blocks, samples, strict=True)):
        # Groups mostly draw alike, so that the parameters which they share do not average out.
        draws = None if seed is None else _RandomDraws(seed, index)
        _Guess(table, block.ram, sample, plain, draws).write(values)
        if not plain:
            for curve in _curves(table, block.ram, sample):
                shape = curve.shape if draws is None else draws.shape(curve.shape)
                _write_curve(table, block.ram, sample, curve, shape, values)
    return values


def independence_values(table: ParameterTable, moments: Sequence[Moments]) -> Array:
    """The values of a model that has only means, variances and covariances, read off each group's moments."""
    places = [{name: i for i, name in enumerate(block.roles.observed)} for block in table.blocks]
    values = np.empty(len(table.parameters))
    for index, p in enumerate(table.parameters):
        group = moments[p.block]
        place = places[p.block]
        values[index] = group.mean[place[p.lhs]] if p.is_intercept else group.cov[place[p.lhs], place[p.rhs]]
    return values


class _Guess:
    """A rough standardized solution of one block, and each variable's standard deviation."""

    def __init__(
        self, table: ParameterTable, ram: Ram, sample: GroupSample, plain: bool, draws: _RandomDraws | None
    ) -> None:
        self.table = table
        self.ram = ram
        self.sample = sample
        self.plain = plain
        self.draws = draws
        size = len(ram.variables)
        self.first_factor = ram.p + len(sample.request.covariates) - len(sample.covariates)
        self.cor = np.eye(size)
        self.cor[: ram.p, : ram.p] = correlation(sample.cov)
        self.paths = np.zeros((size, size))
        self.explained = np.zeros(size)
        self.loadings: dict[int, dict[int, float | None]] = {}
        """For each factor, its indicators with their fixed loadings."""
        self.predictors: dict[int, list[int]] = {}
        for index, i, j in ram.paths:
            p = table.parameters[index]
            if p.is_loading and (p.free or p.value):
                self.loadings.setdefault(j, {})[i] = None if p.free else p.value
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
            ready = [f for f, indicators in waiting.items() if waiting.keys().isdisjoint(indicators)] or list(waiting)
            member = np.zeros((len(self.cor), len(ready)))
            for place, factor in enumerate(ready):
                member[list(waiting.pop(factor)), place] = 1.0
            self._one_factor_solutions(ready, member)
            order += ready
        return order

    def _one_factor_solutions(self, factors: list[int], member: Array) -> None:
        """Record the loadings and correlations of the factors. `member` is 1 where a variable indicates a factor."""
        off_diagonal = self.cor - np.eye(len(self.cor))
        loadings = self._loadings(off_diagonal, member)
        if not self.plain:
            with_others = self._correlations(factors, off_diagonal, member, loadings)
            self.cor[:, factors] = with_others
            self.cor[factors] = with_others.T
            self.cor[factors, factors] = 1.0
        # An indicator of several factors shares its variance among them.
        factor_counts = np.maximum(member.sum(1), 1)
        loadings /= np.sqrt(factor_counts)[:, None]
        self.paths[:, factors] = loadings
        self.explained += (loadings**2).sum(1)

    def _loadings(self, off_diagonal: Array, member: Array) -> Array:
        """For all factors at once, a few damped least-squares updates λᵢ = Σⱼ rᵢⱼλⱼ / Σⱼ λⱼ² over j ≠ i."""
        # The indicator that correlates most with the others gives them their signs.
        centrality = (np.abs(off_diagonal) @ member + 1) * member
        central = centrality.argmax(0)
        loadings = np.where(self.cor[:, central] < 0, -0.7, 0.7) * member
        for _ in range(0 if self.plain else 3):
            squares = loadings**2
            others_squares = np.maximum(squares.sum(0) - squares, 0.01)
            update = off_diagonal @ loadings / others_squares
            damped = 0.4 * loadings + 0.6 * update
            loadings = damped.clip(-0.95, 0.95) * member
        if self.draws is not None:
            loadings = self.draws.loadings(loadings, member, self.cor)
        has_one_indicator = member.sum(0) == 1
        return np.where(has_one_indicator, 0.95 * member, loadings)

    def _correlations(self, factors: list[int], off_diagonal: Array, member: Array, loadings: Array) -> Array:
        """Of every variable with the factors, by least squares: φ = Σ λᵢ·rᵢⱼ·λⱼ / Σ λᵢ²·λⱼ² over j ≠ i."""
        squares = loadings**2
        totals = squares.sum(0)
        products = off_diagonal @ loadings
        with_others = np.where(member > 0, loadings, products / np.maximum(totals, 0.01))
        pair_squares = np.outer(totals, totals) - squares.T @ squares
        among = loadings.T @ products / np.maximum(pair_squares, 0.01)
        # Factors that share their indicators would seem to be one.
        sizes = member.sum(0)
        overlap = member.T @ member / np.minimum(sizes[:, None], sizes)
        among *= 1 - overlap
        with_others[factors] = among if self.draws is None else self.draws.correlations(among)
        return with_others.clip(-0.9, 0.9)

    def _regress(self) -> None:
        in_loops = {} if self.plain else _instrumented_slopes(self.ram, self.predictors, self.cor)
        self.instrumented = set(in_loops)
        for outcome, predictors in self.predictors.items():
            if not self.plain and not self.explained[outcome]:
                all_observed = max(outcome, *predictors) < self.ram.p
                ridge = 0.0 if all_observed else 0.1
                among = self.cor[predictors][:, predictors] + ridge * np.eye(len(predictors))
                with_outcome = self.cor[predictors, outcome]
                slopes = np.nan_to_num(general_inverse(among) @ with_outcome)
                slopes = in_loops.get(outcome, slopes)
                if self.draws is not None:
                    slopes = self.draws.slopes(slopes, outcome in in_loops)
                self.paths[outcome, predictors] = slopes
                # 2·bᵀr − bᵀR·b, which holds for any slopes b.
                self.explained[outcome] = slopes @ (2 * with_outcome - among @ slopes)
            for j in predictors:
                # The paths from a factor without indicators have a saddle point at zero.
                if j >= self.first_factor and j not in self.loadings:
                    self.paths[outcome, j] = 0.3 if self.draws is None else self.draws.slope()

    def _standard_deviations(self) -> list[float]:
        """A factor's may be negative, which reflects it to agree with its fixed loading."""
        ram = self.ram
        parameters = self.table.parameters
        sd = np.sqrt(self.sample.cov.diagonal()).tolist() + [1.0] * (len(ram.variables) - ram.p)
        variances = {i: parameters[index] for index, i, j in ram.covariances if i == j}
        fixed = {i: p.value for i, p in variances.items() if p.status is Status.FIXED and p.value > 0}
        for i, name in enumerate(ram.variables):
            is_scaled_factor = i >= ram.p and i in fixed
            is_scaled_response = name in self.table.thresholds and variances[i].status is not Status.DERIVED
            if is_scaled_factor or is_scaled_response:
                sd[i] = (fixed.get(i, 1.0) / self.residual[i]) ** 0.5
        for factor in self.order:
            indicators = self.loadings[factor]
            raw = [_away_from_zero(self.paths[i, factor]) * sd[i] for i in indicators]
            by_marker = [loading / value for loading, value in zip(raw, indicators.values(), strict=True) if value]
            if by_marker:
                sd[factor] = min(by_marker, key=abs)
            elif factor in fixed or self.table.switches.std_lv:
                sd[factor] *= 1 if raw[0] > 0 else -1
            else:
                size = sum(map(abs, raw)) / len(raw)
                sd[factor] = size if sum(raw) > 0 else -size
        return sd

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
        if self.draws is not None and self.draws.reflections:
            unmarked = {factor for factor, indicators in self.loadings.items() if not any(indicators.values())}
            signs = _reflected_signs(self.table, ram, self.cor, unmarked, self.draws.reflections)
            sd = list(signs * sd)
        for index, i, j in ram.paths:
            values[index] = self.paths[i, j] * sd[i] / sd[j]
        for index, i, j in ram.covariances:
            if i == j:
                values[index] = self.residual[i] * sd[i] ** 2
                if self.draws is not None and i in self.loadings:
                    values[index] *= self.draws.variance_factor()
            elif i in self.instrumented and j in self.instrumented:
                values[index] = self._disturbance_covariance(i, j) * sd[i] * sd[j]
            elif not (self.explained[i] or self.explained[j] or self.plain):
                values[index] = self.cor[i, j] * sd[i] * sd[j]
        for index, i, _ in ram.intercepts:
            values[index] = sample.mean[i] if i < ram.p else 0.0
        for index, _, _ in ram.scales:
            values[index] = 1.0
        for (index, i, _), threshold in zip(ram.thresholds, sample.thresholds, strict=True):
            values[index] = threshold * sd[i]


def _away_from_zero(loading: float) -> float:
    return max(loading, 0.05) if loading >= 0 else min(loading, -0.05)


# Start values for feedback loops, where least squares is inconsistent and may lead to a gain of one.


def looped_variables(ram: Ram) -> list[int]:
    """The variables that have an effect on themselves."""
    inner = {cell.i for cell in ram.paths} & {cell.j for cell in ram.paths}
    arrows = [(j, i) for _, i, j in ram.paths if i in inner and j in inner]
    return [v for v in sorted(inner) if v in reachable((i for j, i in arrows if j == v), arrows)]


def _instrumented_slopes(ram: Ram, predictors: Mapping[int, list[int]], cor: Array) -> dict[int, Array]:
    """Two-stage least squares for each equation in a loop that has enough instruments (Theil 1953).

    With the predictors x and the instruments z, b = (R_xz·R_zz⁻¹·R_zx)⁻¹·R_xz·R_zz⁻¹·r_zy. The instruments
    are the predictors, of any equation, that no loop affects.
    """
    looped = looped_variables(ram) if predictors else []
    if not looped:
        return {}
    outside = set().union(*predictors.values()) - reachable(looped, ((j, i) for _, i, j in ram.paths))
    instruments = np.array(sorted(outside), dtype=np.intp)
    precision = regular_inverse(submatrix(cor, instruments, instruments))
    if precision is None:
        return {}
    slopes = {}
    for outcome in predictors.keys() & looped:
        with_instruments = cor[predictors[outcome]][:, instruments]
        first_stage = with_instruments @ precision
        bread = regular_inverse(first_stage @ with_instruments.T)
        if bread is not None:
            slopes[outcome] = bread @ first_stage @ cor[instruments, outcome]
    return slopes


# Start values for growth curves with free time scores (Meredith and Tisak 1990).
#
# With y = level + score·slope + error, the waves' deviations from their own average have the moments
# (var slope + mean slope²)·d·dᵀ plus error, where d holds the centred scores. So d is their leading eigenvector.


# A curve's shape is plain to see when its eigenvalue is this many times the next.
_CLEAR_LEAD = 2.0


class _Curve(NamedTuple):
    factors: tuple[int, int]
    """The level and the slope."""
    waves: list[int]
    score_indices: dict[int, int]
    """For each wave that loads on the slope, the parameter of its time score."""
    shape: Array
    is_vague: bool


def has_vague_time_scores(table: ParameterTable, ram: Ram, sample: GroupSample) -> bool:
    """Whether a curve with free scores stands out so little from the errors that another shape may fit as well."""
    return any(curve.is_vague for curve in _curves(table, ram, sample))


def _curves(table: ParameterTable, ram: Ram, sample: GroupSample) -> Iterator[_Curve]:
    """Each pair of a level factor and a slope factor with free time scores."""
    parameters = table.parameters
    loadings: dict[int, dict[int, int]] = {}
    for index, i, j in ram.paths:
        if parameters[index].is_loading and i < ram.p:
            loadings.setdefault(j, {})[i] = index
    for level, on_level in loadings.items():
        if len(on_level) < 3 or any(parameters[k].free or parameters[k].value != 1 for k in on_level.values()):
            continue
        waves = list(on_level)
        for slope, scores in loadings.items():
            has_free_scores = any(parameters[index].free for index in scores.values())
            if not has_free_scores or scores.keys() - waves or len(scores) + 1 < len(waves):
                continue
            intercepts = [parameters[index] for index, i, _ in ram.intercepts if i in waves]
            means_show_shape = bool(intercepts) and all(not p.free or p.label for p in intercepts)
            centring = np.eye(len(waves)) - 1 / len(waves)
            deviations = centring @ sample.mean[waves] * means_show_shape
            moments = centring @ sample.cov[np.ix_(waves, waves)] @ centring + np.outer(deviations, deviations)
            eigenvalues, vectors = np.linalg.eigh(moments)
            is_vague = eigenvalues[-1] < _CLEAR_LEAD * eigenvalues[-2]
            yield _Curve((level, slope), waves, scores, vectors[:, -1], is_vague)


def _write_curve(
    table: ParameterTable, ram: Ram, sample: GroupSample, curve: _Curve, shape: Array, values: Array
) -> None:
    """Replace the usual guesses in `values`, unless the fixed scores leave the curve without a unit."""
    factors, waves, score_indices, *_ = curve
    parameters = table.parameters
    places = [waves.index(wave) for wave in score_indices]
    fixed = np.zeros(len(waves))
    fixed[places] = [np.nan if parameters[k].free else parameters[k].value for k in score_indices.values()]
    known = ~np.isnan(fixed)
    if len(set(fixed[known])) < 2:
        return
    # The shape is moved and stretched to meet the fixed scores.
    centre = fixed[known].mean()
    length = np.linalg.norm(fixed[known] - centre)
    rise = (fixed[known] - centre) @ shape[known] / length
    stretch = length / np.copysign(max(abs(rise), 0.02), rise)
    scores = np.where(known, fixed, centre + stretch * (shape - shape[known].mean()))
    values[list(score_indices.values())] = scores[places]

    cov = sample.cov[np.ix_(waves, waves)]
    design = np.vander(scores, 2, increasing=True)
    projection = np.linalg.pinv(design)
    factor_cov = 0.8 * projection @ cov @ projection.T
    residual = np.maximum(cov - design @ factor_cov @ design.T, 0.1 * cov).diagonal()
    for index, i, j in ram.paths:
        # The usual guess had other factors in mind.
        if parameters[index].is_regression and (i in factors or j in factors):
            values[index] = 0.0
    for index, i, j in ram.covariances:
        if i in factors and j in factors:
            values[index] = factor_cov[factors.index(i), factors.index(j)]
        elif i in factors or j in factors:
            values[index] = 0.0
        elif i == j and i in waves:
            values[index] = residual[waves.index(i)]


# Starts in which some factors are reflected.
#
# A factor without a marker may have either sign at no cost, unless its paths are held equal to others. Then each choice
# of signs is another local minimum: an equal autoregression can be negative, with loadings that alternate in sign.
# The optimizer cannot get from one to another, since a loading would have to pass through zero.


def _reflected_signs(table: ParameterTable, ram: Ram, cor: Array, reflectable: set[int], pattern: int) -> Array:
    """1 or −1 for each variable, so that the k-th strongest set of equal paths changes sign if `pattern` has bit k.

    Strength is read from the correlations `cor`, since a start's slopes are too noisy to keep one order.
    A set changes sign as a whole, or its members would cancel. A weaker set gives way where a stronger has decided.
    """
    by_label: dict[str, list[tuple[int, int]]] = {}
    for index, i, j in ram.paths:
        p = table.parameters[index]
        if p.free and p.label and not p.is_loading:
            by_label.setdefault(p.label, []).append((i, j))
    equal_paths = [tied for tied in by_label.values() if len(tied) > 1]
    signs = np.ones(len(cor))
    # The variables of one component change sign together. Those of component −1 keep theirs.
    components = np.array([i if i in reflectable else -1 for i in range(len(cor))])
    strongest_first = sorted(equal_paths, key=lambda tied: -np.mean([abs(cor[path]) for path in tied]))
    bit = 0
    for tied in strongest_first:
        if all(components[i] == components[j] for i, j in tied):
            continue
        wanted = -1 if pattern >> bit & 1 else 1
        bit += 1
        for i, j in tied:
            if components[i] != components[j]:
                joining = components == max(components[i], components[j])
                signs[joining] *= wanted * signs[i] * signs[j]
                components[joining] = min(components[i], components[j])
    return signs
