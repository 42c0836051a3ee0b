"""The factors' means and covariances, from the observed ones and the measurement model."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.linalg import is_positive_definite, outer, regular_inverse, transposed
from semsyntax.kinds.stepwise.division import ONE_STEP
from semsyntax.sample.group import GroupSample
from semsyntax.sample.layout import layout_of
from semsyntax.spec.parameter import Parameter


class Mapping:
    """E(η) = M·(ȳ − ν) and Var(η) = M·(S − c·Θ)·Mᵀ in one group, with M = (ΛᵀΘ⁻¹Λ)⁻¹·ΛᵀΘ⁻¹ (Rosseel and Loh 2022).

    An observed variable of the structural part measures itself, without error. c is 1, unless that leaves Var(η) all
    but singular. `parameters` are the group's loadings, residual variances and covariances, and intercepts.
    """

    def __init__(
        self, sample: GroupSample, names: Sequence[str], parameters: Sequence[Parameter], values: Array
    ) -> None:
        self.sample = sample
        self.parameters = parameters
        self.layout = layout_of(len(names), sample.layout.means)
        self._observed = {name: i for i, name in enumerate(sample.names)}
        self._latent = {name: j for j, name in enumerate(names)}
        loadings, errors, intercepts = self._matrices(values)

        # M is the same for any Σ = ΛΦΛᵀ + Θ in the place of Θ, and this one is regular where Θ is not.
        spread = 1 / (loadings**2 / sample.cov.diagonal()[:, None]).sum(0)
        precision = regular_inverse((loadings * spread) @ loadings.T + errors)
        inner = None if precision is None else regular_inverse(loadings.T @ precision @ loadings)
        if precision is None or inner is None:
            raise EstimationError(
                f"The indicators{sample.where} cannot tell the factors apart: the loadings are linearly dependent. "
                f"{ONE_STEP}"
            )
        self.matrix = inner @ loadings.T @ precision
        self._remainder = precision - precision @ loadings @ self.matrix
        self._error = self.matrix @ errors @ self.matrix.T

        of_scores = self.matrix @ sample.cov @ self.matrix.T
        self.correction = _correction(of_scores, self._error, sample.n)
        """c."""
        self._gap = sample.mean - intercepts
        self._common = sample.cov - self.correction * errors
        self.mean = self.matrix @ self._gap
        self.cov = of_scores - self.correction * self._error

    def _matrices(self, values: Array) -> tuple[Array, Array, Array]:
        """Λ, Θ and ν."""
        size = len(self._observed)
        loadings = np.zeros((size, len(self._latent)))
        errors = np.zeros((size, size))
        intercepts = np.zeros(size)
        for name in self._latent.keys() & self._observed.keys():
            loadings[self._observed[name], self._latent[name]] = 1.0
        for p, value in zip(self.parameters, values, strict=True):
            if p.is_loading:
                loadings[self._observed[p.rhs], self._latent[p.lhs]] = value
            elif p.is_intercept:
                intercepts[self._observed[p.lhs]] = value
            else:
                i = self._observed[p.lhs]
                j = self._observed[p.rhs]
                errors[i, j] = errors[j, i] = value
        return loadings, errors, intercepts

    def by_moment(self) -> Array:
        """The derivative of the factors' moments (columns) with respect to the observed ones (rows)."""
        observed = self.sample.layout
        first, second = observed.pairs
        left, right = self.layout.pairs
        columns = self.matrix.T
        by_cov = (
            columns[first][:, left] * columns[second][:, right] + columns[second][:, left] * columns[first][:, right]
        )
        by_cov *= observed.halves[:, None]
        return linalg.block_diag(columns, by_cov) if observed.means else by_cov

    def by_parameter(self) -> Array:
        """The same with respect to `parameters`.

        dM = −M·dΛ·M + M·Θ·Mᵀ·dΛᵀ·Q − M·dΘ·Q, where Q = Θ⁻¹·(I − Λ·M).
        """
        matrix = self.matrix
        found = np.zeros((len(self.parameters), self.layout.size))
        for row, p in enumerate(self.parameters):
            by_mean = np.zeros(len(matrix))
            half_of_cov = np.zeros(self.cov.shape)
            if p.is_intercept:
                change = np.zeros(matrix.shape)
                by_mean -= matrix[:, self._observed[p.lhs]]
            elif p.is_loading:
                i = self._observed[p.rhs]
                j = self._latent[p.lhs]
                change = outer(self._error[:, j], self._remainder[i]) - outer(matrix[:, i], matrix[j])
            else:
                i = self._observed[p.lhs]
                j = self._observed[p.rhs]
                half = 0.5 if i == j else 1.0
                change = -half * (outer(matrix[:, i], self._remainder[j]) + outer(matrix[:, j], self._remainder[i]))
                half_of_cov -= half * self.correction * outer(matrix[:, i], matrix[:, j])
            half_of_cov += change @ self._common @ matrix.T
            found[row] = self.layout.vector(by_mean + change @ self._gap, half_of_cov + transposed(half_of_cov))
        return found


def _correction(of_scores: Array, error: Array, n: float) -> float:
    """Fuller's (1987, section 2.5): with λ the least root of |MSMᵀ − λ·MΘMᵀ|, c = min(1, λ − 1/(N − 1))."""
    if not is_positive_definite(of_scores):
        return 1.0
    inverse_of_least = linalg.eigh(error, of_scores, eigvals_only=True)[-1]
    margin = 1 / (n - 1)
    return 1.0 if inverse_of_least * (1 + margin) <= 1 else float(1 / inverse_of_least - margin)
