"""Regression (Thomson 1934) and Bartlett (1937) scores for continuous variables."""

import numpy as np

from semsyntax.common.arrays import Array
from semsyntax.common.errors import EstimationError
from semsyntax.common.limits import chunks
from semsyntax.common.linalg import correlation, general_inverse, outer, regular_inverse, times_vector, transposed
from semsyntax.diagnostics.factor_scores.bartlett_loadings import orders_of
from semsyntax.engine.fitted import FittedModel


class LinearScorer:
    """E(η) + C·(y − μ), over the values that a row has.

    Regression: C = Cov(η, y)·Σ⁻¹. Bartlett: C = (ΛᵀΣ⁻¹Λ)⁻¹·ΛᵀΣ⁻¹, which equals the usual form with Θ⁻¹ and
    also holds where Θ is singular. A higher-order factor's Λ holds its effects through the factors below it.
    Without a mean structure, μ is `mean` and the factors' intercepts are 0.
    """

    def __init__(self, fitted: FittedModel, index: int, bartlett: bool, mean: Array) -> None:
        state = fitted.reported.implied[index].paths
        sample = fitted.samples[index]
        p = sample.layout.p
        means = sample.layout.means
        if regular_inverse(state.cov[:p, :p]) is None:
            raise EstimationError(
                f"Factor scores need a positive definite implied covariance matrix, and this one{sample.where} "
                "is not. fit.problems names the estimates at fault."
            )
        units = fitted.reported.implied[index].units
        self.centre = units * state.mean[:p]
        self.origin = state.mean[p:]
        if not means:
            self.centre = mean
            # The factors' means follow from the observed intercepts that reproduce `mean`.
            to_factors = state.total[p:, :p] @ general_inverse(state.total[:p, :p])
            self.origin = to_factors @ (mean / units)
        # Working in units of the observed standard deviations keeps the rank decisions free of units.
        sd = np.sqrt(state.cov.diagonal()[:p])
        self.sd = units * sd
        self.cor = correlation(state.cov[:p, :p])
        self.with_factors = state.cov[:p, p:] / sd[:, None]
        paths = fitted.model.blocks[index].ram.matrices(fitted.reported.values)[0]
        self.counts = ~np.isin(sample.names, fitted.table.auxiliary)
        """Which variables the scores draw on."""
        paths[:p][~self.counts] = 0.0
        paths[:p] *= np.reshape(units, (-1, 1))
        paths[:, :p] /= units
        self.orders = orders_of(paths, p) if bartlett else []

    def scores(self, values: Array) -> Array:
        present = ~np.isnan(values) & self.counts
        z = np.where(present, (values - self.centre) / self.sd, 0.0)
        if present.all():
            (coefficients,) = self._coefficients(present[:1])
            return self.origin + z @ coefficients.T
        patterns, member = np.unique(present, axis=0, return_inverse=True)
        member = member.ravel()
        order = np.argsort(member, kind="stable")
        found = np.empty((len(z), len(self.origin)))
        p = len(self.sd)
        for part in chunks(len(z), p * max(p, len(self.origin))):
            rows = order[part]
            first, last = member[rows[[0, -1]]]
            coefficients = self._coefficients(patterns[first : last + 1])
            found[rows] = times_vector(coefficients[member[rows] - first], z[rows])
        return self.origin + found

    def _coefficients(self, patterns: Array) -> Array:
        """C for each pattern of observed variables, with zeros for the missing ones."""
        # A missing variable is made independent of all others, so it gets no weight.
        padded = np.where(outer(patterns, patterns), self.cor, np.eye(len(self.cor)))
        with_factors = self.with_factors * patterns[..., None]
        regression = transposed(np.linalg.solve(padded, with_factors))
        if not self.orders:
            return regression
        coefficients = regression.copy()
        for order in self.orders:
            loadings = order.loadings / self.sd[:, None]
            bartlett = _unbiased_coefficients(loadings, padded, patterns)
            coefficients[:, order.factors] = bartlett[:, : len(order.factors)]
        return coefficients

    def undetermined(self) -> Array:
        """Which factors have no score even in a complete row."""
        (coefficients,) = self._coefficients(self.counts[None])
        return np.isnan(coefficients).any(1)

    def unmeasured(self) -> Array:
        """Which factors are in no order, and so keep their regression scores."""
        found = np.ones(len(self.origin), dtype=bool)
        for order in self.orders:
            found[order.factors] = False
        return found


def _unbiased_coefficients(loadings: Array, cor: Array, patterns: Array) -> Array:
    """(ΛᵀΣ⁻¹Λ)⁻¹·ΛᵀΣ⁻¹ for each pattern; NaN for a factor that its variables cannot tell from the others."""
    lengths = np.linalg.norm(loadings, axis=0)
    unit_loadings = loadings / np.where(lengths > 0, lengths, 1.0)
    present = unit_loadings * patterns[..., None]
    weighted = transposed(np.linalg.solve(cor, present))
    information = weighted @ present
    spread = np.linalg.pinv(information, 1e-11, hermitian=True)
    # The projection on what the variables determine keeps such a factor whole.
    kept_share = np.einsum("kij,kji->ki", spread, information)
    determined_lengths = np.where(kept_share > 1 - 1e-6, lengths, np.nan)
    return spread @ weighted / determined_lengths[..., None]
