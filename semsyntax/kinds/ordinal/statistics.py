"""The first two stages of Muthén (1984): the sample statistics of one group, and each case's influence."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.limits import require_memory
from semsyntax.kinds.ordinal.block import PairBlock
from semsyntax.kinds.ordinal.cases import case_blocks
from semsyntax.kinds.ordinal.covariates import whiten
from semsyntax.kinds.ordinal.margin import Margin, continuous_margin, ordinal_margin
from semsyntax.kinds.ordinal.notes import pair_notes, two_value_notes
from semsyntax.kinds.ordinal.tables import table_blocks


@dataclass(frozen=True)
class OrdinalStatistics:
    """The statistics of p variables given k covariates."""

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
    categories: Sequence[int] | Array,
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
    rows, p = values.shape
    covariates = np.empty((rows, 0)) if covariates is None else covariates
    weights = np.ones(rows) if weights is None else weights
    k = covariates.shape[1]
    sizes = np.asarray(categories)
    continuous = sizes == 0
    locations = np.where(continuous, 1, sizes - 1)
    ends = locations.cumsum()
    first_slope = ends[-1]
    first_variance = first_slope + p * k
    univariate = int(first_variance + np.count_nonzero(continuous))
    total = univariate + p * (p - 1) // 2
    require_memory(
        rows, total, "The sampling covariance of the polychoric correlations", "Use fewer variables or cases."
    )
    margins = _margins(values, sizes, names, covariates, covariate_names, weights)

    estimates = np.empty(univariate)
    influence = np.empty((total, rows))
    variance = first_variance
    for number, (margin, end, count) in enumerate(zip(margins, ends, locations, strict=True)):
        slope = first_slope + number * k
        places = [*range(end - count, end), *range(slope, slope + k)]
        if not margin.categories:
            places.append(variance)
            variance += 1
        estimates[places] = margin.estimates
        influence[places] = margin.jacobian @ margin.influence.T
    cov, notes = _covariances(margins, names, weights, k > 0, influence[univariate:])
    influence *= rows * weights
    location = estimates[:first_slope]
    slopes = estimates[first_slope:first_variance].reshape(p, k)
    notes += two_value_notes(values[:, continuous], np.asarray(names)[continuous])
    return OrdinalStatistics(location, slopes, cov, notes, influence.T)


def ordinal_covariances(
    values: Array, categories: Sequence[int], names: Sequence[str]
) -> tuple[Array, tuple[str, ...]]:
    """The `cov` and `notes` of `ordinal_statistics`, without the time and memory for the influence."""
    weights = np.ones(len(values))
    no_covariates = np.empty((len(values), 0))
    margins = _margins(values, np.asarray(categories), names, no_covariates, (), weights)
    return _covariances(margins, names, weights, False, None)


def _margins(
    values: Array, sizes: Array, names: Sequence[str], x: Array, x_names: Sequence[str], weights: Array
) -> list[Margin]:
    x_names = list(x_names) or [f"covariate {number + 1}" for number in range(x.shape[1])]
    margins = []
    for column, size, name in zip(np.ascontiguousarray(values.T), sizes, names, strict=True):
        present = weights * ~np.isnan(column)
        if not present.any():
            raise DataError(f"{name} has no observed values. Leave it out.")
        covariates = whiten(x, x_names, present, name)
        if size:
            margins.append(ordinal_margin(column, int(size), name, covariates, present))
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
    found = np.empty((4, count))
    tables = () if conditional else table_blocks(margins, weights)
    for block in chain(tables, case_blocks(margins, weights, polychoric=conditional)):
        pairs = place[block.first, block.second]
        found[:, pairs] = block.rho, block.cases, block.strays, block.information
        if influence is not None:
            influence[pairs] = _covariance_influence(block, margins, sd)
    correlation = np.eye(p)
    correlation[upper] = correlation.T[upper] = found[0]
    notes = tuple(pair_notes(names, *found))
    return correlation * np.outer(sd, sd), notes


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
