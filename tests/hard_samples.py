"""Families of models and samples that have several optima, or none. Each function takes a seed."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import semsyntax as ss


@dataclass
class Hard:
    model: str
    data: pd.DataFrame
    options: dict = field(default_factory=dict)
    call: str = "sem"

    def fit(self, **options):
        return getattr(ss, self.call)(self.model, self.data, **self.options, **options)


def numbered(values):
    return pd.DataFrame(values, columns=[f"p{k + 1}" for k in range(values.shape[1])])


def factor_rows(rng, loadings, correlations, n):
    cov = loadings @ correlations @ loadings.T
    np.fill_diagonal(cov, 1)
    return rng.normal(size=(n, len(cov))) @ np.linalg.cholesky(cov).T


def simple_structure(rng, factors, items, low, high):
    return np.kron(np.eye(factors), np.ones((items, 1))) * rng.uniform(low, high, (factors * items, 1))


def equally_correlated(size, correlation):
    return (1 - correlation) * np.eye(size) + correlation


def measured(name, items):
    return f"{name} =~ " + " + ".join(f"p{k + 1}" for k in items)


def misplaced_item(seed):
    """p3 belongs to g."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(200, 2)) @ [[1, 0.4], [0, 0.9]]
    values = factors[:, [0, 0, 1, 1, 1]] + rng.normal(size=(200, 5)) * [0.3, 0.7, 0.6, 0.6, 0.6]
    return Hard("f =~ p1 + p2 + p3\ng =~ p4 + p5", numbered(values))


def too_few_factors(seed):
    """One or two factors for four."""
    rng = np.random.default_rng(seed)
    values = factor_rows(rng, simple_structure(rng, 4, 3, 0.6, 0.9), equally_correlated(4, 0.1), 200)
    lines = [measured("f", range(12))] if seed % 2 else [measured("f", range(6)), measured("g", range(6, 12))]
    return Hard("\n".join(lines), numbered(values))


def feedback_loop(seed):
    """Weak instruments in a small sample."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(40, 3)) @ rng.normal(size=(3, 3))
    shocks = x @ [[0.4, 0], [0, 0.3], [0.15, 0.4]] + rng.normal(size=(40, 2)) @ [[1, rng.uniform(-1, 1)], [0, 0.7]]
    y = shocks @ np.linalg.inv([[1, rng.uniform(0.3, 1.2)], [-rng.uniform(0.5, 2), 1]]).T
    data = pd.DataFrame(np.c_[y, x], columns=["y1", "y2", "x1", "x2", "x3"])
    return Hard("y1 ~ y2 + x1\ny2 ~ y1 + x2 + x3\ny1 ~~ y2", data)


def bifactor(seed):
    """Weak specific factors."""
    rng = np.random.default_rng(seed)
    loadings = np.c_[rng.uniform(0.4, 0.7, 12), simple_structure(rng, 3, 4, 0.1, 0.5)]
    lines = [measured("g", range(12)), *(measured(f"s{k}", range(4 * k, 4 * k + 4)) for k in range(3))]
    values = factor_rows(rng, loadings, np.eye(4), 150)
    return Hard("\n".join(lines), numbered(values), {"orthogonal": True, "std_lv": True})


def multitrait_multimethod(seed):
    """Three correlated traits by three correlated methods."""
    rng = np.random.default_rng(seed)
    methods = np.tile(np.eye(3), (3, 1)) * rng.uniform(0.2, 0.55, (9, 1))
    loadings = np.c_[simple_structure(rng, 3, 3, 0.5, 0.8), methods]
    values = factor_rows(rng, loadings, np.kron(np.eye(2), equally_correlated(3, 0.3)), 250)
    lines = [measured(f"t{k}", range(3 * k, 3 * k + 3)) for k in range(3)]
    lines += [measured(f"m{k}", range(k, 9, 3)) for k in range(3)]
    lines += [f"t{k} ~~ 0*m0 + 0*m1 + 0*m2" for k in range(3)]
    return Hard("\n".join(lines), numbered(values), {"std_lv": True})


def cross_lagged(seed):
    """A random-intercept cross-lagged model, standardized by nonlinear constraints."""
    rng = np.random.default_rng(seed)
    waves = (1, 2, 3, 4)
    between, within = rng.normal(size=(2, 500, 2))
    data = {}
    for t in waves:
        data[f"a{t}"], data[f"b{t}"] = 0.2 * (between + within).T
        within = within @ [[0.35, 0.1], [0.1, 0.3]] + 0.9 * rng.normal(size=(500, 2))
    lines = [f"r{v} =~ " + " + ".join(f"1*{v}{t}" for t in waves) + f"; w{v}1 ~~ 1*w{v}1" for v in "ab"]
    lines += [f"w{v}{t} =~ NA*{v}{t}; {v}{t} ~~ 0*{v}{t}" for v in "ab" for t in waves]
    for t in waves[1:]:
        lines += [f"wa{t} ~ p*wa{t - 1} + q*wb{t - 1}; wb{t} ~ r*wa{t - 1} + s*wb{t - 1}; wa{t} ~~ wb{t}"]
    lines += [f"w{v}{t} ~~ v{v}*w{v}{t}" for v in "ab" for t in waves[1:]]
    lines += ["va == 1 - p^2 - q^2; vb == 1 - r^2 - s^2", "ra + rb ~~ 0*wa1 + 0*wb1"]
    return Hard("\n".join(lines).replace("; ", "\n"), pd.DataFrame(data))


def free_time_scores(seed):
    """A curve that need not rise between its two anchors, with covariates."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(150, 2))
    scores = np.cumsum(rng.normal(0.2, 0.6, 5))
    level = 5 + x @ [0.4, 0.2] + rng.normal(size=150)
    slope = rng.normal(0, 0.3) + x @ [0.1, -0.1] + rng.normal(0, 0.4, 150)
    data = numbered(level[:, None] + np.outer(slope, scores) + rng.normal(size=(150, 5)))
    model = "i =~ 1*p1 + 1*p2 + 1*p3 + 1*p4 + 1*p5\ns =~ 0*p1 + 1*p2 + p3 + p4 + p5\ni + s ~ x1 + x2"
    return Hard(model, data.assign(x1=x[:, 0], x2=x[:, 1]), call="growth")


def sparse_items(seed):
    """Nine rarely endorsed binary items, under delta and theta in turn."""
    rng = np.random.default_rng(seed)
    values = factor_rows(rng, simple_structure(rng, 3, 3, 0.4, 0.9), equally_correlated(3, 0.3), 100)
    model = "\n".join(measured(f"f{k}", range(3 * k, 3 * k + 3)) for k in range(3))
    options = {"ordered": True, "parameterization": "theta" if seed % 2 else "delta"}
    return Hard(model, numbered((values > 0.8).astype(int)), options)


FAMILIES = {
    "A misplaced item": misplaced_item,
    "Too few factors": too_few_factors,
    "A feedback loop": feedback_loop,
    "Bifactor": bifactor,
    "Multitrait-multimethod": multitrait_multimethod,
    "Cross-lagged, with constraints": cross_lagged,
    "Free time scores": free_time_scores,
    "Sparse binary items": sparse_items,
}
