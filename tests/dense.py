"""The textbook formulas, with Kronecker products and duplication matrices, that the fast ones are held to."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from tests.examples import differences


def duplication(p):
    pairs = list(zip(*np.triu_indices(p), strict=True))
    matrix = np.zeros((p * p, len(pairs)))
    for column, (i, j) in enumerate(pairs):
        matrix[i * p + j, column] = matrix[j * p + i, column] = 1
    return matrix


def vech(matrix):
    return matrix[np.triu_indices(len(matrix))]


def normal_gamma(v):
    eliminate = np.linalg.pinv(duplication(len(v)))
    return 2 * eliminate @ np.kron(v, v) @ eliminate.T


def with_means(sample, mean_block, cov_block):
    return block_diag(mean_block, cov_block) if sample.layout.means else cov_block


def theory_gamma(name, sample, implied_cov):
    """Γ under the theory of the named estimator."""
    z = sample.cases.values - sample.mean
    n, p = z.shape
    v = implied_cov if name in ("ML", "RLS", "ERLS") else sample.cov
    if name in ("EGLS", "ERLS"):
        kappa = np.mean(np.sum(z @ np.linalg.inv(z.T @ z / n) * z, axis=1) ** 2) / (p * (p + 2)) - 1
        return with_means(sample, v, (1 + kappa) * normal_gamma(v) + kappa * np.outer(vech(v), vech(v)))
    if name == "HK":
        kappa = np.sqrt(np.mean(z**4, axis=0) / (3 * np.mean(z**2, axis=0) ** 2))
        return with_means(sample, v, normal_gamma(v * np.add.outer(kappa, kappa) / 2))
    return with_means(sample, v, normal_gamma(v))


def weight(name, sample, implied_cov):
    if name == "ULS":
        return np.eye(sample.layout.size)
    if name == "DWLS":
        return np.diag(1 / np.diag(gamma(sample)))
    return np.linalg.inv(gamma(sample) if name == "WLS" else theory_gamma(name, sample, implied_cov))


def gamma(sample):
    terms = gamma_factor(sample)
    return terms.T @ terms


def joint_gamma(samples, shares):
    factor = joint_factor(samples, shares)
    return factor.T @ factor


def joint_factor(samples, shares):
    """X with XᵀX the Γ of all groups. A cluster is one unit, in however many groups it has members."""
    factors = [gamma_factor(sample) / np.sqrt(f) for sample, f in zip(samples, shares, strict=True)]
    if samples[0].cases.clusters is None:
        return block_diag(*factors)
    by_label = [pd.DataFrame(f, np.unique(s.cases.clusters)) for f, s in zip(factors, samples, strict=True)]
    return pd.concat(by_label, axis=1).fillna(0.0).to_numpy()


def pair_sums(fitted, u):
    """The trace of K = X·U·Xᵀ, and the sum of its other cells' squares."""
    factor = joint_factor(fitted.samples, fitted.shares)
    k = factor @ u @ factor.T
    return np.trace(k), np.sum(k**2) - np.sum(k.diagonal() ** 2)


def gamma_factor(sample):
    """X with XᵀX the covariance of the rows' moments, less those of their regressions on the fixed covariates."""
    cases = sample.cases
    w = np.ones(len(cases)) if cases.weights is None else cases.weights
    z = cases.values - np.average(cases.values, axis=0, weights=w)
    x = z[:, sample.covariates]
    fitted = x @ np.linalg.solve(x.T * w @ x, x.T * w @ z)
    terms = np.array([vech(np.outer(a, a) - np.outer(b, b)) for a, b in zip(z, fitted, strict=True)])
    terms = np.hstack([z - fitted, terms]) if sample.layout.means else terms
    terms = (terms - np.average(terms, axis=0, weights=w)) * w[:, None]
    if cases.clusters is not None:
        terms = np.array([terms[cases.clusters == c].sum(0) for c in np.unique(cases.clusters)])
        terms *= np.sqrt(len(terms) / (len(terms) - 1))
    return terms / np.sqrt(w.sum())


def moments(fitted, theta):
    """σ(θ) of all groups, straight from the RAM matrices."""
    values = fitted.model.parametrization.values(theta, fitted.point.loss.constants)
    parts = []
    for block in fitted.model.blocks:
        a, s, m = block.ram.matrices(values)
        reach = np.linalg.inv(np.eye(len(a)) - a)[: block.ram.p]
        parts += [reach @ m if block.layout.means else [], vech(reach @ s @ reach.T)]
    return np.concatenate(parts)


class Theory:
    """Δ, W, Γ and U for a fitted model, over all groups."""

    def __init__(self, fitted, name):
        groups = list(zip(fitted.shares, fitted.samples, fitted.point.implied, strict=True))
        self.delta = differences(lambda theta: moments(fitted, theta), fitted.point.theta)
        self.w = block_diag(*(f * weight(name, sample, implied.cov) for f, sample, implied in groups))
        self.gamma = joint_gamma(fitted.samples, fitted.shares)
        self.bread = np.linalg.inv(self.delta.T @ self.w @ self.delta)
        self.u = self.w - self.w @ self.delta @ self.bread @ self.delta.T @ self.w
        self.sandwich = self.bread @ self.delta.T @ self.w @ self.gamma @ self.w @ self.delta @ self.bread / fitted.n
        self.residual = np.concatenate([s.vector for s in fitted.samples]) - moments(fitted, fitted.point.theta)
