"""Regression (Thomson 1934) and Bartlett (1937) scores for continuous variables."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import correlation, general_inverse, outer, regular_inverse, times_vector, transposed
from semsyntax.engine.solution import Solution


class LinearScorer:
    """E(η) + C·(y − μ), over the values that a row has.

    Regression: C = Cov(η, y)·Σ⁻¹. Bartlett: C = (ΛᵀΣ⁻¹Λ)⁻¹·ΛᵀΣ⁻¹, which equals the usual form with Θ⁻¹ and
    also holds where Θ is singular. Without a mean structure, μ is `mean` and the factors' intercepts are 0.
    """

    def __init__(self, solution: Solution, index: int, bartlett: bool, mean: Array) -> None:
        state, sample = solution.point.implied[index].paths, solution.samples[index]
        p, means = sample.layout.p, sample.layout.means
        if regular_inverse(state.cov[:p, :p]) is None:
            raise EstimationError(
                f"Factor scores need a positive definite implied covariance matrix, and this one{sample.where} "
                "is not. fit.problems names the estimates at fault."
            )
        self.centre, self.origin = state.mean[:p], state.mean[p:]
        if not means:
            self.centre = mean
            self.origin = state.total[p:, :p] @ general_inverse(state.total[:p, :p]) @ mean
        # Working in units of the observed standard deviations keeps the rank decisions free of units.
        self.sd = np.sqrt(state.cov.diagonal()[:p])
        self.cor = correlation(state.cov[:p, :p])
        self.with_factors = state.cov[:p, p:] / self.sd[:, None]
        self.loadings = _loadings(solution, index) / self.sd[:, None] if bartlett else None

    def scores(self, values: Array) -> Array:
        present = ~np.isnan(values)
        z = np.where(present, (values - self.centre) / self.sd, 0.0)
        if present.all():
            return self.origin + z @ self._coefficients(present[:1])[0].T
        patterns, member = np.unique(present, axis=0, return_inverse=True)
        order = np.argsort(member := member.ravel(), kind="stable")
        found = np.empty((len(z), len(self.origin)))
        for part in chunks(len(z), len(self.sd) * max(len(self.sd), len(self.origin))):
            rows = order[part]
            first, last = member[rows[[0, -1]]]
            coefficients = self._coefficients(patterns[first : last + 1])
            found[rows] = times_vector(coefficients[member[rows] - first], z[rows])
        return self.origin + found

    def _coefficients(self, patterns: Array) -> Array:
        """C for each pattern of observed variables, with zeros for the missing ones."""
        padded = np.where(outer(patterns, patterns), self.cor, np.eye(len(self.cor)))
        regression = transposed(np.linalg.solve(padded, self.with_factors * patterns[..., None]))
        if self.loadings is None:
            return regression
        lengths = np.linalg.norm(self.loadings, axis=0)
        loadings = self.loadings / np.where(lengths > 0, lengths, 1.0) * patterns[..., None]
        weighted = transposed(np.linalg.solve(padded, loadings))
        information = weighted @ loadings
        spread = np.linalg.pinv(information, 1e-11, hermitian=True)
        determined = np.einsum("kij,kji->ki", spread, information) > 1 - 1e-6
        bartlett = spread @ weighted / np.where(determined, lengths, np.nan)[..., None]
        count = len(self.origin)
        # A factor without indicators of its own has no Bartlett score.
        return np.where(lengths[:count, None] > 0, bartlett[:, :count], regression)


def _loadings(solution: Solution, index: int) -> Array:
    """Λ, for the factors and then for the observed predictors, which measure themselves."""
    ram = solution.model.blocks[index].ram
    predictors = sorted({cell.j for cell in ram.paths if cell.j < ram.p})
    loadings = ram.matrices(solution.values)[0][: ram.p]
    loadings[predictors] = 0.0
    loadings[predictors, predictors] = 1.0
    return loadings[:, [*range(ram.p, len(ram.variables)), *predictors]]
