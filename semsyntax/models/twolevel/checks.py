"""Errors and warnings about data that do not vary at the level at which the model has them."""

from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np
from scipy import special

from semsyntax.common.arrays import Array
from semsyntax.common.errors import DataError
from semsyntax.common.linalg import submatrix
from semsyntax.common.wording import listing
from semsyntax.data.cases import Cases
from semsyntax.data.sample import check_covariance, constant_message
from semsyntax.models.twolevel.clusters import ClusteredCases, RoughMoments

# Variation below this share of a variable's whole variance is rounding.
_NEGLIGIBLE = 1e-12
# Cluster means that vary less than this share of what chance gives have been taken out.
_CENTRED = 1e-3
_FEW_CLUSTERS = 20
# The chance of a false warning that the outcomes at level 1 only vary between clusters.
_ALPHA = 0.001
# The share by which a standard error may fall short without a warning.
_TOLERATED_IF_CLUSTERED = 0.05
_TOLERATED_IF_CENTRED = 0.01
_IF_CENTRED = (
    "A centred covariate belongs at level 1 only: take it out of level 2. For an outcome, a mediator or an indicator, "
    "use the uncentred variable at both levels."
)


def check_cluster_variables(clustered: ClusteredCases, values: Array, clusters: Array, cases: Cases) -> None:
    """`values` has the variables at level 2 only, by case. `clusters` has each cluster's number in `cases`."""
    if not values.size:
        return
    lowest = np.fmin.reduceat(values, clustered.starts[:-1], axis=0)
    ranges = np.nan_to_num(clustered.by_cluster - lowest)
    largest = np.nan_to_num(np.fmax.reduce(np.abs(clustered.by_cluster), axis=0))
    for cluster, place in np.argwhere(ranges > 1e-6 * largest):
        name = clustered.variables.by_cluster[place]
        centre = clustered.centre[clustered.by_case.shape[1] + place]
        label = clusters[cluster] if cases.cluster_labels is None else cases.cluster_labels[clusters[cluster]]
        raise DataError(
            f"'{name}' is only at level 2 of the model, but it varies within cluster "
            f"'{label}'{cases.where}, from {lowest[cluster, place] + centre:.8g} to "
            f"{clustered.by_cluster[cluster, place] + centre:.8g}. Correct the data; or, to split it into a within "
            "and a "
            f"between part, add '{name} ~~ {name}' at level 1."
        )


def check_levels(rough: RoughMoments, where: str) -> None:
    cases = rough.clustered
    variables = cases.variables
    if cases.count < 2:
        raise DataError(f"There is only 1 cluster{where}. A two-level model needs many: about {_FEW_CLUSTERS} or more.")
    if cases.sizes.max() == 1:
        raise DataError(
            f"Every cluster{where} has one case, so the levels cannot be told apart. Check the column in cluster=."
        )
    counts = np.r_[rough.case_coverage.diagonal(), rough.cluster_coverage.diagonal()[rough.split :]]
    if not counts.all():
        raise DataError(f"All values of {listing(compress(variables.observed, counts == 0))} are missing{where}.")
    _check_split(rough, where)

    width = len(variables.by_case)
    if rough.within_df.max() < width:
        raise DataError(
            f"There are too few cases{where}: {len(cases.by_case)} in {cases.count} clusters, for {width} variables at "
            "level 1. The cases must outnumber the clusters and those variables together."
        )
    complete_within = rough.case_coverage.diagonal() == len(cases.by_case)
    _check_rank(rough.pooled_cov, complete_within, variables.by_case, f" at level 1{where}", cases.centre[:width])
    complete_between = rough.cluster_coverage.diagonal() == cases.count
    if cases.count <= len(variables.by_cluster) + 1:
        raise DataError(
            f"There are too few clusters{where}: {cases.count}, for {len(variables.by_cluster)} variables that are "
            "only at level 2."
        )
    if cases.count <= len(complete_between) + 1:
        # So few means are dependent in any case.
        complete_between[: rough.split] = False
    names = variables.observed_between
    _check_rank(rough.cov_of_means, complete_between, names, f" at level 2{where}", rough.between_mean)


def _check_split(rough: RoughMoments, where: str) -> None:
    names = rough.clustered.variables.split
    split = rough.split
    within = rough.pooled_cov.diagonal()[:split]
    between = rough.cov_of_means.diagonal()[:split]
    constant = np.sqrt(within + between) <= 1e-14 * np.abs(rough.clustered.centre[:split])
    if constant.any():
        raise DataError(constant_message(list(compress(names, constant)), where))
    for name in compress(names, within <= _NEGLIGIBLE * between):
        raise DataError(
            f"'{name}' is at both levels of the model, but it is constant within every cluster{where}. It belongs at "
            "level 2 only: take it out of level 1."
        )
    is_centred = between <= _CENTRED * rough.noise_of_means.diagonal()[:split]
    if rough.clustered.count <= 3:
        # So few means may be nearly equal by chance.
        is_centred &= between <= _NEGLIGIBLE * within
    for name in compress(names, is_centred):
        raise DataError(
            f"'{name}' is at both levels of the model, but it has the same mean in every cluster{where}, as when "
            f"it is centred within them. {_IF_CENTRED}"
        )


def _check_rank(cov: Array, complete: Array, names: tuple[str, ...], where: str, mean: Array) -> None:
    """Pairwise covariances say nothing of the rank, so a variable with missing values is checked alone."""
    together = np.flatnonzero(complete)
    for places in (together, *np.flatnonzero(~complete)[:, None]):
        if len(places):
            check_covariance(submatrix(cov, places, places), [names[i] for i in places], where, mean[places])


def level_notes(rough: RoughMoments, covariates: Collection[str], where: str) -> list[str]:
    """Warnings about data that can be fitted."""
    variables = rough.clustered.variables
    split = rough.split
    # A variable that was centred before some cases were dropped keeps a trace of variance between clusters.
    ratios = rough.cov_of_means.diagonal()[:split] / rough.noise_of_means.diagonal()[:split]
    notes = [
        f"The cluster means of '{name}' vary far less than chance would make them{where}, as when a variable is "
        f"centred within clusters. {_IF_CENTRED}"
        for name in compress(variables.split, _are_centred(ratios, rough.cluster_coverage.diagonal()[:split]))
    ]
    # A fixed covariate may stand at either level. Any other variable would count once for each of its cases.
    counts = rough.counts[:, split:]
    between = np.nansum(counts * rough.cluster_means[:, split:] ** 2, axis=0) / counts.sum(0)
    is_constant = between >= (1 - 1e-9) * rough.pooled_cov.diagonal()[split:]
    notes += [
        f"'{name}' is at level 1 of the model, but it is constant within every cluster{where}, so its cases are not "
        "independent and its standard errors are too small. It belongs at level 2."
        for name in compress(variables.within_only, is_constant)
        if name not in covariates
    ]
    if rough.clustered.count < _FEW_CLUSTERS:
        notes.append(
            f"There are only {rough.clustered.count} clusters{where}. With fewer than {_FEW_CLUSTERS}, the "
            "variances and "
            "standard errors at level 2 tend to be too small, and the tests are unreliable."
        )
    if apart := uncovered_pair(rough):
        notes.append(
            f"{apart[0]} and {apart[1]} are never observed together{where}, so the unrestricted model cannot be "
            "estimated. There is no chi-square, and no index that builds on it."
        )
    return notes


def uncovered_pair(rough: RoughMoments) -> tuple[str, str] | None:
    """Two variables of one level that no case, or no cluster, has together."""
    variables = rough.clustered.variables
    levels = (variables.by_case, rough.case_coverage), (variables.observed_between, rough.cluster_coverage)
    for names, coverage in levels:
        for first, second in np.argwhere(coverage == 0):
            return names[first], names[second]
    return None


def _are_centred(ratios: Array | float, clusters: Array | int) -> Array:
    """`ratios` are variances of cluster means, over what the within parts alone would give."""
    return (ratios < 0.5) & (special.chdtr(clusters - 1, clusters * ratios) < 1e-6)


def level_1_outcome_notes(
    cases: ClusteredCases, outcomes: Sequence[str], covariates: Sequence[str], sloped: Sequence[str], where: str
) -> list[str]:
    """Warnings about dependent variables at level 1 only, whose residuals the model takes as independent.

    `covariates` are the exogenous variables at level 1 only, and `sloped` those among them with a random slope.
    """
    names = cases.variables.by_case
    x = cases.by_case[:, [names.index(name) for name in covariates]]
    sloped_places = [names.index(name) for name in sloped]
    with_slopes = cases.by_case[:, sloped_places] + cases.centre[sloped_places]
    centred = []
    clustered = []
    for name in outcomes:
        y = cases.by_case[:, names.index(name)]
        complete = ~np.isnan(y) & ~np.isnan(x).any(1)
        _, cluster, sizes = np.unique(cases.cluster[complete], return_inverse=True, return_counts=True)
        if not 1 < len(sizes) < len(cluster):
            continue
        y = y[complete]
        ratio, _ = _cluster_test(y, x[complete, :0], x[complete, :0], cluster)
        if not ratio < 1 / _NEGLIGIBLE:
            # It is constant within clusters, which has its own warning.
            continue
        shortfall = 1 - np.sqrt(1 - len(sizes) / len(y))
        if _are_centred(ratio, len(sizes)):
            if shortfall > _TOLERATED_IF_CENTRED:
                centred.append(name)
            continue
        ratio, pvalue = _cluster_test(y, x[complete], with_slopes[complete], cluster)
        # The ratio estimates the design effect.
        if pvalue < _ALPHA / len(outcomes) and ratio**-0.5 < 1 - _TOLERATED_IF_CLUSTERED:
            clustered.append(name)

    notes = []
    if centred:
        notes.append(
            f"The model explains {listing(centred)} at level 1 only, but the cluster means{where} are nearly equal, "
            "as after centring within clusters. Centring uses up one case in each cluster, so the residual variances "
            "and standard errors are too small. Use the uncentred values, and name each such variable at level 2 too, "
            "with its paths or covariances there: the model then does the centring."
        )
    if clustered:
        lines = "; ".join(f"{name} ~~ {name}" for name in clustered)
        notes.append(
            f"The model has {listing(clustered)} at level 1 only, but the data{where} show variance between clusters "
            "that the covariates do not explain. The cases are then not independent, so the standard errors may be far "
            f"too small. Add '{lines}' at level 2, with the paths or covariances that belong there."
        )
    return notes


def _cluster_test(y: Array, x: Array, with_slopes: Array, cluster: Array) -> tuple[float, float]:
    """F and p for equal intercepts in all clusters, by analysis of covariance. `cluster` is sorted.

    The covariates `x` have common slopes, and `with_slopes` have a slope for each cluster.
    """
    ones = np.ones((len(y), 1))
    common = np.column_stack([ones, x])
    restricted, restricted_df = _residual_squares(y, common, with_slopes, cluster)
    full, full_df = _residual_squares(y, common, np.column_stack([ones, with_slopes]), cluster)
    df = restricted_df - full_df
    if min(df, full_df, full) <= 0:
        return np.nan, np.nan
    ratio = max(restricted - full, 0.0) / df / (full / full_df)
    return ratio, float(special.fdtrc(df, full_df, ratio))


def _residual_squares(y: Array, common: Array, by_cluster: Array, cluster: Array) -> tuple[float, int]:
    """The residual sum of squares of a regression with common and cluster-specific coefficients, and its df."""
    lengths = np.linalg.norm(common, axis=0)
    scaled = common / np.where(lengths > 0, lengths, 1.0)
    df = len(y)
    starts = np.flatnonzero(np.diff(cluster, prepend=-1))
    # Gram-Schmidt within each cluster.
    rest = np.column_stack([by_cluster, scaled, y])
    for original in by_cluster.T:
        first, rest = rest[:, :1], rest[:, 1:]
        squares = np.add.reduceat(first**2, starts)
        is_new = squares > _NEGLIGIBLE * np.add.reduceat(original**2, starts)[:, None]
        slopes = np.add.reduceat(first * rest, starts) / np.where(is_new, squares, np.inf)
        rest = rest - first * slopes[cluster]
        df -= int(is_new.sum())
    basis, singular_values, _ = np.linalg.svd(rest[:, :-1], full_matrices=False)
    basis = basis[:, singular_values**2 > _NEGLIGIBLE]
    residuals = rest[:, -1] - basis @ (rest[:, -1] @ basis)
    return float(residuals @ residuals), df - basis.shape[1]
