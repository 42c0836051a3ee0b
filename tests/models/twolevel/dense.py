"""The textbook likelihood of each cluster's stacked rows, and small random designs to hold the fast one to it."""

import numpy as np

from semsyntax.models.twolevel.clusters import clustered_cases
from semsyntax.models.twolevel.levels import Slope, Variables
from semsyntax.models.twolevel.moments import Between, Levels, Within


def stacked(rows, moments):
    """For each cluster: its observed values, their mean and covariance, and their loadings on the between level."""
    within, between = moments
    width, slopes = within.slope_effects.shape
    split, own = len(rows.variables.split), len(rows.variables.by_cluster)
    for cluster, size in enumerate(rows.sizes):
        part = rows.part(slice(cluster, cluster + 1))
        design = [
            np.c_[within.slope_effects * x, np.eye(width, split), np.zeros((width, own))] for x in part.slope_covariates
        ]
        design = np.vstack([*design, np.eye(own, slopes + split + own, slopes + split)])
        values = np.r_[(part.by_case + rows.centre[:width]).ravel(), part.by_cluster[0] + rows.centre[width:]]
        mean = np.r_[np.tile(within.mean, size), np.zeros(own)] + design @ between.mean
        cov = design @ between.cov @ design.T
        cov[: size * width, : size * width] += np.kron(np.eye(size), within.cov)
        seen = ~np.isnan(values)
        yield values[seen], mean[seen], cov[np.ix_(seen, seen)], design[seen]


def cluster_values(rows, moments):
    """Minus each cluster's log-likelihood."""
    found = []
    for values, mean, cov, _ in stacked(rows, moments):
        if len(cov) and np.linalg.eigvalsh(cov)[0] <= 0:
            return np.full(rows.count, np.nan)
        distance = (values - mean) @ np.linalg.solve(cov, values - mean)
        found.append(0.5 * (np.linalg.slogdet(2 * np.pi * cov)[1] + distance))
    return np.array(found)


def moved(moments, directions, step):
    steps = np.split(step, [directions.counts[0]])
    within, between = (
        [at + np.tensordot(size, along, 1) for at, along in zip(level, ways, strict=True)]
        for level, ways, size in zip(moments, directions, steps, strict=True)
    )
    return Levels(Within(*within), Between(*between))


def differences(function, count, step=1e-5):
    """Central differences at zero, with the directions on the last axis."""
    return np.stack([(function(step * unit) - function(-step * unit)) / (2 * step) for unit in np.eye(count)], -1)


def expected_information(rows, moments, directions):
    count = sum(directions.counts)
    total = np.zeros((count, count))
    for cluster in range(rows.count):
        one = rows.part(slice(cluster, cluster + 1))

        def at(step, one=one):
            return next(stacked(one, moved(moments, directions, step)))

        precision = np.linalg.inv(at(np.zeros(count))[2])
        by_mean = differences(lambda step: at(step)[1], count)
        by_cov = np.einsum("ij,jka->ika", precision, differences(lambda step: at(step)[2], count))
        total += by_mean.T @ precision @ by_mean + 0.5 * np.einsum("ika,kib->ab", by_cov, by_cov)
    return total


def random_design(seed, split, within_only, own, slopes, missing, clusters=6):
    """Rows, moments and three directions a level. Each slope has a covariate of its own, which is never missing."""
    rng = np.random.default_rng(seed)
    covariates = tuple(f"x{k}" for k in range(slopes))
    variables = Variables(
        tuple(f"y{k}" for k in range(split)),
        tuple(f"v{k}" for k in range(within_only)) + covariates,
        tuple(f"z{k}" for k in range(own)),
        tuple(Slope(f"s{x}", "y0", x) for x in covariates),
    )
    width, size = len(variables.by_case), len(variables.between)
    sizes = rng.integers(1, 5, clusters)
    by_case = rng.normal(1.0, 1.5, (sizes.sum(), width))
    by_case[:, : width - slopes][rng.random((len(by_case), width - slopes)) < missing] = np.nan
    by_cluster = np.where(rng.random((clusters, own)) < missing, np.nan, rng.normal(size=(clusters, own)))
    rows = clustered_cases(variables, np.c_[by_case, by_cluster.repeat(sizes, 0)], sizes)

    def cov(order, *count):
        root = rng.normal(size=(*count, order, order + 2))
        return root @ root.swapaxes(-1, -2) / (order + 2) + 0.2 * np.eye(order)

    def levels(*count):
        reach = rng.normal(size=(*count, width, slopes))
        within = Within(rng.normal(size=(*count, width)), cov(width, *count), reach)
        return Levels(within, Between(rng.normal(size=(*count, size)), cov(size, *count)))

    return rows, levels(), levels(3)
