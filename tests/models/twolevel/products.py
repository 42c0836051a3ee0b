"""Two-level data with latent products, and their likelihood by brute force."""

import numpy as np
import pandas as pd
from scipy import special, stats

MEASURES = "f =~ a1 + a2 + a3; h =~ b1 + b2 + b3"
CLUSTER_MEASURES = "g =~ c1 + c2 + c3; k =~ d1 + d2 + d3"
LOADINGS = np.array([1.0, 0.8, 0.9])


def sample(clusters, size, seed, *, fh=0.0, fx=0.0, fw=0.0, fg=0.0, gk=0.0, slope_sd=0.0):
    """The keywords are the coefficients of the products. x and w are observed, and w, g and k are at level 2."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), size)
    n = len(cluster)
    f, h = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], n).T
    g, k = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], clusters).T
    x = rng.normal(size=n)
    w = rng.normal(0.5, 1, clusters)
    intercept = 1 + 0.3 * w + 0.3 * g + 0.2 * k + gk * g * k + rng.normal(0, 0.6, clusters)
    slope = 0.4 + slope_sd * rng.normal(size=clusters)
    slope_of_f = 0.5 + fh * h + fx * x + (fw * w + fg * g)[cluster]
    y = intercept[cluster] + slope_of_f * f + 0.3 * h + slope[cluster] * x + rng.normal(0, 0.7, n)
    columns = {"cluster": cluster, "y": y, "x": x, "w": w[cluster], "true_f": f, "true_g": g[cluster]}
    for letter, factor, units in (("a", f, ...), ("b", h, ...), ("c", g, cluster), ("d", k, cluster)):
        for number, loading in enumerate(LOADINGS, 1):
            columns[f"{letter}{number}"] = (loading * factor + rng.normal(0, 0.6, len(factor)))[units]
    return pd.DataFrame(columns)


def estimates(fit, column="est"):
    """By names such as 'y~f:h', with '.2' added at level 2. An absent parameter is 0."""
    table = fit.standardized_solution() if column == "est_std" else fit.parameter_estimates()
    names = table.lhs + table.op + table.rhs + np.where(table.level == 2, ".2", "")
    return _Parameters(zip(names, table[column], strict=True))


class _Parameters(dict):
    def __missing__(self, name):
        return 0.0


def _grid(count):
    nodes, weights = special.roots_hermitenorm(count)
    return np.array(np.meshgrid(nodes, nodes)).reshape(2, -1), np.outer(weights, weights).ravel() / (2 * np.pi)


def _measurement(est, factors, letters, level, data, count):
    """The log density of each unit's indicators, and nodes for the two factors' normal posterior given those."""
    items = [f"{letter}{number}" for letter in letters for number in (1, 2, 3)]
    first, second = factors
    loadings = np.array([[est[f"{factor}=~{item}{level}"] for factor in factors] for item in items])
    covariance = est[f"{first}~~{second}{level}"]
    phi = np.array([[est[f"{first}~~{first}{level}"], covariance], [covariance, est[f"{second}~~{second}{level}"]]])
    cov = loadings @ phi @ loadings.T + np.diag([est[f"{item}~~{item}{level}"] for item in items])
    standard, weights = _grid(count)
    densities, nodes = [], []
    for residuals in data[items].to_numpy() - [est[f"{item}~1{level}"] for item in items]:
        seen = ~np.isnan(residuals)
        observed_cov = cov[np.ix_(seen, seen)]
        regression = np.linalg.solve(observed_cov, loadings[seen] @ phi).T
        root = np.linalg.cholesky(phi - regression @ loadings[seen] @ phi)
        densities.append(stats.multivariate_normal.logpdf(residuals[seen], cov=observed_cov))
        nodes.append((regression @ residuals[seen])[:, None] + root @ standard)
    return np.array(densities), np.array(nodes), weights


def within_products_loglik(est, data, case_weights=None):
    """Each cluster's, for products with f at level 1, a random intercept, and the random slope s of x."""
    weights = np.ones(len(data)) if case_weights is None else case_weights
    of_items, nodes, node_weights = _measurement(est, "fh", "ab", "", data, 10)
    f, h = nodes[:, 0], nodes[:, 1]
    y, x, w = (data[name].to_numpy()[:, None] for name in "yxw")
    slope_of_f = est["y~f"] + est["y~f:h"] * h + est["y~f:x"] * x + est["y~f:w"] * w
    fixed = est["y~1.2"] + est["y~w.2"] * w + slope_of_f * f + est["y~h"] * h + (est["y~x"] + est["s~1.2"]) * x

    # The trapezoid rule, on a grid over the random effects.
    steps = np.linspace(-5, 5, 31)
    standard = np.array(np.meshgrid(steps, steps if est["s~~s.2"] else [0.0])).reshape(2, -1)
    prior = special.softmax(-(standard**2).sum(0) / 2)
    effects = np.sqrt(est["y~~y.2"]) * standard[0] + np.sqrt(est["s~~s.2"]) * standard[1] * x
    logliks = []
    for cases in data.groupby("cluster").indices.values():
        residuals = (y - fixed)[cases, None] - effects[cases, :, None]
        densities = np.exp(-(residuals**2) / (2 * est["y~~y"])) @ node_weights / np.sqrt(2 * np.pi * est["y~~y"])
        by_node = weights[cases] @ (np.where(np.isnan(y[cases]), 0.0, np.log(densities)) + of_items[cases, None])
        logliks.append(special.logsumexp(by_node, b=prior))
    return np.array(logliks)


def between_products_loglik(est, data):
    """For g:k at level 2, and f:g across the levels. Given g and k, a cluster's outcomes are jointly normal."""
    of_items, nodes, node_weights = _measurement(est, "fh", "ab", "", data, 2)
    of_clusters, cluster_nodes, weights = _measurement(est, "gk", "cd", ".2", data.groupby("cluster").first(), 20)
    total = of_items.sum() + of_clusters.sum()
    for (g, k), cases in zip(cluster_nodes, data.groupby("cluster").indices.values(), strict=True):
        slopes = np.column_stack([est["y~f"] + est["y~f:g"] * g, np.full(len(g), est["y~h"])])
        explained = np.einsum("qf,ifn->qin", slopes, nodes[cases])
        means = explained @ node_weights
        variances = (explained - means[..., None]) ** 2 @ node_weights + est["y~~y"]
        intercepts = est["y~1.2"] + est["y~g.2"] * g + est["y~k.2"] * k + est["y~g:k.2"] * g * k
        residuals = data.y.to_numpy()[cases] - means - intercepts[:, None]
        cov = variances[..., None] * np.eye(len(cases)) + est["y~~y.2"]
        distances = (residuals * np.linalg.solve(cov, residuals[..., None])[..., 0]).sum(1)
        total += special.logsumexp(-(distances + np.linalg.slogdet(2 * np.pi * cov)[1]) / 2, b=weights)
    return total
