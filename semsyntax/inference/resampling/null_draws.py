"""Draws in which a fitted model holds (Bollen and Stine 1992), and a test statistic over them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from typing import Any, NamedTuple

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import diagonal, outer, submatrix, transposed
from semsyntax.data.cases import Cases
from semsyntax.data.sample import GroupSample
from semsyntax.estimation.corrections.registry import TestMethod
from semsyntax.estimation.estimators.base import Estimator
from semsyntax.estimation.fitted import FittedModel, solve
from semsyntax.inference.comparison.comparability import group_order, variable_order
from semsyntax.inference.resampling.bootstrap import Plan, require_estimates
from semsyntax.inference.resampling.builtin import NULL_DRAWS_NEEDS
from semsyntax.inference.resampling.refits import CHUNK, Refits, Refitter, first_sentence, units_of
from semsyntax.inference.resampling.runner import Purpose, generators
from semsyntax.inference.resampling.schemes import Scheme, Selection, Units
from semsyntax.spec.compiler.blocks import Implied

# What each data type supplies, so that draws can be made in which the model holds.


class NullCases(ABC):
    """One group's cases under the model. It is sent to workers, so it keeps only arrays."""

    cases: Cases
    """The cases that are resampled. Where a transformation can do that, the model fits them exactly."""

    @abstractmethod
    def __init__(self, sample: GroupSample, implied: Implied) -> None: ...

    @classmethod  # noqa: B027
    def check(cls, sample: GroupSample) -> None:
        """Raise `EstimationError` if no draws can be made for this sample, whatever the estimates."""

    @classmethod
    def doubt(cls, sample: GroupSample, level: float) -> str | None:
        """A sentence, if the sample contradicts at this significance level what the draws assume."""
        return None

    def for_signs(self, mean_sign: float, full_distance: bool) -> "NullCases":
        """Cases for draws whose signs have this mean, perhaps `at_full_distance`. The model must hold in them."""
        return self

    @abstractmethod
    def draw(self, indices: Array, signs: Array | None, generator: np.random.Generator) -> Array | None:
        """The values of one draw; None if they are just those of `cases` at `indices`.

        `signs` holds ±1 for each cell, by which the cases' whitened residuals are multiplied.
        """

    @abstractmethod
    def kurtosis_error(self) -> float:
        """The relative standard error with which these cases tell the fourth moments that the mean of T follows."""


@singledispatch
def null_cases_type(sample: object) -> type[NullCases]:
    """What makes the draws for this data type. Each registers its own."""
    raise EstimationError("Resampling under the model is not implemented for this kind of data.")


# Between cases and their whitened form, in which the cells are uncorrelated. Leading axes are a batch.


def residual_sd(cov: Array, given: Array) -> Array:
    """The standard deviation of each `given` variable, and of each other's residual from its regression on them."""
    slopes = np.linalg.solve(submatrix(cov, given, given), cov[given])
    variances = diagonal(cov - cov[:, given] @ slopes).copy()
    variances[given] = diagonal(cov)[given]
    return np.sqrt(np.abs(variances))


def colouring(cov: Array, given: Array, sd: Array, where: str) -> Array:
    """The L with LᵀL = `cov`, such that u·L has that covariance matrix if the cells of the case u are white.

    The `given` variables depend only on their own cells of u; the other cells are the whitened residuals. Each of
    the two blocks has the symmetric root, taken in units of `sd`, so that neither order nor units matter.
    """
    rest = np.setdiff1d(np.arange(len(sd)), given)
    root = np.zeros(cov.shape)
    given_root = _symmetric_root(submatrix(cov, given, given), sd[given], where)
    explained = np.linalg.solve(transposed(given_root), submatrix(cov, given, rest))
    residual_cov = submatrix(cov, rest, rest) - transposed(explained) @ explained
    root[..., given[:, None], given] = given_root
    root[..., given[:, None], rest] = explained
    root[..., rest[:, None], rest] = _symmetric_root(residual_cov, sd[rest], where)
    return root


def _symmetric_root(cov: Array, sd: Array, where: str) -> Array:
    values, vectors = np.linalg.eigh(cov / outer(sd, sd))
    if not (values > 0).all():
        raise EstimationError(
            f"The implied covariance matrix{where} is not positive definite, so no data can be made to fit it. "
            "Correct the model where fit.problems points, or, for continuous data, use estimator='ML'."
        )
    return (vectors * np.sqrt(values)[..., None, :]) @ transposed(vectors) * sd


def kurtosis_error(white: Array, units: int) -> float:
    """The relative standard error of the mean of k = Σᵢ≠ⱼ uᵢ²uⱼ² over whitened cases u, from `units` independent ones.

    The cases were whitened by their own covariances, so with r = Σ uᵢ² a case's influence is k/k̄ − 2r/r̄.
    """
    squares = white**2
    radii = squares.sum(1)
    products = radii**2 - (squares**2).sum(1)
    if not products.any():
        return 0.0
    influence = products / products.mean() - 2 * radii / radii.mean()
    return float(influence.std()) / math.sqrt(units)


# Whitened cases whose cells change their signs at random. The cells of the `given` columns never do.


# A case that alone spans some direction has no finite distance from the others.
_MAX_LEVERAGE = 0.9
# The model would be far from true in the draws that lack a case with more of the mean variance than this.
_MAX_VARIANCE_SHARE = 0.1


def at_full_distance(white: Array, shares: Array, given: Array) -> Array:
    """Each case u as u/√(1 − h), with the leverage h = |u|² times the case's share of the sample.

    An outlier has inflated the covariances that whiten it, and so looks nearer than it is. This restores its distance
    from the other cases' covariances. Without it, many heavy-tailed variables give draws with too light tails.
    No case is moved past the point where it adds a tenth to the mean variance.
    """
    leverage = shares * (white**2).sum(1)
    full = 1 / (1 - np.minimum(leverage, _MAX_LEVERAGE))
    room = _MAX_VARIANCE_SHARE * (white.shape[1] - len(given)) / np.maximum(leverage, 1e-300)
    stretched = white * np.sqrt(np.minimum(full, np.maximum(room, 1.0)))[:, None]
    stretched[:, given] = white[:, given]
    return stretched


def expected_sums(white: Array, shares: Array, given: Array, mean_sign: float) -> tuple[Array, Array]:
    """Σ share·v and Σ share·vᵀv over the cases v = s ∘ u, in expectation over independent signs s."""
    mean_signs = np.full(white.shape[1], mean_sign)
    mean_signs[given] = 1.0
    sign_products = np.outer(mean_signs, mean_signs)
    np.fill_diagonal(sign_products, 1.0)
    return mean_signs * (shares @ white), sign_products * ((white.T * shares) @ white)


def with_signs(white: Array, signs: Array, given: Array) -> Array:
    flipped = white * signs
    flipped[:, given] = white[:, given]
    return flipped


def shares_of(weights: Array | None, count: int) -> Array:
    """Each case's part of the sample."""
    return np.full(count, 1 / count) if weights is None else weights / weights.sum()


# Complete, continuous cases under the model: Bollen and Stine's (1992) transformation.


class CompleteCases(NullCases):
    """Each case x becomes μ + Σ^½·S^−½·(x − m), so that the implied moments are the cases' own.

    Fixed covariates stay as they are: the formula then applies to the residuals of the regression on them.
    """

    def __init__(self, sample: GroupSample, implied: Implied) -> None:
        source = sample.source_cases
        self._given = sample.covariates
        self._sd = residual_sd(sample.cov, self._given)
        self._divisor = sample.count / sample.n
        self._whitening = np.linalg.inv(colouring(sample.cov, self._given, self._sd, sample.where))
        self._white = (source.values - sample.mean) @ self._whitening
        self._root = colouring(implied.cov, self._given, self._sd, sample.where)
        self._origin = implied.mean if sample.layout.means else sample.mean

        values = np.ascontiguousarray(self._origin + self._white @ self._root)
        values[:, self._given] = source.values[:, self._given]
        self.cases = replace(source, rows=values)

    def for_signs(self, mean_sign: float, full_distance: bool) -> NullCases:
        """The same transformation again, from the moments that the cases have when their signs change."""
        shares = shares_of(self.cases.weights, len(self.cases))
        white = at_full_distance(self._white, shares, self._given) if full_distance else self._white
        mean, products = expected_sums(white, shares, self._given, mean_sign)
        cov = self._root.T @ (products - np.outer(mean, mean)) @ self._root / self._divisor
        forward = np.linalg.solve(colouring(cov, self._given, self._sd, self.cases.where), self._root)

        ready = copy(self)
        ready._white = white
        ready._root = self._root @ forward
        ready._origin = self._origin - mean @ ready._root
        return ready

    def draw(self, indices: Array, signs: Array | None, generator: np.random.Generator) -> Array | None:
        if signs is None:
            return None
        values = self._origin + with_signs(self._white[indices], signs, self._given) @ self._root
        values[:, self._given] = self.cases.values[indices[:, None], self._given]
        return values

    def kurtosis_error(self) -> float:
        return kurtosis_error(self._white, self.cases.design.unit_count)


@null_cases_type.register
def _(sample: GroupSample) -> type[NullCases]:
    return CompleteCases


# Draws of all groups in which a fitted model holds, ready for that model or a less restricted one.


def check_samples(fit: Any) -> None:
    """Raise an error for samples from which no draws can be made."""
    for sample in fit.samples:
        null_cases_type(sample).check(sample)


def warning_about_draws(fitted: FittedModel) -> str | None:
    """Why the draws may be unlike the data in a way that matters. The check has a Type I error rate of about 5%."""
    return fitted.cached(_warning_about_draws)


def _warning_about_draws(fitted: FittedModel) -> str | None:
    level = 0.05 / len(fitted.samples)
    warnings = (null_cases_type(sample).doubt(sample, level) for sample in fitted.samples)
    return next(filter(None, warnings), None)


@dataclass(frozen=True, eq=False)
class NullDraws:
    """The bootstrap's cases or clusters, taken from data in which the model holds, perhaps with signs changed."""

    groups: Sequence[NullCases]
    units: Units
    seed: int
    flip_rates: Sequence[float] | None = None
    """For each stratum, the chance that a whitened cell changes its sign. A cluster's cases change together."""
    places: Sequence[tuple[int, Array]] | None = None
    """For each group of another model that the draws are for: its place here, and the places of its columns."""

    @classmethod
    def under(cls, fitted: FittedModel, seed: int) -> "NullDraws":
        """Bollen-Stine draws, in which no sign changes."""
        check_samples(fitted)
        pairs = zip(fitted.samples, fitted.point.implied, strict=True)
        groups = [null_cases_type(sample)(sample, implied) for sample, implied in pairs]
        return cls(groups, units_of(fitted), seed)

    def flipped(self, mean_signs: Sequence[float], full_distance: bool) -> "NullDraws":
        """Draws whose whitened cells are multiplied by random signs, with this mean in each stratum."""
        pairs = zip(self.groups, self.units.stratum, strict=True)
        groups = [group.for_signs(mean_signs[stratum], full_distance) for group, stratum in pairs]
        return replace(self, groups=groups, flip_rates=[(1 - mean) / 2 for mean in mean_signs])

    def arranged(self, source: FittedModel, other: FittedModel) -> "NullDraws":
        """The same draws, with groups and columns in the order of the `other` model."""
        places = []
        for group, sample in zip(group_order(source, other), other.samples, strict=True):
            columns = variable_order(self.groups[group].cases.names, sample.source_cases.names)
            places.append((group, columns))
        return replace(self, places=places)

    def parent(self, fitted: FittedModel) -> FittedModel:
        """The model for which the draws are arranged, fitted to the cases that they come from."""
        cases = [group.cases for group in self.groups]
        if self.places is not None:
            cases = [
                replace(cases[group], names=sample.source_cases.names, rows=cases[group].values[:, columns])
                for (group, columns), sample in zip(self.places, fitted.samples, strict=True)
            ]
        return solve(fitted.model, fitted.sample.with_cases(cases), fitted.settings, fitted.values)

    def selections(self, draws: Iterable[int]) -> Iterator[list[Selection]]:
        for generator in generators(self.seed, Purpose.RESAMPLING, draws):
            chosen = self.units.resample(generator)
            signs = self._signs(chosen, generator)
            drawn = [
                selection._replace(values=group.draw(selection.indices, group_signs, generator))
                for group, selection, group_signs in zip(self.groups, chosen, signs, strict=True)
            ]
            yield drawn if self.places is None else [drawn[group].in_order(columns) for group, columns in self.places]

    def _signs(self, chosen: Sequence[Selection], generator: np.random.Generator) -> Sequence[Array | None]:
        if self.flip_rates is None:
            return [None] * len(chosen)
        width = max(len(group.cases.names) for group in self.groups)
        by_stratum = [
            1.0 - 2.0 * (generator.random((count, width)) < rate)
            for count, rate in zip(self.units.counts, self.flip_rates, strict=True)
        ]
        by_group = []
        for group, selection, stratum in zip(self.groups, chosen, self.units.stratum, strict=True):
            by_unit = by_stratum[stratum][:, : len(group.cases.names)]
            by_group.append(by_unit if selection.clusters is None else by_unit[selection.clusters])
        return by_group


# How many signs to change.
#
# A bootstrap draw repeats cases, and a repeated case lends the d tested moments a dependence that new cases would not
# have. It inflates the variance of a statistic by a share of the order d/N, and far more if Γ comes from the draw.
# Changing the sign of each whitened cell with chance (1 − ρ)/2 keeps the means, the covariances and every E(uᵢ²uⱼ²),
# and shrinks that share by ρ⁸. It also shrinks the other third and fourth moments, by ρ to ρ⁴, so ρ must rise to 1
# with N/d for the draws to be consistent.


class Flips(NamedTuple):
    tolerated: float
    """The share ρ⁸·d/N."""
    full_distance: bool
    """Whether cases get their distance from the other cases' covariances, not the smaller one from their own."""


# All were chosen by simulation; tests/benchmarks/calibration.py checks them.
MANY_FLIPS = Flips(3e-5, full_distance=True)
"""For a test that estimates Γ: repeated cases mislead it, and it adapts to whatever fourth moments the draws have."""
CALIBRATED_FLIPS = Flips(3e-5, full_distance=False)
"""For the calibrated test, whose statistic hardly depends on the tails. At their full distances, outliers make
variances differ between groups more in the draws than in new samples."""
FEW_FLIPS = Flips(0.03, full_distance=False)
"""For a test that assumes the form of Γ: its rate follows the fourth moments, so they must be kept. At their
full distances, even normal cases would have too much kurtosis for it."""


def flips_for(method: TestMethod, estimator: Estimator) -> Flips:
    """A test that needs the cases is taken to estimate Γ from them, and so is the T of such an estimator."""
    if method.name == "browne_residual_elliptical":
        return FEW_FLIPS  # It takes only one kurtosis from them.
    needs = estimator.needs if method.name in ("standard", "swain") else method.needs
    return MANY_FLIPS if needs.raw_rows else FEW_FLIPS


def with_flips(draws: NullDraws, df: int, flips: Flips) -> NullDraws:
    """The draws with ρ = (1 + d/(N·tolerated))^(−1/8), for each stratum's N units and its share d of `df`."""
    mean_signs = []
    for stratum, units in enumerate(draws.units.counts):
        share = draws.units.stratum.count(stratum) / len(draws.groups)
        mean_signs.append((1 + share * df / (units * flips.tolerated)) ** -0.125)
    return draws.flipped(mean_signs, flips.full_distance)


# A statistic of one model, or of a nested pair, over draws in which the restricted model holds.


def require_statistic(fitted: FittedModel, what: str) -> None:
    require_estimates(fitted, NULL_DRAWS_NEEDS, what)
    if math.isnan(fitted.statistic):
        raise EstimationError(f"{what} needs a chi-square, and this fit has none. See fit.problems.")


def share_as_extreme(is_as_extreme: Array, used: int) -> float:
    """(k + 1)/(B + 1), which counts the data themselves and so is never 0 (Davison and Hinkley 1997)."""
    return (int(is_as_extreme.sum()) + 1) / (used + 1) if used else math.nan


def refitters(models: Sequence[FittedModel], draws: NullDraws) -> list[tuple[Refitter, NullDraws]]:
    """For each model, what fits it to the draws. These are made under the first."""
    schemes = [draws, *(draws.arranged(models[0], other) for other in models[1:])]
    pairs = zip(models, schemes, strict=True)
    return [(Refitter(scheme.parent(model), needs_statistic=True), scheme) for model, scheme in pairs]


Fits = Sequence[tuple[Refitter, Scheme]]


def evaluate(fits: Fits, figures: Callable[[Sequence[FittedModel]], Sequence[float]], width: int, plan: Plan) -> Refits:
    """As the `values` of each draw, the `width` figures of its solutions, which come in the order of `fits`."""
    size = min(3 * CHUNK, *(refitter.size for refitter, _ in fits))
    return plan.run(partial(_evaluate_chunk, fits, figures, width), size, "calibration")


def _evaluate_chunk(fits: Fits, figures: Callable[..., Sequence[float]], width: int, draws: range) -> Refits:
    refits = Refits.empty(len(draws), width)
    by_model = [refitter.solutions(scheme, draws) for refitter, scheme in fits]
    for draw, outcomes in enumerate(zip(*by_model, strict=True)):
        solutions = [one for one in outcomes if not isinstance(one, str)]
        if len(solutions) < len(outcomes):
            refits.reasons[draw] = next(one for one in outcomes if isinstance(one, str))
            continue
        try:
            refits.values[draw] = figures(solutions)
        except EstimationError as error:
            refits.reasons[draw] = first_sentence(error)
        refits.inadmissible[draw] = not all(fitted.admissible for fitted in solutions)
    return refits
