"""One group's thresholds and correlations (Muthén 1984), as a source of moments and Γ."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NoReturn, Self

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError, EstimationError
from semsyntax.common.lazy import lazy
from semsyntax.common.limits import require_memory
from semsyntax.common.linalg import correlation, outer, submatrix
from semsyntax.common.wording import listing
from semsyntax.data.cases import Cases
from semsyntax.data.gamma import Gamma, InfluenceGamma, covariate_slopes
from semsyntax.data.sample import GroupSample, MomentRequest, check_enough_cases
from semsyntax.models.ordinal.layout import OrdinalLayout
from semsyntax.models.ordinal.margins import Margin, continuous_margin, ordinal_margin, whiten
from semsyntax.models.ordinal.polychoric import PairBlock, case_blocks, table_blocks

# Sentences about correlations that should not be trusted.


NEAR_ONE = 0.99
_LEAST_EIGENVALUE = 1e-10


def pair_notes(names: Sequence[str], rho: Array, cases: Array, outliers: Array, information: Array) -> list[str]:
    """One sentence for each problem. The arrays hold the pairs in the order of `np.triu_indices`."""
    first, second = np.triu_indices(len(names), 1)
    extreme = np.abs(rho) > NEAR_ONE
    problems = [
        (
            cases == 0,
            "Some variables are never observed together, so the data say nothing of their correlation: {}. "
            "Leave out one of each pair.",
        ),
        (
            extreme,
            "Some correlations are at or near ±1: {}. Such variables repeat each other, or their table "
            "has too many empty cells. Leave out one of each pair, or merge rare categories.",
        ),
        (
            (information < 1) & (cases > 0) & ~extreme,
            "The data hardly determine some correlations: {}. These variables have too few cases in common, "
            "or too many empty cells in their two-way table. Merge rare categories, or leave one out.",
        ),
        (
            (outliers > 0) & ~extreme,
            "Some cases are all but impossible under the estimated correlation, and had almost no influence on it: "
            "{}. Look for careless or miscoded responses.",
        ),
    ]

    def describe(pair: int) -> str:
        return f"{names[first[pair]]} with {names[second[pair]]}" + (f" ({rho[pair]:.3f})" if cases[pair] else "")

    return [
        text.format(listing(map(describe, np.flatnonzero(applies).tolist())))
        for applies, text in problems
        if applies.any()
    ]


def two_value_notes(values: Array, names: Array) -> tuple[str, ...]:
    """A sentence on the continuous variables that take only two values, if there are any."""
    between = (values > np.nanmin(values, axis=0)) & (values < np.nanmax(values, axis=0))
    two_valued = names[~between.any(axis=0)]
    if not two_valued.size:
        return ()
    return (
        f"Some variables have only two values but are treated as normal: {listing(two_valued)}. Their "
        "correlations and standard errors may be off. Name them in `ordered`, or keep covariates out of "
        "the correlations with conditional_x=True.",
    )


def indefinite_note(cov: Array, names: Sequence[str]) -> str | None:
    """A sentence on the variables that keep `cov` from being positive definite, or None if it is."""
    standardized = correlation(cov)
    eigenvalues, directions = np.linalg.eigh(standardized)
    if eigenvalues[0] > _LEAST_EIGENVALUE:
        return None
    # The fewest variables, taken by their weight in the first eigenvector, that fail by themselves.
    order = np.argsort(-np.abs(directions[:, 0]), kind="stable")

    def is_indefinite(count: int) -> bool:
        first = order[:count]
        return bool(np.linalg.eigvalsh(submatrix(standardized, first, first))[0] <= _LEAST_EIGENVALUE)

    enough = bisect_left(range(len(order)), True, lo=2, key=is_indefinite)
    return (
        f"The correlation matrix is not positive definite (its smallest eigenvalue is {eigenvalues[0]:.3g}), "
        f"chiefly because of {listing(names[index] for index in order[:enough])}. Correlations that are "
        "estimated pair by pair need not fit together when cases are few or categories are rare. "
        "Merge rare categories, or leave out a variable that repeats others."
    )


# The first two stages of Muthén (1984): the sample statistics of one group, and each case's influence.


@dataclass(frozen=True)
class OrdinalStatistics:
    """The statistics of p variables given k covariates."""

    layout: OrdinalLayout
    # By variable: the thresholds of an ordinal one, or the mean or intercept of a continuous one.
    location: Array
    # p × k.
    slopes: Array
    # p × p residual covariances; a latent response has variance 1.
    cov: Array
    # Warnings for the caller to give.
    notes: tuple[str, ...]
    # Z, N × m, with Γ = ZᵀZ/N. Its columns: location, slopes row by row, the variances of the continuous
    # variables, and the covariances in the order of np.triu_indices(p, 1). A pair that is never observed
    # together has covariance 0 and a column of zeros.
    influence: Array


def ordinal_statistics(
    values: Array,
    categories: Sequence[int],
    names: Sequence[str],
    covariates: Array | None = None,
    weights: Array | None = None,
    *,
    covariate_names: Sequence[str] = (),
) -> OrdinalStatistics:
    """Thresholds, slopes and covariances, each from the cases that have its one or two variables.

    `values` is N × p with NaN where missing; a column with K > 0 `categories` is coded 0 … K − 1, and one
    with 0 is continuous. `covariates` are complete, and `weights` have mean 1.

    Each variable is fitted alone, and then each correlation with the rest held. With S the case scores of
    both stages, Γ = N·B⁻¹·SᵀW²S·B⁻ᵀ, where B = [[A₁₁, 0], [A₂₁, A₂₂]] holds weighted cross-products of
    scores (Muthén, 1984; Muthén and Satorra, 1995). The delta method takes correlations to covariances.
    """
    n, p = values.shape
    covariates = np.empty((n, 0)) if covariates is None else covariates
    weights = np.ones(n) if weights is None else weights
    layout = OrdinalLayout(p, True, tuple(categories), covariates.shape[1])
    require_memory(
        n, layout.size, "The sampling covariance of the polychoric correlations", "Use fewer variables or cases."
    )
    margins = _margins(values, categories, names, covariates, covariate_names, weights)

    # The variable of each moment of the first stage.
    owners = np.concatenate([layout.location_owners, layout.continuous])
    estimates = np.empty(len(owners))
    influence = np.empty((layout.size, n))
    for variable, margin in enumerate(margins):
        places = np.flatnonzero(owners == variable)
        estimates[places] = margin.estimates
        influence[places] = margin.jacobian @ margin.influence.T
    cov, notes = _covariances(margins, names, weights, layout.k > 0, influence[len(owners) :])
    influence *= n * weights
    location, slopes, _ = np.split(estimates, [len(layout.owner), layout.offset])
    notes += two_value_notes(values[:, layout.continuous], np.asarray(names)[layout.continuous])
    return OrdinalStatistics(layout, location, slopes.reshape(p, layout.k), cov, notes, influence.T)


def ordinal_covariances(
    values: Array, categories: Sequence[int], names: Sequence[str]
) -> tuple[Array, tuple[str, ...]]:
    """The `cov` and `notes` of `ordinal_statistics`, without the time and memory for the influence."""
    weights = np.ones(len(values))
    no_covariates = np.empty((len(values), 0))
    margins = _margins(values, categories, names, no_covariates, (), weights)
    return _covariances(margins, names, weights, False, None)


def _margins(
    values: Array, counts: Sequence[int], names: Sequence[str], x: Array, x_names: Sequence[str], weights: Array
) -> list[Margin]:
    x_names = list(x_names) or [f"covariate {number + 1}" for number in range(x.shape[1])]
    margins = []
    for column, count, name in zip(np.ascontiguousarray(values.T), counts, names, strict=True):
        present = weights * ~np.isnan(column)
        if not present.any():
            raise DataError(f"{name} has no observed values. Leave it out.")
        covariates = whiten(x, x_names, present, name)
        if count:
            margins.append(ordinal_margin(column, count, name, covariates, present))
        else:
            margins.append(continuous_margin(column, name, covariates, present))
    return margins


def _covariances(
    margins: Sequence[Margin],
    names: Sequence[str],
    weights: Array,
    conditional: bool,
    influence: Array | None,
) -> tuple[Array, tuple[str, ...]]:
    """The second stage. It fills `influence`, pairs × N, if that is given."""
    p = len(margins)
    sd = np.array([margin.sd for margin in margins])
    upper = np.triu_indices(p, 1)
    place = np.zeros((p, p), dtype=np.intp)
    count = len(upper[0])
    place[upper] = place.T[upper] = np.arange(count)
    by_pair = np.empty((4, count))
    tables = () if conditional else table_blocks(margins, weights)
    for block in chain(tables, case_blocks(margins, weights, polychoric=conditional)):
        pairs = place[block.first, block.second]
        by_pair[:, pairs] = block.rho, block.cases, block.outliers, block.information
        if influence is not None:
            influence[pairs] = _covariance_influence(block, margins, sd)
    rho = np.eye(p)
    rho[upper] = rho.T[upper] = by_pair[0]
    notes = tuple(pair_notes(names, *by_pair))
    return rho * np.outer(sd, sd), notes


def _covariance_influence(block: PairBlock, margins: Sequence[Margin], sd: Array) -> Array:
    """d(ρ·σ₁·σ₂) = σ₁·σ₂·(dρ + ρ·d log σ₁ + ρ·d log σ₂)."""
    influence = block.influence()
    # A continuous variable comes first in a mixed pair.
    if margins[block.first[0]].categories:
        return influence
    for numbers in (block.first, block.second):
        if not margins[numbers[0]].categories:
            of_log_sd = np.stack([margins[n].influence[:, -1] for n in numbers])
            influence += block.rho[:, None] * of_log_sd
    scale = sd[block.first] * sd[block.second]
    return influence * scale[:, None]


# One group's thresholds and polychoric correlations, as a source of moments and Γ.


@dataclass(frozen=True, eq=False, kw_only=True)
class OrdinalSample(GroupSample):
    """`names` and `cov` leave out the covariates, on which all moments are conditional."""

    statistics: OrdinalStatistics

    @lazy
    def layout(self) -> OrdinalLayout:
        return self.statistics.layout

    @property
    def location(self) -> Array:
        return self.statistics.location

    @property
    def slopes(self) -> Array:
        return self.statistics.slopes

    @lazy
    def vector(self) -> Array:
        return self.layout.stack(self.location, self.slopes, self.cov)

    @property
    def units(self) -> Array:
        sd = np.sqrt(self.cov.diagonal())
        covariate_sd = np.sqrt(self.covariate_moments[2].diagonal())
        return self.layout.stack(sd[self.layout.owner], np.outer(sd, 1 / covariate_sd), np.outer(sd, sd))

    @lazy
    def covariates(self) -> Array:
        return np.empty(0, dtype=np.intp)

    @lazy
    def covariate_values(self) -> Array:
        return columns_of(self.raw(), self.request.covariates)

    @lazy
    def covariate_moments(self) -> tuple[tuple[str, ...], Array, Array]:
        values = self.covariate_values
        weights = self.design.case_weights
        mean = weights @ values / self.n
        deviations = values - mean
        return self.request.covariates, mean, (deviations.T * weights) @ deviations / (self.n - 1)

    @property
    def thresholds(self) -> Array:
        return self.location[self.layout.is_threshold]

    @property
    def marginal_cov(self) -> Array:
        """With variance 1 for the latent responses."""
        if not self.layout.k:
            return self.cov
        cov = self.cov + self.slopes @ self.covariate_moments[2] @ self.slopes.T
        units = np.where(self.layout.categories, cov.diagonal() ** -0.5, 1.0)
        return cov * outer(units, units)

    @property
    def has_complete_raw_data(self) -> bool:
        return False

    def distances(self) -> NoReturn:
        raise EstimationError("fit.case_weights() needs continuous variables: ordinal responses have no distances.")

    def with_population(self, names: Sequence[str], mean: Array, cov: Array, cuts: Mapping[str, Array]) -> Self:
        y = np.array([names.index(name) for name in self.names])
        x = np.array([names.index(name) for name in self.request.covariates], dtype=np.intp)
        slopes = covariate_slopes(cov, x)[:, y].T
        residual_cov = submatrix(cov, y, y) - slopes @ submatrix(cov, x, y)
        intercepts = mean[y] - slopes @ mean[x]

        scale = np.ones(len(y))
        location = intercepts[self.layout.owner]
        for i in self.layout.ordinal:
            thresholds = cuts.get(self.names[i], np.empty(0))
            if len(thresholds) != self.layout.categories[i] - 1:
                raise DataError(f"A category of {self.names[i]} is too rare to occur in a sample. Move its thresholds.")
            scale[i] = residual_cov[i, i] ** -0.5
            location[self.layout.owner == i] = (thresholds - intercepts[i]) * scale[i]
        scaled_cov = residual_cov * outer(scale, scale)
        statistics = replace(self.statistics, location=location, slopes=slopes * scale[:, None], cov=scaled_cov)
        return replace(self, cov=scaled_cov, statistics=statistics)

    @lazy
    def gamma(self) -> Gamma:
        return InfluenceGamma(self.raw(), self.statistics.influence)

    @property
    def normal_gamma(self) -> Gamma:
        """The latent responses are taken to be normal already."""
        return self.gamma


def ordinal_sample(cases: Cases, request: MomentRequest) -> OrdinalSample:
    check_enough_cases(cases)
    names = tuple(name for name in cases.names if name not in request.covariates)
    values = columns_of(cases, names)
    covariates = columns_of(cases, request.covariates)
    counts = tuple(len(cases.categories.get(name, ())) for name in names)
    _check_categories(values, names, cases)
    weights = None if cases.weights is None else cases.weights / cases.weights.mean()
    try:
        statistics = ordinal_statistics(values, counts, names, covariates, weights, covariate_names=request.covariates)
    except DataError as error:
        raise DataError(_with_group(str(error), cases)) from None
    if weights is not None:
        # Γ applies the weights itself.
        statistics.influence[...] /= weights[:, None]
    layout = statistics.layout
    mean = np.zeros(len(names))
    mean[layout.continuous] = statistics.location[~layout.is_threshold]
    notes = filter(None, [*statistics.notes, indefinite_note(statistics.cov, names)])
    return OrdinalSample(
        label=cases.label,
        names=names,
        n=cases.total,
        mean=mean,
        cov=statistics.cov,
        request=request,
        cases=cases,
        notes=tuple(_with_group(note, cases) for note in notes),
        statistics=statistics,
    )


def columns_of(cases: Cases, names: Iterable[str]) -> Array:
    return cases.values[:, [cases.names.index(name) for name in names]]


def _with_group(message: str, cases: Cases) -> str:
    return message if cases.label is None else f"In group '{cases.label}': {message}"


def _check_categories(values: Array, names: tuple[str, ...], cases: Cases) -> None:
    empty = []
    for name, codes in zip(names, values.T, strict=True):
        if categories := cases.categories.get(name):
            counts = np.bincount(codes[~np.isnan(codes)].astype(np.intp), minlength=len(categories))
            empty += [f"category {_shown(categories[k])} of {name}" for k in np.flatnonzero(counts == 0)]
    if empty:
        raise DataError(
            f"No case{cases.where} is in {listing(empty, most=30)}. A threshold needs cases on both sides, in "
            "every group. Merge each such category with its neighbour."
        )


def _shown(category: object) -> str:
    if isinstance(category, str):
        return f"'{category}'"
    return f"{category:g}" if isinstance(category, float) else str(category)
